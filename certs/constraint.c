/* SGP.22 4.5.2.1.0.3: an EUM's name constraints. Each subtree holds an organization and an IIN, and
 * covers the cards of that organization whose EID starts with the IIN. The matching of RFC 5280, which
 * compares whole attributes, would refuse every card. */
#include <string.h>

#include <openssl/err.h>

#include "certs/x509.h"

struct subtree {
    const char *organization; /* either is NULL unless the name has it exactly once */
    const char *iin;
};

struct subtrees {
    struct subtree *items;
    size_t count;
};

struct constraints {
    struct subtrees permitted;
    struct subtrees excluded;
};

static const char *attribute(struct arena *arena, const X509_NAME *name, int nid)
{
    const int index = X509_NAME_get_index_by_NID(name, nid, -1);
    if (index < 0 || X509_NAME_get_index_by_NID(name, nid, index) >= 0)
        return NULL;
    uint8_t *utf8 = NULL;
    const int len = ASN1_STRING_to_UTF8(&utf8, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, index)));
    const bool usable = len > 0 && !memchr(utf8, 0, (size_t)len);
    const char *text = usable ? arena_text(arena, (struct bytes){utf8, (size_t)len}) : NULL;
    OPENSSL_free(utf8);
    ERR_clear_error();
    return text;
}

/* Other kinds of name do not bear on an eUICC, which is known by its subject alone. */
static struct subtrees read_subtrees(struct arena *arena, const STACK_OF(GENERAL_SUBTREE) * list,
                                     bool complete_only)
{
    const int count = list ? sk_GENERAL_SUBTREE_num(list) : 0;
    struct subtrees subtrees = {ARENA_ARRAY(arena, struct subtree, (size_t)count), 0};
    for (int i = 0; i < count; i++) {
        const GENERAL_NAME *base = sk_GENERAL_SUBTREE_value(list, i)->base;
        if (base->type != GEN_DIRNAME)
            continue;
        const struct subtree subtree = {attribute(arena, base->d.directoryName, NID_organizationName),
                                        attribute(arena, base->d.directoryName, NID_serialNumber)};
        if (!complete_only || (subtree.organization && subtree.iin))
            subtrees.items[subtrees.count++] = subtree;
    }
    return subtrees;
}

/* An incomplete subtree permits nothing, and excludes whatever it could mean. */
static struct constraints read_constraints(struct arena *arena, const X509 *eum)
{
    NAME_CONSTRAINTS *value = X509_get_ext_d2i(eum, NID_name_constraints, NULL, NULL);
    const struct constraints constraints = {
        .permitted = read_subtrees(arena, value ? value->permittedSubtrees : NULL, true),
        .excluded = read_subtrees(arena, value ? value->excludedSubtrees : NULL, false),
    };
    NAME_CONSTRAINTS_free(value);
    return constraints;
}

static bool covers(struct subtrees subtrees, const char *organization, const char *eid)
{
    for (size_t i = 0; i < subtrees.count; i++) {
        const struct subtree *subtree = &subtrees.items[i];
        if ((!subtree->organization || strcmp(subtree->organization, organization) == 0) &&
            (!subtree->iin || bytes_starts_with(bytes_of_text(eid), bytes_of_text(subtree->iin))))
            return true;
    }
    return false;
}

bool certs_euicc_eid(const X509 *euicc, uint8_t eid[EID_LEN], struct error *error)
{
    struct arena arena = {0};
    const char *text = attribute(&arena, X509_get_subject_name(euicc), NID_serialNumber);
    const bool ok = text && strlen(text) == (size_t)2 * EID_LEN && eid_parse(text, eid, NULL);
    arena_free(&arena);
    return ok || error_set(error, "the subject needs one serialNumber, the 32 digits of the EID");
}

bool certs_check_eum_constraints(const X509 *eum, struct error *error)
{
    struct arena arena = {0};
    const bool ok = read_constraints(&arena, eum).permitted.count > 0;
    arena_free(&arena);
    return ok || error_set(error, "nameConstraints is missing or permits no organization and IIN");
}

static bool refuse(struct subtrees permitted, const char *organization, const char *eid, struct error *error)
{
    struct buf list = {0};
    for (size_t i = 0; i < permitted.count; i++)
        buf_printf(&list, "%s\"%s\" with IIN %s", i ? ", " : "", permitted.items[i].organization,
                   permitted.items[i].iin);
    error_format(error, "the EUM's nameConstraints do not permit \"%s\" with EID %s, only %s", organization,
                 eid, buf_text(&list));
    buf_free(&list);
    return false;
}

bool certs_check_permitted(const X509 *eum, const X509 *euicc, const uint8_t eid[EID_LEN],
                           struct error *error)
{
    struct arena arena = {0};
    const struct constraints constraints = read_constraints(&arena, eum);
    const struct identifier_text digits = eid_text((struct bytes){eid, EID_LEN});
    const char *organization = attribute(&arena, X509_get_subject_name(euicc), NID_organizationName);
    bool ok = true;
    if (!organization)
        ok = error_set(error, "the subject needs one organization");
    else if (!covers(constraints.permitted, organization, digits.text))
        ok = refuse(constraints.permitted, organization, digits.text, error);
    else if (covers(constraints.excluded, organization, digits.text))
        ok = error_set(error, "the EUM's nameConstraints exclude EID %s", digits.text);
    arena_free(&arena);
    return ok;
}

bool certs_check_subtrees(const X509 *eum, X509 *euicc, struct error *error)
{
    NAME_CONSTRAINTS *constraints = X509_get_ext_d2i(eum, NID_name_constraints, NULL, NULL);
    const int verdict = constraints ? NAME_CONSTRAINTS_check(euicc, constraints) : X509_V_OK;
    NAME_CONSTRAINTS_free(constraints);
    ERR_clear_error();
    return verdict == X509_V_OK || error_set(error, "%s", X509_verify_cert_error_string(verdict));
}

const char *certs_permitted_organization(struct arena *arena, const X509 *eum, const uint8_t eid[EID_LEN])
{
    const struct constraints constraints = read_constraints(arena, eum);
    const struct identifier_text digits = eid_text((struct bytes){eid, EID_LEN});
    for (size_t i = 0; i < constraints.permitted.count; i++) {
        const char *organization = constraints.permitted.items[i].organization;
        if (organization && covers(constraints.permitted, organization, digits.text) &&
            !covers(constraints.excluded, organization, digits.text))
            return organization;
    }
    return NULL;
}
