/* SGP.22 4.5.2.1: building and signing a certificate. */
#include "certs/issue.h"

#include <arpa/inet.h>
#include <string.h>
#include <strings.h>

#include <openssl/err.h>

#define CRL_LOCATION "URI:http://ci.lab.test/ci.crl"
#define YEAR_10000 SECONDS(253402300800)
#define DIGITS "0123456789"
#define LABEL_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-" DIGITS

enum {
    MAX_HOST_NAME = 253,
    MAX_LABEL = 63,
};

void certs_issuer_init(struct certs_issuer *issuer, const struct certs_identity *identity)
{
    issuer->der = identity->certificate;
    issuer->x509 = mem_required(certs_x509_parse(identity->certificate, NULL));
    issuer->key = identity->key;
    issuer->evp = mem_required(certs_key_to_evp(&identity->key));
}

void certs_issuer_free(struct certs_issuer *issuer)
{
    X509_free(issuer->x509);
    EVP_PKEY_free(issuer->evp);
    OPENSSL_cleanse(issuer, sizeof(*issuer));
}

/* Returns the length of the address, or 0 for anything else. */
static size_t parse_address(const char *text, uint8_t address[16])
{
    if (inet_pton(AF_INET, text, address) == 1)
        return 4;
    return inet_pton(AF_INET6, text, address) == 1 ? 16 : 0;
}

/* RFC 1123 2.1, and a wildcard. A last label of digits is a mistyped address. */
static bool is_host_name(const char *name)
{
    if (strlen(name) > MAX_HOST_NAME)
        return false;
    for (const char *label = strncmp(name, "*.", 2) == 0 ? name + 2 : name;;) {
        const size_t len = strspn(label, LABEL_CHARACTERS);
        if (!len || len > MAX_LABEL || label[0] == '-' || label[len - 1] == '-')
            return false;
        if (label[len] != '.')
            return !label[len] && strspn(label, DIGITS) < len;
        label += len + 1;
    }
}

bool certs_check_validity(struct certs_validity validity, struct error *error)
{
    if (validity.not_before >= validity.not_after)
        return error_set(error, "the validity must end after it starts");
    if (validity.not_before < 0 || validity.not_after >= YEAR_10000)
        return error_set(error, "the validity must lie within the years 1970 to 9999");
    return true;
}

static bool check_names(struct certs_names names, struct error *error)
{
    for (size_t i = 0; i < names.count; i++) {
        uint8_t address[16];
        const char *name = names.names[i];
        if (!parse_address(name, address) && !is_host_name(name))
            return error_set(error, "\"%.300s\" is neither a host name nor an IP address", name);
    }
    return true;
}

static bool add_attribute(X509_NAME *name, int nid, const char *text)
{
    return !text ||
           X509_NAME_add_entry_by_NID(name, nid, MBSTRING_UTF8, (const uint8_t *)text, -1, -1, 0) == 1;
}

/* NULL if a part is longer than X.520 allows. */
static X509_NAME *name_of(const char *organization, const char *serial_number, const char *common_name)
{
    X509_NAME *name = mem_required(X509_NAME_new());
    if (add_attribute(name, NID_organizationName, organization) &&
        add_attribute(name, NID_serialNumber, serial_number) &&
        add_attribute(name, NID_commonName, common_name))
        return name;
    ERR_clear_error();
    X509_NAME_free(name);
    return NULL;
}

static ASN1_STRING *string_of(int type, struct bytes value)
{
    ASN1_STRING *string = mem_required(ASN1_STRING_type_new(type));
    certs_require(ASN1_STRING_set(string, value.data, (int)value.len));
    return string;
}

/* Takes over `value`. */
static GENERAL_NAME *general_name(int type, void *value)
{
    GENERAL_NAME *name = mem_required(GENERAL_NAME_new());
    GENERAL_NAME_set0_value(name, type, mem_required(value));
    return name;
}

static void add_value(X509 *x509, int nid, void *value, bool critical)
{
    certs_require(X509_add1_ext_i2d(x509, nid, value, critical, X509V3_ADD_APPEND));
}

/* For constant text only: the notation has no escapes. */
static void add_configured(X509 *x509, int nid, const char *text)
{
    if (!text)
        return;
    X509_EXTENSION *extension = mem_required(X509V3_EXT_nconf_nid(NULL, NULL, nid, text));
    certs_require(X509_add_ext(x509, extension, -1));
    X509_EXTENSION_free(extension);
}

static void add_key_ids(X509 *x509, const struct certs_issuer *issuer, const struct certs_public_key *key)
{
    if (issuer) {
        AUTHORITY_KEYID *authority = mem_required(AUTHORITY_KEYID_new());
        authority->keyid = mem_required(ASN1_OCTET_STRING_dup(X509_get0_subject_key_id(issuer->x509)));
        add_value(x509, NID_authority_key_identifier, authority, false);
        AUTHORITY_KEYID_free(authority);
    }
    uint8_t id[CERTS_KEY_ID_LEN];
    certs_public_key_id(key, id);
    ASN1_STRING *subject = string_of(V_ASN1_OCTET_STRING, BYTES_OF(id));
    add_value(x509, NID_subject_key_identifier, subject, false);
    ASN1_STRING_free(subject);
}

static void add_policy(X509 *x509, const char *oid, bool critical)
{
    CERTIFICATEPOLICIES *policies = mem_required(CERTIFICATEPOLICIES_new());
    POLICYINFO *policy = mem_required(POLICYINFO_new());
    policy->policyid = mem_required(OBJ_txt2obj(oid, 1));
    certs_require(sk_POLICYINFO_push(policies, policy));
    add_value(x509, NID_certificate_policies, policies, critical);
    CERTIFICATEPOLICIES_free(policies);
}

static bool is_repeated(struct certs_names names, size_t index)
{
    for (size_t i = 0; i < index; i++)
        if (strcasecmp(names.names[i], names.names[index]) == 0)
            return true;
    return false;
}

static GENERAL_NAME *server_name(const char *text)
{
    uint8_t address[16];
    const size_t len = parse_address(text, address);
    return len ? general_name(GEN_IPADD, string_of(V_ASN1_OCTET_STRING, (struct bytes){address, len}))
               : general_name(GEN_DNS, string_of(V_ASN1_IA5STRING, bytes_of_text(text)));
}

static void add_alternative_names(X509 *x509, struct certs_names names, const char *owner)
{
    GENERAL_NAMES *list = mem_required(GENERAL_NAMES_new());
    for (size_t i = 0; i < names.count; i++)
        if (!is_repeated(names, i))
            certs_require(sk_GENERAL_NAME_push(list, server_name(names.names[i])));
    certs_require(sk_GENERAL_NAME_push(list, general_name(GEN_RID, OBJ_txt2obj(owner, 1))));
    add_value(x509, NID_subject_alt_name, list, false);
    GENERAL_NAMES_free(list);
}

static void add_name_constraints(X509 *x509, const char *organization, const char *iin)
{
    NAME_CONSTRAINTS *constraints = mem_required(NAME_CONSTRAINTS_new());
    GENERAL_SUBTREE *subtree = mem_required(GENERAL_SUBTREE_new());
    GENERAL_NAME_set0_value(subtree->base, GEN_DIRNAME, mem_required(name_of(organization, iin, NULL)));
    constraints->permittedSubtrees = mem_required(sk_GENERAL_SUBTREE_new_null());
    certs_require(sk_GENERAL_SUBTREE_push(constraints->permittedSubtrees, subtree));
    add_value(x509, NID_name_constraints, constraints, true);
    NAME_CONSTRAINTS_free(constraints);
}

static void add_extensions(X509 *x509, const struct certs_issuer *issuer, const struct certs_request *request)
{
    const struct certs_profile *profile = &certs_profiles[request->role];
    add_key_ids(x509, issuer, &request->key->public_key);
    add_configured(x509, NID_key_usage, profile->issued_key_usage);
    add_configured(x509, NID_ext_key_usage, profile->issued_purposes);
    add_configured(x509, NID_basic_constraints, profile->issued_constraints);
    if (profile->policy)
        add_policy(x509, profile->policy, !profile->issued_purposes); /* not critical for TLS */
    if (profile->owner) {
        add_alternative_names(x509, request->names, request->owner ? request->owner : profile->owner);
        add_configured(x509, NID_crl_distribution_points, CRL_LOCATION);
    }
    if (request->iin)
        add_name_constraints(x509, request->organization, request->iin);
}

/* Each certificate has a key of its own, so a number taken from the key is unique and needs no counter. */
static void set_serial_number(X509 *x509, const struct certs_public_key *key)
{
    uint64_t serial = 1;
    for (size_t i = 1; i < sizeof(serial); i++)
        serial = serial << 8 | key->point[i];
    certs_require(ASN1_INTEGER_set_uint64(X509_get_serialNumber(x509), serial));
}

/* X509_set_pubkey would encode the key and decode it again, at several times the cost of the signature. */
static void set_public_key(X509 *x509, const struct certs_public_key *key)
{
    certs_require(X509_PUBKEY_set0_param(X509_get_X509_PUBKEY(x509), OBJ_nid2obj(NID_X9_62_id_ecPublicKey),
                                         V_ASN1_OBJECT, OBJ_nid2obj(certs_curve_nid(key->curve)),
                                         mem_required(OPENSSL_memdup(key->point, CERTS_POINT_LEN)),
                                         CERTS_POINT_LEN));
}

static struct bytes sign(struct arena *arena, X509 *x509, EVP_PKEY *key)
{
    certs_require(X509_sign(x509, key, EVP_sha256()));
    uint8_t *der = NULL;
    const int len = i2d_X509(x509, &der);
    certs_require(len);
    const struct bytes certificate = arena_copy(arena, (struct bytes){der, (size_t)len});
    OPENSSL_free(der);
    return certificate;
}

struct bytes certs_issue(struct arena *arena, const struct certs_issuer *issuer,
                         const struct certs_request *request, struct error *error)
{
    if (!certs_check_validity(request->validity, error) || !check_names(request->names, error))
        return BYTES_NONE;
    X509_NAME *subject = name_of(request->organization, request->eid, request->common_name);
    if (!subject) {
        error_format(error, "the organization \"%.200s\" is too long for a certificate",
                     request->organization);
        return BYTES_NONE;
    }
    X509 *x509 = mem_required(X509_new());
    certs_require(
        X509_set_version(x509, X509_VERSION_3) && X509_set_subject_name(x509, subject) &&
        X509_set_issuer_name(x509, issuer ? X509_get_subject_name(issuer->x509) : subject) &&
        ASN1_TIME_set(X509_getm_notBefore(x509), (time_t)(request->validity.not_before / SECONDS(1))) &&
        ASN1_TIME_set(X509_getm_notAfter(x509), (time_t)(request->validity.not_after / SECONDS(1))));
    set_serial_number(x509, &request->key->public_key);
    set_public_key(x509, &request->key->public_key);
    add_extensions(x509, issuer, request);
    EVP_PKEY *own = issuer ? NULL : mem_required(certs_key_to_evp(request->key));
    const struct bytes certificate = sign(arena, x509, issuer ? issuer->evp : own);
    EVP_PKEY_free(own);
    X509_free(x509);
    X509_NAME_free(subject);
    return certificate;
}
