/* Downloads recorded between lpac and osmo-smdpp, replayed against this server.
 *
 * The hook supplies what that server drew or chose. Every byte of every answer is then compared, except the
 * three ECDSA signatures, which take a random nonce: those are verified over the recorded input. */
#include <stdlib.h>
#include <string.h>

#include "smdp/smdp.h"
#include "tests/support/support.h"

#define SIGNATURE_HEADER "5F3740"

struct replay {
    const json_t *record;
    enum certs_curve curve;
    struct clock clock;
    struct certs_trust *trust;
    struct smdp_credentials credentials;
    struct smdp *smdp;
};

static struct bytes file_named(const json_t *object, const char *key)
{
    return test_data(arena_printf(test_arena(), "rsp/%s", test_json_text(object, key)));
}

static const json_t *item_with(const json_t *array, const char *key, const char *value)
{
    for (size_t i = 0; i < json_array_size(array); i++)
        if (strcmp(test_json_text(json_array_get(array, i), key), value) == 0)
            return json_array_get(array, i);
    FAIL("no item has %s %s", key, value);
}

static struct certs_identity identity_of(const json_t *record, enum certs_curve curve, const char *role)
{
    const json_t *files = json_object_get(record, "certificates");
    const json_t *key = item_with(json_object_get(test_data_json("rsp/sgp26/test-keys.json"), "keys"),
                                  "certificate", strchr(test_json_text(files, role), '/') + 1);
    struct certs_identity identity = {.certificate = file_named(files, role)};
    REQUIRE(certs_key_from_scalar(curve, hex(test_json_text(key, "private_scalar")), &identity.key, NULL));
    return identity;
}

static struct bytes recorded_key(const struct replay *replay, const char *name)
{
    return hex(test_json_text(json_object_get(replay->record, "keys"), name));
}

static void supply(void *context, struct smdp_draft *draft)
{
    const struct replay *replay = context;
    const json_t *metadata = item_with(json_object_get(replay->record, "bsp_segments"), "tag", "88");
    draft->transaction_id = hex(test_json_text(replay->record, "transaction_id"));
    draft->server_challenge = hex(test_json_text(replay->record, "server_challenge"));
    /* It spells out the default class, which is not DER, so an order cannot give it. */
    draft->metadata = DER_DECODE(sgp32_store_metadata_request, draft->arena,
                                 hex(test_json_text(metadata, "plaintext")), NULL);
    REQUIRE(
        certs_key_from_scalar(replay->curve, recorded_key(replay, "smdp_otsk"), &draft->one_time_key, NULL));
    draft->host_id = recorded_key(replay, "host_id");
    memcpy(draft->protection_keys.chain, recorded_key(replay, "ppk_initial_mcv").data, CERTS_BSP_KEY_LEN);
    memcpy(draft->protection_keys.enc, recorded_key(replay, "ppk_enc").data, CERTS_BSP_KEY_LEN);
    memcpy(draft->protection_keys.mac, recorded_key(replay, "ppk_mac").data, CERTS_BSP_KEY_LEN);
    draft->segment_data_len = 1008; /* one more than the standard allows */
}

static struct bytes body_of(const json_t *step, const char *key)
{
    char *text = json_dumps(json_object_get(step, key), JSON_ENCODE_ANY);
    const struct bytes body = arena_copy(test_arena(), bytes_of_text(text));
    free(text);
    return body;
}

static struct bytes answer_as_der(enum es9_function function, struct bytes body)
{
    struct es9_reply reply;
    struct der_report report = {0};
    if (!es9_read_reply(test_arena(), function, 200, body, &reply, &report))
        FAIL("%s", report.error.text);
    if (reply.status.code != ES9_SUCCESS)
        FAIL("%s", es9_status_text(test_arena(), &reply.status));
    return DER_ENCODE(sgp22_remote_profile_provisioning_response, test_arena(), reply.response, NULL);
}

static const json_t *step_of(const struct replay *replay, enum es9_function function)
{
    return item_with(json_object_get(replay->record, "steps"), "function",
                     strrchr(es9_function_path(function), '/') + 1);
}

static struct bytes post(struct replay *replay, enum es9_function function, struct bytes request,
                         uint16_t status)
{
    struct smdp_http_answer answer = {0};
    smdp_http_serve(replay->smdp, SMDP_ROLE_DP, function, request, &answer);
    const struct bytes body = arena_copy(test_arena(), buf_bytes(&answer.body));
    buf_free(&answer.body);
    assert_int_equal(answer.status, status);
    return body;
}

/* Returns this server's signature. */
static struct bytes compare(struct replay *replay, enum es9_function function, struct bytes request,
                            const char *signature_name, const struct certs_identity *signer)
{
    const json_t *signature =
        item_with(json_object_get(replay->record, "signatures"), "name", signature_name);
    const struct bytes theirs = hex(test_json_text(signature, "signature"));
    const struct bytes expected = answer_as_der(function, body_of(step_of(replay, function), "response"));
    const struct bytes actual = answer_as_der(function, post(replay, function, request, 200));
    const uint8_t *found = memmem(expected.data, expected.len, theirs.data, theirs.len);
    REQUIRE(found);
    const size_t at = (size_t)(found - expected.data);
    assert_bytes(bytes_slice(actual, 0, at), bytes_slice(expected, 0, at));
    assert_bytes(bytes_from(actual, at + theirs.len), bytes_from(expected, at + theirs.len));
    const struct bytes ours = bytes_slice(actual, at, theirs.len);
    assert_true(certs_verify(NULL, &signer->key.public_key,
                             CERTS_MESSAGE(hex(test_json_text(signature, "signed_bytes"))), ours, NULL));
    return ours;
}

/* euiccSignature2 covers smdpSignature2, so the recorded one cannot hold, and the eUICC's key signs again. */
static struct bytes sign_again(struct replay *replay, struct bytes recorded, struct bytes smdp_signature2)
{
    struct arena *arena = test_arena();
    const struct sgp22_remote_profile_provisioning_request *request =
        es9_read_request(arena, ES9_GET_BOUND_PROFILE_PACKAGE, recorded, &(struct der_report){0});
    REQUIRE(request);
    const struct sgp22_prepare_download_response_ok *ok =
        request->get_bound_profile_package_request->prepare_download_response->download_response_ok;
    const struct certs_identity euicc = identity_of(replay->record, replay->curve, "euicc");
    REQUIRE(certs_sign(NULL, &euicc.key,
                       CERTS_MESSAGE(ok->euicc_signed2->der.tlv, hex(SIGNATURE_HEADER), smdp_signature2),
                       (uint8_t *)ok->euicc_signature2.data, NULL));
    return es9_write_request(arena, request, NULL);
}

static void start(struct replay *replay)
{
    const json_t *record = replay->record;
    replay->credentials.dp_auth = identity_of(record, replay->curve, "dp-auth");
    replay->credentials.dp_pb = identity_of(record, replay->curve, "dp-pb");
    replay->trust = certs_trust_new();
    REQUIRE(certs_trust_add(replay->trust, file_named(json_object_get(record, "certificates"), "ci"), NULL));
    struct error error;
    replay->smdp = smdp_new(&(struct smdp_config){.dp.address = test_json_text(record, "smdp_address"),
                                                  .credentials = &replay->credentials,
                                                  .credential_count = 1,
                                                  .replace_session_keys = true,
                                                  .trust = replay->trust,
                                                  .clock = &replay->clock,
                                                  .before_answering = supply,
                                                  .context = replay},
                            &error);
    if (!replay->smdp)
        FAIL("%s", error.text);
    REQUIRE(smdp_add_profile(replay->smdp, "ts48", file_named(record, "profile"), NULL));
    const struct smdp_order order = {.profile = "ts48",
                                     .matching_id = test_json_text(record, "matching_id"),
                                     .personalise = DER_BOOL(false)};
    assert_int_equal(smdp_place_order(replay->smdp, &order, NULL), 1);
}

static void replay_file(const char *name, enum certs_curve curve)
{
    struct replay replay = {.record = test_data_json(name), .curve = curve, .clock.now = DAYS(56 * 365)};
    start(&replay);
    struct bytes requests[ES9_HANDLE_NOTIFICATION + 1];
    for (enum es9_function function = 0; function < ARRAY_LEN(requests); function++)
        requests[function] = body_of(step_of(&replay, function), "request");
    const struct certs_identity *pb = &replay.credentials.dp_pb;

    compare(&replay, ES9_INITIATE_AUTHENTICATION, requests[ES9_INITIATE_AUTHENTICATION], "serverSignature1",
            &replay.credentials.dp_auth);
    const struct bytes signature2 =
        compare(&replay, ES9_AUTHENTICATE_CLIENT, requests[ES9_AUTHENTICATE_CLIENT], "smdpSignature2", pb);
    const struct bytes stale = requests[ES9_GET_BOUND_PROFILE_PACKAGE];
    assert_contains(arena_text(test_arena(), post(&replay, ES9_GET_BOUND_PROFILE_PACKAGE, stale, 200)),
                    "\"subjectCode\":\"8.1\",\"reasonCode\":\"6.1\"");
    compare(&replay, ES9_GET_BOUND_PROFILE_PACKAGE, sign_again(&replay, stale, signature2), "smdpSign", pb);
    assert_int_equal(post(&replay, ES9_HANDLE_NOTIFICATION, requests[ES9_HANDLE_NOTIFICATION], 204).len, 0);

    json_t *order = smdp_order_json(replay.smdp, 1, false, NULL);
    assert_string_equal(test_json_text(order, "state"), "installed");
    assert_string_equal(test_json_text(order, "eid"), test_json_text(replay.record, "eid"));
    json_decref(order);
    struct smdp_metrics metrics;
    REQUIRE(smdp_read_metrics(replay.smdp, &metrics, NULL));
    assert_int_equal(metrics.findings, 1); /* the stale signature */
    smdp_free(replay.smdp);
    certs_trust_free(replay.trust);
}

TEST(on_p256)
{
    replay_file("rsp/download-transcript.json", CERTS_P256);
}

TEST(on_brainpool)
{
    replay_file("rsp/download-transcript-brainpool.json", CERTS_BRAINPOOL_P256R1);
}

RUN_TESTS(cmocka_unit_test(on_p256), cmocka_unit_test(on_brainpool))
