/* Making the test PKI, and issuing under it. */
#include <stdlib.h>
#include <string.h>

#include "certs/pki_internal.h"

#define EUM_ORGANIZATION "eimlab test EUM"

enum {
    IIN_DIGITS = 8
};

bool certs_identity_check(const struct certs_identity *identity, struct error *error)
{
    struct certs_public_key certified;
    return certs_public_key_from_certificate(identity->certificate, &certified, error) &&
           (certs_public_key_equal(&certified, &identity->key.public_key) ||
            error_set(error, "the private key does not belong to the certificate"));
}

static bool issue(struct arena *arena, const struct certs_issuer *issuer, struct certs_request request,
                  struct certs_identity *identity, struct error *error)
{
    const struct bytes certificate = certs_issue(arena, issuer, &request, error);
    if (certificate.data)
        *identity = (struct certs_identity){certificate, *request.key};
    return certificate.data;
}

static const char *iin_of(struct arena *arena, const uint8_t eid[EID_LEN])
{
    return arena_printf(arena, "%.*s", IIN_DIGITS, eid_text((struct bytes){eid, EID_LEN}).text);
}

static bool issue_eum(struct certs_pki *pki, const struct certs_key *key, const char *iin,
                      struct certs_identity *identity, struct error *error)
{
    const struct certs_request request = {
        .role = CERTS_EUM,
        .key = key,
        .validity = pki->validity,
        .organization = EUM_ORGANIZATION,
        .common_name = arena_printf(&pki->arena, "EUM %s", iin),
        .iin = iin,
    };
    return issue(&pki->arena, &pki->ci, request, identity, error);
}

/* The key follows from the EUM's, so that a card keeps it from run to run with nothing stored. */
static bool issue_card(const struct certs_pki *pki, const struct certs_issuer *eum, const char *organization,
                       const uint8_t eid[EID_LEN], struct arena *arena, struct certs_identity *identity,
                       struct error *error)
{
    const struct identifier_text digits = eid_text((struct bytes){eid, EID_LEN});
    const struct certs_key key = certs_key_derive_from(&eum->key, digits.text);
    const struct certs_request request = {
        .role = CERTS_EUICC,
        .key = &key,
        .validity = pki->validity,
        .organization = organization,
        .common_name = "test eUICC",
        .eid = digits.text,
    };
    return issue(arena, eum, request, identity, error);
}

static struct certs_key new_key(const struct certs_pki_options *options, enum certs_role role)
{
    const enum certs_curve curve = options->ci ? options->ci->key.public_key.curve : options->curve;
    return options->seeded ? certs_key_derive(curve, options->seed, certs_profiles[role].label)
                           : certs_key_generate(curve);
}

static bool make_ci(struct certs_pki *pki, const struct certs_pki_options *options, struct error *error)
{
    const struct certs_key key = new_key(options, CERTS_CI);
    uint8_t id[CERTS_KEY_ID_LEN];
    certs_public_key_id(&key.public_key, id);
    const struct certs_request request = {
        .role = CERTS_CI,
        .key = &key,
        .validity = pki->validity,
        .organization = CERTS_ORGANIZATION,
        /* The start of the key identifier tells the CIs of two labs apart by name. */
        .common_name = arena_printf(&pki->arena, "test CI %s", text_hex(&pki->arena, (struct bytes){id, 4})),
    };
    return issue(&pki->arena, NULL, request, &pki->identities[CERTS_CI], error);
}

/* The CI must be valid at some time in the PKI's life: its moment nearest to the CI's start is tried. */
static bool check_overlap(const X509 *ci, struct certs_validity validity, struct error *error)
{
    millis moment = certs_x509_validity(ci).not_before;
    if (moment < validity.not_before)
        moment = validity.not_before;
    if (moment > validity.not_after)
        moment = validity.not_after;
    return certs_check_dates(ci, moment, error);
}

static bool adopt_ci(struct certs_pki *pki, const struct certs_identity *given, struct error *error)
{
    struct certs_parsed ci = {0};
    bool ok = certs_parse_ci(given->certificate, &ci, error);
    if (ok && !(certs_identity_check(given, error) && check_overlap(ci.x509, pki->validity, error))) {
        certs_x509_blame(error, CERTS_CI, ci.x509);
        ok = false;
    }
    X509_free(ci.x509);
    pki->identities[CERTS_CI] =
        (struct certs_identity){arena_copy(&pki->arena, given->certificate), given->key};
    return ok;
}

static bool make_card_chain(struct certs_pki *pki, const struct certs_pki_options *options,
                            struct error *error)
{
    const struct certs_key key = new_key(options, CERTS_EUM);
    if (!eid_parse(CERTS_DEFAULT_EID, pki->eid, error) ||
        !issue_eum(pki, &key, iin_of(&pki->arena, pki->eid), &pki->identities[CERTS_EUM], error))
        return false;
    certs_issuer_init(&pki->eum, &pki->identities[CERTS_EUM]);
    return issue_card(pki, &pki->eum, EUM_ORGANIZATION, pki->eid, &pki->arena, &pki->identities[CERTS_EUICC],
                      error);
}

static bool make_servers(struct certs_pki *pki, const struct certs_pki_options *options, struct error *error)
{
    for (enum certs_role role = CERTS_EIM_SIGN; role < CERTS_ROLE_COUNT; role++) {
        const struct certs_key key = new_key(options, role);
        if (!certs_pki_make_server(pki, role, &key, options->tls_names, error))
            return false;
    }
    return true;
}

static bool make(struct certs_pki *pki, const struct certs_pki_options *options, struct error *error)
{
    pki->validity = options->validity;
    if (!certs_check_validity(pki->validity, error) ||
        !(options->ci ? adopt_ci(pki, options->ci, error) : make_ci(pki, options, error)))
        return false;
    pki->has_ci_key = true;
    certs_issuer_init(&pki->ci, &pki->identities[CERTS_CI]);
    pki->ci_key_id = certs_asn1_bytes(X509_get0_subject_key_id(pki->ci.x509));
    return make_card_chain(pki, options, error) && make_servers(pki, options, error);
}

struct certs_pki *certs_pki_new(const struct certs_pki_options *options, struct error *error)
{
    struct certs_pki *pki = mem_alloc(1, sizeof(*pki));
    if (make(pki, options, error))
        return pki;
    certs_pki_free(pki);
    return NULL;
}

static void release_eum(void *issuer)
{
    certs_issuer_free(issuer);
}

void certs_pki_free(struct certs_pki *pki)
{
    if (!pki)
        return;
    map_free(&pki->further_eums, release_eum);
    certs_issuer_free(&pki->eum);
    certs_issuer_free(&pki->ci);
    arena_free(&pki->arena);
    OPENSSL_cleanse(pki, sizeof(*pki));
    free(pki);
}

struct bytes certs_pki_certificate(const struct certs_pki *pki, enum certs_role role)
{
    return pki->identities[role].certificate;
}

const struct certs_key *certs_pki_key(const struct certs_pki *pki, enum certs_role role)
{
    return role != CERTS_CI || pki->has_ci_key ? &pki->identities[role].key : NULL;
}

struct bytes certs_pki_ci_key_id(const struct certs_pki *pki)
{
    return pki->ci_key_id;
}

static const struct certs_issuer *further_eum(struct certs_pki *pki, const char *iin, struct error *error)
{
    struct certs_issuer *eum = map_get(&pki->further_eums, bytes_of_text(iin));
    if (eum)
        return eum;
    if (!pki->has_ci_key) {
        error_format(error,
                     "the EUM does not permit this EID, and an EUM for IIN %s cannot be issued without the "
                     "CI's key (ci.key)",
                     iin);
        return NULL;
    }
    const struct certs_key key = certs_key_derive_from(&pki->eum.key, iin);
    struct certs_identity identity;
    if (!issue_eum(pki, &key, iin, &identity, error))
        return NULL;
    eum = ARENA_NEW(&pki->arena, struct certs_issuer);
    certs_issuer_init(eum, &identity);
    map_put(&pki->further_eums, bytes_of_text(iin), eum);
    return eum;
}

/* Returns the EUM that issued `card`, or NULL. */
static const struct certs_issuer *find_or_issue_card(struct certs_pki *pki, const uint8_t eid[EID_LEN],
                                                     struct arena *arena, struct certs_identity *card,
                                                     struct error *error)
{
    if (memcmp(eid, pki->eid, EID_LEN) == 0) {
        *card = pki->identities[CERTS_EUICC];
        card->certificate = arena_copy(arena, card->certificate);
        return &pki->eum;
    }
    struct arena scratch = {0};
    const char *organization = certs_permitted_organization(&scratch, pki->eum.x509, eid);
    const struct certs_issuer *eum =
        organization ? &pki->eum : further_eum(pki, iin_of(&scratch, eid), error);
    const bool ok =
        eum && issue_card(pki, eum, organization ? organization : EUM_ORGANIZATION, eid, arena, card, error);
    arena_free(&scratch);
    return ok ? eum : NULL;
}

bool certs_pki_issue_euicc(struct certs_pki *pki, const uint8_t eid[EID_LEN], struct arena *arena,
                           struct certs_euicc *euicc, struct error *error)
{
    const struct bytes value = {eid, EID_LEN};
    if (!eid_is_well_formed(value))
        return error_set(error, "an EID has only decimal digits");
    struct certs_identity card;
    const struct certs_issuer *eum = find_or_issue_card(pki, eid, arena, &card, error);
    if (!eum)
        return error_wrap(error, "EID %s", eid_text(value).text);
    *euicc = (struct certs_euicc){card.key, card.certificate, eum->der, pki->ci_key_id};
    return true;
}
