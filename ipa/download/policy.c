/* Profile policy rules, held against the card's RAT and its profiles (SGP.22 2.9.2.4, 3.1.3). A device has no
 * user to ask, so the eIM's trigger stands for any consent that the RAT requires. */
#include "ipa/download/steps.h"

bool session_check_policy(struct ipa_session *session, const struct sgp32_store_metadata_request *metadata)
{
    const struct ipa_job *job = &session->job;
    const uint64_t rules = metadata->profile_policy_rules.value & (SGP22_PPR_IDS_PPR1 | SGP22_PPR_IDS_PPR2);
    if (!rules)
        return true;
    const struct sgp22_get_rat_request request = {0};
    struct error error;
    const struct sgp22_get_rat_response *table =
        IPA_ES10(job->card, job->arena, sgp22_get_rat_request, &request, sgp22_get_rat_response, &error);
    bool operational = false;
    if (!table || ((rules & SGP22_PPR_IDS_PPR1) &&
                   !ipa_holds_operational(job->card, job->arena, &operational, &error))) {
        session_give_up(session, NO_REASON, error.text);
        return false;
    }
    if (metadata_check_policy(metadata, table->rat, operational, &error))
        return true;
    session_give_up(session, SGP22_CANCEL_SESSION_REASON_PPR_NOT_ALLOWED, error.text);
    return false;
}
