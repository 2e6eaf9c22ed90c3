/* What both IPAs are: when to poll, and what to do between polls. Each kind has this as its first member,
 * gives it a card, tells it what happens, and carries its cycles. The kind's own idea of the time is passed
 * in. Nothing here touches the card but ipa_run_local_calls, ipa_consider and ipa_begin_cycle. */
#pragma once

#include "ipa/cycle.h"
#include "ipa/ipa.h"
#include "ipa/schedule.h"

enum ipa_mode {
    IPA_STOPPED,
    IPA_PASSIVE, /* it runs local calls, and nothing else */
    IPA_ACTIVE,
};

enum ipa_service {
    IPA_SERVICE_UNKNOWN,
    IPA_SERVICE_NONE,
    IPA_SERVICE_NORMAL,
};

struct ipa_local_call {
    struct ipa_local_call *next;
    struct bytes request;
    ipa_local_done *done;
    void *context;
};

struct ipa {
    struct ipa_config config;    /* with the defaults filled in */
    struct arena copies;         /* of its texts and bytes */
    struct bytes default_access; /* the configured APN as httpParams, or absent */
    struct bytes confirmation_code;
    struct bytes ci_certificates; /* all in a row, as TLS takes them */

    /* Set by the kind. */
    void (*wake)(struct ipa *ipa); /* optional: the application has asked for something */
    void (*destroy)(struct ipa *ipa);
    struct ipa_card card;

    struct hook hook;
    struct ipa_status status;
    struct ipa_memory memory;
    struct ipa_schedule schedule;
    struct ipa_schedule posting; /* for notifications that their receiver has not taken */
    struct ipa_local_call *local_calls;

    enum ipa_mode mode;
    enum ipa_service service;
    millis next_poll;
    const char *wake_up;   /* why a poll is due at once, or NULL */
    bool awaiting_restart; /* the card has to complete a profile switch */
    bool after_switch;     /* the next poll follows from one, and the schedule runs on */
    bool only_posting;     /* the next poll is due for those notifications alone */
    millis registering;    /* after start-up, `wake_up` waits for service until then */
    millis policy_pause;   /* neither rollback nor fallback is tried before */
    bool cannot_fall_back; /* in this outage */
    bool listening;        /* eIMs can call it */
    bool yielded;          /* an IPAd has activated the card's IPAe */

    struct ipa_cycle *cycle; /* only while polling */
};

/* config.c */

/* Fills in a zeroed one, which needs ipa_release after a failure too. */
MUST_CHECK bool ipa_init(struct ipa *ipa, const struct ipa_config *config, struct error *error);
void ipa_release(struct ipa *ipa);
/* The two kinds. */
MUST_CHECK struct ipa *ipae_new(const struct ipa_config *config, struct error *error);
MUST_CHECK struct ipa *ipad_new(const struct ipa_config *config, struct error *error);

/* agent.c */

/* The card has started. Without `hears_service`, ipa_set_service will not be called. */
void ipa_start(struct ipa *ipa, millis now, bool hears_service);
/* Ends any poll, so free its carrier first. */
void ipa_stop(struct ipa *ipa, millis now);
/* `plmn` is absent if it is not known. */
void ipa_set_service(struct ipa *ipa, millis now, bool service, struct bytes plmn);
/* The terminal's, as an IPAe reads it. */
void ipa_set_imei(struct ipa *ipa, const char *imei);
/* The card is about to restart, and a poll is to follow. */
void ipa_expect_restart(struct ipa *ipa, millis now);
/* Nothing should be asked of the card meanwhile. */
bool ipa_awaits_restart(const struct ipa *ipa);

/* Between polls: when to call ipa_consider with `timed`, or CLOCK_NEVER. */
millis ipa_next_due(const struct ipa *ipa);
/* Between polls: does what is due. True if a poll has started: begin its cycle, then end it. */
bool ipa_consider(struct ipa *ipa, millis now, bool timed);
/* Its ipaSupportedProtocols, as things stand. */
uint64_t ipa_protocols(const struct ipa *ipa);
/* Between polls: what an injected call has left to do, as in struct ipa_injected. */
void ipa_after_injection(struct ipa *ipa, millis now, bool switching, bool needs_poll);
/* `imei` is as in struct ipa_device, and must outlive the cycle. */
struct ipa_setup ipa_setup_of(struct ipa *ipa, millis now, const char *imei);
void ipa_begin_cycle(struct ipa *ipa, millis now, const char *imei);
/* Frees the cycle, if there is one. */
void ipa_end_poll(struct ipa *ipa, millis now, enum ipa_outcome outcome, const char *reason);

/* local_call.c */

/* Those that wait and can run. They may abort the cycle. */
void ipa_run_local_calls(struct ipa *ipa, millis now);
void ipa_drop_local_calls(struct ipa *ipa);
