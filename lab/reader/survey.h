/* What a physical card says about itself over ES10, before the device starts. */
#pragma once

#include "core/net/net.h"
#include "core/wire/wire.h"

struct survey_request {
    const struct trace *trace;
    struct card_link card;
    struct bytes isdr_aid; /* absent for the standard's */
    /* An EimConfigurationData to send in AddInitialEim first. If it is absent, the card is only read. */
    struct bytes new_eim;
    /* The eIM of interest among several: by its id, or with NULL by the host that it names. */
    const char *eim_id;
    const char *eim_host;
};

/* It lives in the arena. */
struct survey {
    struct bytes eid;
    const struct sgp32_eim_configuration_data *eim;  /* NULL if the card has none */
    const char *eim_host;                            /* likewise, and if that eIM has no address */
    struct der_int counter;                          /* only of a new eIM: no card shows its counter */
    struct bytes eum_certificate, euicc_certificate; /* absent if the card withholds them */
    bool es10_open; /* false if the ISD-R did not even tell the EID; set on failure too */
};

/* Resets the card, declares an IPAd, and asks. The next reset undoes the declaration. */
MUST_CHECK bool survey_card(const struct survey_request *request, struct arena *arena, struct survey *survey,
                            struct error *error);
