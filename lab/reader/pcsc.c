#include "lab/reader/pcsc.h"

#include <stdlib.h>
#include <winscard.h>

#include "lab/reader/choose.h"
#include "lab/reader/t1.h"

struct pcsc_card {
    SCARDCONTEXT context;
    SCARDHANDLE handle;
    bool connected;
    DWORD protocol;
    char *reader;
    LONG failure; /* the first since the last good reset */
    struct buf atr, description;
    uint8_t response[MAX_BUFFER_SIZE_EXTENDED];
};

/* Where pcsc-lite's own words do not say what to do. */
static const struct text_name explanations[] = {
    {SCARD_E_NO_SERVICE, "pcscd is not running"},
    {SCARD_E_SERVICE_STOPPED, "pcscd has stopped"},
    {SCARD_F_COMM_ERROR, "the connection to pcscd has broken"},
    {SCARD_W_SECURITY_VIOLATION, "pcscd does not admit this user; see its polkit rules"},
    {SCARD_E_NO_SMARTCARD, "there is no card in it"},
    {SCARD_W_REMOVED_CARD, "the card was removed"},
    {SCARD_W_RESET_CARD, "another program has reset the card"},
    {SCARD_E_SHARING_VIOLATION, "another program is using the card"},
    {SCARD_W_UNRESPONSIVE_CARD, "the card does not answer a reset; is it the right way round?"},
    {SCARD_W_UNPOWERED_CARD, "the card has no power"},
    {SCARD_E_PROTO_MISMATCH, "the card speaks neither T=0 nor T=1"},
    {SCARD_E_NOT_TRANSACTED, "the card did not answer a command"},
    {SCARD_E_READER_UNAVAILABLE, "the reader was unplugged"},
    {SCARD_E_UNKNOWN_READER, "the reader was unplugged"},
    {0, NULL},
};

static bool succeeded(const struct pcsc_card *card, LONG result, struct error *error)
{
    if (result == SCARD_S_SUCCESS)
        return true;
    const char *words = text_name_of(explanations, result);
    error_format(error, "%s (PC/SC error %08lX)", words ? words : pcsc_stringify_error(result),
                 (unsigned long)result);
    return card->reader ? error_wrap(error, "reader \"%s\"", card->reader) : false;
}

static bool note(struct pcsc_card *card, LONG result)
{
    if (card->failure == SCARD_S_SUCCESS)
        card->failure = result;
    return result == SCARD_S_SUCCESS;
}

static LONG read_atr(struct pcsc_card *card)
{
    uint8_t atr[MAX_ATR_SIZE];
    DWORD len = sizeof(atr);
    const LONG result = SCardStatus(card->handle, NULL, NULL, NULL, NULL, atr, &len);
    if (result == SCARD_S_SUCCESS) {
        buf_clear(&card->atr);
        buf_add(&card->atr, bytes_slice(BYTES_OF(atr), 0, len));
    }
    return result;
}

static LONG connect_with(struct pcsc_card *card, DWORD protocols)
{
    if (card->connected)
        return SCardReconnect(card->handle, SCARD_SHARE_EXCLUSIVE, protocols, SCARD_RESET_CARD,
                              &card->protocol);
    const LONG result = SCardConnect(card->context, card->reader, SCARD_SHARE_EXCLUSIVE, protocols,
                                     &card->handle, &card->protocol);
    card->connected = result == SCARD_S_SUCCESS;
    return result;
}

/* Resets a card that is held already. Offered both protocols, pcsc-lite would take T=1; modems take T=0. */
static LONG take(struct pcsc_card *card)
{
    LONG result = connect_with(card, SCARD_PROTOCOL_T0);
    if (result == SCARD_E_PROTO_MISMATCH)
        result = connect_with(card, SCARD_PROTOCOL_T1);
    return result == SCARD_S_SUCCESS ? read_atr(card) : result;
}

static void release(struct pcsc_card *card)
{
    if (card->connected)
        (void)SCardDisconnect(card->handle, SCARD_UNPOWER_CARD);
    card->connected = false;
}

static bool reset(void *self, struct buf *atr)
{
    struct pcsc_card *card = self;
    /* Connecting leaves a card as the last program did. */
    if ((!card->connected && !note(card, take(card))) || !note(card, take(card))) {
        release(card);
        return false;
    }
    card->failure = SCARD_S_SUCCESS;
    if (card->protocol == SCARD_PROTOCOL_T1)
        t1_present_atr(atr, buf_bytes(&card->atr));
    else
        buf_add(atr, buf_bytes(&card->atr));
    return true;
}

static bool transmit(void *self, struct bytes command, struct buf *response)
{
    struct pcsc_card *card = self;
    if (!card->connected)
        return false;
    const bool t1 = card->protocol == SCARD_PROTOCOL_T1;
    struct buf apdu = {0};
    if (t1) {
        t1_restore_apdu(&apdu, command);
        command = buf_bytes(&apdu);
    }
    DWORD len = sizeof(card->response);
    const LONG result = SCardTransmit(card->handle, t1 ? SCARD_PCI_T1 : SCARD_PCI_T0, command.data,
                                      command.len, NULL, card->response, &len);
    buf_free(&apdu);
    /* vpcd reports success, and no bytes, for a card that has just gone. */
    if (!note(card, result == SCARD_S_SUCCESS && len == 0 ? SCARD_W_REMOVED_CARD : result))
        return false;
    buf_add(response, bytes_slice(BYTES_OF(card->response), 0, len));
    return true;
}

/* PC/SC cannot keep a card both exclusive and without power, and the former matters more. */
static void power_off(void *self)
{
    struct pcsc_card *card = self;
    if (card->connected)
        (void)SCardReconnect(card->handle, SCARD_SHARE_EXCLUSIVE, card->protocol, SCARD_UNPOWER_CARD,
                             &card->protocol);
}

struct card_link pcsc_link(struct pcsc_card *card)
{
    return (struct card_link){.card = card, .reset = reset, .transmit = transmit, .power_off = power_off};
}

static bool find_reader(struct pcsc_card *card, const char *wanted, struct error *error)
{
    char *names = NULL;
    DWORD len = SCARD_AUTOALLOCATE;
    const LONG result = SCardListReaders(card->context, NULL, (LPSTR)&names, &len);
    if (result != SCARD_E_NO_READERS_AVAILABLE && !succeeded(card, result, error))
        return false;
    const char *name = reader_choose(result == SCARD_S_SUCCESS ? names : "", wanted, error);
    card->reader = name ? mem_strdup(name) : NULL;
    if (result == SCARD_S_SUCCESS)
        (void)SCardFreeMemory(card->context, names);
    return card->reader != NULL;
}

struct pcsc_card *pcsc_open(const char *reader, struct error *error)
{
    struct pcsc_card *card = mem_alloc(1, sizeof(*card));
    if (!succeeded(card, SCardEstablishContext(SCARD_SCOPE_SYSTEM, NULL, NULL, &card->context), error)) {
        free(card);
        return NULL;
    }
    if (find_reader(card, reader, error) && succeeded(card, take(card), error))
        return card;
    pcsc_close(card);
    return NULL;
}

void pcsc_close(struct pcsc_card *card)
{
    if (!card)
        return;
    release(card);
    (void)SCardReleaseContext(card->context);
    buf_free(&card->atr);
    buf_free(&card->description);
    free(card->reader);
    free(card);
}

const char *pcsc_describe(struct pcsc_card *card)
{
    buf_clear(&card->description);
    buf_printf(&card->description, "\"%s\", T=%d, ATR ", card->reader, card->protocol == SCARD_PROTOCOL_T1);
    buf_add_hex(&card->description, buf_bytes(&card->atr));
    return buf_text(&card->description);
}

bool pcsc_check(struct pcsc_card *card, struct error *error)
{
    if (card->connected)
        note(card, read_atr(card));
    return succeeded(card, card->failure, error);
}
