/* An IPAe between a scripted card and a terminal that holds the whole network in memory: a DNS server, and a
 * TLS server with canned replies. The terminal fails the test on any command that a card must not send. */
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
    struct canned_answer answers[16]; /* after these, 192.0.2.1 for 300 s */
    size_t answer_count;

    /* What has happened. */
    struct bytes commands[4096];
    size_t command_count;
    struct bytes requests[16]; /* whole HTTP requests */
    size_t request_count;
    size_t query_count;
    size_t close_notify_count;
    bool channel_open;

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
/* Also restarts it, as after a reset. */
void rig_start(struct rig *rig);
void rig_free(struct rig *rig);

/* Each serves the card until it is silent. */
void rig_advance(struct rig *rig, millis duration);
void rig_envelope(struct rig *rig, struct bytes envelope);
void rig_status(struct rig *rig);
void rig_set_service(struct rig *rig, bool service);

void rig_reply(struct rig *rig, struct canned_reply reply);
void rig_answer(struct rig *rig, struct canned_answer answer);

/* For hooks. */
void rig_perform(struct rig *rig, const struct toolkit_pdu *command, struct buf *response);
/* Appends the command's details, the devices, and `rest`. */
void rig_respond(const struct toolkit_pdu *command, struct buf *response, const char *rest);
void rig_drop_link(struct rig *rig);

/* How many commands held these bytes. */
size_t rig_count(const struct rig *rig, const char *part);
/* When the nth event of that name happened, in seconds since the rig was made. */
int64_t rig_time_of(const struct rig *rig, const char *name, size_t nth);
/* No poll runs, no channel is open, and only the poll timer is running. */
void assert_idle(const struct rig *rig);
/* The same, after a poll that failed with this in its text. */
void assert_failed(const struct rig *rig, const char *cause);
