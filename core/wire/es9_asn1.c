/* The ASN.1 binding of ES9+ and ES11 (SGP.22 6.6). */
#include <inttypes.h>
#include <string.h>

#include "core/wire/es9_internal.h"
#include "core/wire/tlv.h"

/* What SGP.32 adds to a type of SGP.22 is no deviation. So the notes on `member`, if it is there, are those
 * of its decoding as the `extended` type. */
static void take_notes(struct arena *arena, const struct der_report *whole, const char *member,
                       const struct der_source *source, const struct der_type *extended,
                       struct der_report *report)
{
    struct der_report part = {0};
    const bool replaced = source && whole->unknown_count && der_decode(extended, arena, source->tlv, &part);
    for (const struct der_note *note = whole->notes; note; note = note->next)
        if (!replaced || !strstr(note->text, member))
            binding_pass_note(arena, report, note);
    for (const struct der_note *note = part.notes; replaced && note; note = note->next)
        binding_pass_note(arena, report, note);
}

const struct sgp22_remote_profile_provisioning_request *es9_asn1_read_request(struct arena *arena,
                                                                              struct bytes body,
                                                                              enum es9_function *function,
                                                                              struct der_report *report)
{
    struct der_report whole = {.error = {"the request is for no function of ES9+"}};
    const struct sgp22_remote_profile_provisioning_request *request =
        DER_DECODE(sgp22_remote_profile_provisioning_request, arena, arena_copy(arena, body), &whole);
    if (!request || !es9_function_of(request, function)) {
        report->error = whole.error;
        return NULL;
    }
    const struct sgp22_authenticate_client_request *client = request->authenticate_client_request;
    take_notes(arena, &whole, ".authenticateServerResponse",
               client ? &client->authenticate_server_response->der : NULL,
               &sgp32_authenticate_server_response_type, report);
    return request;
}

static const struct der_source *metadata_of(const struct sgp22_remote_profile_provisioning_response *response)
{
    const struct sgp22_authenticate_client_response_es9 *client = response->authenticate_client_response_es9;
    const struct sgp22_authenticate_client_ok *offer = client ? client->authenticate_client_ok : NULL;
    return offer && offer->profile_meta_data ? &offer->profile_meta_data->der : NULL;
}

bool es9_asn1_read_reply(struct arena *arena, enum es9_function function, uint16_t http_status,
                         struct bytes body, struct es9_reply *reply, struct der_report *report)
{
    *reply = (struct es9_reply){0};
    if (!es9_check_http_status(arena, function, http_status, report))
        return false;
    if (function == ES9_HANDLE_NOTIFICATION)
        return http_status == ES9_HTTP_NO_CONTENT || body.len == 0 ||
               error_set(&report->error, "the answer to HandleNotification has a body");
    struct der_report whole = {0};
    const struct sgp22_remote_profile_provisioning_response *response =
        DER_DECODE(sgp22_remote_profile_provisioning_response, arena, arena_copy(arena, body), &whole);
    if (!response)
        return error_set(&report->error, "%s", whole.error.text);
    if (!es9_reply_of(arena, function, response, reply))
        return error_set(&report->error, "the body holds neither the result nor the error of %s",
                         es9_response_field(function)->name);
    if (reply->status.code == ES9_OTHER_FAILURE) {
        const struct der_field *field = es9_response_field(function);
        const int64_t *number = der_member(&field->type->fields[ES9_ERROR_CODE], der_member(field, response));
        reply->status.message =
            arena_printf(arena, "%s with error code %" PRId64, reply->status.message, *number);
    }
    take_notes(arena, &whole, ".profileMetaData", metadata_of(response), &sgp32_store_metadata_request_type,
               report);
    return true;
}

bool es9_asn1_is_discovery(struct bytes body)
{
    const struct bytes response = tlv_find(body, sgp22_remote_profile_provisioning_response_type.tag);
    return tlv_find(response, es9_response_field(ES11_AUTHENTICATE_CLIENT)->tag).data != NULL;
}

struct bytes es9_wrap(struct arena *arena, struct bytes message)
{
    struct buf wrapped = {0};
    tlv_put(&wrapped, sgp22_remote_profile_provisioning_request_type.tag, message);
    const struct bytes bytes = arena_copy(arena, buf_bytes(&wrapped));
    buf_free(&wrapped);
    return bytes;
}

static struct bytes bare(struct arena *arena, const struct der_type *type, const void *value)
{
    return value ? tlv_find(der_encode(type, arena, value, NULL), type->tag) : BYTES_NONE;
}

struct bytes es9_bare_request(struct arena *arena,
                              const struct sgp22_remote_profile_provisioning_request *request)
{
    return bare(arena, &sgp22_remote_profile_provisioning_request_type, request);
}

struct bytes es9_bare_response(struct arena *arena, const struct es9_reply *reply)
{
    return bare(arena, &sgp22_remote_profile_provisioning_response_type, reply->response);
}

const struct sgp22_remote_profile_provisioning_request *
es9_read_bare_request(struct arena *arena, struct bytes message, struct error *error)
{
    struct der_report report = {0};
    enum es9_function function = ES9_FUNCTION_COUNT;
    const struct sgp22_remote_profile_provisioning_request *request =
        es9_asn1_read_request(arena, es9_wrap(arena, message), &function, &report);
    if (!request)
        error_format(error, "%s", report.error.text);
    return request;
}

bool es9_read_bare_response(struct arena *arena, enum es9_function function, struct bytes message,
                            struct es9_reply *reply, struct error *error)
{
    struct der_report report = {0};
    return es9_asn1_read_reply(arena, function,
                               function == ES9_HANDLE_NOTIFICATION ? ES9_HTTP_NO_CONTENT : ES9_HTTP_OK,
                               es9_wrap(arena, message), reply, &report) ||
           error_set(error, "%s", report.error.text);
}
