/* A profile package for the SM-DP+, in the forms that people have it in. Results live in the arena, and are
 * absent on failure. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

/* DER or hex. It is checked as the SM-DP+ checks it. */
MUST_CHECK struct bytes package_parse(struct arena *arena, struct bytes content, struct error *error);
MUST_CHECK struct bytes package_load(struct arena *arena, const char *path, struct error *error);
/* From a short description, which may hold only what a package can: no metadata, and no file's name. */
MUST_CHECK struct bytes package_build(struct arena *arena, json_t *description, struct error *error);
/* A file with a package or such a description. */
MUST_CHECK struct bytes package_load_or_build(struct arena *arena, const char *path, struct error *error);

/* Whether the SM-DP+ takes it as a profile's name. */
bool package_is_name(const char *text);
/* One that it takes, for any file: "dir/my profile.der" gives "my-profile". */
const char *package_name(struct arena *arena, const char *path);
