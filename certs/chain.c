/* SGP.22 4.5.2.2: certificate verification. */
#include <stdlib.h>

#include "certs/x509.h"

const struct text_name certs_verdict_names[] = {
    {CERTS_VALID, "valid"},
    {CERTS_EUM_INVALID, "eumCertificateInvalid"},
    {CERTS_EUM_EXPIRED, "eumCertificateExpired"},
    {CERTS_EUICC_INVALID, "euiccCertificateInvalid"},
    {CERTS_EUICC_EXPIRED, "euiccCertificateExpired"},
    {CERTS_CI_UNKNOWN, "ciPKUnknown"},
    {0, NULL},
};

struct anchor {
    struct certs_parsed ci;
    struct bytes key_id;
};

struct certs_trust {
    struct anchor *anchors;
    size_t count;
};

struct certs_trust *certs_trust_new(void)
{
    return mem_alloc(1, sizeof(struct certs_trust));
}

void certs_trust_free(struct certs_trust *trust)
{
    if (!trust)
        return;
    for (size_t i = 0; i < trust->count; i++) {
        X509_free(trust->anchors[i].ci.x509);
        bytes_free(&trust->anchors[i].key_id);
    }
    free(trust->anchors);
    free(trust);
}

static struct anchor *find_anchor(const struct certs_trust *trust, struct bytes key_id)
{
    for (size_t i = 0; i < trust->count; i++)
        if (bytes_equal(trust->anchors[i].key_id, key_id))
            return &trust->anchors[i];
    return NULL;
}

/* Leaves in `ci` whatever it does not keep. Of two certificates for one key, the later to expire stays. */
static bool keep(struct certs_trust *trust, struct certs_parsed *ci, struct error *error)
{
    const struct bytes key_id = certs_asn1_bytes(X509_get0_subject_key_id(ci->x509));
    struct anchor *anchor = find_anchor(trust, key_id);
    if (!anchor) {
        trust->anchors = mem_resize(trust->anchors, trust->count + 1, sizeof(*trust->anchors));
        trust->anchors[trust->count++] = (struct anchor){*ci, bytes_clone(key_id)};
        ci->x509 = NULL;
    } else if (!certs_public_key_equal(&anchor->ci.key, &ci->key)) {
        error_format(error, "a trusted CI with another key has the same key identifier");
        certs_x509_blame(error, CERTS_CI, ci->x509);
        return false;
    } else if (certs_x509_validity(ci->x509).not_after > certs_x509_validity(anchor->ci.x509).not_after) {
        X509 *older = anchor->ci.x509;
        anchor->ci.x509 = ci->x509;
        ci->x509 = older;
    }
    return true;
}

bool certs_trust_add(struct certs_trust *trust, struct bytes ci_certificate, struct error *error)
{
    struct certs_parsed ci = {0};
    const bool ok = certs_parse_ci(ci_certificate, &ci, error) && keep(trust, &ci, error);
    X509_free(ci.x509);
    return ok;
}

size_t certs_trust_count(const struct certs_trust *trust)
{
    return trust->count;
}

struct bytes certs_trust_key_id(const struct certs_trust *trust, size_t index)
{
    return index < trust->count ? trust->anchors[index].key_id : BYTES_NONE;
}

struct validation {
    struct certs_trust trust;
    enum certs_name_rule names;
    millis now;
    const struct anchor *anchor;
    struct certs_parsed eum;
    struct certs_parsed euicc;
    struct certs_chain chain;
};

static enum certs_verdict choose_anchor(struct validation *validation, struct error *error)
{
    const struct bytes key_id = certs_asn1_bytes(X509_get0_authority_key_id(validation->eum.x509));
    if (!key_id.data) {
        error_format(error, "authorityKeyIdentifier is missing");
        return CERTS_EUM_INVALID;
    }
    validation->anchor = find_anchor(&validation->trust, key_id);
    if (!validation->anchor) {
        struct arena arena = {0};
        error_format(error, "no trusted CI has its issuer's key identifier, %s", text_hex(&arena, key_id));
        arena_free(&arena);
        return CERTS_CI_UNKNOWN;
    }
    if (!certs_check_dates(validation->anchor->ci.x509, validation->now, error)) {
        certs_x509_blame(error, CERTS_CI, validation->anchor->ci.x509);
        return CERTS_CI_UNKNOWN;
    }
    return CERTS_VALID;
}

/* Dates come last, so that "expired" is said only of a certificate that is otherwise sound. */
static enum certs_verdict check_eum(struct validation *validation, struct bytes der, struct error *error)
{
    struct certs_parsed *eum = &validation->eum;
    if (!certs_parse(der, eum, error) || !certs_check_role(eum->x509, CERTS_EUM, error))
        return CERTS_EUM_INVALID;
    const enum certs_verdict verdict = choose_anchor(validation, error);
    if (verdict != CERTS_VALID)
        return verdict;
    if (!certs_check_issuer(eum, &validation->anchor->ci, error) ||
        !certs_check_eum_constraints(eum->x509, error))
        return CERTS_EUM_INVALID;
    validation->chain.ci_key_id = validation->anchor->key_id;
    return certs_check_dates(eum->x509, validation->now, error) ? CERTS_VALID : CERTS_EUM_EXPIRED;
}

static bool check_names(const struct validation *validation, struct error *error)
{
    X509 *eum = validation->eum.x509;
    X509 *euicc = validation->euicc.x509;
    if (validation->names == CERTS_NAMES_BY_SGP22)
        return certs_check_permitted(eum, euicc, validation->chain.eid, error);
    return validation->names == CERTS_NAMES_UNCHECKED || certs_check_subtrees(eum, euicc, error);
}

static enum certs_verdict check_euicc(struct validation *validation, struct bytes der, struct error *error)
{
    struct certs_parsed *euicc = &validation->euicc;
    if (!certs_parse(der, euicc, error) || !certs_check_role(euicc->x509, CERTS_EUICC, error) ||
        !certs_check_issuer(euicc, &validation->eum, error) ||
        !certs_euicc_eid(euicc->x509, validation->chain.eid, error) || !check_names(validation, error))
        return CERTS_EUICC_INVALID;
    validation->chain.key = euicc->key;
    return certs_check_dates(euicc->x509, validation->now, error) ? CERTS_VALID : CERTS_EUICC_EXPIRED;
}

enum certs_verdict certs_chain_validate(const struct certs_trust *trust, struct bytes eum_certificate,
                                        struct bytes euicc_certificate, millis now, struct certs_chain *chain,
                                        struct error *error)
{
    return certs_chain_validate_as(NULL, PARTY_LAB, trust, eum_certificate, euicc_certificate, now, chain,
                                   error);
}

enum certs_verdict certs_chain_validate_as(const struct hook *hook, enum party by,
                                           const struct certs_trust *trust, struct bytes eum_certificate,
                                           struct bytes euicc_certificate, millis now,
                                           struct certs_chain *chain, struct error *error)
{
    const size_t count = (size_t)hook_number(hook, by, HOOK_CI_COUNT, (int64_t)trust->count);
    struct validation validation = {
        .trust = {trust->anchors, count < trust->count ? count : trust->count},
        .names = (enum certs_name_rule)hook_number(hook, by, HOOK_NAME_RULE, CERTS_NAMES_BY_SGP22),
        .now = now,
    };
    enum certs_verdict verdict = check_eum(&validation, eum_certificate, error);
    if (verdict != CERTS_VALID) {
        certs_x509_blame(error, CERTS_EUM, validation.eum.x509);
    } else {
        verdict = check_euicc(&validation, euicc_certificate, error);
        if (verdict == CERTS_VALID)
            *chain = validation.chain;
        else
            certs_x509_blame(error, CERTS_EUICC, validation.euicc.x509);
    }
    X509_free(validation.eum.x509);
    X509_free(validation.euicc.x509);
    return verdict;
}
