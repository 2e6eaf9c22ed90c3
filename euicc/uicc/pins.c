/* VERIFY PIN and UNBLOCK PIN (TS 102 221 11.1.9, 11.1.13). */
#include <string.h>

#include <openssl/crypto.h>

#include "euicc/transaction.h"

enum {
    SHORTEST_PIN = 4
};

struct uicc_pins uicc_pins_of(const struct uicc_tree *tree)
{
    const struct bytes bytes = euicc_blob_bytes(tree->pins);
    return (struct uicc_pins){(const void *)bytes.data, bytes.len / sizeof(struct uicc_pin)};
}

void uicc_set_pins(struct uicc_tree *tree, struct uicc_pins pins)
{
    euicc_blob_assign(&tree->pins,
                      (struct bytes){(const void *)pins.items, pins.count * sizeof(*pins.items)});
}

static const struct uicc_pin *find(const struct uicc_tree *tree, const struct uicc_file *df, bool is_puk,
                                   uint8_t reference)
{
    const struct uicc_pins pins = uicc_pins_of(tree);
    for (size_t i = 0; i < pins.count; i++)
        if (pins.items[i].reference == reference && pins.items[i].is_puk == is_puk &&
            pins.items[i].directory == df - tree->image->files)
            return &pins.items[i];
    return NULL;
}

const struct uicc_pin *uicc_find_pin(const struct uicc_tree *tree, const struct uicc_file *df,
                                     uint8_t reference)
{
    const struct uicc_pin *pin = NULL;
    for (df = uicc_original(df); df && !pin; df = df->parent)
        pin = find(tree, df->pins_from ? df->pins_from : df, false, reference);
    return pin;
}

const struct uicc_pin *uicc_find_puk(const struct uicc_tree *tree, uint8_t reference)
{
    return find(tree, tree->image->files, true, reference);
}

/* A PIN being presented. The command works on a copy of them all. */
struct attempt {
    struct euicc *card;
    struct uicc_pin pins[UICC_MAX_PINS];
    size_t count;
    struct uicc_pin *pin;
    struct uicc_pin *puk; /* NULL if it has none */
};

static uint16_t prepare(const struct uicc_exchange *exchange, size_t data_len, struct attempt *attempt)
{
    const struct apdu *apdu = &exchange->apdu;
    const struct uicc_tree *tree = uicc_current_tree(exchange->card);
    if (exchange->channel->selection.isdr)
        return SW_UNKNOWN_INSTRUCTION;
    if (apdu->p1)
        return SW_INCORRECT_P1_P2;
    /* Without data, a P3 other than 00 announced some that did not come. */
    if (apdu->data.len ? apdu->data.len != data_len : apdu->le != APDU_SHORT_LE_MAX)
        return SW_WRONG_LENGTH;
    const struct uicc_pin *pin = uicc_find_pin(tree, exchange->channel->selection.df, apdu->p2);
    if (!pin)
        return SW_DATA_NOT_FOUND;
    const struct uicc_pin *puk = pin->puk ? uicc_find_puk(tree, pin->puk) : NULL;
    const struct uicc_pins pins = uicc_pins_of(tree);
    attempt->card = exchange->card;
    attempt->count = pins.count;
    memcpy(attempt->pins, pins.items, pins.count * sizeof(*pins.items));
    attempt->pin = &attempt->pins[pin - pins.items];
    attempt->puk = puk ? &attempt->pins[puk - pins.items] : NULL;
    return SW_OK;
}

static uint16_t tries_left(const struct uicc_pin *code)
{
    return (uint16_t)(SW_WRONG_PIN | code->tries);
}

static bool present(struct uicc_pin *code, const uint8_t value[UICC_PIN_LEN])
{
    const bool right = CRYPTO_memcmp(code->value, value, UICC_PIN_LEN) == 0;
    code->tries = right ? code->max_tries : (uint8_t)(code->tries - 1);
    return right;
}

/* A right code is stored like a wrong one, or a failing memory would give guesses for nothing. */
static uint16_t conclude(struct attempt *attempt, const struct uicc_pin *presented, bool right)
{
    struct euicc_transaction transaction;
    euicc_begin(&transaction, attempt->card);
    uicc_set_pins(&nvm_enabled_profile(&transaction.draft)->files,
                  (struct uicc_pins){attempt->pins, attempt->count});
    if (presented->tries == 0)
        euicc_report(&transaction, "pin-blocked", "%s %02X is blocked", presented->is_puk ? "PUK" : "PIN",
                     presented->reference);
    else if (right && presented->is_puk)
        euicc_report(&transaction, "pin-unblocked", "PIN %02X has a new value", attempt->pin->reference);
    const bool stored = euicc_commit(&transaction, attempt->card);
    euicc_end(&transaction);
    if (!stored)
        return SW_MEMORY_FAILURE;
    /* A wrong PUK leaves the PIN as it was. */
    if (right || !presented->is_puk)
        attempt->card->ram.uicc.verified.pins[attempt->pin - attempt->pins] = right;
    return right ? SW_OK : tries_left(presented);
}

uint16_t uicc_verify_pin(struct uicc_exchange *exchange)
{
    struct attempt attempt;
    const uint16_t sw = prepare(exchange, UICC_PIN_LEN, &attempt);
    if (sw != SW_OK)
        return sw;
    if (exchange->apdu.data.len == 0)
        return tries_left(attempt.pin);
    if (attempt.pin->tries == 0)
        return SW_PIN_BLOCKED;
    if (!(attempt.pin->attributes & UICC_PIN_ENABLED))
        return SW_DATA_INVALIDATED;
    return conclude(&attempt, attempt.pin, present(attempt.pin, exchange->apdu.data.data));
}

/* 9.4.2: four to eight digits, then FF. An administrative key may be anything. */
static bool fits(const struct uicc_pin *pin, const uint8_t value[UICC_PIN_LEN])
{
    size_t at = 0;
    while (at < UICC_PIN_LEN && value[at] >= '0' && value[at] <= '9')
        at++;
    const size_t digits = at;
    while (at < UICC_PIN_LEN && value[at] == 0xFF)
        at++;
    return (digits >= SHORTEST_PIN && at == UICC_PIN_LEN) ||
           (pin->reference & 0x0F) >= SAIP_PIN_KEY_REFERENCE_VALUE_ADM1;
}

uint16_t uicc_unblock_pin(struct uicc_exchange *exchange)
{
    const struct bytes data = exchange->apdu.data;
    struct attempt attempt;
    const uint16_t sw = prepare(exchange, 2 * (size_t)UICC_PIN_LEN, &attempt);
    if (sw != SW_OK)
        return sw;
    if (!attempt.puk)
        return SW_DATA_NOT_FOUND;
    if (data.len == 0)
        return tries_left(attempt.puk);
    if (attempt.puk->tries == 0)
        return SW_PIN_BLOCKED;
    if (!fits(attempt.pin, data.data + UICC_PIN_LEN))
        return SW_WRONG_DATA;
    const bool right = present(attempt.puk, data.data);
    if (right) {
        memcpy(attempt.pin->value, data.data + UICC_PIN_LEN, UICC_PIN_LEN);
        attempt.pin->tries = attempt.pin->max_tries;
        attempt.pin->attributes |= UICC_PIN_ENABLED;
    }
    return conclude(&attempt, attempt.puk, right);
}

void uicc_forget_local_pins(struct euicc *card, const struct uicc_file *adf)
{
    const struct uicc_tree *tree = uicc_current_tree(card);
    const struct uicc_pins pins = uicc_pins_of(tree);
    for (size_t i = 0; i < pins.count; i++)
        for (const struct uicc_file *df = &tree->image->files[pins.items[i].directory]; df; df = df->parent)
            if (df == adf)
                card->ram.uicc.verified.pins[i] = false;
}
