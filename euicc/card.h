/* What a card consists of. */
#pragma once

#include "euicc/identity.h"
#include "euicc/nvm.h"
#include "euicc/toolkit/cat.h"
#include "euicc/uicc/uicc.h"

/* What ImmediateEnable asks of the call before it. */
struct isdr_last_load {
    bool present;          /* that call was LoadBoundProfilePackage */
    uint16_t granted_isdp; /* the profile that it installed under a grant, or 0 */
};

/* The two pointers are NULL while the card is idle. */
struct isdr_ram {
    struct isdr_session *session;
    struct certs_key *one_time_key; /* from PrepareDownload until a package uses it */
    struct isdr_last_load last_load;
};

/* All that a reset or the loss of power takes away. */
struct euicc_ram {
    bool powered;
    bool power_failed;  /* during this command, which is therefore never answered */
    bool ipad_declared; /* and the IPAe has not been activated since */
    bool ipae_active;   /* it runs, or will after TERMINAL PROFILE */
    bool switched;      /* the enabled profile is not that of the last reset */
    struct uicc uicc;
    struct cat cat;
    struct isdr_ram isdr;
};

struct euicc {
    struct euicc_identity identity;
    struct nvm nvm;
    struct euicc_ram ram;

    struct applet ipae; /* zeroed if there is none */
    struct applet_host host;
    struct euicc_storage storage;
    struct hook hook;
    struct euicc_random random;
    const struct trace *trace;
    struct certs_context *crypto;
};

/* For "%.*s". */
#define EUICC_TEXT(bytes) (int)(bytes).len, (const char *)(bytes).data
