/* ProfileDownloadTriggerResult (SGP.32 2.11.2.3) of a direct download. A trigger for an SM-DS has one for
 * each event. The card signs an installation result under the CI that the SM-DP+ chose, which the result does
 * not name, so one that does not verify waits in its operation while the card's other certificates are
 * fetched. */
#include <inttypes.h>

#include "eim/download.h"

enum {
    MAX_UNVERIFIED = 64 * 1024, /* bytes of results that wait in one operation */
    MAX_CIS = 16,
};

typedef struct sgp32_profile_download_trigger_result trigger_result;

static const struct sgp32_profile_installation_result *installation_in(const trigger_result *result)
{
    return result->profile_download_trigger_result_data->profile_installation_result;
}

static bool verifies(struct eim_exchange *exchange, const trigger_result *result, struct bytes packed_key)
{
    const struct sgp32_profile_installation_result *installation = installation_in(result);
    struct certs_public_key key;
    return eim_unpack_key(packed_key, &key) &&
           certs_verify(exchange->eim->crypto, &key,
                        CERTS_MESSAGE(installation->profile_installation_result_data->der.tlv),
                        installation->euicc_sign_pir, NULL);
}

static struct bytes joined(struct arena *arena, struct bytes first, struct bytes second)
{
    struct buf both = {0};
    buf_add(&both, first);
    buf_add(&both, second);
    const struct bytes copy = arena_copy(arena, buf_bytes(&both));
    buf_free(&both);
    return copy;
}

/* Any installation makes the operation a success. A failure ends it only if nothing else may. */
static void take_verified(struct eim_exchange *exchange, struct eim_operation *operation,
                          const trigger_result *result)
{
    const struct sgp22_profile_installation_result_data *data =
        installation_in(result)->profile_installation_result_data;
    const char *failure = eim_installation_failure(exchange->arena, data);
    if (failure && (!eim_operation_awaits_answer(operation) || operation->unverified.data)) {
        EIM_STATE(exchange, "answer-ignored", "a further result for #%" PRId64 ": %s", operation->row.id,
                  failure);
        return;
    }
    if (!failure &&
        (!eim_note_installation(exchange, data->notification_metadata) || operation->unverified.data))
        eim_queue_refresh(exchange);
    if (operation->state != EIM_SUCCEEDED)
        eim_operation_finish(exchange, operation, result->der.tlv, failure);
}

/* A failed operation takes up its place again, unless another request is in flight. */
static bool may_wait(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    if (!eim_operation_is_over(operation))
        return operation->unverified.len < MAX_UNVERIFIED;
    const struct eim_operation *first = eim_operation_first(exchange);
    return operation->state == EIM_FAILED && !exchange->device->ended && !(first && first->request) &&
           !(operation->ends_at.present && operation->ends_at.value <= exchange->eim->clock->now);
}

/* It is not acknowledged: the card keeps it until the SM-DP+ has it from the IPA (SGP.32 3.2.3.1). */
void eim_take_direct_installation(struct eim_exchange *exchange, struct eim_operation *operation,
                                  const trigger_result *result)
{
    if (verifies(exchange, result, exchange->device->key) ||
        verifies(exchange, result, exchange->device->next_key)) {
        take_verified(exchange, operation, result);
    } else if (may_wait(exchange, operation)) {
        operation->state = EIM_DELIVERED;
        operation->answer = BYTES_NONE;
        operation->reason = NULL;
        operation->unverified = joined(exchange->arena, operation->unverified, result->der.tlv);
        operation->untried_cis = BYTES_NONE;
        eim_operation_end_query(operation);
        eim_operation_save(exchange, operation);
        eim_trace_operation(exchange, "operation-postponed", operation,
                            "its installation result may be signed under another CI");
    } else {
        EIM_STATE(exchange, "answer-ignored",
                  "a further result for #%" PRId64 " is not signed with a known key", operation->row.id);
        eim_queue_refresh(exchange);
    }
}

/* The search for the signer */

/* The operation's reason, if it has one, says why some key of the card could not be tried. */
static void give_up(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const char *reason = "the ProfileInstallationResult was discarded: no key of the card has signed it";
    if (operation->reason)
        reason =
            arena_printf(exchange->arena,
                         "the ProfileInstallationResult cannot be verified, so the profile may or may not "
                         "be installed: %s",
                         operation->reason);
    else
        EIM_FINDING(exchange, PARTY_EUICC, "bad-signature", "%s", reason);
    eim_operation_finish(exchange, operation, BYTES_NONE, reason);
    eim_queue_refresh(exchange);
}

/* `cis` are key identifiers as TLVs; the device's own has been tried. */
static void go_on_with(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes cis)
{
    struct tlv_reader reader = tlv_reader_of(cis);
    struct tlv ci;
    eim_operation_end_query(operation);
    for (operation->untried_cis = cis; tlv_read(&reader, &ci, NULL); operation->untried_cis = reader.rest)
        if (!bytes_equal(ci.value, exchange->device->ci_key_id)) {
            eim_operation_save(exchange, operation);
            return;
        }
    give_up(exchange, operation);
}

struct bytes eim_signer_ci(const struct eim_operation *operation)
{
    struct tlv_reader reader = tlv_reader_of(operation->untried_cis);
    struct tlv ci;
    return tlv_read(&reader, &ci, NULL) ? ci.value : BYTES_NONE;
}

static void try_next_ci(struct eim_exchange *exchange, struct eim_operation *operation)
{
    struct tlv_reader reader = tlv_reader_of(operation->untried_cis);
    struct tlv tried;
    go_on_with(exchange, operation, tlv_read(&reader, &tried, NULL) ? reader.rest : BYTES_NONE);
}

void eim_without_signer(struct eim_exchange *exchange, struct eim_operation *operation, const char *cause)
{
    operation->reason = arena_printf(exchange->arena, "%s", cause);
    try_next_ci(exchange, operation);
}

const eim_request *eim_ask_for_signer(struct eim_exchange *exchange, struct eim_operation *operation)
{
    if (operation->query_deliveries >= EIM_MAX_DELIVERIES) {
        operation->reason = "the IPA does not answer the request for the card's other certificates";
        give_up(exchange, operation);
        return NULL;
    }
    EIM_STATE(exchange, "certificates-requested", "#%" PRId64 " needs the key that signed its result",
              operation->row.id);
    return eim_send_query(exchange, operation, EIM_QUERY_SIGNER);
}

static void try_key(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes key)
{
    struct tlv_reader reader = tlv_reader_of(operation->unverified);
    /* No TLV is shorter than two bytes. */
    const trigger_result **verified =
        ARENA_ARRAY(exchange->arena, const trigger_result *, operation->unverified.len / 2);
    size_t count = 0;
    operation->unverified = BYTES_NONE;
    for (struct tlv item; tlv_read(&reader, &item, NULL);) {
        const trigger_result *result =
            EIM_DECODE(sgp32_profile_download_trigger_result, exchange->arena, item.whole, NULL);
        if (result && installation_in(result) && verifies(exchange, result, key))
            verified[count++] = result;
        else
            operation->unverified = joined(exchange->arena, operation->unverified, item.whole);
    }
    for (size_t i = 0; i < count; i++)
        take_verified(exchange, operation, verified[i]);
    if (!eim_operation_is_over(operation))
        try_next_ci(exchange, operation);
}

void eim_take_signer(struct eim_exchange *exchange, struct eim_operation *operation,
                     const struct sgp32_ipa_euicc_data *data)
{
    struct bytes ci = eim_signer_ci(operation);
    struct bytes key = BYTES_NONE;
    struct error error = {"the IPA left out what was asked for"};
    if (!ci.data && data->euicc_info1 && data->euicc_info1->euicc_ci_pk_id_list_for_signing->count <= MAX_CIS)
        go_on_with(exchange, operation, data->euicc_info1->euicc_ci_pk_id_list_for_signing->der.content);
    else if (ci.data && data->eum_certificate.data && data->euicc_certificate.data &&
             eim_take_certificates(exchange, data->eum_certificate, data->euicc_certificate, &ci, &key,
                                   &error))
        try_key(exchange, operation, key);
    else
        eim_without_signer(exchange, operation, error.text);
}

/* Errors */

/* An errorResponse is that of an ES9+, ES11, ES10b or relayed ESipa function, in ASN.1. Where ESipa has the
 * same tags as ES9+, it has its codes and more. */
static const struct {
    const struct der_type *type;
    const char *source;
} error_responses[] = {
    {&sgp32_initiate_authentication_response_esipa_type, "the server answered InitiateAuthentication"},
    {&sgp22_authenticate_client_response_es9_type, "the SM-DP+ answered AuthenticateClient"},
    {&sgp22_authenticate_client_response_es11_type, "the SM-DS answered AuthenticateClient"},
    {&sgp32_authenticate_client_response_esipa_type, "the server answered AuthenticateClient"},
    {&sgp32_get_bound_profile_package_response_esipa_type, "the SM-DP+ answered GetBoundProfilePackage"},
    {&sgp22_authenticate_server_response_type, "the card answered AuthenticateServer"},
    {&sgp22_prepare_download_response_type, "the card answered PrepareDownload"},
};

/* The code is the alternative itself, or its last member. NULL if there is none. */
static const char *code_in(struct arena *arena, const struct der_type *type, struct bytes response)
{
    const void *value = eim_decode(type, arena, response, NULL);
    const struct der_field *field = value ? der_chosen(type, value) : NULL;
    if (field && field->type->kind == DER_SEQUENCE) {
        value = der_member(field, value);
        field = &field->type->fields[field->type->field_count - 1];
    }
    return field && field->type->kind == DER_INTEGER ? eim_words(arena, field->type, der_member(field, value))
                                                     : NULL;
}

const char *eim_download_error_cause(struct arena *arena, struct bytes response)
{
    for (size_t i = 0; response.data && i < ARRAY_LEN(error_responses); i++) {
        const char *code = code_in(arena, error_responses[i].type, response);
        if (code)
            return arena_printf(arena, ": %s with %s", error_responses[i].source, code);
    }
    return "";
}
