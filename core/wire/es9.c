/* The functions of ES9+ and ES11, and their status codes beside the error codes of ASN.1. */
#include <string.h>

#include "core/wire/es9_internal.h"
#include "core/wire/json_binding.h"

#define PATH "/gsma/rsp2/es9plus/"

enum {
    UNDEFINED_ERROR = 127
};

const struct text_name es9_binding_names[] = {{ES9_JSON, "json"}, {ES9_ASN1, "asn1"}, {0, NULL}};

const char *es9_content_type(enum es9_binding binding)
{
    return binding == ES9_ASN1 ? ES9_ASN1_CONTENT_TYPE : ES9_CONTENT_TYPE;
}

static const struct {
    const char *subject;
    const char *reason;
    const char *meaning;
} statuses[ES9_CODE_COUNT] = {
    [ES9_OTHER_FAILURE] = {"1.6", "4.2", "the function failed"},
    [ES9_INVALID_REQUEST] = {"1.6", "2.1", "the request is invalid"},
    [ES9_EXECUTION_ERROR] = {"1.2", "4.2", "the server could not execute the function"},
    [ES9_EUICC_ERROR] = {"8.1", "4.2", "the eUICC reported an error"},
    [ES9_ADDRESS_REFUSED] = {"8.8.1", "3.8", "the SM-DP+ address is refused"},
    [ES9_SIGNING_CI_UNSUPPORTED] = {"8.8.2", "3.1", "the SM-DP+ trusts no CI that the eUICC signs under"},
    [ES9_VERSION_UNSUPPORTED] = {"8.8.3", "3.1", "the SM-DP+ does not support the eUICC's version"},
    [ES9_NO_SERVER_CERTIFICATE] = {"8.8.4", "3.7", "the SM-DP+ has no certificate under the eUICC's CIs"},
    [ES11_ADDRESS_REFUSED] = {"8.9.1", "3.8", "the SM-DS address is refused"},
    [ES11_SIGNING_CI_UNSUPPORTED] = {"8.9.2", "3.1", "the SM-DS trusts no CI that the eUICC signs under"},
    [ES11_VERSION_UNSUPPORTED] = {"8.9.3", "3.1", "the SM-DS does not support the eUICC's version"},
    [ES11_NO_SERVER_CERTIFICATE] = {"8.9.4", "3.7", "the SM-DS has no certificate under the eUICC's CIs"},
    [ES11_EVENT_UNKNOWN] = {"8.9.5", "3.9", "the event is unknown"},
    [ES9_TRANSACTION_UNKNOWN] = {"8.10.1", "3.9", "the transaction is unknown"},
    [ES9_EUICC_SIGNATURE_INVALID] = {"8.1", "6.1", "the eUICC's signature or challenge is wrong"},
    [ES9_EUM_CERTIFICATE_INVALID] = {"8.1.2", "6.1", "the EUM certificate is invalid"},
    [ES9_EUM_CERTIFICATE_EXPIRED] = {"8.1.2", "6.3", "the EUM certificate has expired"},
    [ES9_EUICC_CERTIFICATE_INVALID] = {"8.1.3", "6.1", "the eUICC certificate is invalid"},
    [ES9_EUICC_CERTIFICATE_EXPIRED] = {"8.1.3", "6.3", "the eUICC certificate has expired"},
    [ES9_CI_UNKNOWN] = {"8.11.1", "3.9", "the CI is unknown"},
    [ES9_MATCHING_ID_REFUSED] = {"8.2.6", "3.8", "the matching ID is refused"},
    [ES9_EID_REFUSED] = {"8.1.1", "3.8", "the EID is refused"},
    [ES9_NOT_RELEASED] = {"8.2", "1.2", "the profile is not released"},
    [ES9_NO_ELIGIBLE_PROFILE] = {"8.2.5", "4.3", "no profile is eligible for this eUICC"},
    [ES9_INSUFFICIENT_MEMORY] = {"8.1", "4.8", "the eUICC has too little free memory"},
    [ES9_ORDER_EXPIRED] = {"8.8.5", "4.10", "the download order has expired"},
    [ES9_TOO_MANY_ATTEMPTS] = {"8.8.5", "6.4", "the download order has been tried too often"},
    [ES9_CONFIRMATION_MISSING] = {"8.2.7", "2.2", "the confirmation code is missing"},
    [ES9_CONFIRMATION_REFUSED] = {"8.2.7", "3.8", "the confirmation code is wrong"},
    [ES9_CONFIRMATION_RETRIES_EXCEEDED] = {"8.2.7", "6.4", "the confirmation code was wrong too often"},
    [ES9_REBINDING_REFUSED] = {"8.2", "3.7", "the profile cannot be bound again"},
    [ES9_OID_MISMATCH] = {"8.8", "3.10", "the SM-DP+ OID is another server's"},
};

/* Indexed by status; 0 where ASN.1 has no code. */
typedef uint8_t error_codes[ES9_CODE_COUNT];

static const error_codes initiate_errors = {
#define CODE(name) SGP22_INITIATE_AUTHENTICATION_ERROR_##name
    [ES9_ADDRESS_REFUSED] = CODE(INVALID_DP_ADDRESS),
    [ES11_ADDRESS_REFUSED] = CODE(INVALID_DP_ADDRESS),
    [ES9_VERSION_UNSUPPORTED] = CODE(EUICC_VERSION_NOT_SUPPORTED_BY_DP),
    [ES11_VERSION_UNSUPPORTED] = CODE(EUICC_VERSION_NOT_SUPPORTED_BY_DP),
    [ES9_SIGNING_CI_UNSUPPORTED] = CODE(CI_PK_NOT_SUPPORTED),
    [ES11_SIGNING_CI_UNSUPPORTED] = CODE(CI_PK_NOT_SUPPORTED),
    [ES9_NO_SERVER_CERTIFICATE] = CODE(CI_PK_NOT_SUPPORTED),
    [ES11_NO_SERVER_CERTIFICATE] = CODE(CI_PK_NOT_SUPPORTED),
#undef CODE
};

static const error_codes authenticate_errors = {
#define CODE(name) SGP22_AUTHENTICATE_CLIENT_ERROR_##name
    [ES9_EUM_CERTIFICATE_INVALID] = CODE(EUM_CERTIFICATE_INVALID),
    [ES9_EUM_CERTIFICATE_EXPIRED] = CODE(EUM_CERTIFICATE_EXPIRED),
    [ES9_EUICC_CERTIFICATE_INVALID] = CODE(EUICC_CERTIFICATE_INVALID),
    [ES9_EUICC_CERTIFICATE_EXPIRED] = CODE(EUICC_CERTIFICATE_EXPIRED),
    [ES9_EUICC_SIGNATURE_INVALID] = CODE(EUICC_SIGNATURE_INVALID),
    [ES9_MATCHING_ID_REFUSED] = CODE(MATCHING_ID_REFUSED),
    [ES9_EID_REFUSED] = CODE(EID_MISMATCH),
    [ES9_NO_ELIGIBLE_PROFILE] = CODE(NO_ELIGIBLE_PROFILE),
    [ES9_CI_UNKNOWN] = CODE(CI_PK_UNKNOWN),
    [ES9_TRANSACTION_UNKNOWN] = CODE(INVALID_TRANSACTION_ID),
    [ES9_INSUFFICIENT_MEMORY] = CODE(INSUFFICIENT_MEMORY),
#undef CODE
};

static const error_codes package_errors = {
#define CODE(name) SGP22_GET_BOUND_PROFILE_PACKAGE_ERROR_##name
    [ES9_EUICC_SIGNATURE_INVALID] = CODE(EUICC_SIGNATURE_INVALID),
    [ES9_CONFIRMATION_MISSING] = CODE(CONFIRMATION_CODE_MISSING),
    [ES9_CONFIRMATION_REFUSED] = CODE(CONFIRMATION_CODE_REFUSED),
    [ES9_CONFIRMATION_RETRIES_EXCEEDED] = CODE(CONFIRMATION_CODE_RETRIES_EXCEEDED),
    [ES9_REBINDING_REFUSED] = CODE(BPP_REBINDING_REFUSED),
    [ES9_ORDER_EXPIRED] = CODE(DOWNLOAD_ORDER_EXPIRED),
    [ES9_TRANSACTION_UNKNOWN] = CODE(INVALID_TRANSACTION_ID),
#undef CODE
};

static const error_codes cancel_errors = {
    [ES9_TRANSACTION_UNKNOWN] = SGP22_CANCEL_SESSION_ERROR_INVALID_TRANSACTION_ID,
    [ES9_EUICC_SIGNATURE_INVALID] = SGP22_CANCEL_SESSION_ERROR_EUICC_SIGNATURE_INVALID,
};

static const error_codes discovery_errors = {
#define CODE(name) SGP22_AUTHENTICATE_CLIENT_RESPONSE_ES11_AUTHENTICATE_CLIENT_ERROR_##name
    [ES9_EUM_CERTIFICATE_INVALID] = CODE(EUM_CERTIFICATE_INVALID),
    [ES9_EUM_CERTIFICATE_EXPIRED] = CODE(EUM_CERTIFICATE_EXPIRED),
    [ES9_EUICC_CERTIFICATE_INVALID] = CODE(EUICC_CERTIFICATE_INVALID),
    [ES9_EUICC_CERTIFICATE_EXPIRED] = CODE(EUICC_CERTIFICATE_EXPIRED),
    [ES9_EUICC_SIGNATURE_INVALID] = CODE(EUICC_SIGNATURE_INVALID),
    [ES11_EVENT_UNKNOWN] = CODE(EVENT_ID_UNKNOWN),
    [ES9_TRANSACTION_UNKNOWN] = CODE(INVALID_TRANSACTION_ID),
#undef CODE
};

static const struct {
    const char *name;
    const char *path;
    const char *request;
    const char *response;
    const uint8_t *errors;
} functions[ES9_FUNCTION_COUNT] = {
    [ES9_INITIATE_AUTHENTICATION] = {"InitiateAuthentication", PATH "initiateAuthentication",
                                     "initiateAuthenticationRequest", "initiateAuthenticationResponse",
                                     initiate_errors},
    [ES9_AUTHENTICATE_CLIENT] = {"AuthenticateClient", PATH "authenticateClient", "authenticateClientRequest",
                                 "authenticateClientResponseEs9", authenticate_errors},
    [ES9_GET_BOUND_PROFILE_PACKAGE] = {"GetBoundProfilePackage", PATH "getBoundProfilePackage",
                                       "getBoundProfilePackageRequest", "getBoundProfilePackageResponse",
                                       package_errors},
    [ES9_HANDLE_NOTIFICATION] = {"HandleNotification", PATH "handleNotification", "handleNotification", NULL,
                                 NULL},
    [ES9_CANCEL_SESSION] = {"CancelSession", PATH "cancelSession", "cancelSessionRequestEs9",
                            "cancelSessionResponseEs9", cancel_errors},
    [ES11_AUTHENTICATE_CLIENT] = {"AuthenticateClient", PATH "authenticateClient",
                                  "authenticateClientRequest", "authenticateClientResponseEs11",
                                  discovery_errors},
};

const char *es9_function_name(enum es9_function function)
{
    return functions[function].name;
}

const char *es9_function_path(enum es9_function function)
{
    return functions[function].path;
}

static const struct der_field *alternative_named(const struct der_type *type, const char *name)
{
    for (size_t i = 0; name && i < type->field_count; i++)
        if (strcmp(type->fields[i].name, name) == 0)
            return &type->fields[i];
    return NULL;
}

const struct der_field *es9_request_field(enum es9_function function)
{
    return alternative_named(&sgp22_remote_profile_provisioning_request_type, functions[function].request);
}

const struct der_field *es9_response_field(enum es9_function function)
{
    return alternative_named(&sgp22_remote_profile_provisioning_response_type, functions[function].response);
}

bool es9_function_at(const char *path, enum es9_function *function)
{
    for (*function = 0; *function < ES11_AUTHENTICATE_CLIENT; ++*function)
        if (strcmp(path, functions[*function].path) == 0)
            return true;
    return false;
}

bool es9_function_of(const struct sgp22_remote_profile_provisioning_request *request,
                     enum es9_function *function)
{
    for (*function = 0; *function < ES11_AUTHENTICATE_CLIENT; ++*function)
        if (der_member(es9_request_field(*function), request))
            return true;
    return false;
}

const struct sgp22_remote_profile_provisioning_response *es9_response(struct arena *arena,
                                                                      enum es9_function function,
                                                                      enum es9_alternative alternative,
                                                                      const void *value)
{
    const struct der_field *field = es9_response_field(function);
    if (!field)
        return NULL;
    return binding_choose(arena, &sgp22_remote_profile_provisioning_response_type, field,
                          binding_choose(arena, field->type, &field->type->fields[alternative], value));
}

enum es9_code es9_code_of(const char *subject, const char *reason)
{
    for (enum es9_code code = ES9_OTHER_FAILURE; code < ES9_CODE_COUNT; code++)
        if (strcmp(subject, statuses[code].subject) == 0 && strcmp(reason, statuses[code].reason) == 0)
            return code;
    return ES9_OTHER_FAILURE;
}

struct es9_reply es9_failure(struct arena *arena, enum es9_function function, enum es9_code code,
                             const char *message)
{
    const uint8_t *errors = functions[function].errors;
    const int64_t number = errors && errors[code] ? errors[code] : UNDEFINED_ERROR;
    return (struct es9_reply){
        .response = es9_response(arena, function, ES9_ERROR_CODE, &number),
        .status = {code, statuses[code].subject, statuses[code].reason,
                   message ? arena_text(arena, bytes_of_text(message)) : statuses[code].meaning},
    };
}

bool es9_reply_of(struct arena *arena, enum es9_function function,
                  const struct sgp22_remote_profile_provisioning_response *response, struct es9_reply *reply)
{
    const struct der_field *field = es9_response_field(function);
    *reply = (struct es9_reply){0};
    if (!field || !response)
        return !field && !response;
    const void *outcome = der_member(field, response);
    if (!outcome || !der_chosen(field->type, outcome))
        return false;
    const int64_t *number = der_member(&field->type->fields[ES9_ERROR_CODE], outcome);
    if (number) {
        enum es9_code code = ES9_OTHER_FAILURE;
        for (enum es9_code other = ES9_CODE_COUNT - 1; *number && other > ES9_OTHER_FAILURE; other--)
            code = functions[function].errors[other] == *number ? other : code;
        *reply = es9_failure(arena, function, code, NULL);
    }
    reply->response = response;
    return true;
}

const char *es9_status_text(struct arena *arena, const struct es9_status *status)
{
    if (status->code == ES9_SUCCESS)
        return "success";
    return arena_printf(arena, "%s/%s: %s", status->subject, status->reason, status->message);
}

bool es9_check_http_status(struct arena *arena, enum es9_function function, uint16_t status,
                           struct der_report *report)
{
    const bool notification = function == ES9_HANDLE_NOTIFICATION;
    if (notification && status == ES9_HTTP_NO_CONTENT)
        return true;
    if (status != ES9_HTTP_OK)
        return error_set(&report->error, "HTTP status %u", (unsigned)status);
    if (notification)
        binding_note(arena, report, "HTTP status 200; a notification is answered with 204 and no body");
    return true;
}
