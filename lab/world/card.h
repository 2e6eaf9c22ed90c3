/* A card with its IPAe, made from a description: the "device" of a scenario, already validated. */
#pragma once

#include "euicc/euicc.h"
#include "ipa/ipa.h"
#include "lab/world/keys.h"

/* What cards share. All of it outlives them. */
struct lab_card_factory {
    struct lab_keys *keys;
    const struct eim *eim; /* the one to associate */
    const struct clock *clock;
    const struct trace *trace;
    struct tls_client *tls;
};

struct lab_card {
    struct euicc *euicc;
    struct ipae *ipae;
    uint8_t eid[EID_LEN];
    /* What an eIM's operator would be told about it. The certificates are owned here. */
    struct eim_registration registration;
};

/* `description` may be NULL. Call lab_card_free whether or not it succeeded. */
MUST_CHECK bool lab_card_make(struct lab_card *card, const struct lab_card_factory *factory,
                              const json_t *description, struct error *error);
void lab_card_free(struct lab_card *card);
