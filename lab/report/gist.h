#pragma once

#include "core/wire/wire.h"

/* Appends a few words on what a message says, such as "enable 8999900000000000022" or "enableResult ok":
 * the alternatives chosen, result codes, ICCIDs and sequence numbers. May append nothing. */
void gist_add(struct buf *out, const struct der_type *type, struct bytes message);
