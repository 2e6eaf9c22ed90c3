/* What a card consists of. */
#pragma once

#include "euicc/identity.h"
#include "euicc/nvm.h"
#include "euicc/toolkit/cat.h"
#include "euicc/uicc/uicc.h"

/* All that a reset or the loss of power takes away. */
struct euicc_ram {
    bool powered;
    bool power_failed;  /* during this command, which is therefore never answered */
    bool ipad_declared; /* and the IPAe has not been activated since */
    bool ipae_active;   /* it runs, or will after TERMINAL PROFILE */
    bool switched;      /* the enabled profile is not that of the last reset */
    struct uicc uicc;
    struct cat cat;
};

struct euicc {
    struct euicc_identity identity;
    struct nvm nvm;
    struct euicc_ram ram;

    struct applet ipae; /* zeroed if there is none */
    struct applet_host host;
    struct euicc_storage storage;
    struct euicc_random random;
    const struct trace *trace;
    struct certs_context *crypto;
};

/* For "%.*s". */
#define EUICC_TEXT(bytes) (int)(bytes).len, (const char *)(bytes).data
