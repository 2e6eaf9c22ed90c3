/* The functions of ESipa, and their members in the JSON binding (SGP.32 6.4). */
#include "core/wire/esipa_json.h"

#include <string.h>

#include "core/wire/esipa_json_internal.h"

#define MEMBERS(...) ((const struct binding_member[]){__VA_ARGS__, {0}})
/* clang-format off */
#define AS(how, name) {.key = (name), .form = BINDING_##how}
/* clang-format on */
#define TRANSACTION_ID AS(HEX, "transactionId")
#define TYPES(name) &sgp32_##name##_request_esipa_type, &sgp32_##name##_response_esipa_type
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

const struct der_field *esipa_json_error_field(const struct der_type *response)
{
    const struct der_field *field = &response->fields[response->field_count - 1];
    while (field->type->kind != DER_INTEGER)
        field--;
    return field;
}

const struct der_field *esipa_json_holder_of(const struct der_type *response,
                                             const struct esipa_json_result *result)
{
    for (size_t i = 0; result->alternative && i < response->field_count; i++)
        if (strcmp(response->fields[i].name, result->alternative) == 0)
            return &response->fields[i];
    return NULL;
}
