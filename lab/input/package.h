/* A profile package for a card or the SM-DP+, in the forms that people have it in. Results live in the arena,
 * and are absent on failure. */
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

/* DER or hex, unchecked: a card or `eimlab profile` says what is wrong with it. */
MUST_CHECK struct bytes package_read(struct arena *arena, const char *path, struct error *error);
/* A file that holds a profile: a package, as DER or hex, or a description. Returns a checked description,
 * with its package loaded. The caller owns the reference. */
MUST_CHECK json_t *package_read_profile(const char *path, struct error *error);
/* Loads the "package" of each of a checked device's profiles, from beside `file`, which holds the device.
 * A package that is not loaded so is looked for from the working directory when the card is made. */
MUST_CHECK bool package_embed_all(json_t *device, const char *file, struct error *error);
/* The member, unknown to the schema, that holds a description's package in hex once it is loaded. */
#define LOADED_PACKAGE "loadedPackage"
/* The same for one object with a "package". */
MUST_CHECK bool package_embed(json_t *description, const char *file, struct error *error);

/* Whether the SM-DP+ takes it as a profile's name. */
bool package_is_name(const char *text);
/* One that it takes, for any file: "dir/my profile.der" gives "my-profile". */
const char *package_name(struct arena *arena, const char *path);
