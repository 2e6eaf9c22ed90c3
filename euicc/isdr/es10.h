/* The ES10 functions. */
#pragma once

#include "euicc/transaction.h"

/* The version of SGP.22 that SGP.32 v1.2 builds on. */
#define ISDR_SVN BYTES(2, 5, 0)

struct isdr_call {
    struct euicc_transaction transaction;
    bool commit; /* set by a function that changed the draft; it counts only with 9000 */
    struct bytes response;
    const struct der_type *response_type;
};

/* Encodes the response. Returns 9000, or 6F00 if it breaks the schema. */
uint16_t isdr_answer(struct isdr_call *call, const struct der_type *type, const void *response);
#define ISDR_ANSWER(call, name, response) isdr_answer((call), &name##_type, DER_TYPED(name, response))

/* 6A84 for a request that is longer than the card takes. */
uint16_t isdr_check_length(size_t len, struct error *error);
void isdr_report_refusal(const struct euicc *card, uint16_t sw, const struct error *error);

/* `request` is the struct of the type that the table in es10.c names. Returns what isdr_answer did, or
 * another status word after filling the transaction's error. */
typedef uint16_t isdr_function(struct isdr_call *call, const void *request);

isdr_function isdr_get_eid;
isdr_function isdr_get_euicc_info1;
isdr_function isdr_get_euicc_info2;
isdr_function isdr_get_certs;
isdr_function isdr_get_profiles_info;
isdr_function isdr_add_initial_eim;
isdr_function isdr_get_eim_configuration_data;
isdr_function isdr_list_notification;
isdr_function isdr_retrieve_notifications_list;
isdr_function isdr_remove_notification_from_list;
isdr_function isdr_load_euicc_package;

/* For a function with an error code of its own for a member that is missing or of the wrong size. */
typedef uint16_t isdr_bad_input(struct isdr_call *call);

isdr_bad_input isdr_get_profiles_info_bad_input;
isdr_bad_input isdr_add_initial_eim_bad_input;
