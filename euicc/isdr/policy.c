#include "euicc/isdr/policy.h"

enum {
    ANY_DIGIT = 0xE
};

#define RULES (SGP22_PPR_IDS_PPR1 | SGP22_PPR_IDS_PPR2)

static bool digit_matches(unsigned allowed, unsigned actual)
{
    return allowed == ANY_DIGIT || allowed == actual;
}

/* An empty one matches any, and an absent one only an absent one. */
static bool gid_matches(struct bytes allowed, struct bytes actual)
{
    if (!allowed.data)
        return !actual.data;
    return allowed.len == 0 || bytes_equal(allowed, actual);
}

static bool operator_matches(const struct sgp22_operator_id *allowed, const struct sgp22_operator_id *owner)
{
    for (size_t i = 0; i < PLMN_LEN; i++) {
        const unsigned wanted = allowed->mcc_mnc.data[i];
        const unsigned actual = owner->mcc_mnc.data[i];
        if (!digit_matches(wanted >> 4, actual >> 4) || !digit_matches(wanted & 0x0F, actual & 0x0F))
            return false;
    }
    return gid_matches(allowed->gid1, owner->gid1) && gid_matches(allowed->gid2, owner->gid2);
}

static uint64_t rules_allowed_to(const struct sgp22_rules_authorisation_table *rat,
                                 const struct sgp22_operator_id *owner)
{
    uint64_t allowed = 0;
    for (size_t i = 0; i < rat->count; i++)
        for (size_t j = 0; j < rat->items[i].allowed_operators->count; j++)
            if (operator_matches(&rat->items[i].allowed_operators->items[j], owner))
                allowed |= rat->items[i].ppr_ids;
    return allowed;
}

bool isdr_check_policy_rules(const struct sgp22_rules_authorisation_table *rat,
                             const struct sgp32_store_metadata_request *metadata, struct error *error)
{
    const uint64_t rules = metadata->profile_policy_rules.value;
    const struct sgp22_operator_id *owner = metadata->profile_owner;
    if (rules & ~(RULES | SGP22_PPR_IDS_PPR_UPDATE_CONTROL))
        return error_set(error, "the policy rules must be some of pprUpdateControl, ppr1 and ppr2");
    if (!(rules & RULES))
        return true;
    if (!owner)
        return error_set(error, "a profile with policy rules needs an owner");
    const uint64_t refused = rules & RULES & ~rules_allowed_to(rat, owner);
    return !refused ||
           error_set(error, "pprNotAllowed: no rule of the card's RAT allows %s to the owner %s%s",
                     refused & SGP22_PPR_IDS_PPR1 ? "ppr1" : "ppr2", plmn_text(owner->mcc_mnc.data).text,
                     owner->gid1.data || owner->gid2.data ? " with its GIDs" : "");
}

uint64_t isdr_forbidden_rules(const struct nvm *nvm, const struct sgp22_rules_authorisation_table *rat)
{
    uint64_t rules = RULES;
    for (size_t i = 0; i < rat->count; i++)
        rules &= ~rat->items[i].ppr_ids;
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].profile_class == SGP22_PROFILE_CLASS_OPERATIONAL)
            rules |= SGP22_PPR_IDS_PPR1;
    return rules;
}
