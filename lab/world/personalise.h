/* The factory: a new card from a description. */
#pragma once

#include "lab/world/card.h"

/* With its profiles, and without an eIM. */
MUST_CHECK struct euicc *personalise_card(struct lab_keys *keys, const uint8_t eid[EID_LEN],
                                          const struct euicc_fittings *fittings, const json_t *description,
                                          struct error *error);
