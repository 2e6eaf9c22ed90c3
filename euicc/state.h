/* A card as one byte string: a signature, the format's number in two bytes, a stored:Card (stored.schema),
 * and the SHA-256 of all that. */
#pragma once

#include "euicc/card.h"

#define EUICC_STATE_SIGNATURE "eimlab card\n"

enum {
    EUICC_STATE_FORMAT = 1,
    EUICC_STATE_CHECKSUM_LEN = 32,
};

void euicc_put_state(struct buf *out, const struct euicc_identity *identity, const struct nvm *nvm);
void euicc_state_checksum(struct bytes bytes, uint8_t checksum[EUICC_STATE_CHECKSUM_LEN]);
