/* An eIM with one device, and a scripted card that writes its TLVs by hand, without the codec.
 * Messages are hex text and JSON is written with single quotes. What is returned lasts for the test. */
#pragma once

#include "eim/eim.h"
#include "tests/support/support.h"

#define EID "89049032000000000000000000000163"
#define OTHER_EID "89049032000000000000000000000260"
#define EIM_ID "eim.example.test"
#define EIM_ID_TLV "801065696D2E6578616D706C652E74657374"
#define ICCID_A "8999900000000000014"
#define ICCID_B "8999900000000000022"
#define ICCID_A_TLV "5A0A989909000000000010F4"
#define ICCID_B_TLV "5A0A989909000000000020F2"

#define POLL "BF4F125A10" EID
#define POLL_WITH_CAUSE(cause) "BF4F175A10" EID "80008101" cause
#define NO_PACKAGE "BF4F03020101"
#define RIG_CAPABILITIES "A804800206C0" /* both routes, and no more */
#define EMPTY_RESPONSE "BF50023000"
#define ACK(seq_number) "BF5006BF53038001" seq_number

#define ENABLE_B "{'psmoList': [{'enable': {'iccid': '" ICCID_B "'}}]}"
#define GET_RAT "{'psmoList': [{'getRAT': {}}]}"
#define ROLLBACK_B "{'psmoList': [{'enable': {'iccid': '" ICCID_B "', 'rollbackFlag': true}}]}"
#define ASK_ADDRESS "{'ipaEuiccDataRequest': {'tagList': '81'}}"
#define DOWNLOAD "{'profileDownloadTriggerRequest': {'profileDownloadData': {'activationCode': '1$d$M'}}}"
#define DELETE_SELF "{'ecoList': [{'deleteEim': {'eimId': '" EIM_ID "'}}]}"
#define LIST_PROFILES "{'psmoList': [{'listProfileInfo': {}}]}"
#define PROFILE(iccid, state) "{'iccid': '" iccid "', 'profileState': '" state "'}"
#define A_ENABLED "[" PROFILE(ICCID_A, "enabled") ", " PROFILE(ICCID_B, "disabled") "]"
#define A_ENABLED_ENTRY "BF2D26A024E310" ICCID_A_TLV "9F700101E310" ICCID_B_TLV "9F700100"
#define B_ENABLED "[" PROFILE(ICCID_A, "disabled") ", " PROFILE(ICCID_B, "enabled") "]"

struct card {
    struct certs_euicc identity;
    const char *token; /* the TLV that follows signed data */
    int64_t counter;
    int64_t seq_number;
    unsigned runs;
};

struct rig {
    struct clock clock;
    struct trace trace;
    struct trace_reader reader;
    struct buf log; /* "name: text" for each event */
    unsigned findings;
    struct certs_pki *pki;
    struct certs_trust *trust;
    struct eim_config config;
    struct eim *eim;
    struct bytes eid;
    struct card card;
    const char *capabilities; /* what rig_poll answers by itself before a download; NULL for nothing */
    void (*fault)(struct rig *rig, struct eim_draft *draft);
    const void *fault_data;
    json_t *kept;
};

/* `*state` is a rig whose device is registered with its certificates; or, if bare, not registered. */
int rig_setup(void **state);
int rig_setup_bare(void **state);
int rig_teardown(void **state);
#define RIG_TEST(name)                                                                                       \
    static void name##_body(struct rig *rig);                                                                \
    static void name(void **state)                                                                           \
    {                                                                                                        \
        name##_body(*state);                                                                                 \
    }                                                                                                        \
    static void name##_body(struct rig *rig)
#define WITH_DEVICE(name) cmocka_unit_test_setup_teardown(name, rig_setup, rig_teardown)
#define WITHOUT_DEVICE(name) cmocka_unit_test_setup_teardown(name, rig_setup_bare, rig_teardown)

/* A new eIM from `config`, with no device, and an empty log. */
void rig_restart(struct rig *rig);
/* The rig's EID, with or without the card's certificates. */
struct eim_registration rig_registration(const struct rig *rig, bool with_certificates);
void rig_register(struct rig *rig, struct eim_registration registration);
struct certs_pki *rig_new_pki(uint64_t seed);
struct certs_euicc rig_issue(struct certs_pki *pki, const char *eid);

/* Hex text */

#define TEXT(...) arena_printf(test_arena(), __VA_ARGS__)
const char *hex_of(struct bytes bytes);
const char *wrap(uint32_t tag, const char *content);
const char *integer(uint32_t tag, int64_t value);
/* The content of an object among `objects`, which must be there. */
const char *inside(const char *objects, uint32_t tag);
/* The last bit inverted: in a signed message, that is the signature's. */
const char *spoilt(const char *message);
/* That many objects inside each other, under a tag that no request has. */
const char *nested(size_t depth);

/* The operator */

const json_t *rig_json(struct rig *rig, const char *text);
struct eim_order rig_order(struct rig *rig, const char *json);
uint64_t rig_queue(struct rig *rig, const char *json);
uint64_t rig_force(struct rig *rig, const char *json);
uint64_t rig_queue_expiring(struct rig *rig, const char *json, millis expires_in);
void rig_cancel(struct rig *rig, uint64_t id);
/* Takes over the reference, which must not be NULL. */
const json_t *rig_keep(struct rig *rig, json_t *json);
const json_t *rig_operation(struct rig *rig, uint64_t id);
const json_t *rig_device(struct rig *rig);

#define assert_member(object, key, expected) rig_compare(rig, __FILE__, __LINE__, (object), (key), (expected))
#define assert_device(key, expected) assert_member(rig_device(rig), key, expected)
#define assert_operation(id, key, expected) assert_member(rig_operation(rig, id), key, expected)
#define assert_state(id, state) assert_operation(id, "state", "'" state "'")
#define assert_failed(id, part)                                                                              \
    (assert_state(id, "failed"), assert_contains(test_json_text(rig_operation(rig, id), "reason"), (part)))
#define assert_traced(part) assert_contains(buf_text(&rig->log), (part))
/* `expected` is NULL for a member that must be absent. */
void rig_compare(struct rig *rig, const char *file, int line, const json_t *object, const char *key,
                 const char *expected);

/* The IPA */

/* The response; "" if the function has none. */
const char *rig_call(struct rig *rig, const char *request);
/* What is inside BF4F. */
const char *rig_poll(struct rig *rig);
/* ProvideEimPackageResult with the rig's EID, and the same sent to the eIM. */
const char *rig_result_request(const struct rig *rig, const char *result);
const char *rig_provide(struct rig *rig, const char *result);
/* IpaEuiccData that echoes the request's identifier after `members`, and ends with `later_members`. */
const char *ipa_data(const char *request, const char *members, const char *later_members);
/* The members A5 and A6, and ePRAndNotifications. */
const char *certificates_of(const struct certs_euicc *card);
const char *bundle(const char *result, const char *notifications);
/* Polls, which must bring a request for the stored results, and answers it. Returns the eIM's response. */
const char *rig_give_stored_results(struct rig *rig, const char *results);
/* Makes the eIM see profile A enabled and B disabled; it takes counter 1 and seqNumber 1. */
void rig_learn_profiles(struct rig *rig);

/* The card */

/* The eimId, counter and eimTransactionId that an answer to this BF51 repeats. */
const char *echo_of(const char *package);
const char *card_signature(const struct card *card, const char *signed_data);
/* A signed result with the next seqNumber, and a signed error. */
const char *card_result(struct card *card, const char *echo, const char *entries);
const char *card_error(const struct card *card, const char *echo, int64_t code);
/* The unsigned error that answers a package; `token` is the 84 TLV, or empty. */
const char *card_unsigned_error(const char *package, const char *token);
/* Checks the package's signature and counter; then answers with `entries`, or with replayError. */
const char *rig_load(struct rig *rig, const char *package, const char *entries);
/* Polls, loads and provides. Returns the eIM's response. */
const char *rig_cycle(struct rig *rig, const char *entries);
/* NotificationMetadata with the next seqNumber, and an OtherSignedNotification; `event` is the 81 TLV. */
const char *card_metadata(struct card *card, const char *event, const char *iccid);
const char *card_notification(struct card *card, const char *event, const char *iccid);
