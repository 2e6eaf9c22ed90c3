/* The JSON binding of ES9+ and ES11 (SGP.22 6.5). */
#include <string.h>

#include "core/wire/es9_internal.h"
#include "core/wire/json_binding.h"

#define MEMBERS(...) ((const struct binding_member[]){__VA_ARGS__, {0}})
/* clang-format off */
#define MEMBER(name, how) {.key = (name), .form = (how)}
/* clang-format on */
#define TRANSACTION_ID MEMBER("transactionId", BINDING_HEX)

static const struct binding_member none[] = {{0}};
static const struct binding_member authenticate_request[] = {
    TRANSACTION_ID,
    {.key = "authenticateServerResponse",
     .form = BINDING_TLV,
     .extended = &sgp32_authenticate_server_response_type},
    {0},
};
static const struct binding_member event_entry[] = {
    MEMBER("eventId", BINDING_TEXT),
    MEMBER("rspServerAddress", BINDING_TEXT),
    {0},
};

static const struct {
    const struct binding_member *request;
    const struct binding_member *result;
} bodies[ES9_FUNCTION_COUNT] = {
    [ES9_INITIATE_AUTHENTICATION] =
        {
            MEMBERS(MEMBER("euiccChallenge", BINDING_CONTENT), MEMBER("euiccInfo1", BINDING_TLV),
                    MEMBER("smdpAddress", BINDING_TEXT)),
            MEMBERS(TRANSACTION_ID, MEMBER("serverSigned1", BINDING_TLV),
                    MEMBER("serverSignature1", BINDING_TLV), MEMBER("euiccCiPKIdToBeUsed", BINDING_TLV),
                    MEMBER("serverCertificate", BINDING_TLV)),
        },
    [ES9_AUTHENTICATE_CLIENT] =
        {
            authenticate_request,
            MEMBERS(TRANSACTION_ID,
                    {.key = "profileMetadata",
                     .form = BINDING_TLV,
                     .field = "profileMetaData",
                     .extended = &sgp32_store_metadata_request_type},
                    MEMBER("smdpSigned2", BINDING_TLV), MEMBER("smdpSignature2", BINDING_TLV),
                    MEMBER("smdpCertificate", BINDING_TLV)),
        },
    [ES9_GET_BOUND_PROFILE_PACKAGE] =
        {
            MEMBERS(TRANSACTION_ID, MEMBER("prepareDownloadResponse", BINDING_TLV)),
            MEMBERS(TRANSACTION_ID, MEMBER("boundProfilePackage", BINDING_TLV)),
        },
    [ES9_HANDLE_NOTIFICATION] = {MEMBERS(MEMBER("pendingNotification", BINDING_TLV)), none},
    [ES9_CANCEL_SESSION] = {MEMBERS(TRANSACTION_ID, MEMBER("cancelSessionResponse", BINDING_TLV)), none},
    [ES11_AUTHENTICATE_CLIENT] =
        {
            authenticate_request,
            MEMBERS(TRANSACTION_ID, {.key = "eventEntries", .form = BINDING_LIST, .items = event_entry}),
        },
};

/* Takes over `object`. */
static struct bytes print_with(struct arena *arena, json_t *object, const struct binding_member *members,
                               const struct der_type *type, const void *value, struct error *error)
{
    if (binding_write(members, type, value, object, error))
        return binding_print(arena, object);
    json_decref(object);
    return BYTES_NONE;
}

struct bytes es9_write_request(struct arena *arena,
                               const struct sgp22_remote_profile_provisioning_request *request,
                               struct error *error)
{
    enum es9_function function;
    if (!es9_function_of(request, &function)) {
        error_format(error, "the request is for no function of ES9+");
        return BYTES_NONE;
    }
    const struct der_field *field = es9_request_field(function);
    return print_with(arena, mem_required(json_object()), bodies[function].request, field->type,
                      der_member(field, request), error);
}

const struct sgp22_remote_profile_provisioning_request *es9_read_request(struct arena *arena,
                                                                         enum es9_function function,
                                                                         struct bytes body,
                                                                         struct der_report *report)
{
    const struct der_field *field = es9_request_field(function);
    json_t *json = binding_parse(body, report);
    const void *value =
        json ? binding_read(arena, bodies[function].request, field->type, json, report) : NULL;
    json_decref(json);
    return value ? binding_choose(arena, &sgp22_remote_profile_provisioning_request_type, field, value)
                 : NULL;
}

static json_t *header_of(const struct es9_status *status)
{
    json_t *execution =
        status->code == ES9_SUCCESS
            ? json_pack("{ss}", "status", "Executed-Success")
            : json_pack("{sss{sososo}}", "status", "Failed", "statusCodeData", "subjectCode",
                        binding_safe_string(status->subject), "reasonCode",
                        binding_safe_string(status->reason), "message", binding_safe_string(status->message));
    return mem_required(json_pack("{s{so}}", "header", "functionExecutionStatus", execution));
}

struct bytes es9_write_reply(struct arena *arena, enum es9_function function, const struct es9_reply *reply,
                             struct error *error)
{
    if (reply->status.code != ES9_SUCCESS)
        return binding_print(arena, header_of(&reply->status));
    struct es9_reply derived;
    if (!es9_reply_of(arena, function, reply->response, &derived)) {
        error_format(error, "the response is not one of %s", es9_function_name(function));
        return BYTES_NONE;
    }
    if (derived.status.code != ES9_SUCCESS)
        return binding_print(arena, header_of(&derived.status));
    const struct der_field *field = es9_response_field(function);
    if (!field)
        return BYTES_EMPTY;
    const struct der_field *result = &field->type->fields[ES9_RESULT];
    return print_with(arena, header_of(&derived.status), bodies[function].result, result->type,
                      der_member(result, der_member(field, reply->response)), error);
}

static const char *copy_of(struct arena *arena, const json_t *object, const char *key)
{
    const char *text = json_string_value(json_object_get(object, key));
    return text ? arena_text(arena, bytes_of_text(text)) : NULL;
}

static struct es9_reply read_failure(struct arena *arena, enum es9_function function, struct es9_status given,
                                     const char *word, struct der_report *report)
{
    const bool coded = given.subject && given.reason;
    if (!coded && strcmp(word, "Failed") == 0)
        binding_pass_note(arena, report,
                          &(struct der_note){.text = "header: the failure has no subjectCode and reasonCode",
                                             .allowed = true});
    struct es9_reply reply = es9_failure(
        arena, function, coded ? es9_code_of(given.subject, given.reason) : ES9_OTHER_FAILURE, given.message);
    reply.status.subject = given.subject ? given.subject : "?";
    reply.status.reason = given.reason ? given.reason : "?";
    if (!coded && !given.message)
        reply.status.message = word;
    return reply;
}

static bool read_outcome(struct arena *arena, enum es9_function function, const json_t *json,
                         struct es9_reply *reply, struct der_report *report)
{
    const json_t *execution = json_object_get(json_object_get(json, "header"), "functionExecutionStatus");
    const json_t *data = json_object_get(execution, "statusCodeData");
    const char *word = copy_of(arena, execution, "status");
    const struct es9_status given = {ES9_SUCCESS, copy_of(arena, data, "subjectCode"),
                                     copy_of(arena, data, "reasonCode"), copy_of(arena, data, "message")};
    if (!word)
        return error_set(&report->error, "header.functionExecutionStatus.status: it is missing");
    if (strcmp(word, "Failed") == 0 || strcmp(word, "Expired") == 0) {
        *reply = read_failure(arena, function, given, word, report);
        return true;
    }
    if (strcmp(word, "Executed-Success") != 0 && strcmp(word, "Executed-WithWarning") != 0)
        return error_set(&report->error, "header.functionExecutionStatus.status: \"%s\" is unknown", word);
    *reply = (struct es9_reply){.status = given};
    const struct der_field *field = es9_response_field(function);
    if (!field)
        return true;
    const void *result =
        binding_read(arena, bodies[function].result, field->type->fields[ES9_RESULT].type, json, report);
    reply->response = result ? es9_response(arena, function, ES9_RESULT, result) : NULL;
    return result != NULL;
}

bool es9_read_reply(struct arena *arena, enum es9_function function, uint16_t http_status, struct bytes body,
                    struct es9_reply *reply, struct der_report *report)
{
    *reply = (struct es9_reply){0};
    if (!es9_check_http_status(arena, function, http_status, report))
        return false;
    if (function == ES9_HANDLE_NOTIFICATION && (http_status == ES9_HTTP_NO_CONTENT || body.len == 0))
        return true;
    json_t *json = binding_parse(body, report);
    const bool good = json && read_outcome(arena, function, json, reply, report);
    json_decref(json);
    return good;
}

bool es9_body_lists_events(struct bytes body)
{
    struct der_report report = {0};
    json_t *json = binding_parse(body, &report);
    const bool lists = json_object_get(json, "eventEntries") != NULL;
    json_decref(json);
    return lists;
}
