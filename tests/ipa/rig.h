/* An IPA of either kind between a scripted card and a network that the rig holds: a DNS server, and a TLS
 * server with canned replies. An IPAe gets a terminal, and an IPAd a device with loopback sockets. */
#pragma once

#include "ipa/ipa.h"
#include "tests/ipa/scripted_card.h"

#define RIG_EPOCH SECONDS(1767225600) /* 2026-01-01 */
/* With BIP over TCP and UDP, timers, the three events, local information and the DNS server request. */
#define FULL_PROFILE "3101E840111C00038000001FE2000000430000000000000000000000000000000120"
#define REPLY_HEAD(status)                                                                                   \
    "'HTTP/1.1 " status                                                                                      \
    "\r\nContent-Type: application/x-gsma-rsp-asn1\r\nX-Admin-Protocol: gsma/rsp/v2.1.0\r\n'"
/* The header and question come from the query. */
#define DNS_ADDRESS(ttl, ip) "C00C 0001 0001 " ttl " 0004 " ip

#define DATA_REQUEST "BF4F{BF52{5C01A9}}"
#define SILENCE ((struct canned_answer){0})

/* `byte` counts from 1. */
const char *profile_without(size_t byte, uint8_t mask);

/* What is slow to make, and rigs may share. */
struct world {
    struct clock clock; /* the server's, which stands still */
    struct certs_pki *pki;
    struct tls_client *client;
    struct tls_server *server;
};

struct world *world_new(void);
void world_free(struct world *world);
/* An eIM with that address and the CI's certificate as its anchor. */
const char *world_eim(const struct world *world, const char *fqdn);

struct canned_reply {
    const char *body; /* sent with status 200; or */
    const char *raw;  /* the bytes of the stream; with neither, silence */
    enum {
        THEN_KEEP_OPEN,
        THEN_CLOSE, /* with close_notify */
        THEN_DROP,
        THEN_CORRUPT,
    } then;
};

struct canned_answer {
    const char *flags_and_count; /* "8180 0001"; NULL for silence */
    const char *records;
    bool wrong_id;
};

struct rig;
/* Is asked about each command, and may change what happens to it. True if it has answered it. */
typedef bool rig_hook(struct rig *rig, const struct toolkit_pdu *command, struct buf *response);

/* What an IPAd has around it. */
struct rig_device {
    /* To be set at will. */
    enum {
        CAPABILITY_KNOWN, /* the modem has declared the IPAd; else the card takes that only: */
        CAPABILITY_ANYWHERE,
        CAPABILITY_ONCE_OPEN,
        CAPABILITY_ON_CHANNEL,
    } capability;
    bool stuck;         /* ES10 gets 6985 until a reset */
    bool ignores_reset; /* the device does not carry one out */
    bool on_call;
    size_t mute_from;    /* the modem carries no APDU from that one on, counting from 1 */
    bool answer_is_lost; /* but that one still reaches the card */
    const char *aid;
    const char *rigged_command, *rigged_response; /* for APDUs that start like the first */
    const char *bearer_refusal;

    /* What has happened. */
    struct bytes apdus[1024];
    size_t apdu_count;
    size_t reset_count;
    bool channel_open;
    const char *access; /* "APN/login/password", as last asked for */
    const char *route;  /* "host address" */

    struct loop *loop;
    struct tcp_listener *listener;
    struct tcp_socket *tcp;
    struct udp_socket *udp;
    bool declared, selected;
    struct buf request;
    uint8_t next_block;
};

struct rig {
    struct world *world;
    struct clock clock;
    struct record *record;
    struct scripted_card *card;
    struct ipa_config config;
    struct ipa *ipa;
    struct applet applet;
    struct applet_host host;

    /* To be set at will. */
    const char *profile;
    const char *imei;        /* coded */
    const char *dns_servers; /* the objects */
    uint16_t buffer_size;
    bool no_service;
    const char *handshake_reply; /* in place of the server's, to a ClientHello that holds: */
    const char *handshake_trigger;
    bool resetting; /* by a hook: the card is reset instead of getting the response */
    rig_hook *hook;
    void *context;
    struct canned_reply replies[16]; /* after these: no package, and number 1 acknowledged */
    size_t reply_count;
    const struct canned_reply *standing_reply; /* in place of those two */
    struct canned_answer answers[16];          /* after these, 192.0.2.1 for 300 s */
    size_t answer_count;
    bool serves_refresh; /* a card with a REFRESH pending is restarted */
    void (*on_restart)(struct rig *rig);

    /* What has happened. */
    struct bytes commands[4096];
    size_t command_count;
    struct bytes requests[64]; /* whole HTTP requests */
    size_t request_count;
    size_t query_count;
    size_t close_notify_count;
    size_t restarts;
    size_t save_count;
    bool channel_open;

    struct rig_device device;
    struct timer restart;
    struct rig_timer {
        struct timer timer;
        struct rig *rig;
        struct bytes value;
    } timers[8];
    bool owns_world;
    bool udp, dropped, announce_data, announce_drop, data_announced;
    struct buf stored, inbox, plaintext;
    struct tls *tls;
};

/* The eIM is eim.lab.test. Change what you need, then start. With NULL it has a world of its own. */
struct rig *rig_new(struct world *world);
/* The same for the kind that the test is run with: RUN_TESTS(FOR_BOTH(name), FOR_IPAD(name)). */
struct rig *rig_for(void **state, struct world *world);
extern enum ipa_kind rig_kinds[];
#define FOR_IPAD(test)                                                                                       \
    {                                                                                                        \
        .name = #test " (IPAd)", .test_func = (test), .initial_state = &rig_kinds[1]                         \
    }
#define FOR_BOTH(test)                                                                                       \
    {.name = #test " (IPAe)", .test_func = (test), .initial_state = &rig_kinds[0]}, FOR_IPAD(test)

/* Also restarts it, as after a reset. An IPAd is told at once whether there is service. */
void rig_start(struct rig *rig);
/* Starts it, and lets 30 s pass. */
void first_poll(struct rig *rig);
void rig_power_off(struct rig *rig);
/* Before starting: what the IPA saves becomes `config.saved`. */
void rig_keep_memory(struct rig *rig);
/* As when the process dies: the next start makes a new IPA from what had been saved. */
void rig_kill(struct rig *rig);
void rig_free(struct rig *rig);

struct local_answer {
    unsigned count;
    uint16_t sw;
    struct bytes response;
};
/* Queues a local call. */
struct local_answer *rig_call(struct rig *rig, const char *request);

/* Each serves the card until it is silent. */
void rig_advance(struct rig *rig, millis duration);
void rig_envelope(struct rig *rig, struct bytes envelope);
void rig_status(struct rig *rig);
void rig_set_service(struct rig *rig, bool service);
/* Lets the IPA act on what its application has asked for. */
void rig_nudge(struct rig *rig);

/* The server writes that on the connection that is open. */
void rig_send(struct rig *rig, struct bytes plaintext);
void rig_reply(struct rig *rig, struct canned_reply reply);
void rig_answer(struct rig *rig, struct canned_answer answer);

/* For hooks. */
void rig_perform(struct rig *rig, const struct toolkit_pdu *command, struct buf *response);
/* Appends the command's details, the devices, and `rest`. */
void rig_respond(const struct toolkit_pdu *command, struct buf *response, const char *rest);
void rig_drop_link(struct rig *rig);

/* Of the nth request. */
struct bytes rig_body(const struct rig *rig, size_t index);
/* How many commands held these bytes. */
size_t rig_count(const struct rig *rig, const char *part);
/* When the nth event of that name happened, in seconds since the rig was made. */
int64_t rig_time_of(const struct rig *rig, const char *name, size_t nth);
/* No poll runs, no channel is open, and only the poll timer is running. */
void assert_idle(const struct rig *rig);
/* The same, with no poll failed and that many requests made. */
void assert_finished(const struct rig *rig, size_t requests);
/* The same, after a poll that failed with this in its text. */
void assert_failed(const struct rig *rig, const char *cause);
