/* SGP.22 4.5.2.1: what the certificate of each role holds, and the checks that follow from it. */
#include <openssl/err.h>

#include "certs/x509.h"

enum {
    SUBJECT_SHOWN = 160
};

/* Owners are under 2.999, the arc for examples. The eIM has no RSP role policy. */
const struct certs_profile certs_profiles[CERTS_ROLE_COUNT] = {
    [CERTS_CI] = {.label = "CI",
                  .policy = "2.23.146.1.2.1.0",
                  .owner = "2.999.1",
                  .key_usage = KU_KEY_CERT_SIGN,
                  .is_ca = true,
                  .issued_key_usage = "critical,keyCertSign,cRLSign",
                  .issued_constraints = "critical,CA:TRUE"},
    [CERTS_EUM] = {.label = "EUM",
                   .policy = "2.23.146.1.2.1.2",
                   .owner = "2.999.5",
                   .key_usage = KU_KEY_CERT_SIGN,
                   .is_ca = true,
                   .issued_key_usage = "critical,keyCertSign",
                   .issued_constraints = "critical,CA:TRUE,pathlen:0"},
    [CERTS_EUICC] = {.label = "eUICC",
                     .policy = "2.23.146.1.2.1.1",
                     .key_usage = KU_DIGITAL_SIGNATURE,
                     .issued_key_usage = "critical,digitalSignature"},
    [CERTS_EIM_SIGN] = {.label = "eIM signing",
                        .owner = "2.999.20",
                        .key_usage = KU_DIGITAL_SIGNATURE,
                        .issued_key_usage = "critical,digitalSignature"},
    [CERTS_EIM_TLS] = {.label = "eIM TLS",
                       .owner = "2.999.20",
                       .key_usage = KU_DIGITAL_SIGNATURE,
                       .issued_key_usage = "critical,digitalSignature",
                       .issued_purposes = "critical,serverAuth,clientAuth"},
    [CERTS_DP_AUTH] = {.label = "DPauth",
                       .policy = "2.23.146.1.2.1.4",
                       .owner = CERTS_SMDP_OID,
                       .key_usage = KU_DIGITAL_SIGNATURE,
                       .issued_key_usage = "critical,digitalSignature"},
    [CERTS_DP_PB] = {.label = "DPpb",
                     .policy = "2.23.146.1.2.1.5",
                     .owner = CERTS_SMDP_OID,
                     .key_usage = KU_DIGITAL_SIGNATURE,
                     .issued_key_usage = "critical,digitalSignature"},
    [CERTS_DP_TLS] = {.label = "DPtls",
                      .policy = "2.23.146.1.2.1.3",
                      .owner = CERTS_SMDP_OID,
                      .key_usage = KU_DIGITAL_SIGNATURE,
                      .issued_key_usage = "critical,digitalSignature",
                      .issued_purposes = "critical,serverAuth,clientAuth"},
    [CERTS_DS_AUTH] = {.label = "DSauth",
                       .policy = "2.23.146.1.2.1.7",
                       .owner = CERTS_SMDS_OID,
                       .key_usage = KU_DIGITAL_SIGNATURE,
                       .issued_key_usage = "critical,digitalSignature"},
    [CERTS_DS_TLS] = {.label = "DStls",
                      .policy = "2.23.146.1.2.1.6",
                      .owner = CERTS_SMDS_OID,
                      .key_usage = KU_DIGITAL_SIGNATURE,
                      .issued_key_usage = "critical,digitalSignature",
                      .issued_purposes = "critical,serverAuth,clientAuth"},
};

void certs_x509_blame(struct error *error, enum certs_role role, const X509 *x509)
{
    if (!x509) {
        error_prefix(error, "%s certificate", certs_profiles[role].label);
        return;
    }
    struct buf subject = {0};
    BIO *bio = mem_required(BIO_new(BIO_s_mem()));
    if (X509_NAME_print_ex(bio, X509_get_subject_name(x509), 0,
                           XN_FLAG_SEP_CPLUS_SPC | ASN1_STRFLGS_RFC2253) < 0)
        ERR_clear_error();
    certs_drain_bio(&subject, bio);
    /* A long subject must not push the cause out of the message. */
    const struct bytes shown = text_truncate(buf_bytes(&subject), SUBJECT_SHOWN);
    error_prefix(error, "%s certificate (%.*s)", certs_profiles[role].label, (int)shown.len,
                 (const char *)shown.data);
    buf_free(&subject);
}

bool certs_has_role_policy(const X509 *x509, enum certs_role role)
{
    CERTIFICATEPOLICIES *policies = X509_get_ext_d2i(x509, NID_certificate_policies, NULL, NULL);
    ASN1_OBJECT *wanted = mem_required(OBJ_txt2obj(certs_profiles[role].policy, 1));
    bool found = false;
    for (int i = 0; i < sk_POLICYINFO_num(policies); i++)
        found = found || OBJ_cmp(sk_POLICYINFO_value(policies, i)->policyid, wanted) == 0;
    ASN1_OBJECT_free(wanted);
    CERTIFICATEPOLICIES_free(policies);
    ERR_clear_error();
    return found;
}

static bool is_understood(int nid, enum certs_role role)
{
    switch (nid) {
    case NID_key_usage:
    case NID_basic_constraints:
    case NID_certificate_policies:
    case NID_subject_alt_name:
    case NID_subject_key_identifier:
    case NID_authority_key_identifier:
        return true;
    case NID_name_constraints:
        return role == CERTS_EUM;
    case NID_ext_key_usage:
        return certs_profiles[role].issued_purposes != NULL;
    default:
        return false;
    }
}

/* RFC 5280 4.2. */
static bool check_critical_extensions(const X509 *x509, enum certs_role role, struct error *error)
{
    for (int i = 0; i < X509_get_ext_count(x509); i++) {
        X509_EXTENSION *extension = X509_get_ext(x509, i);
        const ASN1_OBJECT *type = X509_EXTENSION_get_object(extension);
        if (X509_EXTENSION_get_critical(extension) && !is_understood(OBJ_obj2nid(type), role)) {
            char oid[80] = "";
            (void)OBJ_obj2txt(oid, sizeof(oid), type, 1);
            return error_set(error, "critical extension %s is unknown for this role", oid);
        }
    }
    return true;
}

bool certs_check_role(X509 *x509, enum certs_role role, struct error *error)
{
    const struct certs_profile *profile = &certs_profiles[role];
    const uint32_t flags = X509_get_extension_flags(x509);
    if (X509_get_version(x509) != X509_VERSION_3)
        return error_set(error, "not of X.509 version 3");
    /* A CI is trusted because the user named it. One from plain `openssl req -x509` states neither policy nor
     * key usage, and is held only to those that it states. */
    const bool needs_policy =
        role != CERTS_CI || X509_get_ext_by_NID(x509, NID_certificate_policies, -1) >= 0;
    const uint32_t key_usage = role == CERTS_CI || flags & EXFLAG_KUSAGE ? X509_get_key_usage(x509) : 0;
    if (needs_policy && profile->policy && !certs_has_role_policy(x509, role))
        return error_set(error, "certificatePolicies lacks the %s role, %s", profile->label, profile->policy);
    if (!(key_usage & profile->key_usage))
        return error_set(error, "keyUsage lacks %s", profile->is_ca ? "keyCertSign" : "digitalSignature");
    if (((flags & EXFLAG_CA) != 0) != profile->is_ca)
        return error_set(error, "basicConstraints %s it a CA", profile->is_ca ? "does not make" : "makes");
    if (profile->is_ca && !certs_asn1_bytes(X509_get0_subject_key_id(x509)).len)
        return error_set(error, "subjectKeyIdentifier is missing");
    return check_critical_extensions(x509, role, error);
}

static bool check_issuer_key_id(X509 *subject, X509 *issuer, struct error *error)
{
    const struct bytes stated = certs_asn1_bytes(X509_get0_authority_key_id(subject));
    const struct bytes actual = certs_asn1_bytes(X509_get0_subject_key_id(issuer));
    if (!stated.data)
        return subject == issuer || error_set(error, "authorityKeyIdentifier is missing");
    if (bytes_equal(stated, actual))
        return true;
    struct arena arena = {0};
    error_format(error, "issued by key %s, not by %s", text_hex(&arena, stated), text_hex(&arena, actual));
    arena_free(&arena);
    return false;
}

bool certs_check_issuer(const struct certs_parsed *subject, const struct certs_parsed *issuer,
                        struct error *error)
{
    if (!check_issuer_key_id(subject->x509, issuer->x509, error))
        return false;
    if (X509_NAME_cmp(X509_get_issuer_name(subject->x509), X509_get_subject_name(issuer->x509)) != 0)
        return error_set(error, "its issuer's name is not the subject of the issuing certificate");
    if (subject->key.curve != issuer->key.curve)
        return error_set(error, "its key is on %s, its issuer's on %s", certs_curve_name(subject->key.curve),
                         certs_curve_name(issuer->key.curve));
    if (subject != issuer && X509_get_signature_nid(subject->x509) != NID_ecdsa_with_SHA256)
        return error_set(error, "signed with %s instead of ecdsa-with-SHA256",
                         OBJ_nid2ln(X509_get_signature_nid(subject->x509)));
    if (X509_verify(subject->x509, X509_get0_pubkey(issuer->x509)) == 1)
        return true;
    ERR_clear_error();
    return error_set(error, "the signature does not match its issuer's key");
}

bool certs_check_dates(const X509 *x509, millis now, struct error *error)
{
    const struct certs_validity validity = certs_x509_validity(x509);
    const bool early = now < validity.not_before;
    /* RFC 5280 4.1.2.5: the last second is included. */
    if (now == CERTS_ANY_TIME || (!early && now < validity.not_after + SECONDS(1)))
        return true;
    struct buf text = {0};
    buf_add_text(&text, early ? "not valid before " : "expired on ");
    clock_format_time(&text, early ? validity.not_before : validity.not_after);
    buf_add_text(&text, "; the time is ");
    clock_format_time(&text, now);
    error_format(error, "%s", buf_text(&text));
    buf_free(&text);
    return false;
}

bool certs_parse_ci(struct bytes der, struct certs_parsed *ci, struct error *error)
{
    const bool ok = certs_parse(der, ci, error) && certs_check_role(ci->x509, CERTS_CI, error) &&
                    (X509_get_pathlen(ci->x509) != 0 ||
                     error_set(error, "a path length of 0 leaves no room for an EUM")) &&
                    (certs_check_issuer(ci, ci, error) || error_wrap(error, "not self-signed"));
    if (!ok)
        certs_x509_blame(error, CERTS_CI, ci->x509);
    return ok;
}
