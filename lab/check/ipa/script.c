/* The stand's eIM: it answers polls from the case's offers, and results as its conduct says. During a
 * download the lab's real eIM answers instead. */
#include "lab/check/ipa/stand.h"

struct function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response;
};

static const struct function functions[] = {
    {"GetEimPackage", &sgp32_get_eim_package_request_type, &sgp32_get_eim_package_response_type},
    {"ProvideEimPackageResult", &sgp32_provide_eim_package_result_type,
     &sgp32_provide_eim_package_result_response_type},
    {"HandleNotification", &sgp32_handle_notification_esipa_type, NULL},
    {"InitiateAuthentication", &sgp32_initiate_authentication_request_esipa_type,
     &sgp32_initiate_authentication_response_esipa_type},
    {"AuthenticateClient", &sgp32_authenticate_client_request_esipa_type,
     &sgp32_authenticate_client_response_esipa_type},
    {"GetBoundProfilePackage", &sgp32_get_bound_profile_package_request_esipa_type,
     &sgp32_get_bound_profile_package_response_esipa_type},
    {"CancelSession", &sgp32_cancel_session_request_esipa_type, &sgp32_cancel_session_response_esipa_type},
    {"an unknown function", NULL, NULL},
};

/* One request, which may have to wait for the SM-DP+. */
struct exchange {
    struct stand *stand;
    const struct function *function;
    struct arrival *arrival;
    struct eim_waiter binding; /* whom the real eIM would have told */
};

static const struct function *function_of(struct bytes request)
{
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    const bool has_tag = tlv_read_tag(&reader, &tag, NULL);
    const struct function *function = functions;
    while (function->request && !(has_tag && der_starts_with(function->request, tag)))
        function++;
    return function;
}

/* The lab's own IPA traces its messages itself. */
static void trace_message(const struct exchange *exchange, bool request)
{
    const struct arrival *arrival = exchange->arrival;
    if (exchange->stand->target->outside)
        trace_emit(&exchange->stand->trace,
                   (struct trace_event){.from = request ? PARTY_IPA : PARTY_EIM,
                                        .to = request ? PARTY_EIM : PARTY_IPA,
                                        .layer = TRACE_ESIPA,
                                        .name = arrival->function,
                                        .bytes = request ? arrival->request : arrival->response,
                                        .type = (request ? arrival->json : arrival->answer)
                                                    ? (request ? arrival->type : arrival->response_type)
                                                    : NULL});
}

/* Polls */

static void serve_poll(struct stand *stand, const struct arrival *poll, struct buf *response)
{
    struct offer *offer = stand->offers;
    while (offer && offer->served)
        offer = offer->next;
    if (offer) {
        offer->served = poll;
        stand->conduct.unreachable = offer->cuts_off;
        buf_add(response, offer->response);
        return;
    }
    const struct sgp32_get_eim_package_response nothing = {
        .eim_package_error = DER_INT(SGP32_EIM_PACKAGE_ERROR_NO_EIM_PACKAGE_AVAILABLE)};
    buf_add(response, DER_ENCODE(sgp32_get_eim_package_response, stand->arena, &nothing, NULL));
}

/* Results */

/* Even one that does not decode. */
static bool brings_result(const struct arrival *arrival)
{
    return arrival->result || arrival->type == &sgp32_provide_eim_package_result_type;
}

/* It goes to the offer whose eimTransactionId it holds, or else to the latest. */
static void match_result(struct stand *stand, const struct arrival *arrival)
{
    const json_t *data = stand_deep(arrival->result, "ipaEuiccData");
    const json_t *id =
        data ? json_object_get(data, "eimTransactionId") : stand_deep(arrival->result, "eimTransactionId");
    struct offer *match = NULL;
    for (struct offer *offer = stand->offers; offer && offer->served; offer = offer->next) {
        match = offer;
        if (id && offer->id && bytes_equal(bytes_of_text(offer->id), bytes_of_text(json_string_value(id))))
            break;
    }
    if (match && !match->result)
        match->result = arrival;
}

static void acknowledge(struct stand *stand, const json_t *result, struct buf *response)
{
    const json_t *bundle = json_object_get(result, "ePRAndNotifications");
    const json_t *notifications =
        stand->conduct.acknowledge_only_results ? NULL : json_object_get(bundle, "notificationList");
    const json_t *own =
        stand_deep(json_object_get(bundle ? bundle : result, "euiccPackageResult"), "seqNumber");
    json_t *numbers = mem_required(json_array());
    if (own)
        document_append(numbers, json_deep_copy(own));
    for (size_t i = 0; i < json_array_size(notifications); i++)
        if (stand_deep(json_array_get(notifications, i), "seqNumber"))
            document_append(numbers,
                            json_deep_copy(stand_deep(json_array_get(notifications, i), "seqNumber")));
    json_t *json = mem_required(json_array_size(numbers) ? json_pack("{s:O}", "eimAcknowledgements", numbers)
                                                         : json_pack("{s:{}}", "emptyResponse"));
    const struct der_type *type = &sgp32_provide_eim_package_result_response_type;
    const void *value = der_from_json(type, stand->arena, json, DER_JSON_PRINTED, type->name, NULL);
    if (value)
        buf_add(response, der_encode(type, stand->arena, value, NULL));
    json_decref(json);
    json_decref(numbers);
}

/* False if the conduct leaves it to the usual answer. */
static bool obstruct(const struct exchange *exchange, struct eim_http_answer *answer)
{
    const struct stand_conduct *conduct = &exchange->stand->conduct;
    const bool is_result = brings_result(exchange->arrival);
    const bool has_response = exchange->function->response != NULL;
    if (conduct->unreachable) {
        answer->drop = true;
    } else if (is_result && has_response && conduct->result_response.data) {
        answer->status = HTTP_OK;
        buf_add(&answer->body, conduct->result_response);
    } else if (is_result) {
        answer->status = conduct->result_status;
    } else if (exchange->function->request == &sgp32_handle_notification_esipa_type) {
        answer->status = conduct->notification_status;
        exchange->arrival->taken = answer->status == HTTP_OK;
    }
    return answer->drop || answer->status;
}

static void follow_script(const struct exchange *exchange, struct eim_http_answer *answer)
{
    struct arrival *arrival = exchange->arrival;
    answer->status = HTTP_OK;
    if (arrival->type == &sgp32_get_eim_package_request_type)
        serve_poll(exchange->stand, arrival, &answer->body);
    else if (arrival->json && arrival->type == &sgp32_provide_eim_package_result_type)
        acknowledge(exchange->stand, arrival->result, &answer->body);
    else if (arrival->json && arrival->type == &sgp32_handle_notification_esipa_type)
        answer->status = HTTP_NO_CONTENT;
    else
        eim_http_serve(exchange->stand->eim, arrival->request, answer);
}

/* Downloads */

static struct bytes edit_initiation(const struct exchange *exchange, struct bytes response)
{
    struct stand *stand = exchange->stand;
    const struct der_type *type = &sgp32_initiate_authentication_response_esipa_type;
    const void *value = stand->conduct.edit_initiation && exchange->function->response == type
                            ? der_decode(type, stand->arena, response, NULL)
                            : NULL;
    if (!value)
        return response;
    json_t *json = check_keep(stand->check, der_to_json(type, value, DER_JSON_PRINTED));
    stand->conduct.edit_initiation(json);
    value = der_from_json(type, stand->arena, json, DER_JSON_PRINTED, type->name, NULL);
    return value ? der_encode(type, stand->arena, value, NULL) : response;
}

static void relayed(void *context, enum eim_outcome outcome, struct bytes response, const struct error *error)
{
    const struct exchange *exchange = context;
    if (outcome == EIM_ANSWERED) {
        response = edit_initiation(exchange, response);
        exchange->arrival->taken = true;
        stand_record_response(exchange->stand, exchange->arrival, exchange->function->response, response);
        trace_message(exchange, false);
    }
    exchange->binding.finished(exchange->binding.context, outcome, response, error);
}

void stand_serve_esipa(void *context, struct bytes request, struct eim_http_answer *answer)
{
    struct stand *stand = context;
    const struct function *function = function_of(request);
    struct arrival *arrival = stand_record(stand, stand->serving, function->name, function->request, request);
    struct exchange *exchange = ARENA_VALUE(stand->arena, struct exchange, stand, function, arrival, {0});
    arrival->http = stand->http;
    arrival->result = stand_deep(arrival->json, "eimPackageResult");
    trace_message(exchange, true);
    if (brings_result(arrival))
        match_result(stand, arrival);
    if (!obstruct(exchange, answer)) {
        if (stand->relaying)
            eim_http_serve(stand->eim, arrival->request, answer);
        else
            follow_script(exchange, answer);
        arrival->taken = answer->status == HTTP_OK || answer->status == HTTP_NO_CONTENT;
    }
    if (answer->waiting) {
        exchange->binding = *answer->waiter;
        answer->waiter->finished = relayed;
        answer->waiter->context = exchange;
    } else if (answer->status == HTTP_OK && function->response) {
        stand_record_response(stand, arrival, function->response, buf_bytes(&answer->body));
        trace_message(exchange, false);
    }
}
