/* A change to the non-volatile memory that takes effect whole or not at all: it is made on a draft,
 * which replaces the card's memory on commit. A card has one transaction at a time. */
#pragma once

#include "euicc/card.h"

struct euicc_transaction {
    const struct euicc *card;
    struct nvm draft;
    struct arena arena; /* lasts until the end */
    struct error error; /* filled by whatever failed */
    struct euicc_event *events;
    struct euicc_event **last_event;
};

void euicc_begin(struct euicc_transaction *transaction, const struct euicc *card);
/* Afterwards the draft holds the former memory, so that what points into it stays valid until the end.
 * False, with nothing changed, if the storage does not take the new state. */
MUST_CHECK bool euicc_commit(struct euicc_transaction *transaction, struct euicc *card);
/* Follows every begin, committed or not. */
void euicc_end(struct euicc_transaction *transaction);

/* A TRACE_STATE event that is emitted on commit, and so never tells of a change that did not happen. */
PRINTF_LIKE(3, 4)
void euicc_report(struct euicc_transaction *transaction, const char *name, const char *format, ...);

/* Encodes into the arena; absent on failure. */
#define EUICC_ENCODE(transaction, name, value)                                                               \
    DER_ENCODE(name, &(transaction)->arena, value, &(transaction)->error)

/* Decodes what the card has stored; NULL if the memory is damaged. */
MUST_CHECK const void *euicc_read(struct euicc_transaction *transaction, const struct der_type *type,
                                  const struct euicc_blob *blob);
#define EUICC_READ(transaction, name, blob) ((const struct name *)euicc_read(transaction, &name##_type, blob))

/* NULL if the memory is damaged. */
MUST_CHECK const struct sgp22_rules_authorisation_table *
euicc_read_rat(struct euicc_transaction *transaction);

/* certs_verify with the transaction's error. The DER form, a habit of some signers, is a finding too. */
MUST_CHECK bool euicc_verify(struct euicc_transaction *transaction, enum party signer, const char *member,
                             const struct certs_public_key *key, struct certs_message message,
                             struct bytes signature);
/* r || s in the arena; absent on failure, and if `data` is absent. */
MUST_CHECK struct bytes euicc_sign(struct euicc_transaction *transaction, size_t credential,
                                   struct bytes data);
