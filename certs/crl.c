#include <string.h>

#include <openssl/err.h>

#include "certs/x509.h"

enum {
    MAX_NUMBER_LEN = 20, /* RFC 5280 4.1.2.2, 5.2.3 */
    SIGN_BIT = 0x80,
};

enum extension {
    AUTHORITY_KEY_ID,
    CRL_NUMBER,
    DELTA_INDICATOR,
    DISTRIBUTION_POINT,
    TOTAL_PARTS,
    PART_NUMBER,
    REASON,
    EXPIRY,
    EXTENSION_COUNT,
};

static const struct {
    const char *oid;
    const char *name;
} extensions[EXTENSION_COUNT] = {
    [AUTHORITY_KEY_ID] = {"2.5.29.35", "authorityKeyIdentifier"},
    [CRL_NUMBER] = {"2.5.29.20", "cRLNumber"},
    [DELTA_INDICATOR] = {"2.5.29.27", "deltaCRLIndicator"},
    [DISTRIBUTION_POINT] = {"2.5.29.28", "issuingDistributionPoint"},
    [TOTAL_PARTS] = {"2.23.146.1.2.0.2", "totalPartialCrlNumber"},
    [PART_NUMBER] = {"2.23.146.1.2.0.3", "partialCrlNumber"},
    [REASON] = {"2.5.29.21", "reasonCode"},
    [EXPIRY] = {"2.23.146.1.2.0.1", "expDate"},
};

/* `values` starts as absent. */
static bool read_extensions(const STACK_OF(X509_EXTENSION) * list, struct bytes values[EXTENSION_COUNT],
                            struct error *error)
{
    for (int i = 0; i < sk_X509_EXTENSION_num(list); i++) {
        X509_EXTENSION *extension = sk_X509_EXTENSION_value(list, i);
        char oid[80] = "";
        (void)OBJ_obj2txt(oid, sizeof(oid), X509_EXTENSION_get_object(extension), 1);
        size_t known = 0;
        while (known < EXTENSION_COUNT && strcmp(oid, extensions[known].oid) != 0)
            known++;
        if (known == EXTENSION_COUNT) {
            if (X509_EXTENSION_get_critical(extension))
                return error_set(error, "critical extension %s is unknown", oid);
        } else if (values[known].data) {
            return error_set(error, "%s is repeated", extensions[known].name);
        } else {
            const struct bytes value = certs_asn1_bytes(X509_EXTENSION_get_data(extension));
            values[known] = value.data ? value : BYTES_EMPTY;
        }
    }
    return true;
}

/* The content of an INTEGER that is in its shortest form and not negative; else absent. */
static struct bytes natural_number(struct bytes der)
{
    struct tlv_reader reader = tlv_reader_of(der);
    struct tlv tlv;
    if (!tlv_read(&reader, &tlv, NULL) || reader.rest.len || tlv.tag != V_ASN1_INTEGER || tlv.value.len == 0)
        return BYTES_NONE;
    const uint8_t *digits = tlv.value.data;
    const bool has_zero = tlv.value.len > 1 && digits[0] == 0;
    if ((digits[0] & SIGN_BIT) || (has_zero && !(digits[1] & SIGN_BIT)) ||
        tlv.value.len - has_zero > MAX_NUMBER_LEN)
        return BYTES_NONE;
    return tlv.value;
}

static bool read_number(struct arena *arena, const struct bytes values[EXTENSION_COUNT], enum extension which,
                        struct bytes *number, struct error *error)
{
    if (!values[which].data)
        return error_set(error, "%s is missing", extensions[which].name);
    *number = arena_copy(arena, natural_number(values[which]));
    return number->data || error_set(error, "%s is not a natural number of at most %d bytes",
                                     extensions[which].name, MAX_NUMBER_LEN);
}

static bool read_parts(struct arena *arena, const struct bytes values[EXTENSION_COUNT], struct certs_crl *crl,
                       struct error *error)
{
    struct bytes part = BYTES(1);
    struct bytes total = BYTES(1);
    if ((values[TOTAL_PARTS].data || values[PART_NUMBER].data) &&
        (!read_number(arena, values, TOTAL_PARTS, &total, error) ||
         !read_number(arena, values, PART_NUMBER, &part, error)))
        return false;
    crl->part = part.len == 1 ? part.data[0] : 0;
    crl->part_count = total.len == 1 ? total.data[0] : 0;
    return (crl->part >= 1 && crl->part <= crl->part_count && crl->part_count <= CERTS_CRL_MAX_PARTS) ||
           error_set(error, "parts count from 1 to totalPartialCrlNumber, which is %d at most",
                     CERTS_CRL_MAX_PARTS);
}

/* Absent if it is no serial number. */
static struct bytes read_serial(struct arena *arena, const X509_REVOKED *entry)
{
    uint8_t *der = NULL;
    const int len = i2d_ASN1_INTEGER(X509_REVOKED_get0_serialNumber(entry), &der);
    certs_require(len);
    const struct bytes serial = arena_copy(arena, natural_number((struct bytes){der, (size_t)len}));
    OPENSSL_free(der);
    return serial;
}

static bool read_entries(struct arena *arena, X509_CRL *x509, struct certs_crl *crl, struct error *error)
{
    const STACK_OF(X509_REVOKED) *entries = X509_CRL_get_REVOKED(x509);
    const int count = entries ? sk_X509_REVOKED_num(entries) : 0;
    struct bytes *serials = ARENA_ARRAY(arena, struct bytes, (size_t)count);
    crl->serials = serials;
    for (int i = 0; i < count; i++) {
        const X509_REVOKED *entry = sk_X509_REVOKED_value(entries, i);
        struct bytes values[EXTENSION_COUNT] = {0};
        if (!read_extensions(X509_REVOKED_get0_extensions(entry), values, error))
            return error_wrap(error, "entry %d", i + 1);
        const struct bytes serial = read_serial(arena, entry);
        if (!serial.data)
            return error_set(error, "entry %d: the serial number is negative or too long", i + 1);
        if (!bytes_equal(values[REASON], BYTES(V_ASN1_ENUMERATED, 1, CRL_REASON_REMOVE_FROM_CRL)))
            serials[crl->serial_count++] = serial;
    }
    return true;
}

static bool read_crl(struct arena *arena, X509_CRL *x509, struct certs_crl *crl, struct error *error)
{
    enum {
        TAG_KEY_IDENTIFIER = 0x80
    };
    struct bytes values[EXTENSION_COUNT] = {0};
    if (X509_CRL_get_version(x509) != X509_CRL_VERSION_2)
        return error_set(error, "not of version 2");
    if (!read_extensions(X509_CRL_get0_extensions(x509), values, error) ||
        !read_number(arena, values, CRL_NUMBER, &crl->number, error))
        return false;
    if (values[DELTA_INDICATOR].data &&
        !read_number(arena, values, DELTA_INDICATOR, &crl->base_number, error))
        return false;
    crl->ci_key_id = arena_copy(
        arena, tlv_find(tlv_find(values[AUTHORITY_KEY_ID], CERTS_TAG_SEQUENCE), TAG_KEY_IDENTIFIER));
    if (crl->ci_key_id.len == 0)
        return error_set(error, "authorityKeyIdentifier is missing");
    return read_parts(arena, values, crl, error) && read_entries(arena, x509, crl, error);
}

/* The caller calls X509_free. */
static X509 *find_ci(const struct bytes *cis, size_t count, struct bytes key_id)
{
    for (size_t i = 0; i < count; i++) {
        X509 *ci = certs_x509_parse(cis[i], NULL);
        if (ci && bytes_equal(certs_asn1_bytes(X509_get0_subject_key_id(ci)), key_id))
            return ci;
        X509_free(ci);
    }
    return NULL;
}

#define REFUSE(error, verdict, ...) (error_format(error, __VA_ARGS__), CERTS_CRL_##verdict)

static enum certs_crl_verdict check_issuer(X509_CRL *x509, X509 *ci, struct error *error)
{
    if (!(X509_get_key_usage(ci) & KU_CRL_SIGN))
        return REFUSE(error, KEY_NOT_FOUND, "the keyUsage of its CI lacks cRLSign");
    if (X509_CRL_get_signature_nid(x509) != NID_ecdsa_with_SHA256)
        return REFUSE(error, INVALID_SIGNATURE, "it is not signed with ecdsa-with-SHA256");
    if (X509_CRL_verify(x509, X509_get0_pubkey(ci)) != 1)
        return REFUSE(error, INVALID_SIGNATURE, "the signature does not match its CI's key");
    if (X509_NAME_cmp(X509_CRL_get_issuer(x509), X509_get_subject_name(ci)) != 0)
        return REFUSE(error, INVALID_FORMAT, "its issuer's name is not the subject of its CI");
    return CERTS_CRL_VALID;
}

static enum certs_crl_verdict verify(struct arena *arena, X509_CRL *x509, const struct bytes *cis,
                                     size_t ci_count, struct certs_crl *crl, struct error *error)
{
    if (!x509)
        return REFUSE(error, INVALID_FORMAT, "not an X.509 CertificateList");
    if (!read_crl(arena, x509, crl, error))
        return CERTS_CRL_INVALID_FORMAT;
    X509 *ci = find_ci(cis, ci_count, crl->ci_key_id);
    if (!ci)
        return REFUSE(error, KEY_NOT_FOUND, "no trusted CI has its issuer's key identifier, %s",
                      text_hex(arena, crl->ci_key_id));
    const enum certs_crl_verdict verdict = check_issuer(x509, ci, error);
    X509_free(ci);
    return verdict;
}

enum certs_crl_verdict certs_crl_verify(struct arena *arena, struct bytes der, const struct bytes *cis,
                                        size_t ci_count, struct certs_crl *crl, struct error *error)
{
    if (!certs_der_check(der, error))
        return CERTS_CRL_INVALID_FORMAT;
    const uint8_t *at = der.data;
    X509_CRL *x509 = d2i_X509_CRL(NULL, &at, (long)der.len);
    struct certs_crl found = {0};
    const enum certs_crl_verdict verdict = verify(arena, x509, cis, ci_count, &found, error);
    X509_CRL_free(x509);
    ERR_clear_error();
    if (verdict == CERTS_CRL_VALID)
        *crl = found;
    return verdict;
}

int certs_crl_compare_numbers(struct bytes a, struct bytes b)
{
    if (a.len != b.len)
        return a.len < b.len ? -1 : 1;
    return a.len ? memcmp(a.data, b.data, a.len) : 0;
}
