/* Bodies in the JSON bindings of ES9+ and ESipa, shown as the messages of the ASN.1 bindings. */
#include <string.h>

#include "lab/decode/decoder.h"

/* A body does not name its function; its members tell. The first row that fits counts. */
static const struct clue {
    const char *key;
    const char *function;
    bool response;
} clues[] = {
    {"euiccChallenge", "initiateAuthentication", false},
    {"serverSigned1", "initiateAuthentication", true},
    {"authenticateServerResponse", "authenticateClient", false},
    {"smdpSigned2", "authenticateClient", true},
    {"eventEntries", "authenticateClient", true},
    {"profileDownloadTrigger", "authenticateClient", true},
    {"prepareDownloadResponse", "getBoundProfilePackage", false},
    {"boundProfilePackage", "getBoundProfilePackage", true},
    {"cancelSessionResponse", "cancelSession", false},
    {"pendingNotification", "handleNotification", false},
    {"provideEimPackageResult", "handleNotification", false},
    {"eimPackageResult", "provideEimPackageResult", false},
    {"eidValue", "getEimPackage", false},
    {"euiccPackageRequest", "getEimPackage", true},
    {"ipaEuiccDataRequest", "getEimPackage", true},
    {"profileDownloadTriggerRequest", "getEimPackage", true},
    {"eimPackageError", "getEimPackage", true},
    {"eimAcknowledgements", "provideEimPackageResult", true},
    {"euiccPackageRequest", "transferEimPackage", false},
    {"ipaEuiccDataRequest", "transferEimPackage", false},
    {"profileDownloadTriggerRequest", "transferEimPackage", false},
    {"eimAcknowledgements", "transferEimPackage", false},
    {"euiccPackageResult", "transferEimPackage", true},
    {"ePRAndNotifications", "transferEimPackage", true},
    {"ipaEuiccDataResponse", "transferEimPackage", true},
};

static const char *const only_in_esipa[] = {"eimTransactionId", "euiccCiPKIdentifierToBeUsed",
                                            "matchingId",       "ctxParams1",
                                            "hashCc",           "profileDownloadTrigger"};

/* clang-format off */
#define ESIPA(name) {&sgp32_##name##_request_esipa_type, &sgp32_##name##_response_esipa_type}
/* clang-format on */
static const struct der_type *const esipa_types[][2] = {
    {&sgp32_get_eim_package_request_type, &sgp32_get_eim_package_response_type},
    {&sgp32_provide_eim_package_result_type, &sgp32_provide_eim_package_result_response_type},
    {&sgp32_transfer_eim_package_request_type, &sgp32_transfer_eim_package_response_type},
    {&sgp32_handle_notification_esipa_type, NULL},
    ESIPA(initiate_authentication),
    ESIPA(authenticate_client),
    ESIPA(get_bound_profile_package),
    ESIPA(cancel_session),
};

struct reading {
    struct arena arena;
    struct der_report report;
    const struct der_type *type;
    const void *value;
};

static const struct clue *find_clue(const json_t *object)
{
    const bool response = json_object_get(object, "header");
    const struct clue *found = NULL;
    for (size_t i = 0; i < ARRAY_LEN(clues); i++) {
        if (!json_object_get(object, clues[i].key))
            continue;
        if (clues[i].response == response)
            return &clues[i];
        found = found ? found : &clues[i];
    }
    return found;
}

static bool read_es9(const struct clue *clue, struct bytes body, struct reading *reading)
{
    struct arena *arena = &reading->arena;
    enum es9_function function;
    struct es9_reply reply;
    const void *wrapper;
    reading->report = (struct der_report){0};
    if (!es9_function_at(arena_printf(arena, "/gsma/rsp2/es9plus/%s", clue->function), &function))
        return error_set(&reading->report.error, "%s is no function of ES9+", clue->function);
    if (clue->response && es9_body_lists_events(body))
        function = ES11_AUTHENTICATE_CLIENT;
    if (clue->response)
        wrapper =
            es9_read_reply(arena, function, 200, body, &reply, &reading->report) ? reply.response : NULL;
    else
        wrapper = es9_read_request(arena, function, body, &reading->report);
    const struct der_type *type = clue->response ? &sgp22_remote_profile_provisioning_response_type
                                                 : &sgp22_remote_profile_provisioning_request_type;
    const struct der_field *chosen = wrapper ? der_chosen(type, wrapper) : NULL;
    if (!chosen)
        return false;
    reading->type = chosen->type;
    reading->value = der_member(chosen, wrapper);
    return true;
}

static bool read_esipa(const struct clue *clue, struct bytes body, struct reading *reading)
{
    const struct esipa_json_function *function = esipa_json_named(clue->function);
    struct arena *arena = &reading->arena;
    struct der_report translation = {0};
    const char *remark;
    reading->report = (struct der_report){0};
    reading->type = NULL;
    for (size_t i = 0; i < ARRAY_LEN(esipa_types); i++)
        if (esipa_json_for(esipa_types[i][0]) == function)
            reading->type = esipa_types[i][clue->response];
    if (!reading->type)
        return error_set(&reading->report.error, "ESipa has no such message");
    const struct bytes der = clue->response
                                 ? esipa_json_read_response(arena, function, body, &remark, &translation)
                                 : esipa_json_read_request(arena, function, body, &translation);
    if (!der.data)
        return error_set(&reading->report.error, "%s", translation.error.text);
    reading->value = sgp32_decode(reading->type, arena, der, &reading->report);
    for (const struct der_note *note = translation.notes; note; note = note->next)
        binding_pass_note(arena, &reading->report, note);
    return reading->value;
}

static bool read_body(const struct clue *clue, const json_t *object, struct bytes body,
                      enum decode_form *form, struct reading *reading)
{
    for (size_t i = 0; *form == FORM_ANY && i < ARRAY_LEN(only_in_esipa); i++)
        if (json_object_get(object, only_in_esipa[i]))
            *form = FORM_ESIPA;
    if (*form != FORM_ANY)
        return *form == FORM_ES9 ? read_es9(clue, body, reading) : read_esipa(clue, body, reading);
    /* What both bindings share goes by the older one. */
    *form = read_es9(clue, body, reading) && !reading->report.note_count ? FORM_ES9 : FORM_ESIPA;
    if (*form == FORM_ES9)
        return true;
    struct reading other = *reading;
    const bool ok = read_esipa(clue, body, reading);
    if (other.value && (!ok || reading->report.note_count >= other.report.note_count)) {
        other.arena = reading->arena;
        *reading = other;
        *form = FORM_ES9;
    }
    return reading->value;
}

static const json_t *status_of(const json_t *object)
{
    return json_object_get(json_object_get(object, "header"), "functionExecutionStatus");
}

static void add_status(struct decoder *decoder, const json_t *status)
{
    static const char *const keys[] = {"status", "subjectCode", "reasonCode", "subjectIdentifier", "message"};
    for (size_t i = 0; i < ARRAY_LEN(keys); i++) {
        const json_t *holder = i ? json_object_get(status, "statusCodeData") : status;
        const char *text = json_string_value(json_object_get(holder, keys[i]));
        if (text)
            entry_field(decoder, keys[i], "%s", text);
    }
}

bool body_explain(struct decoder *decoder, struct bytes body, enum decode_form *form, struct error *error)
{
    struct reading reading = {0};
    json_error_t fault;
    json_t *object = json_loadb((const char *)body.data, body.len, JSON_REJECT_DUPLICATES, &fault);
    if (!object)
        return error_set(error, "line %d, column %d: %s", fault.line, fault.column, fault.text);
    const struct clue *clue = find_clue(object);
    bool ok = true;
    if (!clue && status_of(object)) {
        *form = *form == FORM_ANY ? FORM_ES9 : *form;
        entry_begin(decoder, NULL, "status",
                    "a response that has only a status, and does not name its function");
        add_status(decoder, status_of(object));
    } else if (!clue) {
        ok = error_set(error, "line 1: this JSON has no member of an ES9+ or ESipa body");
    } else if (read_body(clue, object, body, form, &reading)) {
        decoder->bare = true;
        if (decoder->options->json)
            decoder_note(decoder, "read as %s:%s", reading.type->module, reading.type->name);
        entry_begin(decoder, NULL, "message", "%s", "");
        message_add(decoder, reading.type, reading.value, &reading.report);
    } else {
        ok = error_set(error, "%s %s: %s", clue->function, clue->response ? "response" : "request",
                       reading.report.error.text);
    }
    json_decref(object);
    arena_free(&reading.arena);
    return ok;
}

void body_add(struct decoder *decoder, const char *url, struct bytes body)
{
    struct reading reading = {0};
    enum decode_form form = strstr(url, "/es9plus/") ? FORM_ES9
                            : strstr(url, "/esipa/") ? FORM_ESIPA
                                                     : FORM_ANY;
    json_t *object = binding_parse(body, &reading.report);
    const struct clue *clue = find_clue(object);
    add_status(decoder, status_of(object));
    if (clue && read_body(clue, object, body, &form, &reading))
        message_add(decoder, reading.type, reading.value, &reading.report);
    else if (clue || !object)
        entry_field(decoder, "undecoded", "%s", reading.report.error.text);
    else if (!status_of(object))
        entry_field(decoder, "undecoded", "this JSON has no member of an ES9+ or ESipa body");
    json_decref(object);
    arena_free(&reading.arena);
}
