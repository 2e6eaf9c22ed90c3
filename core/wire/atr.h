/* The answer to reset (ISO 7816-3 clause 8). */
#pragma once

#include "core/base/base.h"

enum {
    ATR_MAX_LEN = 33
};

struct atr {
    bool inverse_convention;
    uint16_t protocols;      /* bit n: T=n is offered. T=15 only marks global bytes, and is left out */
    uint8_t rate;            /* TA1: the codes of Fi and Di; 11 by default */
    uint8_t voltage_classes; /* b1 5 V, b2 3 V, b3 1.8 V; 0 if not stated */
    bool euicc;              /* it announces eUICC functions (TS 102 221 6.3.3) */
    struct bytes historical; /* points into the input */
};

/* A missing or wrong TCK is an error, and so is any byte after the end. */
MUST_CHECK bool atr_parse(struct bytes bytes, struct atr *atr, struct error *error);
bool atr_offers(const struct atr *atr, unsigned protocol);
/* "T=0, eUICC, historical bytes 8031E073FE211B". */
void atr_describe(struct buf *out, const struct atr *atr);
