/* The ES10 functions. */
#pragma once

#include "euicc/isdr/isdr.h"
#include "euicc/transaction.h"

/* The version of SGP.22 that SGP.32 v1.2 builds on. */
#define ISDR_SVN BYTES(2, 5, 0)

struct isdr_call {
    struct euicc_transaction transaction;
    enum isdr_caller caller;
    const char *name;
    size_t request_len;
    struct isdr_ram *ram; /* the functions of a download change it at once */

    /* Set by the function. */
    bool commit; /* it changed the draft; this counts only with 9000 */
    bool
        failed; /* by the card's own fault, which is in the transaction's error: 6F00, whatever it answered */
    void (*afterwards)(struct euicc *card); /* for the RAM, once the call has succeeded */
    bool drops_session;
    struct isdr_last_load last_load; /* for the next call */
    struct bytes response;
    const struct der_type *response_type;
};

/* Encodes the response. Returns 9000, or 6F00 if it breaks the schema. */
uint16_t isdr_answer(struct isdr_call *call, const struct der_type *type, const void *response);
#define ISDR_ANSWER(call, name, response) isdr_answer((call), &name##_type, DER_TYPED(name, response))

/* Gives the trace the reason for an error code, and returns the code. */
int64_t isdr_decline(const struct isdr_call *call, int64_t code, const char *reason);

/* catBusy: REFRESH is to come, or the device calls while a proactive command is open. */
bool isdr_is_busy(const struct isdr_call *call);
#define ISDR_BUSY "a proactive session is open, or REFRESH is to come"
/* Leaves the enabled profile for `target`, or for none: now, or with `refresh` once the terminal has agreed.
 * Returns 0, which is "ok" in every such function. */
int64_t isdr_switch(struct isdr_call *call, struct nvm_profile *target, enum nvm_cause cause, bool refresh);

/* -1 if no profile is enabled. */
int isdr_enabled_isdp(const struct nvm *nvm);
/* EUICCInfo2, in the arena; NULL if the card failed. */
MUST_CHECK const struct sgp32_euicc_info2 *isdr_describe_card(struct euicc_transaction *transaction);
/* Whether a request that starts with the tag is for LoadBoundProfilePackage. */
bool isdr_is_package_piece(uint32_t tag);

/* 6A84 for a request, or its first blocks, that is longer than the card takes. */
uint16_t isdr_check_length(const struct euicc *card, struct bytes request, struct error *error);
void isdr_report_refusal(const struct euicc *card, uint16_t sw, const struct error *error);

/* `request` is the struct of the type that the table in es10.c names, or else a struct bytes. Returns what
 * isdr_answer did, or another status word after filling the transaction's error. */
typedef uint16_t isdr_function(struct isdr_call *call, const void *request);

isdr_function isdr_get_eid;
isdr_function isdr_get_euicc_info1;
isdr_function isdr_get_euicc_info2;
isdr_function isdr_get_certs;
isdr_function isdr_get_euicc_challenge;
isdr_function isdr_authenticate_server;
isdr_function isdr_prepare_download;
isdr_function isdr_load_bound_profile_package;
isdr_function isdr_cancel_session;
isdr_function isdr_get_profiles_info;
isdr_function isdr_add_initial_eim;
isdr_function isdr_get_eim_configuration_data;
isdr_function isdr_list_notification;
isdr_function isdr_retrieve_notifications_list;
isdr_function isdr_remove_notification_from_list;
isdr_function isdr_load_euicc_package;
isdr_function isdr_get_rat;
isdr_function isdr_get_euicc_configured_addresses;
isdr_function isdr_set_default_dp_address;
isdr_function isdr_get_connectivity_parameters;
isdr_function isdr_profile_rollback;
isdr_function isdr_execute_fallback_mechanism;
isdr_function isdr_return_from_fallback;
isdr_function isdr_enable_emergency_profile;
isdr_function isdr_disable_emergency_profile;
isdr_function isdr_configure_immediate_profile_enabling;
isdr_function isdr_immediate_enable;
isdr_function isdr_euicc_memory_reset;
isdr_function isdr_ipae_activation;
isdr_function isdr_enable_profile;
isdr_function isdr_disable_profile;
isdr_function isdr_delete_profile;
isdr_function isdr_set_nickname;
isdr_function isdr_consumer_memory_reset;
isdr_function isdr_consumer_set_default_dp_address;
isdr_function isdr_load_crl;
isdr_function isdr_lpae_activation;

/* For a function with an error code of its own for a member that is missing or of the wrong size. */
typedef uint16_t isdr_bad_input(struct isdr_call *call);

isdr_bad_input isdr_get_profiles_info_bad_input;
isdr_bad_input isdr_add_initial_eim_bad_input;
isdr_bad_input isdr_load_crl_bad_input;
