/* Telling a message of SGP.32 v1.0 from garbage. The two versions share tags but not layouts; what is valid
 * in both is taken as v1.2. docs/codec.md lists the forms. */
#pragma once

#include "core/wire/der_types.h"

/* "this is the SGP.32 v1.0 form of X: ...", a constant, if `message` or a part of it has a layout that v1.0
 * gave to `type` and v1.2 does not. Else NULL. */
const char *sgp32_v1_0_form(const struct der_type *type, struct bytes message);
/* The same for the tagList of an IpaEuiccDataRequest. */
const char *sgp32_v1_0_tag_list(struct bytes tag_list);
/* For bytes of unknown type: the type whose v1.0 form they have. NULL also if they are any type's in v1.2. */
const struct der_type *sgp32_v1_0_type(struct bytes message);
/* der_decode for what a peer sent. A v1.0 form is named at the end of the error, or else in the first note.
 */
MUST_CHECK const void *sgp32_decode(const struct der_type *type, struct arena *arena, struct bytes message,
                                    struct der_report *report);

/* X-Admin-Protocol of ESipa (SGP.32 6.1) as v1.2 has it; and whether a value is that or v1.3's, which is the
 * version of SGP.32 itself. */
#define SGP32_ADMIN_PROTOCOL "gsma/rsp/v2.1.0"
bool sgp32_is_admin_protocol(const char *value);
