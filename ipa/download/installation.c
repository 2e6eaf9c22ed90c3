/* The Bound Profile Package: its metadata (SGP.22 3.1.3.2), and its way into the card (2.5.5, 3.1.3.3). */
#include "ipa/download/steps.h"

/* False once the card has given its verdict, or has failed. */
static bool load(struct ipa_session *session, const uint8_t *from, const uint8_t *to)
{
    const struct ipa_job *job = &session->job;
    struct error error;
    const struct bytes answer = ipa_es10_bytes(job->card, job->arena, "LoadBoundProfilePackage",
                                               (struct bytes){from, (size_t)(to - from)}, &error);
    if (answer.data && !answer.len)
        return true;
    struct der_report report = {0};
    if (answer.data) {
        session->result = DER_DECODE(sgp32_profile_installation_result, job->arena, answer, &report);
        error_format(&error, "the card's installation result is unreadable: %s", report.error.text);
    }
    if (!session->result)
        session_give_up(session, SGP22_CANCEL_SESSION_REASON_LOAD_BPP_EXECUTION_ERROR, error.text);
    return false;
}

static const uint8_t *end_of(struct bytes bytes)
{
    return bytes.data + bytes.len;
}

static bool load_whole(struct ipa_session *session, const struct der_source *member)
{
    return load(session, member->tlv.data, end_of(member->tlv));
}

/* The tag and length, then each segment. */
static bool load_apart(struct ipa_session *session, const struct der_source *list)
{
    bool going = load(session, list->tlv.data, list->content.data);
    struct tlv_reader reader = tlv_reader_of(list->content);
    struct tlv segment;
    while (going && reader.rest.len && tlv_read(&reader, &segment, NULL))
        going = load(session, segment.whole.data, end_of(segment.whole));
    return going;
}

static void install(struct ipa_session *session, const struct sgp22_bound_profile_package *package)
{
    if (load(session, package->der.tlv.data, end_of(package->initialise_secure_channel_request->der.tlv)) &&
        load_whole(session, &package->first_sequence_of87->der) &&
        load_apart(session, &package->sequence_of88->der) &&
        (!package->second_sequence_of87 || load_whole(session, &package->second_sequence_of87->der)) &&
        load_apart(session, &package->sequence_of86->der))
        session_give_up(session, SGP22_CANCEL_SESSION_REASON_LOAD_BPP_EXECUTION_ERROR,
                        "the card has taken the whole package, and given no installation result");
}

void session_fetched(struct ipa_session *session, const void *response)
{
    const struct sgp32_get_bound_profile_package_response_esipa *answer = response;
    const struct sgp32_get_bound_profile_package_ok_esipa *ok = answer->get_bound_profile_package_ok_esipa;
    struct error error;
    if (!session_check_id(session, ok->transaction_id, &error)) {
        session_give_up(session, NO_REASON, error.text);
        return;
    }
    const struct sgp32_store_metadata_request *packed =
        metadata_of_package(ok->bound_profile_package, session->job.arena, &error);
    /* An eIM that withholds the metadata has held it against this copy, and takes the ICCID from it. */
    if (session->known.authenticated && !session->metadata) {
        struct sgp32_authenticate_client_ok_dp_esipa *completed =
            arena_dup(session->job.arena, session->known.authenticated, sizeof(*completed));
        completed->profile_meta_data = packed;
        session->known.authenticated = completed;
    }
    if (!packed || (session->metadata && !metadata_check_unchanged(session->metadata, packed, &error)))
        session_give_up(session, SGP22_CANCEL_SESSION_REASON_METADATA_MISMATCH, error.text);
    else if (session->metadata || session_check_policy(session, packed))
        install(session, ok->bound_profile_package);
}
