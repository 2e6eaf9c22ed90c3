/* Not libcsv, which would only split the cells: it neither finds the separator nor counts lines. */
#include "lab/input/csv.h"

#include <ctype.h>
#include <string.h>

enum {
    MAX_CELLS = 256,
    MAX_TITLE_ROWS = 20,
};

struct scanner {
    struct bytes rest;
    size_t line;
    uint8_t separator;
};

struct record {
    struct csv_cell cells[MAX_CELLS];
    size_t count; /* up to the last that is not empty */
};

static bool is_line_end(uint8_t c)
{
    return c == '\n' || c == '\r';
}

static bool next_is(const struct scanner *scanner, uint8_t c)
{
    return scanner->rest.len && scanner->rest.data[0] == c;
}

static bool at_cell_end(const struct scanner *scanner)
{
    return !scanner->rest.len || next_is(scanner, scanner->separator) || is_line_end(scanner->rest.data[0]);
}

/* Every line end comes out as LF, and the spaces that do not break as plain ones. */
static uint8_t take(struct scanner *scanner)
{
    const struct {
        const char *text;
        uint8_t stands_for;
    } forms[] = {{"\r\r\n", '\n'}, {"\r\n", '\n'}, {"\r", '\n'}, {"\xC2\xA0", ' '}, {"\xE2\x80\xAF", ' '}};
    uint8_t c = scanner->rest.data[0];
    size_t len = 1;
    for (size_t i = 0; (c == '\r' || c > 0x7F) && i < ARRAY_LEN(forms); i++) {
        if (bytes_starts_with(scanner->rest, bytes_of_text(forms[i].text))) {
            c = forms[i].stands_for;
            len = strlen(forms[i].text);
        }
    }
    scanner->rest = bytes_from(scanner->rest, len);
    scanner->line += c == '\n';
    return c;
}

static void skip_blanks(struct scanner *scanner)
{
    while (!at_cell_end(scanner) && isblank(scanner->rest.data[0]))
        (void)take(scanner);
}

static bool read_quoted(struct scanner *scanner, struct buf *text, struct error *error)
{
    (void)take(scanner);
    while (scanner->rest.len) {
        const uint8_t c = take(scanner);
        if (c == '"' && !next_is(scanner, '"')) {
            skip_blanks(scanner);
            return at_cell_end(scanner) || error_set(error, "text follows the closing quote");
        }
        buf_add_u8(text, c == '"' ? take(scanner) : c);
    }
    return error_set(error, "the quote is never closed");
}

/* Spreadsheets keep digits as text by writing '123 or ="123". */
static struct bytes bare(struct bytes text)
{
    while (text.len && isspace(text.data[0]))
        text = bytes_from(text, 1);
    while (text.len && isspace(text.data[text.len - 1]))
        text.len--;
    if (text.len >= 3 && bytes_starts_with(text, bytes_of_text("=\"")) && text.data[text.len - 1] == '"')
        return bytes_slice(text, 2, text.len - 3);
    return text.len > 1 && text.data[0] == '\'' && isdigit(text.data[1]) ? bytes_from(text, 1) : text;
}

static bool read_cell(struct scanner *scanner, struct arena *arena, struct csv_cell *cell,
                      struct error *error)
{
    struct buf text = {0};
    skip_blanks(scanner);
    bool ok = !next_is(scanner, '"') || read_quoted(scanner, &text, error);
    while (ok && !at_cell_end(scanner))
        buf_add_u8(&text, take(scanner));
    const struct bytes content = bare(buf_bytes(&text));
    if (ok && memchr(content.data, 0, content.len))
        ok = error_set(error, "a zero byte; this is not a text file");
    cell->text = content.len ? arena_text(arena, content) : NULL;
    buf_free(&text);
    return ok;
}

static bool read_record(struct scanner *scanner, struct arena *arena, struct record *record,
                        struct error *error)
{
    record->count = 0;
    for (size_t column = 1;; column++) {
        struct csv_cell cell = {.line = scanner->line, .column = column};
        if (!read_cell(scanner, arena, &cell, error))
            return error_wrap(error, "line %zu, column %zu", cell.line, column);
        if (cell.text && column > MAX_CELLS)
            return error_set(error, "line %zu: more than %d columns", cell.line, MAX_CELLS);
        if (column <= MAX_CELLS)
            record->cells[column - 1] = cell;
        record->count = cell.text ? column : record->count;
        if (!scanner->rest.len || take(scanner) == '\n')
            return true;
    }
}

static bool same_heading(const char *heading, const char *name)
{
    for (; heading && name; heading++, name++) {
        heading += strspn(heading, " _-\n");
        if (tolower((uint8_t)*heading) != tolower((uint8_t)*name))
            return false;
        if (!*name)
            return true;
    }
    return false;
}

static bool is_heading_of(const struct csv_column *column, const char *heading)
{
    return same_heading(heading, column->name) || same_heading(heading, column->alias);
}

/* How many of the table's columns the record names; 0 unless the first is among them. */
static size_t count_headings(const struct csv_table *table, const struct record *record)
{
    size_t count = 0;
    for (size_t column = 0; column < table->column_count && (count || column == 0); column++)
        for (size_t i = 0; i < record->count; i++)
            count += is_heading_of(&table->columns[column], record->cells[i].text);
    return count;
}

/* The header decides the separator. Leaves the scanner after it, or alone if there is none. */
static bool find_header(const struct csv_table *table, struct arena *arena, struct scanner *scanner,
                        struct record *header)
{
    const struct scanner start = *scanner;
    size_t best = 0;
    for (const char *separator = "\t,;"; *separator; separator++) {
        struct scanner trial = {start.rest, start.line, (uint8_t)*separator};
        struct record record;
        size_t score = 0;
        for (size_t rows = 0; !score && rows <= MAX_TITLE_ROWS && trial.rest.len; rows += record.count > 0) {
            if (read_record(&trial, arena, &record, NULL))
                score = count_headings(table, &record);
            else
                record.count = 1;
        }
        if (score && score * MAX_CELLS + record.count > best) {
            best = score * MAX_CELLS + record.count;
            *scanner = trial;
            *header = record;
        }
    }
    return best > 0;
}

/* A heading one letter away from a column that the file lacks is taken for a slip. */
static bool check_ignored(const struct csv_table *table, const size_t *places, const struct csv_cell *heading,
                          struct error *error)
{
    struct text_suggestion suggestion = {.word = heading->text};
    for (size_t column = 0; column < table->column_count; column++)
        if (!places[column])
            text_suggest(&suggestion, table->columns[column].name);
    return !suggestion.best || suggestion.distance > 1 ||
           error_set(error, "line %zu, column %zu: unknown heading \"%s\"; did you mean \"%s\"?",
                     heading->line, heading->column, heading->text, suggestion.best);
}

/* `places` gets each column's number in the file. */
static bool place_columns(struct csv_table *table, struct arena *arena, const struct record *header,
                          size_t *places, struct error *error)
{
    bool known[MAX_CELLS] = {false};
    for (size_t column = 0; column < table->column_count; column++) {
        for (size_t i = 0; i < header->count; i++) {
            if (!is_heading_of(&table->columns[column], header->cells[i].text))
                continue;
            if (places[column])
                return error_set(error, "line %zu, column %zu: \"%s\" is column %zu already",
                                 header->cells[i].line, i + 1, table->columns[column].name, places[column]);
            places[column] = i + 1;
            known[i] = true;
        }
    }
    const char **ignored = ARENA_ARRAY(arena, const char *, header->count);
    table->ignored = ignored;
    for (size_t i = 0; i < header->count; i++) {
        if (known[i] || !header->cells[i].text)
            continue;
        if (!check_ignored(table, places, &header->cells[i], error))
            return false;
        ignored[table->ignored_count++] = header->cells[i].text;
    }
    return true;
}

/* `width` is the header's, or 0 if there is none. */
static bool check_width(const struct csv_table *table, const struct record *record, size_t width,
                        struct error *error)
{
    const size_t line = record->cells[0].line;
    if (!width && (record->count > 1 || strpbrk(record->cells[0].text, ",;")))
        return error_set(error, "line %zu: several columns, but no header names one of them \"%s\"", line,
                         table->columns[0].name);
    return !width || record->count <= width ||
           error_set(error, "line %zu, column %zu: the header has only %zu columns", line, record->count,
                     width);
}

static bool read_rows(struct csv_table *table, struct arena *arena, struct scanner *scanner,
                      const size_t *places, size_t width, struct error *error)
{
    struct buf cells = {0};
    struct record record;
    bool ok = true;
    while (ok && scanner->rest.len) {
        ok = read_record(scanner, arena, &record, error) &&
             (!record.count || check_width(table, &record, width, error));
        for (size_t column = 0; ok && record.count && column < table->column_count; column++) {
            const size_t place = places[column];
            const struct csv_cell cell = place && place <= record.count
                                             ? record.cells[place - 1]
                                             : (struct csv_cell){NULL, record.cells[0].line, place};
            buf_add(&cells, (struct bytes){(const uint8_t *)&cell, sizeof(cell)});
        }
        table->row_count += record.count > 0;
    }
    table->cells = arena_dup(arena, buf_bytes(&cells).data, cells.len);
    buf_free(&cells);
    return ok;
}

static bool read_text(struct csv_table *table, struct arena *arena, struct bytes text, struct error *error)
{
    struct scanner scanner = {text, 1, '\t'};
    struct record header = {0};
    size_t *places = ARENA_ARRAY(arena, size_t, table->column_count);
    if (!find_header(table, arena, &scanner, &header))
        places[0] = 1;
    return place_columns(table, arena, &header, places, error) &&
           read_rows(table, arena, &scanner, places, header.count, error);
}

bool csv_read(struct csv_table *table, struct arena *arena, struct bytes content, struct error *error)
{
    *table = (struct csv_table){.columns = table->columns, .column_count = table->column_count};
    if (bytes_starts_with(content, BYTES('P', 'K', 3, 4)) ||
        bytes_starts_with(content, BYTES(0xD0, 0xCF, 0x11, 0xE0)))
        return error_set(error, "this is a workbook or an archive; export the sheet as CSV");
    struct buf text = {0};
    bool ok = text_decode(content, &text, error);
    if (ok)
        ok = read_text(table, arena, buf_bytes(&text), error);
    else if (!memchr(content.data, 0, content.len))
        /* A code page. Which one does not matter to cells that are read as ASCII or ignored. */
        ok = read_text(table, arena, content, error);
    buf_free(&text);
    return ok;
}

const struct csv_cell *csv_row(const struct csv_table *table, size_t row)
{
    return table->cells + row * table->column_count;
}

void csv_locate(const struct csv_table *table, size_t row, size_t column, struct error *error)
{
    const struct csv_cell *cell = &csv_row(table, row)[column];
    if (cell->column)
        error_prefix(error, "line %zu, column %zu (%s)", cell->line, cell->column,
                     table->columns[column].name);
    else
        error_prefix(error, "line %zu", cell->line);
}
