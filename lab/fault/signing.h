/* Signing a changed message again. No table says who signs what: the key and the suffix (none, an association
 * token, an earlier signature or one-time key) are those with which the old signature held. */
#pragma once

#include "lab/fault/place.h"
#include "lab/fault/tree.h"

/* Remembers what later signatures may cover. */
void signing_observe(struct faults *faults, struct bytes message);
/* Renews each signature whose signed part has changed, and makes each that is empty. `token` is the likeliest
 * association token. Fails if no key at hand made an old one. */
MUST_CHECK bool signing_renew(const struct faults *faults, struct arena *arena, struct tree *message,
                              int64_t token, struct error *error);
/* Makes that one anew over its signed part alone, without the suffix. */
MUST_CHECK bool signing_unchain(const struct faults *faults, struct arena *arena, const struct tree *message,
                                struct tree *signature, struct error *error);
