/* A card and its IPA, made from a description: the "device" of a scenario, already validated. */
#pragma once

#include "euicc/euicc.h"
#include "ipa/ipa.h"
#include "lab/fault/place.h"
#include "lab/world/card_store.h"
#include "lab/world/keys.h"

/* What cards share. All of it outlives them. */
struct lab_card_factory {
    struct lab_keys *keys;
    const struct clock *clock;
    const struct trace *trace;
    struct tls_client *tls;
    struct card_store *store; /* NULL: nothing is stored */
};

/* It must not move once made. */
struct lab_card {
    struct euicc *euicc;
    struct ipa *ipa; /* NULL for a consumer card */
    uint8_t eid[EID_LEN];
    /* What an eIM's operator would be told about it. It points into the card. */
    struct eim_registration registration;
    bool restored; /* it came from the store, so only its IPA's settings were taken from the description */
    struct card_store *store;
    const struct trace *trace;
    struct faults faults;    /* of the card, its IPA and its modem */
    struct bytes ipa_memory; /* what the IPA last saved */
    bool power_cut;
};

/* `description` may be NULL. `eim_configuration` is the EimConfigurationData to associate, or absent.
 * `ipa` has what only the surroundings know (an IPAd's device, the resolver); it is NULL for a card alone.
 * Call lab_card_free whether or not it succeeded. */
MUST_CHECK bool lab_card_make(struct lab_card *card, const struct lab_card_factory *factory,
                              const json_t *description, struct bytes eim_configuration,
                              const struct ipa_config *ipa, struct error *error);
/* From now on neither card nor IPA can store anything. It may be called at any moment. */
void lab_card_cut_power(struct lab_card *card);
/* After that: replaces both by new ones that have only what was stored. The arguments are those that it was
 * made with. If they cannot be restored, it goes on with the old ones. */
MUST_CHECK bool lab_card_revive(struct lab_card *card, const struct lab_card_factory *factory,
                                const json_t *description, const struct ipa_config *ipa, struct error *error);
void lab_card_free(struct lab_card *card);
/* A place for faults, with none set. */
struct faults lab_card_faults(const struct lab_card_factory *factory);
/* As a body for POST /api/v1/devices. The caller owns the reference. */
NEVER_NULL json_t *lab_registration_json(const struct eim_registration *registration);

bool lab_has_ipad(const json_t *description);
/* From a description's `download`, which may be NULL. */
uint64_t lab_ipa_capabilities(const json_t *download);
/* "1.2" and "1.3", as descriptions write them. */
extern const struct text_name lab_tls_version_names[];
