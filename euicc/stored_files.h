/* A profile's files, PINs and kept elements, to and from the card's state. */
#pragma once

#include "euicc/nvm.h"

/* Fills in those three members; they point into the arena and the profile. */
void euicc_store_files(struct arena *arena, const struct nvm_profile *profile, struct stored_profile *stored);
/* Fills in `files` and `kept`, which the caller then owns; nothing on failure. */
MUST_CHECK bool euicc_restore_files(struct arena *arena, const struct nvm *nvm,
                                    const struct stored_profile *stored, struct nvm_profile *profile,
                                    struct error *error);
