/* Two downloads between lpac and osmo-smdpp, replayed against a card with the SGP.26 keys.
 *
 * The card is given the recorded challenge and one-time key. What still differs:
 * - its signatures, which are verified over the recorded input instead;
 * - the svn of EUICCInfo1, and EUICCInfo2 inside euiccSigned1, which describe this card;
 * - smdpSignature2, which covers the card's first signature and so is made again with the DPpb key.
 * The package itself needs no change: smdpSign covers only the one-time key. */
#include <string.h>

#include "tests/euicc/smdp.h"

static const json_t *transcript;
static enum certs_curve curve;

/* Recorded hex, and what stands in its place in this run. */
static struct {
    const char *recorded[8];
    const char *actual[8];
    size_t count;
} changes;

static const char *changed(const char *message)
{
    for (size_t i = 0; i < changes.count; i++) {
        const char *at = strstr(message, changes.recorded[i]);
        if (at)
            message = text("%.*s%s%s", (int)(at - message), message, changes.actual[i],
                           at + strlen(changes.recorded[i]));
    }
    return message;
}

static void change(const char *recorded, const char *actual)
{
    REQUIRE(changes.count < ARRAY_LEN(changes.recorded));
    changes.recorded[changes.count] = recorded;
    changes.actual[changes.count++] = actual;
}

static const char *find(const json_t *list, const char *key, const char *value, const char *wanted)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (strcmp(test_json_text(json_array_get(list, i), key), value) == 0)
            return test_json_text(json_array_get(list, i), wanted);
    FAIL("no entry whose %s is %s", key, value);
}

static const char *of_signature(const char *name, const char *wanted)
{
    return find(json_object_get(transcript, "signatures"), "name", name, wanted);
}

static struct certs_key key_of(const char *scalar)
{
    struct certs_key key;
    REQUIRE(certs_key_from_scalar(curve, hex(scalar), &key, NULL));
    return key;
}

static struct certs_identity identity(const char *role)
{
    const char *path = test_json_text(json_object_get(transcript, "certificates"), role);
    const json_t *keys = json_object_get(test_data_json("rsp/sgp26/test-keys.json"), "keys");
    return (struct certs_identity){
        test_data(text("rsp/%s", path)),
        key_of(find(keys, "certificate", path + strlen("sgp26/"), "private_scalar"))};
}

static void recorded_challenge(void *context, uint8_t challenge[EUICC_CHALLENGE_LEN])
{
    (void)context;
    memcpy(challenge, hex(test_json_text(transcript, "euicc_challenge")).data, EUICC_CHALLENGE_LEN);
}

static struct certs_key recorded_key(void *context, enum certs_curve asked)
{
    (void)context;
    assert_int_equal(asked, curve);
    return key_of(test_json_text(json_object_get(transcript, "keys"), "euicc_otsk"));
}

static void make_card(bool consumer)
{
    const struct certs_identity card = identity("euicc");
    const struct bytes ci = identity("ci").certificate;
    const struct certs_euicc credential = {card.key, card.certificate, identity("eum").certificate,
                                           certs_certificate_key_id(test_arena(), ci, NULL)};
    struct euicc_config config = bench_config();
    config.credentials = &credential;
    config.trusted_cis = &ci;
    config.trusted_ci_count = 1;
    config.traits.consumer = consumer;
    config.random = (struct euicc_random){recorded_challenge, recorded_key, NULL};
    bench_blank(&config);
    restart();
    changes.count = 0;
    change("BF20358203020202", "BF20358203020500");
}

static void take_signature(const char *name, const char *data, const char *actual)
{
    REQUIRE(certs_verify(NULL, &bench.card_key, CERTS_MESSAGE(hex(data)), hex(actual), NULL));
    change(of_signature(name, "signature"), actual);
}

/* The recorded answer to AuthenticateServer, with this card's EUICCInfo2 and the lengths that go with it. */
static const char *expected_authentication(const char *recorded, const char *actual)
{
    const char *data = of_signature("euiccSignature1", "signed_bytes");
    change(wrap("BF22", inside(data, "30 BF22")), es10("BF2200"));
    const char *own = wrap("30", changed(inside(data, "30")));
    take_signature("euiccSignature1", own, inside(actual, "BF38 A0 5F37"));
    const struct certs_key binder = identity("dp-pb").key;
    change(of_signature("smdpSignature2", "signature"),
           inside(signature_over(changed(of_signature("smdpSignature2", "signed_bytes")), &binder), "5F37"));
    return wrap("BF38", wrap("A0", text("%s%s", own, changed(inside(recorded, "BF38 A0") + strlen(data)))));
}

static bool starts_with(const char *message, const char *start)
{
    return strncmp(message, start, strlen(start)) == 0;
}

static void compare(const char *actual, const char *recorded)
{
    if (starts_with(recorded, "BF21"))
        take_signature("euiccSignature2", changed(of_signature("euiccSignature2", "signed_bytes")),
                       inside(actual, "BF21 A0 5F37"));
    if (starts_with(recorded, "BF37"))
        take_signature("euiccSignPIR", of_signature("euiccSignPIR", "signed_bytes"),
                       inside(actual, "BF37 5F37"));
    assert_text(actual, starts_with(recorded, "BF38") ? expected_authentication(recorded, actual)
                                                      : changed(recorded));
}

static void assert_installed(void)
{
    assert_int_equal(euicc_status(bench.card).profile_count, 1);
    assert_string_equal(euicc_profile_status(bench.card, 0).iccid.text, "89000123456789012341");
    assert_int_equal(euicc_status(bench.card).notification_count, 0);
    assert_logged("long-segment");
}

TEST(both_transcripts_replay_call_by_call_on_both_cards)
{
    for (unsigned variant = 0; variant < 4; variant++) {
        curve = variant & 1 ? CERTS_BRAINPOOL_P256R1 : CERTS_P256;
        transcript = test_data_json(variant & 1 ? "rsp/download-transcript-brainpool.json"
                                                : "rsp/download-transcript.json");
        make_card(variant & 2);
        const json_t *steps = json_object_get(transcript, "steps");
        for (size_t i = 0; i < json_array_size(steps); i++) {
            const json_t *step = json_array_get(steps, i);
            if (strcmp(test_json_text(step, "interface"), "ES10") == 0)
                compare(es10(changed(test_json_text(step, "request"))), test_json_text(step, "response"));
        }
        assert_installed();
    }
}

static const char *without_status(const char *response)
{
    return text("%.*s", (int)strlen(response) - 4, response);
}

/* Returns the index after one call's APDUs. Only the last part of the longer answer to AuthenticateServer has
 * another length, and so another 61xx before it and another Le. */
static size_t replay_call(const json_t *lines, size_t at)
{
    const char *recorded = "";
    const char *actual = "";
    const char *status = "";
    for (bool done = false; !done; at++) {
        const char *line = json_string_value(json_array_get(lines, at));
        REQUIRE(line);
        const char *expected = strchr(line, ' ') + 1;
        const char *command = changed(text("%.*s", (int)(expected - line - 1), line));
        const bool is_longer = starts_with(recorded, "BF38");
        const char *response = apdu(is_longer ? text("%.8s%s", command, status + 2) : command);
        status = response + strlen(response) - 4;
        assert_memory_equal(status, expected + strlen(expected) - 4, is_longer ? 2 : 4);
        recorded = text("%s%s", recorded, without_status(expected));
        actual = text("%s%s", actual, without_status(response));
        done = !starts_with(command, "81E211") && starts_with(status, "9000");
    }
    compare(actual, recorded);
    return at;
}

TEST(the_p256_transcript_replays_apdu_by_apdu)
{
    curve = CERTS_P256;
    transcript = test_data_json("rsp/download-transcript.json");
    make_card(true);
    const json_t *lines = json_object_get(transcript, "apdus_on_channel_1");
    for (size_t at = 0; at < json_array_size(lines);)
        at = replay_call(lines, at);
    assert_installed();
}

RUN_TESTS(CARD_TEST(both_transcripts_replay_call_by_call_on_both_cards),
          CARD_TEST(the_p256_transcript_replays_apdu_by_apdu))
