/* The public header of euicc: a simulated eUICC. Make one, personalise it, then speak APDUs to it.
 * It does no I/O and keeps no time. docs/card.md describes how it behaves. */
#pragma once

#include "certs/certs.h"
#include "core/base/base.h"
#include "core/wire/wire.h"
#include "euicc/saip/examine.h"

/* The highest counterValue by default: the least that SGP.32 2.11.1.1 asks of a card. */
#define EUICC_COUNTER_MAX INT64_C(0x7FFFFF)

enum {
    /* The defaults of struct euicc_capacity. */
    EUICC_MAX_PROFILES = 64,
    EUICC_MEMORY = 4 << 20,
    EUICC_MAX_EIMS = 8,
    EUICC_MAX_STORED = 64,
    EUICC_MAX_REQUEST_LEN = 16384,
    EUICC_MAX_RESULT_LEN = 8192,

    EUICC_CHALLENGE_LEN = 16,
    EUICC_MOST_MEMORY = 16 << 20,
    EUICC_MAX_CREDENTIALS = 8,
    EUICC_MAX_TRUSTED_CIS = 8,
    EUICC_MAX_NOTIFICATION_RECEIVERS = 8, /* of one profile */
    EUICC_MAX_ADDRESS_LEN = 255,
    EUICC_MAX_REVOKED = 1024, /* serial numbers, of all CIs together */
};

/* Zero takes the default. docs/card.md has the ranges. */
struct euicc_capacity {
    size_t profiles;
    size_t eims;
    size_t stored;      /* notifications and package results together */
    size_t request_len; /* of one ES10 call; a longer package gets sizeOverflow */
    size_t result_len;  /* of the entries of one package result */
    int64_t counter;    /* the highest counterValue */
    size_t memory;      /* bytes, for the files and keys of all profiles */
};

/* What kind of card it is. All false is an SGP.32 card with every option and no oddity. */
struct euicc_traits {
    bool consumer; /* an SGP.22 card: it takes no eIM and no IPAe */
    bool no_fallback;
    bool no_emergency;
    bool capability_needs_channel; /* TERMINAL CAPABILITY gets 6985 until a logical channel is open */
    bool reset_after_switch;       /* once a profile switch is ordered, ES10 gets 6985 until a reset */
};

/* For tests that replay a recorded download. What is NULL comes from OpenSSL's generator. */
struct euicc_random {
    void (*challenge)(void *context, uint8_t challenge[EUICC_CHALLENGE_LEN]);
    struct certs_key (*one_time_key)(void *context, enum certs_curve curve);
    void *context;
};

/* Lets cards share the files of profiles that are laid out alike; each keeps only the contents that differ.
 */
NEVER_NULL struct euicc_images *euicc_images_new(void);
/* Takes NULL. */
void euicc_images_free(struct euicc_images *images);

struct euicc;

/* Bytes and keys are copied. `trace`, `crypto`, `images` and the applet's `self` must outlive the card. */
struct euicc_config {
    uint8_t eid[EID_LEN]; /* its check digits may be wrong */
    /* One for each CI that the card can sign under, and at least one. The first is the default. */
    const struct certs_euicc *credentials;
    size_t credential_count;
    /* Certificates of the CIs that it verifies under, in DER. With none it verifies nothing, and reports the
     * CIs of its credentials in their place. */
    const struct bytes *trusted_cis;
    size_t trusted_ci_count;
    struct euicc_capacity capacity;
    struct euicc_traits traits;
    const struct sgp22_rules_authorisation_table *rat; /* NULL for an empty one, which allows no rule */
    const char *default_smdp_address;                  /* the initial one; NULL for none */
    const char *root_smds_address;                     /* NULL for none */
    struct bytes atr;                                  /* absent for the default; it must offer T=0 */
    struct bytes isdr_aid;                             /* absent for that of SGP.22 2.2.3 */
    int64_t last_association_token;                    /* the next eIM that asks for a token gets one more */
    int64_t last_seq_number;                           /* the next notification or result gets one more */
    const struct applet *ipae;                         /* NULL for a card without one; the struct is copied */
    const struct trace *trace;                         /* may be NULL */
    struct certs_context *crypto;                      /* may be NULL, which is slower */
    struct euicc_images *images;                       /* may be NULL, which takes more memory */
    struct euicc_random random;                        /* not part of the stored state */
};

/* A card without power, profiles or eIMs. */
MUST_CHECK struct euicc *euicc_new(const struct euicc_config *config, struct error *error);
/* Stops the applet if it is running, so free the card before the applet. Takes NULL. */
void euicc_free(struct euicc *card);

/* Valid as long as the card. The card answers only between `reset` and `power_off`. */
struct card_link euicc_link(struct euicc *card);

/* Persistence. The state is all that outlives a loss of power, private keys included. */

/* Appends the state. */
void euicc_save(const struct euicc *card, struct buf *state);

/* What a card is attached to, and its state does not hold. Each is as in struct euicc_config, but a
 * consumer card passes over the IPAe. */
struct euicc_fittings {
    const struct applet *ipae;
    const struct trace *trace;
    struct certs_context *crypto;
    struct euicc_images *images;
};

/* A card without power. The error gives the offset of what is damaged, cut short or too new. */
MUST_CHECK struct euicc *euicc_restore(struct bytes state, const struct euicc_fittings *fittings,
                                       struct error *error);

enum euicc_write {
    EUICC_WRITTEN,
    EUICC_WRITE_FAILED, /* nothing changes, and the command gets 6581 */
    EUICC_POWER_LOST,   /* nothing changes, and the card is silent until the next reset */
};

struct euicc_storage {
    /* Is given the new state before each change takes effect, and fills `error` if it fails. The bytes last
     * for the call. It must not call the card. */
    enum euicc_write (*write)(void *context, struct bytes state, struct error *error);
    void *context;
};

/* For the changes from now on; {0} for none. Personalise first, then store what euicc_save gives. */
void euicc_set_storage(struct euicc *card, struct euicc_storage storage);
/* For ES10, whoever calls. */
void euicc_set_hook(struct euicc *card, struct hook hook);

/* Personalisation, as at the factory: while the card has no power. A failure changes nothing. */

struct euicc_notification_receiver {
    uint64_t events; /* SGP22_NOTIFICATION_EVENT_... */
    const char *address;
};

/* Everything is copied. What is NULL, absent or zero takes the default. */
struct euicc_profile {
    /* A profile package. Without one, the members down to `pin1_enabled` describe it, as in struct
     * saip_description; with one they stay unset, but for `iccid`, which may repeat the package's. */
    struct bytes package;
    const char *iccid;   /* as printed; required in a description */
    const char *imsi;    /* default: the owner's network or 00101, then the end of the ICCID */
    unsigned mnc_digits; /* default: as the owner's, or 2 */
    int64_t algorithm;
    struct bytes k, opc;
    const char *apn, *login, *password;
    const char *pin1, *puk1, *pin2, *puk2, *adm1;
    bool pin1_enabled;

    /* The metadata. */
    const char *name;             /* default: "Profile " and the last four digits of the ICCID */
    const char *provider;         /* default: "eimlab" */
    struct der_int profile_class; /* DER_INT(SGP22_PROFILE_CLASS_...); default operational */
    const struct euicc_notification_receiver *receivers;
    size_t receiver_count;
    const char *nickname;
    const struct sgp22_operator_id *owner; /* it must fit the IMSI and the GIDs */
    uint64_t policy_rules;                 /* SGP22_PPR_IDS_...; they need an owner that the RAT allows */
    bool field_loaded;                     /* a test profile counts as preloaded otherwise */
    bool ecall_indication;                 /* it is the emergency profile; one at most */
    bool fallback_allowed;
    bool fallback_attribute; /* it is the fallback profile; one at most, and it needs fallback_allowed */
    bool enabled;
};

MUST_CHECK bool euicc_add_profile(struct euicc *card, const struct euicc_profile *profile,
                                  struct error *error);
/* Appends the package that euicc_add_profile would install. On failure `out` is as it was. */
MUST_CHECK bool euicc_profile_package(const struct euicc_profile *profile, struct buf *out,
                                      struct error *error);

/* One EimConfigurationData (tag 30), checked as by AddInitialEim; but other eIMs may be there already.
 * `association_token`, unless NULL, receives the token: 0 if none was asked for. */
MUST_CHECK bool euicc_add_eim(struct euicc *card, struct bytes configuration, int64_t *association_token,
                              struct error *error);

/* Inspection. It changes nothing and leaves no trace. Bytes last until the card is next used. */

struct euicc_profile_status {
    struct identifier_text iccid;
    bool enabled;
    bool change_pending; /* it is marked, and REFRESH or a reset is still to come */
    bool fallback_attribute;
    bool ecall_indication;
    struct bytes nickname; /* absent for none */
    struct bytes metadata; /* a StoreMetadataRequest */
};

struct euicc_status {
    struct identifier_text eid;
    struct euicc_traits traits;
    size_t credential_count;
    size_t profile_count;
    struct identifier_text enabled_iccid; /* empty if no profile is enabled */
    size_t eim_count;
    size_t notification_count;
    size_t result_count;
    bool change_pending;
    bool rollback_granted;
    bool fallback_active; /* ExecuteFallbackMechanism has enabled the fallback profile */
    bool emergency_active;
    struct bytes default_smdp_address; /* absent for none */
    bool immediate_enable;
    struct bytes immediate_enable_oid; /* the content octets; absent for none */
    size_t revoked_count;
    bool session_open; /* from GetEUICCChallenge until the download ends */
    bool logical_channel_open;
};

struct euicc_eim_status {
    struct bytes id;
    int64_t counter;
    int64_t association_token; /* 0 for none */
};

/* A notification or a package result that the card holds. */
struct euicc_stored_item {
    int64_t seq_number;
    bool is_result;
    struct bytes message; /* an EuiccPackageResult or a PendingNotification */
};

struct euicc_status euicc_status(const struct euicc *card);
/* In the order of adding; `index` is below profile_count. */
struct euicc_profile_status euicc_profile_status(const struct euicc *card, size_t index);
/* In the order of adding; `index` is below eim_count. */
struct euicc_eim_status euicc_eim_at(const struct euicc *card, size_t index);
/* Oldest first; `index` is below notification_count + result_count. */
struct euicc_stored_item euicc_stored_at(const struct euicc *card, size_t index);
/* `index` is below credential_count. It lasts as long as the card. */
NEVER_NULL const struct certs_euicc *euicc_credential(const struct euicc *card, size_t index);
/* Whether a CRL of that CI has listed the serial number, given as the content of its INTEGER. */
bool euicc_is_revoked(const struct euicc *card, struct bytes ci_key_id, struct bytes serial);
/* False if no such eIM is associated. */
MUST_CHECK bool euicc_eim_status(const struct euicc *card, const char *eim_id,
                                 struct euicc_eim_status *status);
