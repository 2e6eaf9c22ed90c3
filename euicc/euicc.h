/* The public header of euicc: a simulated SGP.32 eUICC. Make one, personalise it, then speak APDUs to it.
 * It does no I/O and keeps no time. docs/card.md describes how it behaves. */
#pragma once

#include "certs/certs.h"
#include "core/base/base.h"
#include "core/wire/wire.h"

/* The highest counterValue: the least that SGP.32 2.11.1.1 asks of a card. */
#define EUICC_COUNTER_MAX INT64_C(0x7FFFFF)

enum {
    EUICC_MAX_PROFILES = 64,
    EUICC_MAX_EIMS = 8,
    EUICC_MAX_CREDENTIALS = 8,
    EUICC_MAX_NOTIFICATION_RECEIVERS = 8, /* of one profile */
    EUICC_MAX_STORED = 64,                /* notifications and package results together */
    EUICC_MAX_REQUEST_LEN = 16384,        /* of one ES10 call */
    EUICC_MAX_RESULT_LEN = 8192,          /* of the entries of one package result */
};

struct euicc;

/* Bytes and keys are copied. `trace`, `crypto` and the applet's `self` must outlive the card. */
struct euicc_config {
    uint8_t eid[EID_LEN]; /* its check digits may be wrong */
    /* One for each CI that the card can sign under, and at least one. The first is the default. */
    const struct certs_euicc *credentials;
    size_t credential_count;
    struct bytes atr;               /* absent for the default; it must offer T=0 */
    struct bytes isdr_aid;          /* absent for that of SGP.22 2.2.3 */
    int64_t last_association_token; /* the next eIM that asks for a token gets one more */
    int64_t last_seq_number;        /* the next notification or result gets one more */
    const struct applet *ipae;      /* NULL for a card without one; the struct is copied */
    const struct trace *trace;      /* may be NULL */
    struct certs_context *crypto;   /* may be NULL, which is slower */
};

/* A card without power, profiles or eIMs. */
MUST_CHECK struct euicc *euicc_new(const struct euicc_config *config, struct error *error);
/* Stops the applet if it is running, so free the card before the applet. Takes NULL. */
void euicc_free(struct euicc *card);

/* Valid as long as the card. The card answers only between `reset` and `power_off`. */
struct card_link euicc_link(struct euicc *card);

/* Personalisation, as at the factory: while the card has no power. A failure changes nothing. */

struct euicc_notification_receiver {
    uint64_t events; /* SGP22_NOTIFICATION_EVENT_... */
    const char *address;
};

/* Everything is copied. What is NULL or zero takes the default. */
struct euicc_profile {
    const char *iccid;            /* as printed; required */
    const char *imsi;             /* default: 00101 and the last ten digits of the ICCID */
    unsigned mnc_digits;          /* 2 or 3, for EF.AD; default 2 */
    const char *name;             /* default: "Profile " and the last four digits of the ICCID */
    const char *provider;         /* default: "eimlab" */
    struct der_int profile_class; /* DER_INT(SGP22_PROFILE_CLASS_...); default operational */
    const struct euicc_notification_receiver *receivers;
    size_t receiver_count;
    bool fallback_allowed;
    bool enabled;
};

MUST_CHECK bool euicc_add_profile(struct euicc *card, const struct euicc_profile *profile,
                                  struct error *error);

/* One EimConfigurationData (tag 30), checked as by AddInitialEim; but other eIMs may be there already.
 * `association_token`, unless NULL, receives the token: 0 if none was asked for. */
MUST_CHECK bool euicc_add_eim(struct euicc *card, struct bytes configuration, int64_t *association_token,
                              struct error *error);

/* Inspection. It changes nothing and leaves no trace. */

struct euicc_profile_status {
    struct identifier_text iccid;
    bool enabled;
    bool change_pending; /* a package has marked it, and REFRESH or a reset is still to come */
};

struct euicc_status {
    size_t profile_count;
    struct identifier_text enabled_iccid; /* empty if no profile is enabled */
    size_t eim_count;
    size_t notification_count;
    size_t result_count;
    bool change_pending;
    bool rollback_granted;
};

struct euicc_eim_status {
    int64_t counter;
    int64_t association_token; /* 0 for none */
};

struct euicc_status euicc_status(const struct euicc *card);
/* In the order of adding; `index` is below profile_count. */
struct euicc_profile_status euicc_profile_status(const struct euicc *card, size_t index);
/* False if no such eIM is associated. */
MUST_CHECK bool euicc_eim_status(const struct euicc *card, const char *eim_id,
                                 struct euicc_eim_status *status);
