/* LoadCRL, with CRLs that are put together by hand from RFC 5280 5.1. */
#include "tests/euicc/smdp.h"

#define LOADED "BF3502A000"
#define REFUSED(code) "BF35038101" code
#define ECDSA_WITH_SHA256 "300A06082A8648CE3D040302"
#define DATE "170D3235303130313030303030305A"
#define NUMBER_OID "551D14"
#define DELTA_OID "551D1B"
#define TOTAL_OID "67811201020002"
#define PART_OID "67811201020003"

struct draft {
    size_t ci;
    int64_t number;      /* 0 for none */
    const char *entries; /* or NULL, as are the next three */
    const char *extensions;
    const char *issuer;
    const struct certs_key *key;
};

static const char *extension(const char *oid, bool critical, const char *value)
{
    return wrap("30", text("%s%s%s", wrap("06", oid), critical ? "0101FF" : "", wrap("04", value)));
}

static const char *entry(int64_t serial)
{
    return wrap("30", text("%s" DATE, number("02", serial)));
}

static const char *part(int64_t which, int64_t total)
{
    return text("%s%s", extension(TOTAL_OID, false, number("02", total)),
                extension(PART_OID, false, number("02", which)));
}

/* A CI is its own issuer. */
static const char *name_of(size_t ci)
{
    struct tlv_reader reader = tlv_reader_of(hex(inside(to_hex(bench_ci(ci).certificate), "30 30")));
    struct tlv field;
    for (int i = 0; i < 4; i++)
        REQUIRE(tlv_read(&reader, &field, NULL));
    return to_hex(field.whole);
}

static const char *request(struct draft draft)
{
    const struct certs_identity ci = bench_ci(draft.ci);
    const char *key_id = wrap("30", wrap("80", to_hex(bench_credentials(draft.ci).ci_key_id)));
    const char *extensions =
        text("%s%s%s", extension("551D23", false, key_id),
             draft.number ? extension(NUMBER_OID, false, number("02", draft.number)) : "",
             draft.extensions ? draft.extensions : "");
    const char *tbs =
        wrap("30", text("020101" ECDSA_WITH_SHA256 "%s" DATE DATE "%s%s",
                        draft.issuer ? draft.issuer : name_of(draft.ci),
                        draft.entries ? wrap("30", draft.entries) : "", wrap("A0", wrap("30", extensions))));
    uint8_t signature[CERTS_SIGNATURE_LEN];
    struct buf der = {0};
    REQUIRE(certs_sign(NULL, draft.key ? draft.key : &ci.key, CERTS_MESSAGE(hex(tbs)), signature, NULL));
    certs_signature_to_der(&der, signature);
    const char *bits = wrap("03", text("00%s", to_hex(buf_bytes(&der))));
    buf_free(&der);
    return wrap("BF35", wrap("A0", text("%s" ECDSA_WITH_SHA256 "%s", tbs, bits)));
}

#define LOAD(...) es10(request((struct draft){__VA_ARGS__}))

static void card_trusting(size_t ci_count)
{
    const struct bytes cis[] = {bench_ci(0).certificate, bench_ci(1).certificate};
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    config.trusted_cis = cis;
    config.trusted_ci_count = ci_count;
    bench_blank(&config);
    restart();
}

/* Which of the serial numbers 1 to 9 that CI has revoked. */
static const char *revoked(size_t ci)
{
    const char *list = "";
    for (uint8_t serial = 1; serial <= 9; serial++)
        if (euicc_is_revoked(bench.card, bench_credentials(ci).ci_key_id, BYTES(serial)))
            list = text("%s%d", list, serial);
    return list;
}

TEST(each_ci_has_a_list_that_only_a_fresher_crl_replaces)
{
    card_trusting(2);
    assert_text(LOAD(.number = 127, .entries = text("%s%s", entry(1), entry(2))), LOADED);
    assert_text(LOAD(.ci = 1, .number = 1, .entries = text("%s%s", entry(3), entry(200))), LOADED);
    assert_string_equal(revoked(0), "12");
    assert_string_equal(revoked(1), "3");
    assert_true(euicc_is_revoked(bench.card, bench_credentials(1).ci_key_id, hex("00C8")));
    assert_text(LOAD(.number = 128, .entries = text("%s%s%s", entry(2), entry(4), entry(4))), LOADED);
    bench_restore();
    restart();
    assert_text(LOAD(.number = 127, .entries = entry(5)), REFUSED("05"));
    assert_text(LOAD(.number = 128), LOADED);
    assert_string_equal(revoked(0), "24");
    assert_int_equal(euicc_status(bench.card).revoked_count, 4);
    assert_text(LOAD(.number = 129), LOADED);
    assert_string_equal(revoked(0), "");
}

TEST(a_crl_must_come_from_a_trusted_ci)
{
    const struct certs_key stranger = certs_key_derive(CERTS_P256, 9, "ci");
    card_trusting(1);
    assert_text(LOAD(.ci = 1, .number = 1), REFUSED("04"));
    assert_text(LOAD(.number = 9, .entries = entry(1), .key = &stranger), REFUSED("01"));
    assert_logged("LoadCRL: the signature does not match");
    assert_text(LOAD(.number = 9, .issuer = "300C310A300806035504030C0178"), REFUSED("02"));
    assert_string_equal(revoked(0), "");
    assert_text(LOAD(.number = 1), LOADED);
    card_trusting(0);
    assert_text(LOAD(.number = 1), REFUSED("04"));
}

TEST(a_crl_must_have_the_form_of_sgp22)
{
    const char *bad_extensions[] = {
        extension("2A03", true, "0500"),
        extension(NUMBER_OID, false, "020102"),
        extension(DELTA_OID, true, "0201FF"),
        extension(PART_OID, false, "020101"),
        part(3, 2),
        part(0, 2),
        part(1, 65),
    };
    card_trusting(1);
    for (size_t i = 0; i < ARRAY_LEN(bad_extensions); i++)
        assert_text(LOAD(.number = 1, .extensions = bad_extensions[i]), REFUSED("02"));
    assert_text(LOAD(.number = 0), REFUSED("02"));
    assert_logged("cRLNumber is missing");
    assert_text(LOAD(.number = 1, .entries = "30120201FF" DATE), REFUSED("02"));
    assert_text(es10(wrap("BF35", wrap("A0", inside(to_hex(bench_ci(0).certificate), "30")))), REFUSED("02"));
    assert_text(es10("BF3500"), REFUSED("02"));
    assert_text(LOAD(.number = 1, .extensions = extension("2A03", false, "0500")), LOADED);
}

TEST(no_changed_or_missing_byte_of_a_crl_goes_unnoticed)
{
    card_trusting(1);
    const struct bytes good = hex(request((struct draft){.number = 1, .entries = entry(1)}));
    for (size_t i = 0; i < good.len; i++) {
        uint8_t *changed = arena_dup(test_arena(), good.data, good.len);
        changed[i] ^= 0x01;
        assert_string_not_equal(es10(to_hex((struct bytes){changed, good.len})), LOADED);
        assert_int_not_equal(bench.sw, SW_TECHNICAL_PROBLEM);
        if (i)
            assert_text(es10(to_hex(bytes_slice(good, 0, i))), "6A80");
    }
    const char *deep = "";
    for (int i = 0; i < 20; i++)
        deep = wrap("30", deep);
    assert_text(es10(wrap("BF35", wrap("A0", deep))), REFUSED("02"));
    assert_logged("nested more than");
    assert_string_equal(revoked(0), "");
}

TEST(partial_crls_add_up_in_any_order)
{
    card_trusting(1);
    assert_text(LOAD(.number = 1, .entries = entry(9)), LOADED);
    assert_text(LOAD(.number = 2, .entries = entry(2), .extensions = part(2, 3)),
                "BF350AA008 A006 020101 020103");
    bench_restore();
    restart();
    assert_text(LOAD(.number = 2, .entries = entry(2), .extensions = part(2, 3)),
                "BF350AA008 A006 020101 020103");
    assert_text(LOAD(.number = 2, .entries = entry(5), .extensions = part(1, 2)), REFUSED("02"));
    assert_text(LOAD(.number = 1), REFUSED("05"));
    assert_text(LOAD(.number = 2, .entries = entry(3), .extensions = part(3, 3)), "BF3507A005 A003 020101");
    assert_string_equal(revoked(0), "239");
    assert_text(LOAD(.number = 2, .entries = entry(1), .extensions = part(1, 3)), LOADED);
    assert_string_equal(revoked(0), "123");

    /* A CRL that never gets complete still revokes. */
    assert_int_equal(
        hex(inside(LOAD(.number = 3, .entries = entry(4), .extensions = part(64, 64)), "BF35 A0 A0")).len,
        63 * 3);
    assert_text(LOAD(.number = 4, .entries = entry(5), .extensions = part(1, 2)), "BF3507A005 A003 020102");
    assert_string_equal(revoked(0), "12345");
}

TEST(a_delta_crl_adds_to_its_base)
{
    const char *on_2 = extension(DELTA_OID, true, "020102");
    const char *removal =
        wrap("30", text("020107" DATE "%s", wrap("30", extension("551D15", false, "0A0108"))));
    card_trusting(1);
    assert_text(LOAD(.number = 3, .entries = entry(3), .extensions = on_2), REFUSED("06"));
    assert_text(LOAD(.number = 1, .entries = entry(1)), LOADED);
    assert_text(LOAD(.number = 3, .entries = entry(3), .extensions = on_2), REFUSED("06"));
    assert_text(LOAD(.number = 2, .entries = entry(2)), LOADED);
    assert_text(LOAD(.number = 3, .entries = text("%s%s", entry(3), removal), .extensions = on_2), LOADED);
    assert_string_equal(revoked(0), "23");
}

static const char *entries(int64_t first, size_t count)
{
    struct buf list = {0};
    for (size_t i = 0; i < count; i++)
        buf_add_text(&list, entry(first + (int64_t)i));
    const char *copy = text("%s", buf_text(&list));
    buf_free(&list);
    return copy;
}

TEST(the_number_of_serials_is_limited)
{
    card_trusting(2);
    assert_text(LOAD(.number = 1, .entries = entries(1000, 600)), LOADED);
    assert_text(LOAD(.ci = 1, .number = 1, .entries = entries(1000, EUICC_MAX_REVOKED - 599)), REFUSED("03"));
    assert_text(LOAD(.ci = 1, .number = 1, .entries = entries(1000, EUICC_MAX_REVOKED - 600)), LOADED);
    assert_int_equal(euicc_status(bench.card).revoked_count, EUICC_MAX_REVOKED);
}

static const char *entry_for(struct certs_identity server)
{
    return wrap("30", text("%s" DATE, wrap("02", inside(to_hex(server.certificate), "30 30 02"))));
}

TEST(a_revoked_server_is_refused)
{
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    bench_for_download(&config);
    assert_text(LOAD(.ci = 1, .number = 1, .entries = entry_for(smdp.auth)), LOADED);
    assert_text(LOAD(.number = 1, .entries = entry_for(smdp.binder)), LOADED);
    authenticate();
    assert_text(es10(preparation_request()), "BF210B A109" TRANSACTION "020101");
    assert_text(LOAD(.number = 2, .entries = entry_for(smdp.auth)), LOADED);
    assert_text(es10(authentication_request()), "BF380B A109" TRANSACTION "020101");
    assert_logged("is revoked");
}

RUN_TESTS(CARD_TEST(a_revoked_server_is_refused),
          CARD_TEST(each_ci_has_a_list_that_only_a_fresher_crl_replaces),
          CARD_TEST(a_crl_must_come_from_a_trusted_ci), CARD_TEST(a_crl_must_have_the_form_of_sgp22),
          CARD_TEST(no_changed_or_missing_byte_of_a_crl_goes_unnoticed),
          CARD_TEST(partial_crls_add_up_in_any_order), CARD_TEST(a_delta_crl_adds_to_its_base),
          CARD_TEST(the_number_of_serials_is_limited))
