/* The modem's state, and what its files offer each other. Clauses are those of TS 102 223.
 *
 * Sockets and timers only note what happened and call modem_wake. The card is spoken to from one place on the
 * loop, a step at a time, so no exchange ever starts inside another. */
#pragma once

#include "bip/bip.h"
#include "bip/channel.h"
#include "bip/driver.h"

struct identity {
    struct identifier_text iccid, imsi;
    uint8_t home_network[PLMN_LEN];
    bool usim_selected;
};

struct radio {
    bool coverage;
    enum toolkit_service service;
    struct timer registration;
    struct toolkit_location cell; /* its network counts only if `visited` */
    bool visited;
};

/* The terminal response to the one outstanding command. */
struct reply {
    enum {
        REPLY_NONE,
        REPLY_WAITING, /* for the network */
        REPLY_READY
    } state;
    struct toolkit_details details;
    struct toolkit_outcome outcome;
    struct buf objects;                     /* those after the result */
    void (*after)(struct bip_modem *modem); /* optional: runs once it is sent */
};

enum envelope_kind {
    ENVELOPE_TIMER,
    ENVELOPE_LOCATION,
    ENVELOPE_DATA,
    ENVELOPE_CHANNEL,
};

struct envelope {
    uint8_t kind; /* enum envelope_kind */
    uint8_t id;   /* of the timer or channel; else 0 */
    bool shown;   /* to the hook */
};

/* What the card has yet to be told, oldest first and each at most once. */
struct envelopes {
    struct envelope queue[TOOLKIT_TIMERS + 1 + 2 * TOOLKIT_CHANNELS];
    size_t count;
    uint32_t subscribed; /* bit n: event n */
    struct timer retry;  /* runs while the card is busy */
    millis retry_delay;
};

struct card_timer {
    struct bip_modem *modem;
    struct timer timer;
    millis started;
};

struct bip_modem {
    struct bip_config config; /* with the defaults filled in, and its texts pointing at these: */
    char imeisv[17], language[3];
    struct clock *clock;
    struct driver driver;
    enum bip_state state;
    struct timer step;
    bool tell_started, tell_lost, tell_service;
    bool reset_requested;
    size_t status_requests;
    bool on_call;
    struct {
        millis time;
        size_t count;
    } burst; /* proactive commands since time last passed or the card last read data */

    struct identity identity;
    struct radio radio;
    struct map subscriptions; /* by ICCID or IMSI */
    struct timer poll;
    millis poll_interval; /* 0 after POLLING OFF */
    struct reply reply;
    struct envelopes envelopes;
    struct card_timer timers[TOOLKIT_TIMERS];
    struct channel channels[TOOLKIT_CHANNELS];
};

/* modem.c */
void modem_wake(struct bip_modem *modem);
/* The draft as the hook leaves it. */
struct bip_draft modem_show(const struct bip_modem *modem, struct bip_draft draft);
/* Timers, events, channels, registration and the outstanding command. */
void modem_forget_session(struct bip_modem *modem);

/* startup.c. Each ends early if the card is lost. */
void startup_with_reset(struct bip_modem *modem);
void startup_without_reset(struct bip_modem *modem);
/* Ends the application of a running card, and resets it. */
void startup_restart(struct bip_modem *modem);
/* Reads the identities again within the session. With `initialise` it tells the USIM that it has. */
void startup_read_again(struct bip_modem *modem, bool initialise);
void startup_end_application(struct bip_modem *modem);

/* radio.c */
void radio_init(struct bip_modem *modem);
/* Starts or ends registration, as the IMSI and coverage now allow. */
void radio_update(struct bip_modem *modem);
/* The same, without repeating why there is no service. */
void radio_review(struct bip_modem *modem);
void radio_detach(struct bip_modem *modem, const char *why);
/* Where the modem is, or would be, registered. */
struct toolkit_location radio_location(const struct bip_modem *modem);
void radio_put_location(const struct bip_modem *modem, struct buf *out);

/* subscriptions.c. The first two are about the profile that was last read. */
bool subscription_has_coverage(const struct bip_modem *modem);
MUST_CHECK enum bip_access subscription_check_access(const struct bip_modem *modem, struct bytes apn,
                                                     struct error *error);
void subscriptions_free(struct bip_modem *modem);

/* terminal.c */
/* Sets a bit of the terminal profile, unless the configuration leaves it out. */
void terminal_claim(const struct bip_modem *modem, struct buf *profile, enum toolkit_facility facility);
void terminal_put_profile(const struct bip_modem *modem, struct buf *profile);
/* Fetches the announced command and runs it, which leaves a reply waiting or ready. */
void terminal_fetch(struct bip_modem *modem);
void terminal_respond(struct bip_modem *modem);
/* Sends a response or an envelope. False if the card is lost. */
MUST_CHECK bool terminal_send(struct bip_modem *modem, enum apdu_instruction ins, struct bytes pdu,
                              uint16_t *sw);

/* A command's handler finds the reply ready and successful, adds objects to it, and may change that: */
void reply_set(struct bip_modem *modem, enum toolkit_result result, uint8_t cause);
/* The same where the card is at fault, with a finding. */
PRINTF_LIKE(4, 5)
void reply_refuse(struct bip_modem *modem, enum toolkit_result result, uint8_t cause, const char *format,
                  ...);
/* Refuses the command for an object that is missing (36) or else malformed (32). */
void reply_bad_object(struct bip_modem *modem, const struct toolkit_pdu *command, enum toolkit_tag tag);

/* The handlers, and what else their files hold. */
typedef void command_handler(struct bip_modem *modem, const struct toolkit_pdu *command);
command_handler handle_refresh, handle_provide_local_information;
command_handler handle_open_channel, handle_close_channel, handle_send_data, handle_receive_data,
    handle_get_channel_status;

/* polling.c */
command_handler handle_poll_interval, handle_polling_off;
void polling_init(struct bip_modem *modem);
void polling_send_status(struct bip_modem *modem);
/* The card has just been spoken to. */
void polling_restart(struct bip_modem *modem);

/* timers.c */
command_handler handle_timer_management;
void timers_init(struct bip_modem *modem);
void timers_stop(struct bip_modem *modem);
void timers_put_expiration(const struct bip_modem *modem, uint8_t id, struct buf *out);

/* envelopes.c */
command_handler handle_set_up_event_list;
void envelopes_init(struct bip_modem *modem);
void envelopes_forget(struct bip_modem *modem);
void envelopes_claim_events(const struct bip_modem *modem, struct buf *profile);
/* Does nothing for an event that the card has not asked for. */
void envelopes_add(struct bip_modem *modem, enum envelope_kind kind, uint8_t id);
void envelopes_cancel(struct bip_modem *modem, enum envelope_kind kind, uint8_t id);
bool envelopes_ready(const struct bip_modem *modem);
void envelopes_send_next(struct bip_modem *modem);
