/* A terminal and an eIM just clever enough to test the card. Messages are hex text, put together by hand;
 * all of it lives in test_arena(). */
#pragma once

#include "euicc/euicc.h"
#include "tests/support/support.h"

#define EID "89049032123451234512345678901235"
#define EIM_ID "eim.test"
#define EIM_ID_TLV "800865696D2E74657374"

/* A is enabled. B and A tell dp.test of every event, C tells nobody. */
#define ICCID_A "8999900000000000014"
#define ICCID_B "8999900000000000022"
#define ICCID_C "8999900000000000030"
#define ICCID_D "8999900000000000048"
#define ICCID_E "8999900000000000055"
#define RAW_A "989909000000000010F4"
#define RAW_B "989909000000000020F2"
#define RAW_C "989909000000000030F0"
#define RAW_D "989909000000000040F8"
#define RAW_E "989909000000000050F5"
#define RAW_UNKNOWN "989909000000000090F9"

#define ENABLE(raw) "A30C5A0A" raw
#define ENABLE_WITH_ROLLBACK(raw) "A30E5A0A" raw "0500"
#define DISABLE(raw) "A40C5A0A" raw
#define DELETE(raw) "A50C5A0A" raw
#define SET_FALLBACK(raw) "A80C5A0A" raw
#define UNSET_FALLBACK "A900"
#define LIST_STATES "BF2D055C035A9F70"
#define GET_RAT "A600"
#define NO_TOKEN "840100"

#define ISDR_AID "A0000005591010FFFFFFFF8900000100"
#define USIM_AID "A0000000871002FFFFFFFF8907090000"
#define DECLARE_IPAD "80AA000005A903840101"
/* TERMINAL PROFILE with REFRESH, without and with mode 09. */
#define PROFILE_RESET_ONLY "8010000003010180"
#define PROFILE_WITH_09 "80100000223101E840111C00038000001FE2000000430000000000000000000000000000000120"

/* The card of the running test. */
struct bench {
    struct euicc *card;
    struct card_link link;
    struct certs_public_key card_key;
    struct certs_key eim_key;
    const char *token; /* the TLV that signatures cover */
    int64_t counter;   /* the last that `run` used */
    struct buf log;    /* a line for each event: "layer name from>to: text" */
    uint16_t sw;       /* of the last ES10 call */
};
extern struct bench bench;
extern struct trace bench_trace;

/* A test with its own card. */
#define CARD_TEST(name) cmocka_unit_test_teardown(name, bench_release)
int bench_release(void **state);

/* A card's credentials under one of two CIs, 0 or 1. */
struct certs_euicc bench_credentials(size_t ci);
struct certs_identity bench_ci(size_t ci);
struct bytes bench_eim_certificate(struct certs_key *key);
/* The usual EID, credentials and trace; the applet and the rest are the caller's to add. */
struct euicc_config bench_config(void);
/* Each replaces the card. Empty; with the three profiles and the eIM; and also reset, with ES10 open. */
void bench_blank(const struct euicc_config *config);
void bench_personalised(const struct euicc_config *config);
void bench_ready(void);
/* As ready, and with D, the emergency profile, and E, the fallback profile. Both tell dp.test of every event.
 * NULL is the usual configuration. With an IPAe, ES10 stays closed. */
void bench_equipped(const struct euicc_config *config);
/* The card's state, in the arena. */
struct bytes bench_state(void);
/* Replaces the card by one that is made from its state, and has no power and no IPAe. */
void bench_restore(void);
void bench_add_profile(struct euicc_profile profile);
/* Returns the token. */
int64_t bench_add_eim(const char *configuration);

PRINTF_LIKE(1, 2) const char *text(const char *format, ...);
const char *to_hex(struct bytes bytes);
const char *wrap(const char *tag, const char *value);
const char *repeat(const char *part, size_t count);
/* An INTEGER from 0 up. */
const char *number(const char *tag, int64_t value);
/* The value of the object that the tags lead to: inside(hex, "BF51 A0 30"). */
const char *inside(const char *objects, const char *tags);

const char *reset(void);
/* One T=0 exchange; the status word ends the text. */
const char *apdu(const char *command);
/* The same, following 61xx and 6Cxx. */
const char *exchange(const char *command);
/* Declares an IPAd, and selects the ISD-R on channel 1. */
void open_es10(void);
void restart(void);
/* The response, or the status word if that is neither 9000 nor 91xx. */
const char *es10(const char *request);

/* The member eimPublicKeyData. */
const char *key_data(const struct certs_key *key);
/* EuiccPackageSigned from the usual eIM. `rest` is what follows the counter. */
const char *package_data(const char *eid, int64_t counter, const char *rest);
const char *sign_package(const char *data, const struct certs_key *key, const char *token);
const char *psmo_package(int64_t counter, const char *psmos);
/* Whether the signature of a signed result or error holds. */
bool signature_holds(const char *response, const struct certs_public_key *key, const char *token);
/* The content of the signed data under A0 or A1, once its signature is verified. */
const char *signed_content(const char *response, const char *arm);
/* Runs a package with the next counter, and returns the entries of its result. */
const char *run_list(const char *list);
const char *run(const char *psmos);

/* All of the non-volatile memory that can be seen from outside. Needs ES10 to be open. */
const char *snapshot(void);
const char *enabled_iccid(void);
/* "A* B C": the profiles there are, and the enabled one. */
const char *profiles(void);
/* "2 disable A, 3 enable B": the notifications that wait. Needs ES10 to be open. */
const char *notifications(void);
bool logged(const char *part);

#define assert_text(actual, expected) assert_bytes(hex(actual), hex(expected))
#define assert_logged(part) assert_contains(buf_text(&bench.log), part)
