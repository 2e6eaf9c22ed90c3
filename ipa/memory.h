/* What the IPA remembers from poll to poll, and through a power cut. It owns all its bytes. */
#pragma once

#include "core/wire/wire.h"

enum {
    IPA_IMEI_DIGITS = 14, /* type allocation code and serial number */
    /* Of a download that is cut short. Few, since the download itself may be what brings the device down. */
    IPA_RESTARTS = 2,
    IPA_VAIN_ROUNDS = 24, /* so many doublings take a second to half a year */
};

/* Counts time only while it runs, so that a device without power uses none up. */
struct ipa_stopwatch {
    millis elapsed; /* before `since` */
    millis since;
    bool running;
};

void ipa_stopwatch_run(struct ipa_stopwatch *watch, bool run, millis now);
/* When it shows `limit`; CLOCK_NEVER if it stands, or if that is the limit. */
millis ipa_stopwatch_due(const struct ipa_stopwatch *watch, millis limit);

/* An eIM's latest download trigger. Each of the bytes may be absent. */
struct ipa_download_record {
    struct bytes trigger;
    struct bytes success;        /* the EimPackageResult of the last profile that it has installed */
    struct bytes owed;           /* the one that the eIM has yet to take */
    struct bytes transaction_id; /* by which the card's installation result is known */
    bool running;                /* what is owed stands in for the outcome */
    uint8_t restarts;
    bool unbegun; /* it was injected, and its start is no restart; not saved */
};

/* One eIM. */
struct ipa_contact {
    struct ipa_contact *next;
    struct bytes id;
    uint8_t causes; /* the state changes that it has yet to hear of: 1 << StateChangeCause */
    /* Its EimConfigurationData from before an eCO, kept while results for it are on the card. */
    struct bytes former;
    millis former_since;
    struct ipa_download_record download;
    uint8_t told; /* IPA_TOLD_...: what it has read, and compact forms may leave out */

    /* The rest is not saved. */
    bool associated;
    bool owed;     /* it has yet to be polled with success, since the last regular poll began */
    bool resuming; /* its package has switched profile, so it comes first */
    bool visited;  /* in this cycle, as is the next */
    bool visited_former;
    bool skip_reported;
    unsigned packages; /* in this poll, which runs on across profile switches */
    unsigned failed_deliveries;
    unsigned failed_visits; /* running, up to IPA_PATIENCE; not saved */
    struct bytes tls_session;
};

enum ipa_rollback_state {
    IPA_ROLLBACK_NONE,
    IPA_ROLLBACK_ARMED,   /* the result of an enable with rollbackFlag has yet to reach the eIM */
    IPA_ROLLBACK_ORDERED, /* and now that of ProfileRollback has */
};

struct ipa_rollback {
    enum ipa_rollback_state state;
    struct bytes eim_id; /* of the package, as are the next two */
    int64_t counter;
    struct bytes iccid;
    struct ipa_stopwatch waited;
    struct bytes result; /* ProfileRollback's, which a card need not store */
};

enum ipa_fallback_state {
    IPA_FALLBACK_NONE,
    IPA_FALLBACK_ACTIVE,
    IPA_FALLBACK_RETURNING, /* until it is seen that the card has returned */
};

struct ipa_fallback {
    enum ipa_fallback_state state;
    millis return_due;
    struct ipa_stopwatch outage;
    uint8_t vain_rounds; /* returns from the fallback profile since there was last service */
};

/* Starts as {0}, or with the first two set. */
struct ipa_memory {
    void (*save)(void *context, struct bytes state);
    void *save_context;
    struct bytes last_saved;

    struct ipa_contact *contacts; /* in the order of meeting them */
    uint8_t newcomer_causes;      /* for the eIMs that the next reading of the card finds */
    struct bytes imei;            /* IPA_IMEI_DIGITS of the terminal's; absent until one is known */
    struct ipa_rollback rollback;
    struct ipa_fallback fallback;

    /* Not saved: no poll succeeds before the next registration. */
    uint8_t plmn[PLMN_LEN];
    bool plmn_known;

    /* Nor are these. */
    uint64_t downloads_finished;
    uint64_t downloads_failed;
};

void ipa_memory_free(struct ipa_memory *memory);

/* NULL if it is a stranger. */
struct ipa_contact *ipa_find_contact(const struct ipa_memory *memory, struct bytes id);
/* Finds or adds it. A new one is owed a poll. */
NEVER_NULL struct ipa_contact *ipa_meet_contact(struct ipa_memory *memory, struct bytes id);
/* Frees those that are no longer associated, and have no former address to be reached at. */
void ipa_prune_contacts(struct ipa_memory *memory);
void ipa_owe_all_contacts(struct ipa_memory *memory);

/* `cause` is an SGP32_STATE_CHANGE_CAUSE_... up to deviceChange. For every eIM. */
void ipa_note_cause(struct ipa_memory *memory, int64_t cause);
/* otherEim, for every eIM but that one. */
void ipa_note_other_eim(struct ipa_memory *memory, struct bytes id);

/* Hands the memory to `save`, if there is one and anything has changed. */
void ipa_memory_commit(struct ipa_memory *memory);
/* Into a memory that holds nothing, and that has to be freed after a failure too. */
MUST_CHECK bool ipa_memory_restore(struct ipa_memory *memory, struct bytes state, struct error *error);
