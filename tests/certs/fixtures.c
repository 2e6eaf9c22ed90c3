#include "tests/certs/fixtures.h"

#include <string.h>

#include <openssl/err.h>

void assert_no_openssl_error(void)
{
    if (ERR_peek_error())
        FAIL("left in OpenSSL's queue: %s", ERR_error_string(ERR_get_error(), NULL));
}

struct certs_identity sgp26(const char *role, enum certs_curve curve)
{
    const char *name =
        arena_printf(test_arena(), "CERT_%s_ECDSA_%s.der", role, curve == CERTS_P256 ? "NIST" : "BRP");
    struct certs_identity identity = {.certificate =
                                          test_data(arena_printf(test_arena(), "rsp/sgp26/%s", name))};
    const json_t *keys = json_object_get(test_data_json("rsp/sgp26/test-keys.json"), "keys");
    for (size_t i = 0; i < json_array_size(keys); i++) {
        const json_t *entry = json_array_get(keys, i);
        if (strcmp(test_json_text(entry, "certificate"), name) == 0) {
            assert_accepted(certs_key_from_scalar(curve, hex(test_json_text(entry, "private_scalar")),
                                                  &identity.key, &error));
            return identity;
        }
    }
    FAIL("no key for %s", name);
}

struct certs_pki *seeded_pki(enum certs_curve curve, uint64_t seed)
{
    const struct certs_pki_options options = {
        .curve = curve, .seeded = true, .seed = seed, .validity = TEN_YEARS};
    struct certs_pki *pki;
    assert_accepted(pki = certs_pki_new(&options, &error));
    return pki;
}

struct certs_identity identity_of(const struct certs_pki *pki, enum certs_role role)
{
    const struct certs_key *key = certs_pki_key(pki, role);
    REQUIRE(key);
    return (struct certs_identity){arena_copy(test_arena(), certs_pki_certificate(pki, role)), *key};
}

void assert_card_validates(const struct certs_pki *pki, const struct certs_euicc *card, const char *eid)
{
    struct certs_trust *trust = certs_trust_new();
    struct certs_chain chain;
    assert_accepted(certs_trust_add(trust, certs_pki_certificate(pki, CERTS_CI), &error));
    assert_accepted(certs_chain_validate(trust, card->eum_certificate, card->certificate, START_2026, &chain,
                                         &error) == CERTS_VALID);
    assert_hex(BYTES_OF(chain.eid), eid);
    assert_bytes(chain.ci_key_id, card->ci_key_id);
    REQUIRE(certs_public_key_equal(&chain.key, &card->key.public_key));
    certs_trust_free(trust);
}

struct certs_euicc issue_card(struct certs_pki *pki, const char *eid)
{
    struct certs_euicc card;
    assert_accepted(certs_pki_issue_euicc(pki, hex(eid).data, test_arena(), &card, &error));
    return card;
}

X509 *x509_of(struct bytes der)
{
    X509 *x509 = d2i_X509(NULL, &der.data, (long)der.len);
    REQUIRE(x509);
    return x509;
}

struct bytes sign_again(X509 *x509, const struct certs_key *issuer, const EVP_MD *digest)
{
    EVP_PKEY *key = certs_key_to_evp(issuer);
    BIO *bio = BIO_new(BIO_s_mem());
    REQUIRE(X509_sign(x509, key, digest) > 0 && i2d_X509_bio(bio, x509) == 1);
    EVP_PKEY_free(key);
    X509_free(x509);
    return take_bio(bio);
}

void set_extension(X509 *x509, const char *name, const char *value)
{
    ASN1_OBJECT *type = OBJ_txt2obj(name, 0);
    REQUIRE(type);
    X509_EXTENSION_free(X509_delete_ext(x509, X509_get_ext_by_OBJ(x509, type, -1)));
    ASN1_OBJECT_free(type);
    if (!value)
        return;
    X509_EXTENSION *extension = X509V3_EXT_nconf(NULL, NULL, name, value);
    REQUIRE(extension && X509_add_ext(x509, extension, -1) == 1);
    X509_EXTENSION_free(extension);
}

struct bytes take_bio(BIO *bio)
{
    char *data = NULL;
    const long len = BIO_get_mem_data(bio, &data);
    REQUIRE(len > 0);
    const struct bytes copy = arena_copy(test_arena(), (struct bytes){(const uint8_t *)data, (size_t)len});
    BIO_free(bio);
    return copy;
}

static struct bytes take_buf(struct buf *buf)
{
    const struct bytes copy = arena_copy(test_arena(), buf_bytes(buf));
    buf_free(buf);
    return copy;
}

struct bytes join(struct bytes first, struct bytes second)
{
    struct buf both = {0};
    buf_add(&both, first);
    buf_add(&both, second);
    return take_buf(&both);
}

struct bytes flipped(struct bytes bytes, size_t offset)
{
    REQUIRE(offset < bytes.len);
    uint8_t *copy = arena_dup(test_arena(), bytes.data, bytes.len);
    copy[offset] ^= 1;
    return (struct bytes){copy, bytes.len};
}

struct bytes nested(size_t depth)
{
    struct buf out = {0};
    for (size_t i = 0; i < depth; i++)
        tlv_wrap(&out, 0, 0x30);
    return take_buf(&out);
}
