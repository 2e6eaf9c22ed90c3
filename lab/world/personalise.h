/* The factory: a new card from a description. */
#pragma once

#include "lab/world/card.h"

/* With its profiles, and without an eIM. */
MUST_CHECK struct euicc *personalise_card(struct lab_keys *keys, const uint8_t eid[EID_LEN],
                                          const struct euicc_fittings *fittings, const json_t *description,
                                          struct error *error);

/* Appends the package that a card's first profile would be installed from. */
MUST_CHECK bool personalise_package(const json_t *description, struct buf *out, struct error *error);
