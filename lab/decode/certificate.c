/* X.509 certificates: what one says, and whose it is. */
#include <limits.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <string.h>
#include <time.h>

#include "lab/decode/decoder.h"

/* SGP.22 4.5.2.1 */
#define ROLE(number) "2.23.146.1.2.1." #number
static const struct role {
    const char *policy;
    const char *name;
    enum signer signer;
} roles[] = {
    {ROLE(0), "CI", SIGNER_CI},
    {ROLE(1), "eUICC", SIGNER_EUICC},
    {ROLE(2), "EUM", SIGNER_EUM},
    {ROLE(3), "SM-DP+ TLS", SIGNER_UNKNOWN},
    {ROLE(4), "SM-DP+ authentication", SIGNER_SERVER},
    {ROLE(5), "SM-DP+ profile binding", SIGNER_BINDING},
    {ROLE(6), "SM-DS TLS", SIGNER_UNKNOWN},
    {ROLE(7), "SM-DS authentication", SIGNER_SERVER},
};

static X509 *parse(struct bytes der)
{
    const uint8_t *end = der.data;
    X509 *x509 = der.len <= INT_MAX ? d2i_X509(NULL, &end, (long)der.len) : NULL;
    ERR_clear_error();
    if (x509 && end == der.data + der.len)
        return x509;
    X509_free(x509);
    return NULL;
}

static const struct role *role_of(const X509 *x509)
{
    CERTIFICATEPOLICIES *policies = X509_get_ext_d2i(x509, NID_certificate_policies, NULL, NULL);
    const struct role *role = NULL;
    for (int i = 0; i < sk_POLICYINFO_num(policies); i++) {
        char policy[64] = "";
        (void)OBJ_obj2txt(policy, sizeof policy, sk_POLICYINFO_value(policies, i)->policyid, 1);
        for (size_t j = 0; j < ARRAY_LEN(roles); j++)
            if (strcmp(policy, roles[j].policy) == 0)
                role = &roles[j];
    }
    CERTIFICATEPOLICIES_free(policies);
    return role;
}

bool certificate_fits(struct bytes der)
{
    X509 *x509 = bytes_starts_with(der, BYTES(0x30)) ? parse(der) : NULL;
    const bool fits = x509;
    X509_free(x509);
    return fits;
}

bool certificate_is_signed_by(struct bytes der, const struct certs_public_key *key)
{
    X509 *x509 = parse(der);
    EVP_PKEY *issuer = certs_public_key_to_evp(key);
    const bool holds = x509 && issuer && X509_verify(x509, issuer) == 1;
    ERR_clear_error();
    EVP_PKEY_free(issuer);
    X509_free(x509);
    return holds;
}

enum signer certificate_signer(struct bytes der)
{
    X509 *x509 = parse(der);
    const struct role *role = x509 ? role_of(x509) : NULL;
    X509_free(x509);
    return role ? role->signer : SIGNER_UNKNOWN;
}

static void add_name(struct decoder *decoder, const char *key, const X509_NAME *name)
{
    BIO *bio = mem_required(BIO_new(BIO_s_mem()));
    char *text = NULL;
    if (X509_NAME_print_ex(bio, name, 0, XN_FLAG_RFC2253 & ~(unsigned long)ASN1_STRFLGS_ESC_MSB) > 0) {
        const long len = BIO_get_mem_data(bio, &text);
        entry_field(decoder, key, "%.*s", (int)len, text);
    }
    BIO_free(bio);
}

static void add_time(struct decoder *decoder, const char *key, const ASN1_TIME *time)
{
    struct tm parts;
    char text[32];
    if (ASN1_TIME_to_tm(time, &parts) && strftime(text, sizeof text, "%Y-%m-%dT%H:%M:%SZ", &parts))
        entry_field(decoder, key, "%s", text);
}

bool certificate_explain(struct decoder *decoder, struct bytes der, struct error *error)
{
    X509 *x509 = parse(der);
    if (!x509)
        return error_set(error, "offset 0: this is not one whole X.509 certificate");
    const struct role *role = role_of(x509);
    struct certs_public_key key;
    entry_begin(decoder, NULL, "certificate", "X.509 certificate");
    if (role)
        entry_field(decoder, "role", "%s", role->name);
    add_name(decoder, "subject", X509_get_subject_name(x509));
    add_name(decoder, "issuer", X509_get_issuer_name(x509));
    add_time(decoder, "notBefore", X509_get0_notBefore(x509));
    add_time(decoder, "notAfter", X509_get0_notAfter(x509));
    entry_bytes(decoder, "keyId", certs_certificate_key_id(&decoder->arena, der, NULL));
    entry_bytes(decoder, "issuerKeyId", certs_certificate_issuer_key_id(&decoder->arena, der, NULL));
    if (certs_public_key_from_certificate(der, &key, NULL)) {
        entry_field(decoder, "curve", "%s", text_name_of(certs_curve_names, key.curve));
        entry_bytes(decoder, "publicKey", BYTES_OF(key.point));
    }
    X509_free(x509);
    return true;
}
