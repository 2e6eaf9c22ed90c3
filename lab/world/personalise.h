/* The factory: a new card from a description. */
#pragma once

#include "lab/world/card.h"

/* With its profiles, and without an eIM. */
MUST_CHECK struct euicc *personalise_card(struct lab_keys *keys, const uint8_t eid[EID_LEN],
                                          const struct euicc_fittings *fittings, const json_t *description,
                                          struct error *error);

/* A file that holds a profile: a package, as DER or hex, or a description. Returns a checked description,
 * with its package loaded. The caller owns the reference. */
MUST_CHECK json_t *personalise_read_profile(const char *path, struct error *error);
/* Loads the "package" of each of a checked device's profiles, from beside `file`, which holds the device.
 * A package that is not loaded so is looked for from the working directory when the card is made. */
MUST_CHECK bool personalise_load_packages(json_t *device, const char *file, struct error *error);
/* The member, unknown to the schema, that holds a description's package in hex once it is loaded. */
#define LOADED_PACKAGE "loadedPackage"
/* The same for one object with a "package". */
MUST_CHECK bool personalise_load_package(json_t *description, const char *file, struct error *error);
/* Appends the package that a card's first profile would be installed from. */
MUST_CHECK bool personalise_package(const json_t *description, struct buf *out, struct error *error);
