/* A server, and an eUICC with its LPA whose messages are put together tag by tag. All goes through JSON. */
#pragma once

#include "smdp/smdp.h"
#include "tests/core/base/disk.h"

#define TEXT(...) arena_printf(test_arena(), __VA_ARGS__)
#define WITH_SERVER(name) cmocka_unit_test_setup_teardown(name, bench_setup, bench_teardown)
#define START SECONDS(1767225600) /* 2026-01-01 */
#define DP "smdp.lab.test"
#define DS "smds.lab.test"
#define EID_A "89049032000000000000000000000163"
#define EID_B "89049032000000000000000000000260"

/* TLV(tag, piece, ...) and JOIN(piece, ...) live in the test's arena. */
#define TLV(tag, ...) join_in((tag), CERTS_MESSAGE(__VA_ARGS__))
#define JOIN(...) TLV(0, __VA_ARGS__)
struct bytes join_in(uint32_t tag, struct certs_message pieces);

enum pki_kind {
    HOME,      /* P-256: the server's */
    BRAINPOOL, /* the server's too */
    FOREIGN,
    PKI_COUNT
};
/* Valid for a year from a day before START. */
struct certs_pki *pki_of(enum pki_kind kind);

extern struct bench {
    struct clock clock;
    struct trace trace;
    struct trace_reader reader;
    struct buf log; /* "party name: text" on a line for each event */
    struct certs_trust *trust;
    struct smdp_credentials credentials[2];
    struct smdp_config config;
    struct smdp *smdp;
    const char *folder;
    struct store_folder *state;
    bool restarts; /* before every request, as after a kill */
} bench;

int bench_setup(void **state);
int bench_teardown(void **state);
/* With `bench.config` as it is now. */
void bench_restart(void);
void bench_use_disk(void);
size_t logged(const char *words);

/* JSON is written with ' for ". What is returned lasts until the teardown. */
const json_t *json_of(const char *text);
const json_t *kept(json_t *json);
const char *printed(const json_t *json);
uint64_t try_order(const char *json, struct smdp_failure *failure);
uint64_t order(const char *json);
/* A member of its view, with keys; "" if it is absent. What is not text comes as JSON. */
const char *order_field(uint64_t id, const char *key);
#define assert_order(id, key, expected) assert_string_equal(order_field((id), (key)), (expected))

/* A test may change any member between two steps. */
struct card {
    const char *address;
    struct certs_euicc identity;
    uint8_t eid[EID_LEN];
    struct bytes svn;
    struct bytes verification_cis; /* objects with tag 04 */
    struct bytes signing_cis;
    struct bytes profile_version;
    struct bytes rsp_capability;
    struct bytes free_memory;
    struct bytes later_members; /* of EUICCInfo2 */
    const char *code;
    struct bytes oid;
    enum smdp_role role;
    bool keeps_key; /* reuses its one-time key if the server names it */
    bool signs_wrongly;
    uint8_t seq_number;

    struct bytes transaction_id;
    struct bytes signed_transaction_id;
    struct bytes challenge;
    struct bytes signature1;
    struct certs_key one_time_key;
    const struct sgp22_initiate_authentication_ok_es9 *start;
    const struct sgp22_authenticate_client_ok *offer;
    const struct sgp22_bound_profile_package *bound;
    struct bytes last_request;
    struct es9_reply reply;
};

struct card card_of(enum pki_kind kind, const char *eid);
struct bytes ci_of(enum pki_kind kind);

/* Each gives "ok", the status as "8.1/6.1", or "HTTP 503". */
const char *send_request(struct card *card, struct bytes request);
const char *initiate(struct card *card);
const char *authenticate(struct card *card, const char *matching_id);
const char *fetch(struct card *card);
const char *cancel(struct card *card, uint8_t reason);
/* `final_result` is hex, starting with A0 or A1. */
const char *report(struct card *card, const char *final_result);
/* `event` is the hex of the bit string. */
const char *notify(struct card *card, const char *event, const char *iccid);
/* The steps up to that one; all but the last must succeed. */
const char *up_to_offer(struct card *card, const char *matching_id);
const char *up_to_package(struct card *card, const char *matching_id);
#define assert_status(actual, expected) assert_string_equal((actual), (expected))

#define INSTALLED "A012 4F05A000000559 0409 3007A0053003800100"
#define FAILED(reason) "A106 800105 8101" reason

struct opened {
    enum certs_bsp_verdict verdict;
    size_t segments; /* that were read before any failure */
    struct bytes metadata;
    struct bytes package;
};
/* Checks smdpSign and the segments' lengths, and decrypts. */
struct opened open_package(const struct card *card);
