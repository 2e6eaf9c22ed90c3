#include "euicc/transaction.h"

#include "euicc/state.h"

struct euicc_event {
    const char *name;
    const char *text;
    struct euicc_event *next;
};

void euicc_begin(struct euicc_transaction *transaction, const struct euicc *card)
{
    *transaction = (struct euicc_transaction){
        .card = card, .draft = nvm_copy(&card->nvm), .last_event = &transaction->events};
}

static bool write_draft(struct euicc_transaction *transaction, struct euicc *card)
{
    struct error *error = &transaction->error;
    if (card->ram.power_failed)
        return error_set(error, "the power is gone");
    struct buf state = {0};
    euicc_put_state(&state, &card->identity, &transaction->draft);
    error_format(error, "the storage gave no reason");
    const enum euicc_write outcome = card->storage.write(card->storage.context, buf_bytes(&state), error);
    buf_free(&state);
    if (outcome == EUICC_WRITTEN)
        return true;
    if (outcome == EUICC_POWER_LOST) {
        card->ram.power_failed = card->ram.powered;
        error_format(error, "the power was lost");
    }
    error_prefix(error, "the change could not be stored");
    trace_state(card->trace, PARTY_EUICC, "write-failed", "%s", error->text);
    return false;
}

bool euicc_commit(struct euicc_transaction *transaction, struct euicc *card)
{
    if (card->storage.write && !write_draft(transaction, card))
        return false;
    const struct nvm former = card->nvm;
    card->nvm = transaction->draft;
    transaction->draft = former;
    for (const struct euicc_event *event = transaction->events; event; event = event->next)
        trace_state(card->trace, PARTY_EUICC, event->name, "%s", event->text);
    return true;
}

void euicc_end(struct euicc_transaction *transaction)
{
    nvm_free(&transaction->draft);
    arena_free(&transaction->arena);
}

void euicc_report(struct euicc_transaction *transaction, const char *name, const char *format, ...)
{
    if (!trace_wants(transaction->card->trace, TRACE_STATE))
        return;
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    struct euicc_event *event = ARENA_VALUE(&transaction->arena, struct euicc_event, .name = name,
                                            .text = arena_text(&transaction->arena, buf_bytes(&text)));
    buf_free(&text);
    *transaction->last_event = event;
    transaction->last_event = &event->next;
}

static const void *read_bytes(struct euicc_transaction *transaction, const struct der_type *type,
                              struct bytes bytes)
{
    struct der_report report = {0};
    const void *value = der_decode(type, &transaction->arena, bytes, &report);
    if (!value)
        error_format(&transaction->error, "the card's memory is damaged: %s", report.error.text);
    return value;
}

const void *euicc_read(struct euicc_transaction *transaction, const struct der_type *type,
                       const struct euicc_blob *blob)
{
    return read_bytes(transaction, type, euicc_blob_bytes(blob));
}

const struct sgp22_rules_authorisation_table *euicc_read_rat(struct euicc_transaction *transaction)
{
    return read_bytes(transaction, &sgp22_rules_authorisation_table_type, transaction->card->identity.rat);
}

bool euicc_verify(struct euicc_transaction *transaction, enum party signer, const char *member,
                  const struct certs_public_key *key, struct certs_message message, struct bytes signature)
{
    const struct euicc *card = transaction->card;
    uint8_t converted[CERTS_SIGNATURE_LEN];
    if (certs_verify(card->crypto, key, message, signature, &transaction->error))
        return true;
    if (certs_signature_from_der(signature, converted))
        trace_finding(card->trace, PARTY_EUICC, signer, "der-signature", "%s: %s", member,
                      transaction->error.text);
    return false;
}

struct bytes euicc_sign(struct euicc_transaction *transaction, size_t credential, struct bytes data)
{
    const struct euicc *card = transaction->card;
    uint8_t signature[CERTS_SIGNATURE_LEN];
    if (!data.data || !certs_sign(card->crypto, &card->identity.credentials[credential].key,
                                  CERTS_MESSAGE(data), signature, &transaction->error))
        return BYTES_NONE;
    return arena_copy(&transaction->arena, BYTES_OF(signature));
}
