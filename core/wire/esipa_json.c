/* The JSON binding of ESipa (SGP.32 6.4). */
#include "core/wire/esipa_json.h"

#include <string.h>

#include "core/wire/es9.h"
#include "core/wire/esipa_json_transfer.h"
#include "core/wire/tlv.h"

#define MEMBERS(...) ((const struct binding_member[]){__VA_ARGS__, {0}})
/* clang-format off */
#define AS(how, name) {.key = (name), .form = BINDING_##how}
#define SPELT(how, name, asn1_name) {.key = (name), .form = BINDING_##how, .field = (asn1_name)}
/* clang-format on */
#define TRANSACTION_ID AS(HEX, "transactionId")
#define TYPES(name) &sgp32_##name##_request_esipa_type, &sgp32_##name##_response_esipa_type
#define EID_KEY "eidValue"
#define RESULT_KEY "eimPackageResult"
#define NOTIFIED_KEY "provideEimPackageResult"
#define PACKAGE_ERROR_KEY "eimPackageError"
#define TRANSFER_RESPONSE (&sgp32_transfer_eim_package_response_type)

enum {
    UNDEFINED_ERROR = 127,
    MAX_RESULTS = 2,
};

/* One form of a successful response. */
struct result {
    const char
        *alternative; /* the SEQUENCE that holds the members; NULL if they are alternatives themselves */
    const struct binding_member *members;
    const char *telling_key; /* of two forms, the first is meant if the body has this key */
};

/* Members are in the schema's order. The last INTEGER of every response is its error code. */
struct esipa_json_function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response;
    const struct binding_member *members;
    struct result results[MAX_RESULTS];
};

static const struct binding_member none[] = {{0}};

static const struct esipa_json_function functions[] = {
    {"getEimPackage",
     &sgp32_get_eim_package_request_type,
     &sgp32_get_eim_package_response_type,
     MEMBERS(AS(HEX, EID_KEY), AS(FLAG, "notifyStateChange"), AS(NUMBER, "stateChangeCause"),
             SPELT(CONTENT, "rPlmn", "rPLMN")),
     {{.members = MEMBERS(AS(TLV, "euiccPackageRequest"), AS(TLV, "ipaEuiccDataRequest"),
                          AS(TLV, "profileDownloadTriggerRequest"))}}},
    {"provideEimPackageResult",
     &sgp32_provide_eim_package_result_type,
     &sgp32_provide_eim_package_result_response_type,
     MEMBERS(AS(HEX, EID_KEY), AS(TLV, RESULT_KEY)),
     {{NULL, MEMBERS(AS(TLV, "eimAcknowledgements")), "eimAcknowledgements"}, {"emptyResponse", none, NULL}}},
    {"handleNotification",
     &sgp32_handle_notification_esipa_type,
     NULL,
     MEMBERS(AS(TLV, "pendingNotification"), AS(TLV, NOTIFIED_KEY)),
     {{0}}},
    {"initiateAuthentication",
     TYPES(initiate_authentication),
     MEMBERS(AS(CONTENT, "euiccChallenge"), AS(TEXT, "smdpAddress"), AS(TLV, "euiccInfo1"),
             AS(HEX, "eimTransactionId")),
     {{"initiateAuthenticationOkEsipa",
       MEMBERS(TRANSACTION_ID, AS(TLV, "serverSigned1"), AS(TLV, "serverSignature1"),
               AS(TLV, "euiccCiPKIdentifierToBeUsed"), AS(TLV, "serverCertificate"), AS(TEXT, "matchingId"),
               AS(TLV, "ctxParams1")),
       NULL}}},
    {"authenticateClient",
     TYPES(authenticate_client),
     MEMBERS(TRANSACTION_ID, AS(TLV, "authenticateServerResponse")),
     {{"authenticateClientOkDPEsipa",
       MEMBERS(TRANSACTION_ID, SPELT(TLV, "profileMetadata", "profileMetaData"), AS(TLV, "smdpSigned2"),
               AS(TLV, "smdpSignature2"), AS(TLV, "smdpCertificate"), AS(TLV, "hashCc")),
       "smdpSigned2"},
      {"authenticateClientOkDSEsipa", MEMBERS(TRANSACTION_ID, AS(TLV, "profileDownloadTrigger")), NULL}}},
    {"getBoundProfilePackage",
     TYPES(get_bound_profile_package),
     MEMBERS(TRANSACTION_ID, AS(TLV, "prepareDownloadResponse")),
     {{"getBoundProfilePackageOkEsipa", MEMBERS(TRANSACTION_ID, AS(TLV, "boundProfilePackage")), NULL}}},
    {"cancelSession",
     TYPES(cancel_session),
     MEMBERS(TRANSACTION_ID, AS(TLV, "cancelSessionResponse")),
     {{"cancelSessionOk", none, NULL}}},
    {"transferEimPackage",
     &sgp32_transfer_eim_package_request_type,
     TRANSFER_RESPONSE,
     MEMBERS(AS(TLV, "euiccPackageRequest"), AS(TLV, "ipaEuiccDataRequest"), AS(TLV, "eimAcknowledgements"),
             AS(TLV, "profileDownloadTriggerRequest")),
     {{0}}},
};

/* By the error's ASN.1 name, whose number differs between functions. An error that is relayed keeps its pair
 * of SGP.22; of several, the first is sent. */
static const struct status {
    const char *error;
    enum es9_code relayed;
    const char *subject;
    const char *reason;
} statuses[] = {
    {"noEimPackageAvailable", .subject = "8.1.1", .reason = "3.7"},
    {"eidNotFound", .subject = "8.1.1", .reason = "3.9"},
    {"invalidEid", .subject = "8.1.1", .reason = "2.1"},
    {"missingEid", .subject = "8.1.1", .reason = "2.2"},
    {"smdpAddressMismatch", .subject = "8.8.1", .reason = "3.10"},
    {"smdpOidMismatch", .subject = "8.8", .reason = "3.10"},
    {"invalidEimTransactionId", .subject = "8.31.2", .reason = "3.10"},
    {"pprNotAllowed", .subject = "8.2.8", .reason = "1.2"},
    {"metadataMismatch", .subject = "8.2.9", .reason = "3.11"},
    {"invalidPackageFormat", .subject = "8.31.1", .reason = "2.1"},
    {"unknownPackage", .subject = "8.31.1", .reason = "1.1"},
    {"invalidTransactionId", .relayed = ES9_TRANSACTION_UNKNOWN},
    {"invalidDpAddress", .relayed = ES9_ADDRESS_REFUSED},
    {"invalidDpAddress", .relayed = ES11_ADDRESS_REFUSED},
    {"euiccVersionNotSupportedByDp", .relayed = ES9_VERSION_UNSUPPORTED},
    {"euiccVersionNotSupportedByDp", .relayed = ES11_VERSION_UNSUPPORTED},
    {"ciPKIdNotSupported", .relayed = ES9_SIGNING_CI_UNSUPPORTED},
    {"ciPKIdNotSupported", .relayed = ES9_NO_SERVER_CERTIFICATE},
    {"ciPKIdNotSupported", .relayed = ES11_SIGNING_CI_UNSUPPORTED},
    {"ciPKIdNotSupported", .relayed = ES11_NO_SERVER_CERTIFICATE},
    {"eumCertificateInvalid", .relayed = ES9_EUM_CERTIFICATE_INVALID},
    {"eumCertificateExpired", .relayed = ES9_EUM_CERTIFICATE_EXPIRED},
    {"euiccCertificateInvalid", .relayed = ES9_EUICC_CERTIFICATE_INVALID},
    {"euiccCertificateExpired", .relayed = ES9_EUICC_CERTIFICATE_EXPIRED},
    {"euiccSignatureInvalid", .relayed = ES9_EUICC_SIGNATURE_INVALID},
    {"matchingIdRefused", .relayed = ES9_MATCHING_ID_REFUSED},
    {"eidMismatch", .relayed = ES9_EID_REFUSED},
    {"noEligibleProfile", .relayed = ES9_NO_ELIGIBLE_PROFILE},
    {"ciPKUnknown", .relayed = ES9_CI_UNKNOWN},
    {"insufficientMemory", .relayed = ES9_INSUFFICIENT_MEMORY},
    {"eventIdUnknown", .relayed = ES11_EVENT_UNKNOWN},
    {"confirmationCodeMissing", .relayed = ES9_CONFIRMATION_MISSING},
    {"confirmationCodeRefused", .relayed = ES9_CONFIRMATION_REFUSED},
    {"confirmationCodeRetriesExceeded", .relayed = ES9_CONFIRMATION_RETRIES_EXCEEDED},
    {"bppRebindingRefused", .relayed = ES9_REBINDING_REFUSED},
    {"downloadOrderExpired", .relayed = ES9_ORDER_EXPIRED},
};

const struct esipa_json_function *esipa_json_named(const char *name)
{
    for (size_t i = 0; i < ARRAY_LEN(functions); i++)
        if (strcmp(functions[i].name, name) == 0)
            return &functions[i];
    return NULL;
}

const struct esipa_json_function *esipa_json_for(const struct der_type *request)
{
    for (size_t i = 0; i < ARRAY_LEN(functions); i++)
        if (functions[i].request == request)
            return &functions[i];
    return NULL;
}

const char *esipa_json_name(const struct esipa_json_function *function)
{
    return function->name;
}

static const struct der_field *error_field(const struct der_type *response)
{
    const struct der_field *field = &response->fields[response->field_count - 1];
    while (field->type->kind != DER_INTEGER)
        field--;
    return field;
}

/* NULL if the result's members stand in the response itself. */
static const struct der_field *holder_of(const struct der_type *response, const struct result *result)
{
    for (size_t i = 0; result->alternative && i < response->field_count; i++)
        if (strcmp(response->fields[i].name, result->alternative) == 0)
            return &response->fields[i];
    return NULL;
}

static struct es9_status pair_of(struct arena *arena, const struct status *status)
{
    if (status->relayed)
        return es9_failure(arena, ES9_HANDLE_NOTIFICATION, status->relayed, NULL).status;
    return (struct es9_status){ES9_OTHER_FAILURE, status->subject, status->reason, status->error};
}

/* Writing */

static const void *decode(struct arena *arena, const struct der_type *type, struct bytes message,
                          struct error *error)
{
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(type, arena, message, &report);
    if (!value)
        error_format(error, "%s", report.error.text);
    return value;
}

struct bytes esipa_json_write_request(struct arena *arena, const struct esipa_json_function *function,
                                      struct bytes request, struct error *error)
{
    const void *value = decode(arena, function->request, request, error);
    return value ? binding_print_with(arena, mem_required(json_object()), function->members,
                                      function->request, value, error)
                 : BYTES_NONE;
}

static json_t *body_with(json_t *execution)
{
    return mem_required(json_pack("{s{so}}", "header", "functionExecutionStatus", execution));
}

static struct bytes write_failure(struct arena *arena, const struct der_field *field, int64_t code)
{
    json_t *execution = mem_required(json_pack("{ss}", "status", "Failed"));
    const char *name = text_name_of(field->type->names, code);
    for (size_t i = 0; name && i < ARRAY_LEN(statuses); i++) {
        if (strcmp(statuses[i].error, name) != 0)
            continue;
        const struct es9_status pair = pair_of(arena, &statuses[i]);
        binding_put(
            execution, "statusCodeData",
            json_pack("{ssssss}", "subjectCode", pair.subject, "reasonCode", pair.reason, "message", name));
        break;
    }
    json_t *body = body_with(execution);
    if (strcmp(field->name, PACKAGE_ERROR_KEY) == 0)
        binding_put(body, PACKAGE_ERROR_KEY, json_integer(code));
    return binding_print(arena, body);
}

struct bytes esipa_json_write_response(struct arena *arena, const struct esipa_json_function *function,
                                       struct bytes response, struct error *error)
{
    const struct der_type *type = function->response;
    const void *value = type ? decode(arena, type, response, error) : NULL;
    const struct der_field *chosen = value ? der_chosen(type, value) : NULL;
    if (!chosen) {
        if (!type || value)
            error_format(error, "%s has no such response", function->name);
        return BYTES_NONE;
    }
    if (chosen == error_field(type))
        return write_failure(arena, chosen, *(const int64_t *)der_member(chosen, value));
    const struct result *result = &function->results[holder_of(type, &function->results[1]) == chosen];
    json_t *body = body_with(json_pack("{ss}", "status", "Executed-Success"));
    if (type == TRANSFER_RESPONSE)
        return esipa_transfer_write(arena, body, value, error);
    return result->alternative ? binding_print_with(arena, body, result->members, chosen->type,
                                                    der_member(chosen, value), error)
                               : binding_print_with(arena, body, result->members, type, value, error);
}

/* Reading */

/* Takes over `json` and `members`. */
static struct bytes conclude(struct arena *arena, bool good, uint32_t tag, struct buf *members, json_t *json)
{
    tlv_wrap(members, 0, tag);
    const struct bytes message = good ? arena_copy(arena, buf_bytes(members)) : BYTES_NONE;
    buf_free(members);
    json_decref(json);
    return message;
}

/* An EID that spells no bytes is passed on as one byte, so that it earns invalidEid like any bad EID. */
static void replace_unreadable_eid(struct arena *arena, json_t *json, struct der_report *report)
{
    const char *eid = json_string_value(json_object_get(json, EID_KEY));
    if (!eid || text_hex_to_bytes(arena, bytes_of_text(eid), NULL).data)
        return;
    const char *text = arena_printf(arena, EID_KEY ": \"%.40s\" is not 32 digits", eid);
    binding_pass_note(arena, report, &(struct der_note){.text = text, .allowed = true});
    binding_put(json, EID_KEY, json_string("00"));
}

/* A result has BF50 around it in handleNotification, and not in provideEimPackageResult; some IPAs mix the
 * two up. Returns the content of that BF50, or absent if the member has not the other function's form. */
static struct bytes read_swapped_result(struct arena *arena, bool notified, const json_t *json)
{
    static const struct binding_member bare[] = {SPELT(TLV, NOTIFIED_KEY, RESULT_KEY), {0}};
    static const struct binding_member wrapped[] = {SPELT(TLV, RESULT_KEY, NOTIFIED_KEY), {0}};
    struct der_report report = {0};
    struct buf out = {0};
    const bool good = binding_translate(arena, notified ? bare : wrapped,
                                        notified ? &sgp32_provide_eim_package_result_type
                                                 : &sgp32_handle_notification_esipa_type,
                                        json, &out, &report);
    const struct bytes read =
        good && out.len && !report.note_count ? arena_copy(arena, buf_bytes(&out)) : BYTES_NONE;
    buf_free(&out);
    return notified ? read : tlv_find(read, sgp32_provide_eim_package_result_type.tag);
}

/* `out` has the members in front of the result: an EID, or a notification that makes the message invalid. */
static bool add_swapped_result(struct arena *arena, const struct esipa_json_function *function,
                               const json_t *json, struct buf *out, struct der_report *report)
{
    const struct der_type *provided = &sgp32_provide_eim_package_result_type;
    const bool notified = function->request == &sgp32_handle_notification_esipa_type;
    const struct bytes content =
        notified || function->request == provided ? read_swapped_result(arena, notified, json) : BYTES_NONE;
    if (!content.data || !bytes_starts_with(bytes_of_text(report->error.text),
                                            bytes_of_text(notified ? NOTIFIED_KEY : RESULT_KEY)))
        return false;
    if (notified) {
        binding_note(arena, report, NOTIFIED_KEY ": it lacks its BF50");
        tlv_put(out, provided->tag, content);
        return true;
    }
    if (tlv_find(content, provided->fields[0].tag).data) {
        if (!bytes_starts_with(content, buf_bytes(out)))
            return error_set(&report->error, RESULT_KEY ": it is a whole BF50, with another " EID_KEY);
        buf_clear(out);
    }
    binding_note(arena, report, RESULT_KEY ": it has BF50 around it");
    buf_add(out, content);
    return true;
}

struct bytes esipa_json_read_request(struct arena *arena, const struct esipa_json_function *function,
                                     struct bytes body, struct der_report *report)
{
    json_t *json = binding_parse(body, report);
    struct buf out = {0};
    replace_unreadable_eid(arena, json, report);
    const bool good =
        json && (binding_translate(arena, function->members, function->request, json, &out, report) ||
                 add_swapped_result(arena, function, json, &out, report));
    return conclude(arena, good, function->request->tag, &out, json);
}

static int64_t code_of(struct arena *arena, const struct der_field *field, const json_t *data,
                       const char **remark)
{
    const char *subject = json_string_value(json_object_get(data, "subjectCode"));
    const char *reason = json_string_value(json_object_get(data, "reasonCode"));
    const char *message = json_string_value(json_object_get(data, "message"));
    if (!subject || !reason)
        return UNDEFINED_ERROR;
    *remark = arena_printf(arena, "%s/%s%s%s", subject, reason, message ? ": " : "", message ? message : "");
    for (size_t i = 0; i < ARRAY_LEN(statuses); i++) {
        const struct es9_status pair = pair_of(arena, &statuses[i]);
        int64_t code = 0;
        if (strcmp(pair.subject, subject) == 0 && strcmp(pair.reason, reason) == 0 &&
            text_value_of(field->type->names, statuses[i].error, &code))
            return code;
    }
    return UNDEFINED_ERROR;
}

static bool read_result(struct arena *arena, const struct esipa_json_function *function, const json_t *json,
                        struct buf *out, struct der_report *report)
{
    if (function->response == TRANSFER_RESPONSE)
        return esipa_transfer_read(arena, json, out, report);
    const struct result *result = function->results;
    const json_t *telling = result->telling_key ? json_object_get(json, result->telling_key) : NULL;
    const bool empty = json_is_string(telling) && !json_string_length(telling);
    if (empty)
        binding_note(arena, report, "%s: it is empty, and taken to be absent", result->telling_key);
    if (result->telling_key && (!telling || json_is_null(telling) || empty))
        result++;
    const struct der_field *holder = holder_of(function->response, result);
    if (!binding_translate(arena, result->members, holder ? holder->type : function->response, json, out,
                           report))
        return false;
    if (holder)
        tlv_wrap(out, 0, holder->tag);
    return true;
}

/* An eIM may give eimPackageError under either status, as 0 beside a package, and for a result. */
static bool read_outcome(struct arena *arena, const struct esipa_json_function *function, const json_t *json,
                         struct buf *out, const char **remark, struct der_report *report)
{
    const json_t *execution = json_object_get(json_object_get(json, "header"), "functionExecutionStatus");
    const char *word = json_string_value(json_object_get(execution, "status"));
    const struct der_field *field = error_field(function->response);
    const bool provided = function->request == &sgp32_provide_eim_package_result_type;
    const int64_t given = provided || strcmp(field->name, PACKAGE_ERROR_KEY) == 0
                              ? json_integer_value(json_object_get(json, PACKAGE_ERROR_KEY))
                              : 0;
    if (!word)
        return error_set(&report->error, "header.functionExecutionStatus.status: it is missing");
    if (strcmp(word, "Failed") == 0 || strcmp(word, "Expired") == 0) {
        const int64_t code = code_of(arena, field, json_object_get(execution, "statusCodeData"), remark);
        if (given && code != given && code != UNDEFINED_ERROR)
            binding_note(arena, report, PACKAGE_ERROR_KEY ": it contradicts the status %s", *remark);
        return binding_put_number(arena, field, given ? given : code, out, &report->error);
    }
    if (strcmp(word, "Executed-Success") != 0 && strcmp(word, "Executed-WithWarning") != 0)
        return error_set(&report->error, "header.functionExecutionStatus.status: \"%s\" is unknown", word);
    if (provided && given) {
        binding_note(arena, report, PACKAGE_ERROR_KEY ": a refused result is a Failed status");
        return binding_put_number(arena, field, given, out, &report->error);
    }
    if (!read_result(arena, function, json, out, report))
        return false;
    if (out->len && given)
        binding_note(arena, report, PACKAGE_ERROR_KEY ": it stands beside a package");
    if (out->len)
        return true;
    return given ? binding_put_number(arena, field, given, out, &report->error)
                 : error_set(&report->error, "it has neither a package nor " PACKAGE_ERROR_KEY);
}

struct bytes esipa_json_read_response(struct arena *arena, const struct esipa_json_function *function,
                                      struct bytes body, const char **remark, struct der_report *report)
{
    *remark = NULL;
    if (!function->response) {
        error_format(&report->error, "%s has no response", function->name);
        return BYTES_NONE;
    }
    json_t *json = binding_parse(body, report);
    struct buf out = {0};
    const bool good = json && read_outcome(arena, function, json, &out, remark, report);
    return conclude(arena, good, function->response->tag, &out, json);
}
