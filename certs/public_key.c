/* Curves, points and SubjectPublicKeyInfo (RFC 5480). */
#include <string.h>

#include <openssl/ec.h>
#include <openssl/err.h>
#include <openssl/objects.h>
#include <openssl/sha.h>

#include "certs/internal.h"

enum {
    TAG_BIT_STRING = 0x03,
    TAG_OID = 0x06,
};

const struct text_name certs_curve_names[] = {
    {CERTS_P256, "P-256"},
    {CERTS_BRAINPOOL_P256R1, "brainpoolP256r1"},
    {0, NULL},
};

int certs_curve_nid(enum certs_curve curve)
{
    return curve == CERTS_P256 ? NID_X9_62_prime256v1 : NID_brainpoolP256r1;
}

const char *certs_curve_name(enum certs_curve curve)
{
    return text_name_of(certs_curve_names, curve);
}

static struct bytes oid_of(int nid)
{
    const ASN1_OBJECT *object = OBJ_nid2obj(nid);
    return (struct bytes){OBJ_get0_data(object), OBJ_length(object)};
}

bool certs_public_key_from_point(enum certs_curve curve, struct bytes point, struct certs_public_key *key,
                                 struct error *error)
{
    const bool whole = point.len == CERTS_POINT_LEN && point.data[0] == 4;
    const bool compressed = point.len == 1 + CERTS_SCALAR_LEN && (point.data[0] == 2 || point.data[0] == 3);
    if (!whole && !compressed)
        return error_set(error, "a point is 04 and 64 bytes, or 02 or 03 and 32 bytes; this has %zu in all",
                         point.len);
    EC_GROUP *group = mem_required(EC_GROUP_new_by_curve_name(certs_curve_nid(curve)));
    EC_POINT *value = mem_required(EC_POINT_new(group));
    struct certs_public_key result = {.curve = curve};
    const bool ok = EC_POINT_oct2point(group, value, point.data, point.len, NULL) == 1 &&
                    EC_POINT_point2oct(group, value, POINT_CONVERSION_UNCOMPRESSED, result.point,
                                       sizeof(result.point), NULL) == sizeof(result.point);
    EC_POINT_free(value);
    EC_GROUP_free(group);
    if (!ok) {
        ERR_clear_error();
        return error_set(error, "the point is not on %s", certs_curve_name(curve));
    }
    *key = result;
    return true;
}

static bool read_algorithm(struct tlv_reader reader, enum certs_curve *curve, struct error *error)
{
    struct tlv oid;
    size_t offset = tlv_offset(&reader);
    if (!certs_der_expect(&reader, TAG_OID, "algorithm", &oid, error))
        return false;
    if (!bytes_equal(oid.value, oid_of(NID_X9_62_id_ecPublicKey)))
        return error_set(error, "offset %zu: not an elliptic-curve key", offset);
    offset = tlv_offset(&reader);
    if (!certs_der_expect(&reader, TAG_OID, "namedCurve", &oid, error))
        return false;
    for (*curve = 0; *curve < CERTS_CURVE_COUNT; ++*curve)
        if (bytes_equal(oid.value, oid_of(certs_curve_nid(*curve))))
            return true;
    return error_set(error, "offset %zu: the curve is neither P-256 nor brainpoolP256r1", offset);
}

static bool read_spki(struct tlv_reader outer, struct certs_public_key *key, struct error *error)
{
    struct tlv tlv;
    enum certs_curve curve;
    if (!certs_der_expect(&outer, CERTS_TAG_SEQUENCE, "subjectPublicKeyInfo", &tlv, error))
        return false;
    struct tlv_reader reader = tlv_reader_inside(&outer, &tlv);
    if (!certs_der_expect(&reader, CERTS_TAG_SEQUENCE, "algorithm", &tlv, error) ||
        !read_algorithm(tlv_reader_inside(&reader, &tlv), &curve, error))
        return false;
    const size_t offset = tlv_offset(&reader);
    if (!certs_der_expect(&reader, TAG_BIT_STRING, "subjectPublicKey", &tlv, error))
        return false;
    if (reader.rest.len)
        return error_set(error, "offset %zu: more bytes follow subjectPublicKey", tlv_offset(&reader));
    if (!bytes_starts_with(tlv.value, BYTES(0)))
        return error_set(error, "offset %zu: subjectPublicKey is not a whole number of bytes", offset);
    return certs_public_key_from_point(curve, bytes_from(tlv.value, 1), key, error) ||
           error_wrap(error, "offset %zu", offset);
}

bool certs_public_key_from_spki(struct bytes spki, struct certs_public_key *key, struct error *error)
{
    return certs_der_check(spki, error) && read_spki(tlv_reader_of(spki), key, error);
}

bool certs_public_key_from_certificate(struct bytes certificate, struct certs_public_key *key,
                                       struct error *error)
{
    struct tlv_reader spki;
    return certs_der_find_spki(certificate, &spki, error) && read_spki(spki, key, error);
}

struct bytes certs_public_key_spki(struct arena *arena, const struct certs_public_key *key)
{
    struct buf out = {0};
    tlv_put(&out, TAG_OID, oid_of(NID_X9_62_id_ecPublicKey));
    tlv_put(&out, TAG_OID, oid_of(certs_curve_nid(key->curve)));
    tlv_wrap(&out, 0, CERTS_TAG_SEQUENCE);
    const size_t bits = out.len;
    buf_add_u8(&out, 0);
    buf_add(&out, BYTES_OF(key->point));
    tlv_wrap(&out, bits, TAG_BIT_STRING);
    tlv_wrap(&out, 0, CERTS_TAG_SEQUENCE);
    const struct bytes spki = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return spki;
}

void certs_public_key_id(const struct certs_public_key *key, uint8_t id[CERTS_KEY_ID_LEN])
{
    certs_require(SHA1(key->point, sizeof(key->point), id) != NULL);
}

bool certs_public_key_equal(const struct certs_public_key *a, const struct certs_public_key *b)
{
    return a->curve == b->curve && memcmp(a->point, b->point, sizeof(a->point)) == 0;
}

EVP_PKEY *certs_public_key_to_evp(const struct certs_public_key *key)
{
    return certs_import_key(NULL, key->curve, key->point, NULL);
}
