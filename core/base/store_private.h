/* What store.c (statements) and store_open.c (files) share. */
#pragma once

#include <sqlite3.h>

#include "core/base/map.h"
#include "core/base/store.h"

struct store {
    sqlite3 *db;
    char *name;
    struct map statements; /* by their SQL */
    bool failed;
    struct error failure;
};

/* Remembers what SQLite last reported, in words, unless something failed before. */
void store_note_failure(struct store *store);
