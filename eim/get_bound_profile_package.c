/* GetBoundProfilePackage (SGP.32 5.14.2). */
#include "eim/capabilities.h"

typedef struct sgp32_get_bound_profile_package_response_esipa response;

static const void *error_response(struct arena *arena, int64_t code)
{
    return ARENA_VALUE(arena, response, .get_bound_profile_package_error_esipa = DER_INT(code));
}

static bool check_metadata(const struct eim_step *step, const struct sgp22_bound_profile_package *package,
                           struct error *error)
{
    const struct sgp32_authenticate_client_ok_dp_esipa *earlier =
        eim_compact_context(step->exchange, step->session).authenticated;
    if (!earlier || !earlier->profile_meta_data)
        return error_set(error, "the earlier copy of the metadata is lost");
    const struct sgp32_store_metadata_request *packed =
        metadata_of_package(package, step->exchange->arena, error);
    return packed && metadata_check_unchanged(earlier->profile_meta_data, packed, error);
}

static const void *take(struct eim_step *step, const struct sgp22_remote_profile_provisioning_response *reply)
{
    struct arena *arena = step->exchange->arena;
    const struct sgp22_get_bound_profile_package_ok *ok =
        reply->get_bound_profile_package_response->get_bound_profile_package_ok;
    struct error error;
    if (step->operation->survey_id && !check_metadata(step, ok->bound_profile_package, &error)) {
        step->session->cancel_reason = DER_INT(SGP22_CANCEL_SESSION_REASON_METADATA_MISMATCH);
        return eim_step_fail(step, SGP32_GET_BOUND_PROFILE_PACKAGE_ERROR_ESIPA_METADATA_MISMATCH,
                             "metadataMismatch(50): %s", error.text);
    }
    step->session->stage = EIM_SESSION_BOUND;
    return ARENA_VALUE(arena, response,
                       .get_bound_profile_package_ok_esipa =
                           ARENA_VALUE(arena, struct sgp32_get_bound_profile_package_ok_esipa,
                                       .transaction_id = eim_answered_transaction_id(step),
                                       .bound_profile_package = ok->bound_profile_package));
}

static const struct eim_relayed function = {
    .es9 = ES9_GET_BOUND_PROFILE_PACKAGE,
    .response = &sgp32_get_bound_profile_package_response_esipa_type,
    .unknown_transaction = SGP32_GET_BOUND_PROFILE_PACKAGE_ERROR_ESIPA_INVALID_TRANSACTION_ID,
    .error = error_response,
    .take = take,
};

const void *eim_get_bound_profile_package(struct eim_exchange *exchange, const void *decoded)
{
    const struct sgp32_get_bound_profile_package_request_esipa *request = decoded;
    struct eim_step step = {.exchange = exchange, .function = &function};
    const void *settled = eim_step_resume(&step, request->transaction_id);
    settled = settled ? settled : eim_step_expect(&step, EIM_SESSION_AUTHENTICATED);
    if (settled)
        return settled;
    const struct compact_context known = eim_compact_context(exchange, step.session);
    struct error error;
    const struct sgp32_prepare_download_response *restored =
        compact_restore_preparation(exchange->arena, &known, request->prepare_download_response, &error);
    if (!restored)
        return eim_step_conclude(&step, eim_step_fail(&step, EIM_UNDEFINED_ERROR, "%s", error.text));
    const struct sgp22_prepare_download_response *card =
        EIM_DECODE(sgp22_prepare_download_response, exchange->arena, restored->der.tlv, NULL);
    if (!card || card->der.unknown.len)
        return eim_step_conclude(&step, eim_step_fail(&step, EIM_UNDEFINED_ERROR,
                                                      "prepareDownloadResponse has no form of SGP.22"));
    if (card->download_response_error)
        eim_step_note_refusal(&step, "PrepareDownload",
                              EIM_WORDS(exchange->arena, sgp22_prepare_download_response_error,
                                        card->download_response_error, download_error_code));
    return eim_step_send(
        &step, (struct sgp22_remote_profile_provisioning_request){
                   .get_bound_profile_package_request = ARENA_VALUE(
                       exchange->arena, struct sgp22_get_bound_profile_package_request,
                       .transaction_id = request->transaction_id, .prepare_download_response = card)});
}
