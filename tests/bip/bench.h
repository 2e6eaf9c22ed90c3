/* A modem with a scripted card, a route to the test's own peers, and a record of what happened. */
#pragma once

#include <string.h>

#include "bip/bip.h"
#include "tests/core/net/rig.h"

#define PERFORMED "82028281 830100"
/* To 192.0.2.1:443 with a buffer of 1400 bytes, and what a success adds on channel 1. */
#define OPEN_TCP "8103014001 82028182 350103 39020578 3C030201BB 3E0521C0000201"
#define OPENED "8103014001 82028281 830100 38028100 350103 39020578"
#define SUBSCRIBE(list) "8103010500 82028182" list

struct fifo {
    struct bytes items[16];
    size_t count;
};

struct card {
    const char *atr;
    const char *iccid, *imsi, *ad; /* the files in hex; NULL if the card has none */
    bool absent;
    size_t busy; /* so many envelopes are answered with 9300 */
    /* Optional: answers in the card's place by returning true. */
    bool (*intercept)(struct card *card, struct bytes command, struct buf *response);
    void *context;

    struct fifo commands; /* yet to be fetched */
    struct fifo responses, envelopes;
    struct buf log; /* "reset", "off" and each command in hex, a line each */
    size_t polls;
    bool outstanding;
    uint16_t selected;
    struct bytes ready; /* for GET RESPONSE */
};

struct card_link card_link_of(struct card *card);

struct bench {
    struct rig *rig;
    struct card card;
    struct trace trace;
    struct trace_reader reader;
    struct buf events; /* "layer from>to name: text", a line each */
    size_t received;   /* from the network, by the trace */
    struct bip_modem *modem;
    size_t started, lost; /* callbacks */
    struct buf told;      /* the same in order: "started;", "lost;", and "on PLMN;" for a change of service */
    void (*react)(struct bench *bench); /* optional: runs inside each */
    struct net_address peer;            /* where every channel is routed; refused while unset */
    struct buf routes;                  /* what was dialled, a line each */
};

/* Switched off. `config` gives the options; the bench adds the wiring. */
NEVER_NULL struct bench *bench_new(struct bip_config config);
NEVER_NULL struct bench *bench_new_in(enum loop_mode mode, struct bip_config config);
/* In service, in virtual time, with the records cleared. */
NEVER_NULL struct bench *bench_start(struct bip_config config);
void bench_run(struct bench *bench, millis duration);
void bench_forget(struct bench *bench);
/* Fails the test if a response or an envelope went unchecked. */
void bench_free(struct bench *bench);

/* Has the card announce these bytes, and runs what is runnable. */
void announce(struct bench *bench, struct bytes command);
/* The same for the objects of a command, without D0 and its length. */
void issue(struct bench *bench, const char *objects);
/* The oldest; absent if there is none. */
struct bytes fifo_take(struct fifo *fifo);
/* Sends an APDU through the modem. */
struct bytes transmit(struct bench *bench, const char *command);

#define assert_response(bench, expected) assert_hex(fifo_take(&(bench)->card.responses), expected)
#define assert_answer(bench, objects, expected) (issue(bench, objects), assert_response(bench, expected))
#define assert_envelope(bench, expected) assert_hex(fifo_take(&(bench)->card.envelopes), expected)
#define assert_no_envelope(bench) assert_envelope(bench, "")
#define assert_traced(bench, part) assert_contains(buf_text(&(bench)->events), part)
#define assert_untraced(bench, part) assert_null(strstr(buf_text(&(bench)->events), part))
#define assert_log(bench, expected) assert_string_equal(buf_text(&(bench)->card.log), expected)
