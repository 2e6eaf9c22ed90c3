/* What the LPA of a consumer card does to a profile: EnableProfile, DisableProfile, DeleteProfile and
 * SetNickname (SGP.22 5.7.16 to 5.7.18, 5.7.21). */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/profiles.h"

#define NOT_FOUND "the card has no such profile"

/* Both are absent for an unknown kind of identifier. */
static struct nvm_profile *find_profile(struct euicc_transaction *transaction, struct bytes iccid,
                                        struct bytes isdp_aid)
{
    const struct nvm *nvm = &transaction->draft;
    for (size_t i = 0; isdp_aid.data && i < nvm->profile_count; i++)
        if (bytes_equal(isdr_isdp_aid(&transaction->arena, &nvm->profiles[i]), isdp_aid))
            return &nvm->profiles[i];
    return nvm_find_profile(nvm, iccid);
}

static bool is_of_class(const struct nvm_profile *profile, int profile_class)
{
    return profile && profile->profile_class == profile_class;
}

/* A test profile interrupts an operational one, whatever its rules, and only that one may follow it. */
static int64_t enable(struct isdr_call *call, struct nvm_profile *target, bool refresh)
{
    const struct nvm_profile *current = nvm_enabled_profile(&call->transaction.draft);
    const struct nvm_profile *interrupted = nvm_marked_profile(&call->transaction.draft, NVM_BEFORE_TEST);
    const bool testing = is_of_class(current, SGP22_PROFILE_CLASS_TEST);
    if (isdr_is_busy(call))
        return isdr_decline(call, SGP22_ENABLE_RESULT_CAT_BUSY, ISDR_BUSY);
    if (!target)
        return isdr_decline(call, SGP22_ENABLE_RESULT_ICCID_OR_AID_NOT_FOUND, NOT_FOUND);
    if (target->enabled)
        return isdr_decline(call, SGP22_ENABLE_RESULT_PROFILE_NOT_IN_DISABLED_STATE, "it is enabled");
    if (is_of_class(target, SGP22_PROFILE_CLASS_TEST)) {
        const bool interrupts = is_of_class(current, SGP22_PROFILE_CLASS_OPERATIONAL);
        return isdr_switch(call, target,
                           testing ? NVM_BY_LPA_AMONG_TESTS : (interrupts ? NVM_BY_LPA_TO_TEST : NVM_BY_LPA),
                           refresh);
    }
    if (testing && interrupted && interrupted != target)
        return isdr_decline(call, SGP22_ENABLE_RESULT_WRONG_PROFILE_REENABLING,
                            "another profile was enabled before the test profile");
    if (current && (current->policy_rules & SGP22_PPR_IDS_PPR1))
        return isdr_decline(call, SGP22_ENABLE_RESULT_DISALLOWED_BY_POLICY, "the enabled profile has ppr1");
    return isdr_switch(call, target, NVM_BY_LPA, refresh);
}

uint16_t isdr_enable_profile(struct isdr_call *call, const void *request)
{
    const struct sgp22_enable_profile_request *asked = request;
    struct nvm_profile *target = find_profile(&call->transaction, asked->profile_identifier->iccid,
                                              asked->profile_identifier->isdp_aid);
    const struct sgp22_enable_profile_response response = {.enable_result =
                                                               enable(call, target, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp22_enable_profile_response, &response);
}

static int64_t disable(struct isdr_call *call, const struct nvm_profile *target, bool refresh)
{
    if (isdr_is_busy(call))
        return isdr_decline(call, SGP22_DISABLE_RESULT_CAT_BUSY, ISDR_BUSY);
    if (!target)
        return isdr_decline(call, SGP22_DISABLE_RESULT_ICCID_OR_AID_NOT_FOUND, NOT_FOUND);
    if (!target->enabled)
        return isdr_decline(call, SGP22_DISABLE_RESULT_PROFILE_NOT_IN_ENABLED_STATE, "it is disabled");
    if (target->policy_rules & SGP22_PPR_IDS_PPR1)
        return isdr_decline(call, SGP22_DISABLE_RESULT_DISALLOWED_BY_POLICY, "it has ppr1");
    return isdr_switch(call, nvm_marked_profile(&call->transaction.draft, NVM_BEFORE_TEST), NVM_BY_LPA,
                       refresh);
}

uint16_t isdr_disable_profile(struct isdr_call *call, const void *request)
{
    const struct sgp22_disable_profile_request *asked = request;
    const struct nvm_profile *target = find_profile(&call->transaction, asked->profile_identifier->iccid,
                                                    asked->profile_identifier->isdp_aid);
    const struct sgp22_disable_profile_response response = {.disable_result =
                                                                disable(call, target, asked->refresh_flag)};
    return ISDR_ANSWER(call, sgp22_disable_profile_response, &response);
}

static int64_t delete_profile(struct isdr_call *call, struct nvm_profile *target)
{
    if (!target)
        return isdr_decline(call, SGP22_DELETE_RESULT_ICCID_OR_AID_NOT_FOUND, NOT_FOUND);
    if (target->enabled || (target->marks & NVM_TO_ENABLE))
        return isdr_decline(call, SGP22_DELETE_RESULT_PROFILE_NOT_IN_DISABLED_STATE,
                            "it is enabled, or about to be");
    if (target->policy_rules & SGP22_PPR_IDS_PPR2)
        return isdr_decline(call, SGP22_DELETE_RESULT_DISALLOWED_BY_POLICY, "it has ppr2");
    target->marks |= NVM_TO_DELETE;
    call->failed = !isdr_apply_deletions(&call->transaction);
    call->commit = true;
    return SGP22_DELETE_RESULT_OK;
}

uint16_t isdr_delete_profile(struct isdr_call *call, const void *request)
{
    const struct sgp22_delete_profile_request *asked = request;
    const struct sgp22_delete_profile_response response = {
        .delete_result =
            delete_profile(call, find_profile(&call->transaction, asked->iccid, asked->isdp_aid))};
    return ISDR_ANSWER(call, sgp22_delete_profile_response, &response);
}

uint16_t isdr_set_nickname(struct isdr_call *call, const void *request)
{
    const struct sgp22_set_nickname_request *asked = request;
    struct nvm_profile *target = nvm_find_profile(&call->transaction.draft, asked->iccid);
    struct sgp22_set_nickname_response response = {.set_nickname_result = SGP22_SET_NICKNAME_RESULT_OK};
    if (target) {
        euicc_blob_assign(&target->nickname, asked->profile_nickname);
        euicc_report(&call->transaction, "nickname-set", "%s: \"%.*s\"", iccid_text(asked->iccid).text,
                     EUICC_TEXT(asked->profile_nickname));
        call->commit = true;
    } else {
        response.set_nickname_result =
            isdr_decline(call, SGP22_SET_NICKNAME_RESULT_ICCID_NOT_FOUND, NOT_FOUND);
    }
    return ISDR_ANSWER(call, sgp22_set_nickname_response, &response);
}
