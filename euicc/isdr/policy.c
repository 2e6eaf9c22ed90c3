#include "euicc/isdr/policy.h"

#define RULES (SGP22_PPR_IDS_PPR1 | SGP22_PPR_IDS_PPR2)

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
    const uint64_t refused = rules & RULES & ~rat_allowed_rules(rat, owner);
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
