/* The report as tables. Its strings were escaped on their way into the JSON. */
#include <string.h>

#include "lab/cli/profile_show.h"
#include "lab/input/document.h"

enum {
    MAX_COLUMNS = 9,
    GAP = 2,
};

struct column {
    const char *title;
    const char *key;
    /* Unless NULL, it writes the cell from the whole entry. */
    void (*write)(struct buf *out, const json_t *entry);
};

static void write_value(struct buf *out, const json_t *value)
{
    if (json_is_string(value))
        buf_add_text(out, json_string_value(value));
    else if (json_is_integer(value))
        buf_printf(out, "%" JSON_INTEGER_FORMAT, json_integer_value(value));
    else if (json_is_boolean(value))
        buf_add_text(out, json_is_true(value) ? "yes" : "no");
    for (size_t i = 0; i < json_array_size(value); i++) {
        buf_add_text(out, i ? " " : "");
        write_value(out, json_array_get(value, i));
    }
}

static void write_member(struct buf *out, const char *before, const json_t *entry, const char *key)
{
    if (json_object_get(entry, key)) {
        buf_add_text(out, before);
        write_value(out, json_object_get(entry, key));
    }
}

static void write_size(struct buf *out, const json_t *file)
{
    write_member(out, "", file, json_object_get(file, "records") ? "records" : "size");
    write_member(out, " x ", file, "recordLength");
}

static void write_rule(struct buf *out, const json_t *file)
{
    write_member(out, "", file, "arr");
    write_member(out, "#", file, "arrRecord");
}

static void write_remarks(struct buf *out, const json_t *file)
{
    const size_t start = out->len;
    write_member(out, "AID ", file, "aid");
    write_member(out, out->len > start ? ", link to " : "link to ", file, "link");
    write_member(out, out->len > start ? ", PINs of " : "PINs of ", file, "pinsFrom");
    if (strcmp(document_string(file, "lifeCycle"), "05") != 0)
        write_member(out, out->len > start ? ", life cycle " : "life cycle ", file, "lifeCycle");
}

static void write_tries(struct buf *out, const json_t *pin)
{
    write_member(out, "", pin, "tries");
    write_member(out, " of ", pin, "maxTries");
}

static void write_keys(struct buf *out, const json_t *domain)
{
    const json_t *keys = json_object_get(domain, "keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        write_member(out, i ? " " : "", json_array_get(keys, i), "version");
        write_member(out, "/", json_array_get(keys, i), "id");
        write_member(out, ":", json_array_get(keys, i), "type");
        write_member(out, "=", json_array_get(keys, i), "value");
    }
}

static const struct {
    const char *title;
    const char *key;
    struct column columns[MAX_COLUMNS];
} tables[] = {
    {"Elements",
     "elements",
     {{"OFFSET", "offset", NULL},
      {"LENGTH", "length", NULL},
      {"ID", "identification", NULL},
      {"NAME", "name", NULL},
      {"MANDATED", "mandated", NULL},
      {"STATUS", "status", NULL}}},
    {"Files",
     "files",
     {{"PATH", "path", NULL},
      {"NAME", "name", NULL},
      {"STRUCTURE", "structure", NULL},
      {"SIZE", NULL, write_size},
      {"SFI", "sfi", NULL},
      {"RULE", NULL, write_rule},
      {"READ", "read", NULL},
      {"REMARKS", NULL, write_remarks},
      {"CONTENT", "content", NULL}}},
    {"PINs",
     "pins",
     {{"KIND", "kind", NULL},
      {"KEY", "reference", NULL},
      {"DIRECTORY", "directory", NULL},
      {"ENABLED", "enabled", NULL},
      {"TRIES", NULL, write_tries},
      {"PUK", "puk", NULL},
      {"VALUE", "value", NULL}}},
    {"Authentication",
     "authentication",
     {{"DIRECTORY", "directory", NULL},
      {"ALGORITHM", "algorithm", NULL},
      {"MAPPED FROM", "mappedFrom", NULL},
      {"K", "k", NULL},
      {"OPC", "opc", NULL}}},
    {"Security domains",
     "securityDomains",
     {{"AID", "aid", NULL},
      {"PRIVILEGES", "privileges", NULL},
      {"KEYS (VERSION/ID:TYPE)", NULL, write_keys}}},
    {"Remote file management",
     "rfm",
     {{"AID", "aid", NULL},
      {"TARS", "tars", NULL},
      {"SECURITY", "minimumSecurityLevel", NULL},
      {"ADF", "adf", NULL}}},
};

/* A NULL entry is the row of titles. */
static void write_cell(struct buf *out, const struct column *column, const json_t *entry)
{
    if (!entry)
        buf_add_text(out, column->title);
    else if (column->write)
        column->write(out, entry);
    else
        write_member(out, "", entry, column->key);
}

static void write_row(struct buf *out, const struct column *columns, const size_t *widths,
                      const json_t *entry)
{
    size_t end = out->len;
    size_t next = out->len + GAP;
    for (size_t i = 0; i < MAX_COLUMNS; i++) {
        if (!widths[i])
            continue;
        buf_printf(out, "%*s", (int)(next - out->len), "");
        write_cell(out, &columns[i], entry);
        end = out->len > next ? out->len : end;
        next += (widths[i] > strlen(columns[i].title) ? widths[i] : strlen(columns[i].title)) + GAP;
    }
    out->len = end;
    buf_add_u8(out, '\n');
}

/* A column with nothing in it is left out. */
static void write_table(struct buf *out, const struct column *columns, const json_t *entries)
{
    size_t widths[MAX_COLUMNS] = {0};
    struct buf cell = {0};
    for (size_t row = 0; row < json_array_size(entries); row++) {
        for (size_t i = 0; i < MAX_COLUMNS && columns[i].title; i++) {
            buf_clear(&cell);
            write_cell(&cell, &columns[i], json_array_get(entries, row));
            widths[i] = cell.len > widths[i] ? cell.len : widths[i];
        }
    }
    buf_free(&cell);
    write_row(out, columns, widths, NULL);
    for (size_t row = 0; row < json_array_size(entries); row++)
        write_row(out, columns, widths, json_array_get(entries, row));
}

static void write_fact(struct buf *out, const char *title, const json_t *object, const char *key)
{
    if (json_object_get(object, key)) {
        buf_printf(out, "%-12s", title);
        write_member(out, "", object, key);
        buf_add_u8(out, '\n');
    }
}

void profile_text(struct buf *out, const json_t *profile)
{
    static const char *const facts[][2] = {{"ICCID", "iccid"},
                                           {"IMSI", "imsi"},
                                           {"Type", "profileType"},
                                           {"SAIP", "version"},
                                           {"IoT minimal", "iotMinimal"},
                                           {"Services", "services"},
                                           {"Length", "length"},
                                           {"Memory", "memory"}};
    const json_t *connectivity = json_object_get(profile, "connectivity");
    const json_t *notes = json_object_get(profile, "notes");
    for (size_t i = 0; i < ARRAY_LEN(facts); i++)
        write_fact(out, facts[i][0], profile, facts[i][1]);
    write_fact(out, "APN", connectivity, "apn");
    write_fact(out, "Login", connectivity, "login");
    write_fact(out, "Password", connectivity, "password");
    for (size_t i = 0; i < ARRAY_LEN(tables); i++) {
        const json_t *entries = json_object_get(profile, tables[i].key);
        if (json_array_size(entries)) {
            buf_printf(out, "\n%s\n", tables[i].title);
            write_table(out, tables[i].columns, entries);
        }
    }
    buf_add_u8(out, '\n');
    for (size_t i = 0; i < json_array_size(notes); i++)
        buf_printf(out, "Note: %s\n", json_string_value(json_array_get(notes, i)));
    if (json_is_true(json_object_get(profile, "installs")))
        buf_add_text(out, "The profile installs.\n");
    else
        buf_printf(out, "The profile does not install: %s: %s\n", document_string(profile, "status"),
                   document_string(profile, "message"));
}
