/* Reading single certificates (RFC 5280). */
#include <time.h>

#include <openssl/err.h>
#include <openssl/pem.h>

#include "certs/x509.h"

struct bytes certs_asn1_bytes(const ASN1_STRING *string)
{
    return string ? (struct bytes){ASN1_STRING_get0_data(string), (size_t)ASN1_STRING_length(string)}
                  : BYTES_NONE;
}

static bool read_time(const ASN1_TIME *time, millis *result)
{
    struct tm fields;
    if (ASN1_TIME_to_tm(time, &fields) != 1)
        return false;
    *result = SECONDS(timegm(&fields));
    return true;
}

static bool read_validity(const X509 *x509, struct certs_validity *validity)
{
    return read_time(X509_get0_notBefore(x509), &validity->not_before) &&
           read_time(X509_get0_notAfter(x509), &validity->not_after);
}

struct certs_validity certs_x509_validity(const X509 *x509)
{
    struct certs_validity validity = {0};
    (void)read_validity(x509, &validity);
    return validity;
}

X509 *certs_x509_parse(struct bytes der, struct error *error)
{
    struct tlv_reader spki;
    if (!certs_der_find_spki(der, &spki, error))
        return NULL;
    const uint8_t *at = der.data;
    X509 *x509 = d2i_X509(NULL, &at, (long)der.len);
    struct certs_validity validity;
    const char *fault = !x509                             ? "not an X.509 certificate"
                        : !read_validity(x509, &validity) ? "a date is malformed"
                        : X509_get_extension_flags(x509) & EXFLAG_INVALID
                            ? "an extension is malformed or repeated"
                            : NULL;
    ERR_clear_error();
    if (!fault)
        return x509;
    error_format(error, "%s", fault);
    X509_free(x509);
    return NULL;
}

bool certs_parse(struct bytes der, struct certs_parsed *parsed, struct error *error)
{
    parsed->x509 = certs_x509_parse(der, error);
    return parsed->x509 && certs_public_key_from_certificate(der, &parsed->key, error);
}

struct bytes certs_certificate_parse(struct arena *arena, struct bytes content, struct error *error)
{
    struct buf der = {0};
    X509 *x509 = certs_pem_unwrap(content, "CERTIFICATE", &der, error)
                     ? certs_x509_parse(buf_bytes(&der), error)
                     : NULL;
    const struct bytes certificate = x509 ? arena_copy(arena, buf_bytes(&der)) : BYTES_NONE;
    X509_free(x509);
    buf_free(&der);
    return certificate;
}

struct bytes certs_certificate_load(struct arena *arena, const char *path, struct error *error)
{
    struct buf content = {0};
    struct bytes certificate = BYTES_NONE;
    if (file_read(path, CERTS_FILE_LIMIT, &content, error)) {
        certificate = certs_certificate_parse(arena, buf_bytes(&content), error);
        if (!certificate.data)
            error_prefix(error, "%s", file_label(path));
    }
    buf_free(&content);
    return certificate;
}

void certs_certificate_put_pem(struct buf *out, struct bytes certificate)
{
    if (!certificate.len)
        return;
    BIO *bio = mem_required(BIO_new(BIO_s_mem()));
    certs_require(PEM_write_bio(bio, PEM_STRING_X509, "", certificate.data, (long)certificate.len));
    certs_drain_bio(out, bio);
}

static struct bytes key_id(struct arena *arena, struct bytes certificate,
                           const ASN1_OCTET_STRING *(*get)(X509 *x509), const char *name, struct error *error)
{
    X509 *x509 = certs_x509_parse(certificate, error);
    if (!x509)
        return BYTES_NONE;
    const struct bytes id = arena_copy(arena, certs_asn1_bytes(get(x509)));
    if (!id.data)
        error_format(error, "the certificate has no %s", name);
    X509_free(x509);
    return id;
}

struct bytes certs_certificate_key_id(struct arena *arena, struct bytes certificate, struct error *error)
{
    return key_id(arena, certificate, X509_get0_subject_key_id, "subjectKeyIdentifier", error);
}

struct bytes certs_certificate_issuer_key_id(struct arena *arena, struct bytes certificate,
                                             struct error *error)
{
    return key_id(arena, certificate, X509_get0_authority_key_id, "authorityKeyIdentifier", error);
}
