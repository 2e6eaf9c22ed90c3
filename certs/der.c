/* The outline of certificates and keys, read without OpenSSL's costly decoders. */
#include "certs/internal.h"

enum {
    MAX_DEPTH = 16,
    TAG_VERSION = 0xA0,
};

bool certs_der_expect(struct tlv_reader *reader, uint32_t tag, const char *name, struct tlv *tlv,
                      struct error *error)
{
    const size_t offset = tlv_offset(reader);
    if (!reader->rest.len)
        return error_set(error, "offset %zu: %s is missing", offset, name);
    if (!tlv_read(reader, tlv, error))
        return false;
    return tlv->tag == tag || error_set(error, "offset %zu: expected %s (tag %02X), found tag %02X", offset,
                                        name, tag, tlv->tag);
}

static bool check_contents(struct tlv_reader reader, unsigned depth, struct error *error)
{
    if (depth > MAX_DEPTH)
        return error_set(error, "offset %zu: nested more than %d deep", tlv_offset(&reader), MAX_DEPTH);
    while (reader.rest.len) {
        struct tlv tlv;
        if (!tlv_read(&reader, &tlv, error))
            return false;
        if (tlv_is_constructed(tlv.tag) &&
            !check_contents(tlv_reader_inside(&reader, &tlv), depth + 1, error))
            return false;
    }
    return true;
}

bool certs_der_check(struct bytes der, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(der);
    struct tlv outer;
    if (!certs_der_expect(&reader, CERTS_TAG_SEQUENCE, "a SEQUENCE", &outer, error))
        return false;
    if (reader.rest.len)
        return error_set(error, "offset %zu: more bytes follow the end", tlv_offset(&reader));
    return check_contents(tlv_reader_inside(&reader, &outer), 1, error);
}

static bool enter(struct tlv_reader *reader, const char *name, struct tlv_reader *inside, struct error *error)
{
    struct tlv tlv;
    if (!certs_der_expect(reader, CERTS_TAG_SEQUENCE, name, &tlv, error))
        return false;
    *inside = tlv_reader_inside(reader, &tlv);
    return true;
}

/* RFC 5280 4.1. */
bool certs_der_find_spki(struct bytes certificate, struct tlv_reader *spki, struct error *error)
{
    static const struct {
        uint32_t tag;
        const char *name;
    } before[] = {
        {0x02, "serialNumber"}, {0x30, "signature"}, {0x30, "issuer"}, {0x30, "validity"}, {0x30, "subject"},
    };
    struct tlv_reader input = tlv_reader_of(certificate);
    struct tlv_reader outer;
    struct tlv_reader fields;
    struct tlv tlv;
    if (!certs_der_check(certificate, error) || !enter(&input, "a certificate", &outer, error) ||
        !enter(&outer, "tbsCertificate", &fields, error))
        return false;
    if (bytes_starts_with(fields.rest, BYTES(TAG_VERSION)) && !tlv_read(&fields, &tlv, error))
        return false;
    for (size_t i = 0; i < ARRAY_LEN(before); i++)
        if (!certs_der_expect(&fields, before[i].tag, before[i].name, &tlv, error))
            return false;
    *spki = fields;
    return certs_der_expect(&fields, CERTS_TAG_SEQUENCE, "subjectPublicKeyInfo", &tlv, error) &&
           certs_der_expect(&outer, CERTS_TAG_SEQUENCE, "signatureAlgorithm", &tlv, error) &&
           certs_der_expect(&outer, 0x03, "signatureValue", &tlv, error);
}
