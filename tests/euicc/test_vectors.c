/* The packages that onomondo-eim signed, on a card with the SGP.26 test key, against YggdraSIM's answers. */
#include <string.h>

#include "tests/euicc/terminal.h"

#define VECTOR_EID "89049032123451234512345678901234"
#define VECTOR_EIM "801065696D2E6578616D706C652E74657374"
#define FIRST_ICCID "89461111111111111112"
#define SECOND_ICCID "89881111111111111129"

/* Where the recorded answer is known not to conform, or there is none: the entries, or the whole answer. */
static const struct correction {
    const char *request;
    const char *entries;
    const char *answer;
} corrections[] = {
    {"request-enable-unknown-iccid", "830101", NULL},
    {"request-listeim", "AB19A0173015" VECTOR_EIM "820102", NULL},
    {"request-signature-bit-flipped", NULL, "BF5114A212" VECTOR_EIM},
    {"request-counter-altered", NULL, "BF5114A212" VECTOR_EIM},
};

static const struct correction *correction_for(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(corrections); i++)
        if (strcmp(corrections[i].request, name) == 0)
            return &corrections[i];
    return NULL;
}

static bool says(const json_t *object, const char *key, const char *value)
{
    const char *actual = json_string_value(json_object_get(object, key));
    return actual && strcmp(actual, value) == 0;
}

/* The first entry with that member, in any of the document's lists. */
static const json_t *find(const json_t *document, const char *key, const char *value)
{
    const char *name = NULL;
    json_t *list = NULL;
    json_object_foreach ((json_t *)document, name, list) {
        for (size_t i = 0; i < json_array_size(list); i++)
            if (says(json_array_get(list, i), key, value))
                return json_array_get(list, i);
    }
    FAIL("no entry whose %s is %s", key, value);
}

static struct certs_euicc sgp26_credentials(void)
{
    const json_t *keys = test_data_json("rsp/sgp26/test-keys.json");
    struct certs_euicc credentials = {
        .certificate = test_data("rsp/sgp26/CERT_EUICC_ECDSA_NIST.der"),
        .eum_certificate = test_data("rsp/sgp26/CERT_EUM_ECDSA_NIST.der"),
        .ci_key_id =
            hex(test_json_text(find(keys, "certificate", "CERT_CI_ECDSA_NIST.der"), "subject_key_id")),
    };
    const char *scalar =
        test_json_text(find(keys, "certificate", "CERT_EUICC_ECDSA_NIST.der"), "private_scalar");
    REQUIRE(certs_key_from_scalar(CERTS_P256, hex(scalar), &credentials.key, NULL));
    return credentials;
}

static void set_up_card(const json_t *request, const struct certs_euicc *credentials)
{
    const int64_t token = json_integer_value(json_object_get(request, "associationToken"));
    const int64_t counter = json_integer_value(json_object_get(request, "cardStoredCounter"));
    const char *eid = json_string_value(json_object_get(request, "cardEid"));
    struct euicc_config config = bench_config();
    REQUIRE(eid_parse(eid ? eid : VECTOR_EID, config.eid, NULL));
    config.credentials = credentials;
    config.last_association_token = token ? token - 1 : 0;
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){.iccid = FIRST_ICCID, .enabled = true});
    bench_add_profile((struct euicc_profile){.iccid = SECOND_ICCID});
    bench.token = number("84", token);
    restart();

    struct certs_key key = {0};
    int64_t curve = 0;
    REQUIRE(text_value_of(certs_curve_names, test_json_text(request, "curve"), &curve));
    REQUIRE(certs_public_key_from_point((enum certs_curve)curve, hex(test_json_text(request, "publicKey")),
                                        &key.public_key, NULL));
    const char *eim =
        text(VECTOR_EIM "820102%s%s%s", number("83", counter), token ? "8401FF" : "", key_data(&key));
    assert_text(es10(wrap("BF57", wrap("A0", wrap("30", eim)))),
                wrap("BF57", wrap("A0", token ? bench.token : "0500")));
}

/* The recorded signed data, with this card's first sequence number and any correction. */
static const char *expected_result(const char *recorded, const struct correction *correction)
{
    const char *content = inside(recorded, "BF51 A0 30");
    const char *tail = text("%s%s", wrap("83", inside(content, "83")), wrap("30", inside(content, "30")));
    return text("%.*s830101%s", (int)(strlen(content) - strlen(tail)), content,
                wrap("30", correction ? correction->entries : inside(content, "30")));
}

static void check_answer(const json_t *document, const char *name, const char *answer)
{
    const struct correction *correction = correction_for(name);
    if (correction && correction->answer) {
        assert_text(answer, correction->answer);
        return;
    }
    const json_t *recorded = find(document, "answers", name);
    const char *message = test_json_text(recorded, "message");
    assert_int_equal(correction != NULL, json_is_false(json_object_get(recorded, "contentConformant")));
    if (says(recorded, "kind", "euiccSignEPR"))
        assert_text(signed_content(answer, "A0"), expected_result(message, correction));
    else if (says(recorded, "kind", "euiccSignEPE"))
        assert_text(signed_content(answer, "A1"), inside(message, "BF51 A1 30"));
    else
        assert_text(answer, message);
}

TEST(every_package_of_onomondo_eim_gets_its_answer)
{
    const json_t *document = test_data_json("wire/signed-packages.json");
    const struct certs_euicc credentials = sgp26_credentials();
    const json_t *vectors = json_object_get(document, "vectors");
    const json_t *request = NULL;
    size_t i = 0;
    size_t count = 0;
    json_array_foreach (vectors, i, request) {
        if (!says(request, "source", "onomondo-eim"))
            continue;
        set_up_card(request, &credentials);
        check_answer(document, test_json_text(request, "name"), es10(test_json_text(request, "message")));
        assert_false(logged("finding"));
        count++;
    }
    assert_int_equal(count, 15);
}

TEST(the_packages_of_onomondo_eim_take_effect)
{
    const json_t *document = test_data_json("wire/signed-packages.json");
    const struct certs_euicc credentials = sgp26_credentials();
    const json_t *request = find(document, "name", "request-enable-rollback-token7-tid");
    set_up_card(request, &credentials);
    es10(test_json_text(request, "message"));
    reset();
    assert_string_equal(enabled_iccid(), SECOND_ICCID);
    assert_true(euicc_status(bench.card).rollback_granted);

    request = find(document, "name", "request-disable-delete-token300");
    set_up_card(request, &credentials);
    es10(test_json_text(request, "message"));
    reset();
    assert_string_equal(enabled_iccid(), "");
    assert_int_equal(euicc_status(bench.card).profile_count, 1);
}

RUN_TESTS(CARD_TEST(every_package_of_onomondo_eim_gets_its_answer),
          CARD_TEST(the_packages_of_onomondo_eim_take_effect))
