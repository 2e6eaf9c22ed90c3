/* The one place where the lab can make the modem misbehave. */
#pragma once

#include "core/wire/wire.h"

enum bip_step {
    BIP_STEP_INTRODUCTION, /* TERMINAL CAPABILITY or TERMINAL PROFILE is about to be sent */
    BIP_STEP_HOST_APDU,    /* the device has handed over an APDU */
    BIP_STEP_STATUS_WORD,  /* the card's answer has been traced, and is about to be read */
    BIP_STEP_COMMAND,      /* a proactive command that parses is about to run */
    BIP_STEP_BUFFER,       /* OPEN CHANNEL is about to be granted a buffer */
    BIP_STEP_ENVELOPE,     /* an envelope's turn has come; once for each */
    BIP_STEP_REGISTRATION, /* nothing else keeps the modem from having service */
    BIP_STEP_RESET,        /* a running card is about to be reset, for REFRESH or on request */
};

/* What the modem is about to do. A member counts only at the steps named. */
struct bip_draft {
    enum bip_step step;
    uint8_t ins;                   /* INTRODUCTION, HOST_APDU, STATUS_WORD; only to be read */
    const struct toolkit_pdu *pdu; /* COMMAND, ENVELOPE */

    struct buf *data; /* INTRODUCTION */
    /* STATUS_WORD. At HOST_APDU other than 0 answers in the card's place. */
    uint16_t sw;
    struct toolkit_outcome refusal; /* COMMAND: any result but 00 is answered, and the command does not run */
    uint16_t buffer_size;           /* BUFFER: the most that is granted; at least 1 */
    millis delay;                   /* ENVELOPE: those behind it wait too */
    bool omitted;                   /* HOST_APDU, ENVELOPE, REGISTRATION, RESET: it does not happen */
};

/* {0} for none. Of the modem it may call only bip_status. */
struct bip_hook {
    void (*show)(void *context, struct bip_draft *draft);
    void *context;
};

static inline struct bip_draft bip_show(const struct bip_hook *hook, struct bip_draft draft)
{
    if (hook->show)
        hook->show(hook->context, &draft);
    return draft;
}
