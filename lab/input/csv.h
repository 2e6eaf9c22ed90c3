/* The one reader of the CSV files that users write or export (RFC 4180, and what spreadsheets make of it):
 * UTF-8 or UTF-16; comma, semicolon or tab; any line end; blank rows; a title above the header. */
#pragma once

#include "core/base/base.h"

/* A heading matches whatever its case, spaces, hyphens and underscores. */
struct csv_column {
    const char *name;
    const char *alias; /* or NULL */
};

struct csv_cell {
    const char *text; /* trimmed, and not always UTF-8; NULL if it is empty or the file lacks the column */
    size_t line;
    size_t column; /* in the file, from 1; 0 if the file lacks it */
};

struct csv_table {
    const struct csv_column *columns;
    size_t column_count;
    /* Filled by csv_read, in the arena: */
    const struct csv_cell *cells; /* see csv_row */
    size_t row_count;
    const char *const *ignored; /* the headings that are no column's */
    size_t ignored_count;
};

/* Set `columns` first. Only the first column must be in the file, and a file with nothing else needs no
 * header. Errors give the line. */
MUST_CHECK bool csv_read(struct csv_table *table, struct arena *arena, struct bytes content,
                         struct error *error);
/* In the order of `columns`. */
const struct csv_cell *csv_row(const struct csv_table *table, size_t row);
/* Prefixes the error with "line 3, column 2 (counter)". */
void csv_locate(const struct csv_table *table, size_t row, size_t column, struct error *error);
