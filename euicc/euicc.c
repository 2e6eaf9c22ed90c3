/* Making a card, and its contacts: power, reset and the exchange of APDUs. */
#include <inttypes.h>
#include <stdlib.h>

#include "euicc/card.h"
#include "euicc/isdr/isdr.h"

static bool check_start(const char *what, int64_t value, struct error *error)
{
    return (value >= 0 && value <= INT32_MAX) ||
           error_set(error, "the last %s is %" PRId64 ", but it must be 0 to %d", what, value, INT32_MAX);
}

static bool check_config(const struct euicc_config *config, struct error *error)
{
    if (config->traits.consumer && config->ipae)
        return error_set(error, "a consumer card has no IPAe");
    return check_start("association token", config->last_association_token, error) &&
           check_start("sequence number", config->last_seq_number, error);
}

struct euicc *euicc_new(const struct euicc_config *config, struct error *error)
{
    struct euicc_identity identity;
    if (!check_config(config, error) || !euicc_identity_make(&identity, config, error))
        return NULL;
    struct euicc *card = mem_alloc(1, sizeof(*card));
    card->identity = identity;
    euicc_blob_assign(&card->nvm.default_smdp_address, identity.initial_smdp_address);
    card->nvm.last_token = config->last_association_token;
    card->nvm.last_seq_number = config->last_seq_number;
    if (config->ipae)
        card->ipae = *config->ipae;
    card->host = cat_applet_host(card);
    card->trace = config->trace;
    card->crypto = config->crypto;
    card->nvm.images = config->images;
    card->random = config->random;
    return card;
}

void euicc_set_storage(struct euicc *card, struct euicc_storage storage)
{
    card->storage = storage;
}

void euicc_set_hook(struct euicc *card, struct hook hook)
{
    card->hook = hook;
}

static void power_off(void *self)
{
    struct euicc *card = self;
    cat_stop(card);
    isdr_stop(card);
    uicc_stop(&card->ram.uicc);
    card->ram = (struct euicc_ram){0};
}

void euicc_free(struct euicc *card)
{
    if (!card)
        return;
    power_off(card);
    nvm_free(&card->nvm);
    euicc_identity_free(&card->identity);
    free(card);
}

/* The card is switched off only between commands, when nothing of it is on the stack. */
static bool still_powered(struct euicc *card)
{
    if (card->ram.power_failed)
        power_off(card);
    return card->ram.powered;
}

static bool reset(void *self, struct buf *atr)
{
    struct euicc *card = self;
    power_off(card);
    card->ram.powered = true;
    /* A reset has no status word. What could not be completed stays marked. */
    (void)isdr_complete_changes(card);
    if (!still_powered(card))
        return false;
    uicc_start(card);
    buf_add(atr, card->identity.atr);
    return true;
}

static bool transmit(void *self, struct bytes command, struct buf *response)
{
    struct euicc *card = self;
    const size_t start = response->len;
    if (card->ram.powered)
        uicc_transmit(card, command, response);
    if (still_powered(card))
        return true;
    response->len = start;
    return false;
}

struct card_link euicc_link(struct euicc *card)
{
    return (struct card_link){.card = card, .reset = reset, .transmit = transmit, .power_off = power_off};
}
