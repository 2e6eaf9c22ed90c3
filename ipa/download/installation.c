/* The Bound Profile Package: its metadata (SGP.22 3.1.3.2), and its way into the card (2.5.5, 3.1.3.3). */
#include "ipa/download/steps.h"

enum {
    MAC_LEN = 8
};

/* It travels in clear. NULL if it is unreadable. */
static const struct sgp32_store_metadata_request *
metadata_in(const struct sgp22_bound_profile_package *package, struct arena *arena, struct error *error)
{
    struct buf joined = {0};
    for (size_t i = 0; i < package->sequence_of88->count; i++) {
        const struct bytes segment = package->sequence_of88->items[i];
        buf_add(&joined, bytes_slice(segment, 0, segment.len > MAC_LEN ? segment.len - MAC_LEN : 0));
    }
    struct der_report report = {0};
    const struct sgp32_store_metadata_request *metadata =
        DER_DECODE(sgp32_store_metadata_request, arena, arena_copy(arena, buf_bytes(&joined)), &report);
    buf_free(&joined);
    if (!metadata)
        error_format(error, "the package's metadata is unreadable: %s", report.error.text);
    return metadata;
}

static struct bytes content_of(const struct der_field *field,
                               const struct sgp32_store_metadata_request *metadata)
{
    const struct bytes content = tlv_find(metadata->der.content, field->tag);
    return content.data ? content : field->default_content;
}

#define ITEM(member) DER_MEMBER(sgp32_store_metadata_request, member)

static bool check_unchanged(const struct sgp32_store_metadata_request *announced,
                            const struct sgp32_store_metadata_request *packed, struct error *error)
{
    const struct der_type *type = &sgp32_store_metadata_request_type;
    /* No decision rests on these, so a server need not announce them. */
    const der_members incidental = ITEM(icon_type) | ITEM(icon) | ITEM(notification_configuration_info) |
                                   ITEM(service_specific_data_stored_in_euicc) |
                                   ITEM(service_specific_data_not_stored_in_euicc);
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        const struct bytes before = content_of(field, announced);
        if ((before.data || !(incidental & der_member_at(type, field->offset))) &&
            !bytes_equal(before, content_of(field, packed)))
            return error_set(error, "the package's metadata differs from the earlier copy in %s",
                             field->name);
    }
    return true;
}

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
        metadata_in(ok->bound_profile_package, session->job.arena, &error);
    if (!packed || (session->metadata && !check_unchanged(session->metadata, packed, &error)))
        session_give_up(session, SGP22_CANCEL_SESSION_REASON_METADATA_MISMATCH, error.text);
    else if (session->metadata || session_check_policy(session, packed))
        install(session, ok->bound_profile_package);
}
