/* What the card keeps until the IPA has delivered it: notifications and package results (SGP.32 3.7). */
#pragma once

#include "euicc/transaction.h"

/* Takes the next number of the counter that both kinds share. */
int64_t isdr_next_seq_number(struct euicc_transaction *transaction);
/* If the store is full, the item with the lowest number makes way. */
void isdr_store(struct euicc_transaction *transaction, int64_t seq_number, enum nvm_item_kind kind,
                struct bytes message);
/* Stores a signed notification for each receiver that the profile names for the event. False if the card
 * failed. */
MUST_CHECK bool isdr_notify(struct euicc_transaction *transaction, const struct nvm_profile *profile,
                            uint64_t event);
