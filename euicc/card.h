/* What a card consists of. */
#pragma once

#include "euicc/nvm.h"
#include "euicc/toolkit/cat.h"
#include "euicc/uicc/uicc.h"

/* Set at manufacture. The card owns the bytes. */
struct euicc_identity {
    uint8_t eid[EID_LEN];
    struct certs_euicc *credentials;
    size_t credential_count;
    struct bytes atr;
    struct bytes isdr_aid;
};

/* All that a reset or the loss of power takes away. */
struct euicc_ram {
    bool powered;
    bool ipad_declared;
    struct uicc uicc;
    struct cat cat;
};

struct euicc {
    struct euicc_identity identity;
    struct nvm nvm;
    struct euicc_ram ram;

    struct applet ipae; /* zeroed if there is none */
    struct applet_host host;
    const struct trace *trace;
    struct certs_context *crypto;
};

/* For "%.*s". */
#define EUICC_TEXT(bytes) (int)(bytes).len, (const char *)(bytes).data

/* The index of the credential issued under that CI. */
MUST_CHECK bool euicc_find_credential(const struct euicc_identity *identity, struct bytes ci_key_id,
                                      size_t *index);
