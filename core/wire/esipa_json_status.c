/* ESipa's error codes as the subject and reason codes of the JSON binding. */
#include <string.h>

#include "core/wire/esipa_json_internal.h"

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

static struct es9_status pair_of(struct arena *arena, const struct status *status)
{
    if (status->relayed)
        return es9_failure(arena, ES9_HANDLE_NOTIFICATION, status->relayed, NULL).status;
    return (struct es9_status){ES9_OTHER_FAILURE, status->subject, status->reason, status->error};
}

void esipa_json_put_status(struct arena *arena, const struct der_field *field, int64_t code,
                           json_t *execution)
{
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
}

int64_t esipa_json_code_of(struct arena *arena, const struct der_field *field, const json_t *data,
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
