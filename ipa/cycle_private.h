/* A cycle's states, and what the files that hold them share. */
#pragma once

#include "ipa/cycle.h"
#include "ipa/download/session.h"
#include "ipa/outbox.h"

#define CYCLE_ENABLING "the card is enabling the new profile"

enum cycle_state {
    CYCLE_READING_CARD,
    CYCLE_CHOOSING_EIM,
    CYCLE_SENDING_STORED_RESULT,
    CYCLE_SENDING_NOTIFICATION,
    CYCLE_SENDING_DOWNLOAD_RESULT,
    CYCLE_CONTINUING_DOWNLOAD,
    CYCLE_FETCHING_PACKAGE,
    CYCLE_SENDING_NEW_RESULT,
    CYCLE_DOWNLOADING,
    CYCLE_POSTING_NOTIFICATION,
    CYCLE_ENDED,
};

/* The talk with one eIM. */
struct cycle_visit {
    bool at_former_address; /* which gets its results, and nothing else */
    bool patient;
    bool delivery_failed;
    uint8_t cause_sent; /* as in struct ipa_contact */
};

/* What follows from one download trigger. */
struct cycle_download {
    struct arena arena;
    struct ipa_source *sources;
    size_t source_count;
    size_t sources_begun;
    struct arena session_arena;
    struct ipa_session *session;
    bool installed; /* and ImmediateEnable has yet to be tried */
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
    struct cycle_download download;

    struct bytes only_receiver; /* of what is being posted; absent for all */
    bool posted_to_all;
    bool notifications_wait;

    struct ipa_call call; /* no function: none */
    bool sent;
    const char *remark; /* while an answer is handled */
    const struct ipa_item *item;
    const struct sgp32_eim_package_result *result;
};

/* All that return a state return the next. */

/* cycle.c */
/* One that has not read the card yet. */
NEVER_NULL struct ipa_cycle *cycle_new(const struct ipa_setup *setup);
enum cycle_state cycle_end(struct ipa_cycle *cycle, enum ipa_outcome outcome, const char *reason);
enum cycle_state cycle_make_call(struct ipa_cycle *cycle, const struct ipa_function *function,
                                 const void *request);
struct ipa_job cycle_job(const struct ipa_cycle *cycle, const struct ipa_eim *eim, struct arena *arena);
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
/* The notifications that go with the cycle's result, or NULL. */
const struct sgp32_pending_notification_list *cycle_bundle(struct ipa_cycle *cycle);
/* False, with a finding, if the number is not the eIM's to acknowledge. */
bool cycle_remove_acknowledged(struct ipa_cycle *cycle, int64_t number);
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
enum cycle_state cycle_send_download_result(struct ipa_cycle *cycle);
enum cycle_state cycle_download_result_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_download_result_failed(struct ipa_cycle *cycle, enum ipa_failure failure,
                                              const char *cause);

/* posting.c */
/* It lives as long as the cycle. NULL if the address is not one. */
const struct ipa_server *cycle_server(struct ipa_cycle *cycle, enum party party, struct bytes address,
                                      struct error *error);
/* Whether to post what no eIM has taken. An indirect eIM that has only just failed gets its retries first. */
bool cycle_posts_notifications(const struct ipa_cycle *cycle);
/* Keeps the result of a direct download, and what waits behind it, from the eIM that is being visited. */
void cycle_withhold_direct_results(struct ipa_cycle *cycle);
/* To one receiver, after which the visit goes on with its download's result; if that is absent, to all. */
enum cycle_state cycle_begin_posting(struct ipa_cycle *cycle, struct bytes receiver);
enum cycle_state cycle_post_notification(struct ipa_cycle *cycle);
enum cycle_state cycle_posting_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_posting_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);

/* download/trigger.c */
enum cycle_state cycle_run_trigger(struct ipa_cycle *cycle,
                                   const struct sgp32_profile_download_trigger_request *trigger);
/* Of one that an earlier poll left running. */
enum cycle_state cycle_restart_download(struct ipa_cycle *cycle);
enum cycle_state cycle_download(struct ipa_cycle *cycle);
enum cycle_state cycle_download_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_download_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
/* With the trigger's next source; or with the next package, if there is none. */
enum cycle_state cycle_continue_download(struct ipa_cycle *cycle);
/* True if the card is switching to a profile that has just been installed. */
bool cycle_enable_immediately(struct ipa_cycle *cycle);
void cycle_drop_download(struct ipa_cycle *cycle);

/* retrieval.c */
/* Sets the cycle's result. It ends the cycle if the card fails, or is switching profile. */
enum cycle_state cycle_run_euicc_package(struct ipa_cycle *cycle, const struct ipa_job *job,
                                         const struct sgp32_euicc_package_request *request);
enum cycle_state cycle_fetch_package(struct ipa_cycle *cycle);
enum cycle_state cycle_package_answered(struct ipa_cycle *cycle, struct bytes response);
enum cycle_state cycle_fetch_failed(struct ipa_cycle *cycle, enum ipa_failure failure, const char *cause);
