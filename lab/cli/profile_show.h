/* A package's report, for people and for programs. */
#pragma once

#include <jansson.h>

#include "euicc/euicc.h"

struct profile_view {
    struct bytes package;
    struct euicc_package_report report;
    bool secrets; /* the values of PINs and keys */
    bool content; /* of the files */
};

/* The caller owns the reference. docs/profiles.md has the members. */
NEVER_NULL json_t *profile_json(struct arena *arena, const struct profile_view *view);
/* The same facts as text. */
void profile_text(struct buf *out, const json_t *profile);
