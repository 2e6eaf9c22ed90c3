/* A cycle's states, which visits.c, delivery.c and retrieval.c share between them. */
#pragma once

#include "ipa/cycle.h"
#include "ipa/outbox.h"

enum cycle_state {
    CYCLE_READING_CARD,
    CYCLE_CHOOSING_EIM,
    CYCLE_SENDING_STORED_RESULT,
    CYCLE_SENDING_NOTIFICATION,
    CYCLE_FETCHING_PACKAGE,
    CYCLE_SENDING_NEW_RESULT,
    CYCLE_ENDED,
};

/* The talk with one eIM. */
struct cycle_visit {
    bool at_former_address; /* which gets its results, and nothing else */
    bool patient;
    bool delivery_failed;
    uint8_t cause_sent; /* as in struct ipa_contact */
};

struct ipa_cycle {
    struct ipa_setup setup;
    enum cycle_state state;
    enum ipa_outcome outcome;
    struct error reason;
    bool any_failed; /* the reason is then that of the first visit that did */

    struct arena arena;   /* for the whole cycle */
    struct arena message; /* for one call; for a package, until its result is answered */
    struct bytes eid;
    struct ipa_eims eims;
    struct ipa_outbox outbox;
    bool results_known;
    unsigned visits;
    struct cycle_visit visit;

    struct ipa_call call; /* no function: none */
    bool sent;
    const struct ipa_item *item;
    const struct sgp32_eim_package_result *result;
};

/* All that return a state return the next. */

/* cycle.c */
enum cycle_state cycle_end(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason);
enum cycle_state cycle_make_call(struct ipa_cycle *cycle, const struct ipa_function *function,
                                 const void *request);
/* These two give what lives as long as the message. */
const void *cycle_decode(struct ipa_cycle *cycle, const struct der_type *type, struct bytes response,
                         struct error *error);
NEVER_NULL const char *cycle_describe_code(struct ipa_cycle *cycle, const struct der_type *type,
                                           const void *response);

/* visits.c */
enum cycle_state cycle_read_card(struct ipa_cycle *cycle);
enum cycle_state cycle_choose_eim(struct ipa_cycle *cycle);
enum cycle_state cycle_end_visit(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason);
/* Before an eCO: remembers where the eIMs are that it may leave with a result on the card. */
void cycle_keep_addresses(struct ipa_cycle *cycle);
/* Once a package's result is delivered: goes on with the same eIM as the card now has it, if at all. */
enum cycle_state cycle_continue_visit(struct ipa_cycle *cycle);

/* delivery.c */
enum cycle_state cycle_send_stored_result(struct ipa_cycle *cycle);
enum cycle_state cycle_stored_result_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_stored_item_failed(struct ipa_cycle *cycle, enum ipa_failure failure,
                                          const char *cause);
enum cycle_state cycle_send_result(struct ipa_cycle *cycle);
enum cycle_state cycle_new_result_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_new_result_failed(struct ipa_cycle *cycle, enum ipa_failure failure,
                                         const char *cause);
enum cycle_state cycle_send_notification(struct ipa_cycle *cycle);
enum cycle_state cycle_notification_answered(struct ipa_cycle *cycle, struct bytes response);

/* retrieval.c */
enum cycle_state cycle_fetch_package(struct ipa_cycle *cycle);
enum cycle_state cycle_package_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_fetch_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
