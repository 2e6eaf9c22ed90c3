/* Holding a value against what a scenario expects of it.
 *
 * An object matches if each key that is given matches; an array if it has as many items and each matches.
 * {"atLeast": N, "atMost": N} matches a number, or the length of an array, within those bounds.
 * {"contains": X} matches text that holds X, or an array with an item that matches X.
 * {"anyOf": [X, Y]} matches what X or Y does, and {"not": X} what X does not.
 * {"absent": true} matches a member that is not there. Anything else must be equal. */
#pragma once

#include "lab/input/document.h"

/* Where the first difference is. Starts as {0}; free its three buffers with match_free. */
struct mismatch {
    struct buf path;
    struct buf expected;
    struct buf actual;
};

/* `path` names the value in `mismatch`, which may be NULL. */
bool match(const json_t *expected, const json_t *actual, const struct document_path *path,
           struct mismatch *mismatch);
void match_free(struct mismatch *mismatch);
