/* SGP.22 4.5.2.2: verification of CERT.DPauth, CERT.DSauth and CERT.DPpb. */
#include <openssl/err.h>

#include "certs/x509.h"

static struct bytes owner_of(struct arena *arena, const X509 *x509, struct error *error)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(x509, NID_subject_alt_name, NULL, NULL);
    struct bytes owner = BYTES_NONE;
    for (int i = 0; !owner.data && i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);
        if (name->type == GEN_RID)
            owner = arena_copy(arena, (struct bytes){OBJ_get0_data(name->d.rid), OBJ_length(name->d.rid)});
    }
    GENERAL_NAMES_free(names);
    ERR_clear_error();
    if (!owner.data)
        error_format(error, "subjectAltName has no registeredID that names the owner");
    return owner;
}

struct bytes certs_certificate_owner(struct arena *arena, struct bytes certificate, struct error *error)
{
    X509 *x509 = certs_x509_parse(certificate, error);
    const struct bytes owner = x509 ? owner_of(arena, x509, error) : BYTES_NONE;
    X509_free(x509);
    return owner;
}

static struct bytes serial_of(struct arena *arena, const X509 *x509)
{
    uint8_t *der = NULL;
    const int len = i2d_ASN1_INTEGER(X509_get0_serialNumber(x509), &der);
    certs_require(len);
    const struct bytes serial = arena_copy(arena, tlv_find((struct bytes){der, (size_t)len}, V_ASN1_INTEGER));
    OPENSSL_free(der);
    return serial;
}

struct validation {
    struct arena *arena;
    struct certs_server_check check;
    enum certs_role role;
    struct certs_parsed subject;
    struct certs_parsed ci;
    struct certs_server server;
};

static bool is_on_another_curve(const X509 *x509)
{
    ASN1_OBJECT *algorithm = NULL;
    X509_ALGOR *parameters = NULL;
    int type = V_ASN1_UNDEF;
    const void *curve = NULL;
    certs_require(X509_PUBKEY_get0_param(&algorithm, NULL, NULL, &parameters, X509_get_X509_PUBKEY(x509)));
    X509_ALGOR_get0(NULL, &type, &curve, parameters);
    if (OBJ_obj2nid(algorithm) != NID_X9_62_id_ecPublicKey || type != V_ASN1_OBJECT)
        return false;
    for (enum certs_curve ours = 0; ours < CERTS_CURVE_COUNT; ours++)
        if (OBJ_obj2nid(curve) == certs_curve_nid(ours))
            return false;
    return true;
}

static enum certs_server_verdict find_ci(struct validation *validation, struct error *error)
{
    const struct bytes key_id = certs_asn1_bytes(X509_get0_authority_key_id(validation->subject.x509));
    if (!key_id.data) {
        error_format(error, "authorityKeyIdentifier is missing");
        return CERTS_SERVER_INVALID;
    }
    struct certs_parsed *ci = &validation->ci;
    for (size_t i = 0; i < validation->check.ci_count; i++) {
        if (certs_parse(validation->check.cis[i], ci, NULL) &&
            bytes_equal(certs_asn1_bytes(X509_get0_subject_key_id(ci->x509)), key_id)) {
            validation->server.ci_key_id = arena_copy(validation->arena, key_id);
            if (certs_check_dates(ci->x509, validation->check.now, error))
                return CERTS_SERVER_VALID;
            certs_x509_blame(error, CERTS_CI, ci->x509);
            return CERTS_SERVER_CI_UNKNOWN;
        }
        X509_free(ci->x509);
        ci->x509 = NULL;
    }
    error_format(error, "no trusted CI has its issuer's key identifier, %s",
                 text_hex(validation->arena, key_id));
    return CERTS_SERVER_CI_UNKNOWN;
}

/* Role and dates come after the issuer, so that they are blamed only on a genuine certificate. */
static enum certs_server_verdict validate(struct validation *validation, struct bytes der,
                                          struct error *error)
{
    struct certs_parsed *subject = &validation->subject;
    if (!certs_parse(der, subject, error))
        return subject->x509 && is_on_another_curve(subject->x509) ? CERTS_SERVER_UNSUPPORTED_CURVE
                                                                   : CERTS_SERVER_INVALID;
    if (validation->role == CERTS_DP_AUTH && certs_has_role_policy(subject->x509, CERTS_DS_AUTH))
        validation->role = CERTS_DS_AUTH;
    const enum certs_server_verdict verdict = find_ci(validation, error);
    if (verdict != CERTS_SERVER_VALID)
        return verdict;
    if (!certs_check_issuer(subject, &validation->ci, error))
        return CERTS_SERVER_INVALID;
    if (!certs_check_role(subject->x509, validation->role, error))
        return certs_has_role_policy(subject->x509, validation->role) ? CERTS_SERVER_INVALID
                                                                      : CERTS_SERVER_WRONG_ROLE;
    struct certs_server *server = &validation->server;
    server->owner = owner_of(validation->arena, subject->x509, error);
    if (!server->owner.data)
        return CERTS_SERVER_INVALID;
    server->key = subject->key;
    server->is_smds = validation->role == CERTS_DS_AUTH;
    server->serial = serial_of(validation->arena, subject->x509);
    return certs_check_dates(subject->x509, validation->check.now, error) ? CERTS_SERVER_VALID
                                                                          : CERTS_SERVER_EXPIRED;
}

enum certs_server_verdict certs_server_validate(struct arena *arena, struct bytes certificate,
                                                struct certs_server_check check, struct certs_server *server,
                                                struct error *error)
{
    struct validation validation = {
        .arena = arena,
        .check = check,
        .role = check.use == CERTS_FOR_BINDING ? CERTS_DP_PB : CERTS_DP_AUTH,
    };
    const enum certs_server_verdict verdict = validate(&validation, certificate, error);
    if (verdict == CERTS_SERVER_VALID)
        *server = validation.server;
    else
        certs_x509_blame(error, validation.role, validation.subject.x509);
    X509_free(validation.subject.x509);
    X509_free(validation.ci.x509);
    return verdict;
}
