#pragma once

#include "lab/input/document.h"

/* Checks a value against one of the schema's `format`s, and rewrites it in its plain form. */
MUST_CHECK bool format_check(const char *format, json_t *value, struct error *error);
