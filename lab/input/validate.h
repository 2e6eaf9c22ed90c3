/* Checks a document against schemas/scenario.schema.json, which is built in. The published schema and
 * the program cannot disagree, and code that reads a checked document needs no checks of its own. */
#pragma once

#include "lab/input/document.h"

/* `definition` names an entry of $defs, or is NULL for a scenario. Identifiers and hex are rewritten in
 * their plain form. */
MUST_CHECK bool validate_document(struct document *document, const char *definition, struct error *error);

/* Members of a checked object. */
millis validated_duration(const json_t *object, const char *key, millis fallback);
int64_t validated_integer(const json_t *object, const char *key, int64_t fallback);
bool validated_boolean(const json_t *object, const char *key, bool fallback);
int64_t validated_name(const json_t *object, const char *key, const struct text_name *names,
                       int64_t fallback);
/* Absent if the member is. */
struct bytes validated_hex(struct arena *arena, const json_t *object, const char *key);
