#include "ipa/capabilities.h"

uint64_t ipa_features(const struct ipa_job *job)
{
    const struct ipa_download *download = &job->device->download;
    return (download->route == IPA_ROUTE_INDIRECT ? 0 : SGP32_IPA_FEATURES_DIRECT_RSP_SERVER_COMMUNICATION) |
           (download->route == IPA_ROUTE_DIRECT ? 0 : SGP32_IPA_FEATURES_INDIRECT_RSP_SERVER_COMMUNICATION) |
           (ipa_is_indirect(job->device, job->eim) ? download->capabilities : 0);
}

bool ipa_minimizes(const struct ipa_job *job, unsigned told)
{
    told |= IPA_TOLD_CAPABILITIES;
    return ipa_features(job) & SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES &&
           (job->eim->contact->told & told) == told;
}

/* With several, nothing says which certificates the eIM would put back. */
static bool signs_under_one_ci(const struct ipa_job *job)
{
    const struct sgp22_get_euicc_info1_request call = {0};
    const struct sgp22_euicc_info1 *info =
        IPA_ES10(job->card, job->arena, sgp22_get_euicc_info1_request, &call, sgp22_euicc_info1, NULL);
    return info && info->euicc_ci_pk_id_list_for_signing->count == 1;
}

void ipa_note_told(const struct ipa_job *job, const struct sgp32_ipa_euicc_data *data)
{
    if (!(ipa_features(job) & SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES))
        return;
    const bool certificates =
        data->euicc_certificate.data && data->eum_certificate.data && signs_under_one_ci(job);
    job->eim->contact->told |=
        (data->ipa_capabilities ? IPA_TOLD_CAPABILITIES : 0) | (data->euicc_info1 ? IPA_TOLD_INFO1 : 0) |
        (data->euicc_info2 ? IPA_TOLD_INFO2 : 0) | (certificates ? IPA_TOLD_CERTIFICATES : 0);
}

const struct sgp32_pending_notification *ipa_notification_form(const struct ipa_job *job,
                                                               const struct compact_context *known,
                                                               const struct sgp32_pending_notification *full,
                                                               struct bytes eid)
{
    const struct sgp22_other_signed_notification *other = full->other_signed_notification;
    if (other && ipa_minimizes(job, IPA_TOLD_CERTIFICATES))
        return compact_notification(job->arena,
                                    &(struct compact_context){.euicc_certificate = other->euicc_certificate,
                                                              .eum_certificate = other->eum_certificate},
                                    full, eid);
    return !other && known && ipa_minimizes(job, 0) ? compact_notification(job->arena, known, full, eid)
                                                    : full;
}
