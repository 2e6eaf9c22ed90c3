/* What an operator asks of the SM-DP+, before any server has placed it. */
#pragma once

#include "core/wire/wire.h"

#define SMDP_BUILT_IN_PROFILE "built-in"

enum {
    SMDP_DEFAULT_ATTEMPTS = 10,
    SMDP_DEFAULT_CONFIRMATION_ATTEMPTS = 3,
    SMDP_MAX_ATTEMPTS = 1000,
};

/* {0} is a released order for the built-in profile, for any eUICC, with everything generated.
 * The JSON key is given where it is not the member's name in camel case. */
struct smdp_order {
    const char *profile;
    const char *matching_id; /* NULL: generated. Empty: none, so it is found by `eid` only */
    struct bytes eid;        /* only that eUICC may download it, and it may do so without the matching ID */
    const char *confirmation_code;
    struct der_bool released; /* default true; else it waits for smdp_release_order */
    bool smds;                /* on release, register an event at the SM-DS; needs `eid` */
    millis expires_in;        /* a duration such as "1h"; 0: never */
    int64_t max_attempts;
    int64_t max_confirmation_attempts;
    struct der_bool replace_session_keys; /* default: as the server is set */
    struct der_bool rebinding;            /* default true: a retry may bring another one-time key */
    struct der_bool check_eligibility;    /* default true: compare the profile with EUICCInfo2 */

    /* Default true. False sends the package unchanged: then `iccid` goes only into the metadata, and the
     * other three cannot be given. */
    struct der_bool personalise;
    struct bytes imsi; /* as in EF.IMSI; in JSON as printed */
    struct bytes k;
    struct bytes opc;

    /* In JSON its members stand beside the others: iccid, profileName, profileClass, fallbackAllowed and so
     * on. Any may be absent. Without notificationConfigurationInfo, this server is told of enabling,
     * disabling and deletion; an empty list tells nobody. Policy rules without an owner get that of the IMSI.
     */
    struct sgp32_store_metadata_request metadata;
};

/* `json` is an object. The order lives in the arena, and has passed smdp_order_check. Paths in errors start
 * with `name`. */
MUST_CHECK bool smdp_order_parse(struct arena *arena, const json_t *json, const char *name,
                                 struct smdp_order *order, struct error *error);
/* All that can be said without a server. */
MUST_CHECK bool smdp_order_check(const struct smdp_order *order, struct error *error);
