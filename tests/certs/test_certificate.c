#include <openssl/pem.h>

#include "tests/certs/fixtures.h"

static struct bytes some_certificate(void)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    const struct bytes certificate = identity_of(pki, CERTS_EUM).certificate;
    certs_pki_free(pki);
    return certificate;
}

static struct bytes pem_of(struct bytes der, const char *label)
{
    BIO *bio = BIO_new(BIO_s_mem());
    REQUIRE(PEM_write_bio(bio, label, "", der.data, (long)der.len) > 0);
    return take_bio(bio);
}

/* With CRLF and a byte-order mark; `width` is 1 for UTF-8 and 2 for UTF-16LE. */
static struct bytes from_windows(struct bytes text, size_t width)
{
    struct buf out = {0};
    buf_add(&out, hex(width == 1 ? "EFBBBF" : "FFFE"));
    for (size_t i = 0; i < text.len; i++) {
        if (text.data[i] == '\n')
            buf_add(&out, bytes_slice(BYTES('\r', 0), 0, width));
        buf_add(&out, bytes_slice(BYTES(text.data[i], 0), 0, width));
    }
    const struct bytes result = arena_copy(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return result;
}

TEST(files_are_read_as_people_have_them)
{
    const struct bytes der = some_certificate();
    const struct bytes pem = pem_of(der, "CERTIFICATE");
    const struct bytes contents[] = {
        der,
        pem,
        bytes_slice(pem, 0, pem.len - 1),
        from_windows(pem, 1),
        from_windows(pem, 2),
        join(bytes_of_text("0 s:O = Latin-1 \xE9\n"), join(pem, bytes_of_text("more text\n"))),
        join(pem_of(BYTES(1, 2, 3), "ENCRYPTED PRIVATE KEY"), pem),
    };
    for (size_t i = 0; i < ARRAY_LEN(contents); i++) {
        struct bytes read;
        assert_accepted((read = certs_certificate_parse(test_arena(), contents[i], &error)).data);
        assert_bytes(read, der);
    }
}

TEST(other_files_are_explained)
{
    const struct bytes der = some_certificate();
    const struct bytes pem = pem_of(der, "CERTIFICATE");
    const size_t huge = (1 << 20) + 1;
    const struct {
        struct bytes content;
        const char *message;
    } cases[] = {
        {BYTES_NONE, "found nothing"},
        {bytes_of_text("hello\n"), "as PEM or DER, found neither"},
        {pem_of(der, "CERTIFICATE REQUEST"), "expected a PEM CERTIFICATE, found CERTIFICATE REQUEST"},
        {join(pem, pem), "a second CERTIFICATE"},
        {join(bytes_of_text("\n\n"), bytes_slice(pem, 0, 200)), "line 3: the PEM block is cut short"},
        {join(join(bytes_slice(pem, 0, 200), bytes_of_text("\n")), pem),
         "line 1: the PEM block is cut short"},
        {pem_of(bytes_slice(der, 0, 200), "CERTIFICATE"), "offset "},
        {join(der, BYTES(0)), arena_printf(test_arena(), "offset %zu: more bytes", der.len)},
        {nested(3), "offset 4: expected serialNumber"},
        {hex("3016 300F 020101 3000 3000 3000 3000 3002 0500 3000 030100"), "not an X.509 certificate"},
        {nested(5000), "nested more than 16 deep"},
        {{arena_alloc(test_arena(), huge, 1), huge}, "larger than the limit"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(certs_certificate_parse(test_arena(), cases[i].content, &error).data,
                       cases[i].message);
}

TEST(every_truncation_is_refused_with_an_offset)
{
    const struct bytes der = some_certificate();
    struct certs_public_key key;
    for (size_t len = 1; len < der.len; len++) {
        struct bytes cut = bytes_clone(bytes_slice(der, 0, len));
        assert_refused(certs_certificate_parse(test_arena(), cut, &error).data, "offset ");
        assert_refused(certs_public_key_from_certificate(cut, &key, &error), "offset ");
        bytes_free(&cut);
    }
}

TEST(key_identifiers_come_from_the_extensions)
{
    const struct bytes ci = sgp26("CI", CERTS_P256).certificate;
    const struct bytes eum = sgp26("EUM", CERTS_P256).certificate;
    const struct bytes eim = sgp26("S_EIMsign", CERTS_P256).certificate;
    assert_hex(certs_certificate_key_id(test_arena(), eum, NULL), "DD3DA24D350C1CC5D0AF0965F40EC34C5EE409F1");
    assert_hex(certs_certificate_issuer_key_id(test_arena(), eum, NULL),
               "F54172BDF98A95D65CBEB88A38A1C11D800A85C3");
    assert_refused(certs_certificate_key_id(test_arena(), eim, &error).data, "no subjectKeyIdentifier");
    assert_refused(certs_certificate_issuer_key_id(test_arena(), ci, &error).data,
                   "no authorityKeyIdentifier");
    assert_refused(certs_certificate_key_id(test_arena(), BYTES_EMPTY, &error).data, "offset 0");
}

RUN_TESTS(cmocka_unit_test(files_are_read_as_people_have_them), cmocka_unit_test(other_files_are_explained),
          cmocka_unit_test(every_truncation_is_refused_with_an_offset),
          cmocka_unit_test(key_identifiers_come_from_the_extensions))
