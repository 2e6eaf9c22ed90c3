/* Devices: one from JSON or many from CSV, by the same rules; and looking them up. */
#include <string.h>

#include "lab/api/call.h"
#include "lab/input/csv.h"

enum field {
    FIELD_EID,
    FIELD_COUNTER,
    FIELD_TOKEN,
    FIELD_EUICC_CERTIFICATE,
    FIELD_EUM_CERTIFICATE,
    FIELD_CI,
    FIELD_COUNT,
};

static const struct csv_column fields[FIELD_COUNT] = {
    [FIELD_EID] = {"eid", "eidValue"},
    [FIELD_COUNTER] = {"counter", "counterValue"},
    [FIELD_TOKEN] = {"associationToken", "token"},
    [FIELD_EUICC_CERTIFICATE] = {"euiccCertificate", "euiccCert"},
    [FIELD_EUM_CERTIFICATE] = {"eumCertificate", "eumCert"},
    [FIELD_CI] = {"euiccCiPKId", NULL},
};

static bool read_hex(struct arena *arena, const char *text, struct bytes *bytes, struct error *error)
{
    *bytes = text_hex_to_bytes(arena, bytes_of_text(text), error);
    return bytes->data != NULL;
}

bool api_parse_certificate(struct arena *arena, const char *text, struct bytes *der, struct error *error)
{
    struct bytes content = bytes_of_text(text);
    if (!strstr(text, "-----BEGIN") && !read_hex(arena, text, &content, error))
        return error_wrap(error, "expected PEM, or DER in hex");
    *der = certs_certificate_parse(arena, content, error);
    return der->data != NULL;
}

/* Data frames write 5 as 5.0 once a column has a gap. */
static bool read_number(struct arena *arena, const char *text, int64_t *number, struct error *error)
{
    const size_t digits = strspn(text, "0123456789");
    if (digits && strcmp(text + digits, ".0") == 0)
        text = arena_text(arena, bytes_slice(bytes_of_text(text), 0, digits));
    return api_parse_number(text, 0, INT64_MAX, number, error);
}

/* `text` is NULL if the field was not given. */
static bool read_field(struct arena *arena, enum field field, const char *text,
                       struct eim_registration *registration, struct error *error)
{
    if (!text)
        return field != FIELD_EID || error_set(error, "the EID is missing");
    switch (field) {
    case FIELD_EID:
        registration->eid = api_parse_eid(arena, text, error);
        return registration->eid.data != NULL;
    case FIELD_COUNTER:
        return read_number(arena, text, &registration->counter, error);
    case FIELD_TOKEN:
        registration->association_token.present = true;
        return read_number(arena, text, &registration->association_token.value, error);
    case FIELD_EUICC_CERTIFICATE:
        return api_parse_certificate(arena, text, &registration->euicc_certificate, error);
    case FIELD_EUM_CERTIFICATE:
        return api_parse_certificate(arena, text, &registration->eum_certificate, error);
    default:
        return read_hex(arena, text, &registration->euicc_ci_pk_id, error);
    }
}

static bool read_member(struct api_call *call, enum field field, struct eim_registration *registration)
{
    const json_t *value = json_object_get(call->body.root, fields[field].name);
    const bool numeric = field == FIELD_COUNTER || field == FIELD_TOKEN;
    if (value && !(numeric ? json_is_integer(value) : json_is_string(value)))
        return error_set(&call->error, "expected %s", numeric ? "a whole number" : "text in quotes");
    const char *text = json_is_integer(value)
                           ? arena_printf(&call->arena, "%" JSON_INTEGER_FORMAT, json_integer_value(value))
                           : json_string_value(value);
    return read_field(&call->arena, field, text, registration, &call->error);
}

bool api_add_device(struct api_call *call)
{
    struct eim_registration registration = {0};
    for (enum field field = 0; field < FIELD_COUNT; field++) {
        if (!read_member(call, field, &registration)) {
            error_prefix(&call->error, "%s", fields[field].name);
            return api_refuse(call, API_UNPROCESSABLE);
        }
    }
    json_t *injection = json_object_get(call->body.root, "injection");
    registration.injection = injection ? api_read_injection(call, injection) : NULL;
    if (injection && !registration.injection)
        return false;
    struct eim_failure failure;
    if (!eim_register(call->api->eim, &registration, &failure))
        return api_eim_failed(call, &failure);
    const struct identifier_text eid = eid_text(registration.eid);
    api_created(call, arena_printf(&call->arena, "/api/v1/devices/%s", eid.text));
    return api_answer_change(call, eim_device_json(call->api->eim, registration.eid, NULL), "eid",
                             json_string(eid.text));
}

/* A spreadsheet keeps 15 digits of a number, and shows zeros for the rest if told to show them all. */
static bool check_not_rounded(struct bytes eid, struct error *error)
{
    const struct identifier_text digits = eid_text(eid);
    return eid_check_digits_hold(eid) || strspn(digits.text + 15, "0") < 17 ||
           error_set(error,
                     "a spreadsheet has rounded the EID to %s, and its last digits are lost; format the "
                     "column as text and enter the EIDs again",
                     digits.text);
}

/* `seen` maps each EID so far to its cell. */
static bool read_row(struct api_call *call, const struct csv_table *table, size_t row, struct map *seen,
                     struct eim_registration *registration)
{
    const struct csv_cell *cells = csv_row(table, row);
    for (enum field field = 0; field < FIELD_COUNT; field++) {
        if (!read_field(&call->arena, field, cells[field].text, registration, &call->error)) {
            csv_locate(table, row, field, &call->error);
            return false;
        }
    }
    const struct csv_cell *first = map_get(seen, registration->eid);
    map_put(seen, registration->eid, (void *)cells);
    if (first)
        error_format(&call->error, "EID %s is in line %zu too", eid_text(registration->eid).text,
                     first->line);
    else if (check_not_rounded(registration->eid, &call->error))
        return true;
    csv_locate(table, row, FIELD_EID, &call->error);
    return false;
}

static bool import_failed(struct api_call *call, const struct csv_table *table,
                          const struct eim_failure *failure)
{
    (void)api_eim_failed(call, failure);
    if (failure->kind == EIM_STORAGE)
        return false;
    const char *after_entry = strstr(failure->error.text, ": ");
    error_format(&call->error, "%s", after_entry ? after_entry + 2 : failure->error.text);
    if (failure->kind == EIM_CONFLICT)
        csv_locate(table, failure->entry, FIELD_EID, &call->error);
    else
        error_prefix(&call->error, "line %zu", csv_row(table, failure->entry)->line);
    return false;
}

/* Test cards often have wrong check digits, but so has a typing error. */
static json_t *import_report(const struct csv_table *table, const struct eim_registration *registrations)
{
    json_t *ignored = mem_required(json_array());
    json_t *suspect = mem_required(json_array());
    for (size_t i = 0; i < table->ignored_count; i++)
        document_append(ignored, document_text(table->ignored[i]));
    for (size_t row = 0; row < table->row_count; row++)
        if (!eid_check_digits_hold(registrations[row].eid))
            document_append(suspect, json_integer((json_int_t)csv_row(table, row)->line));
    return mem_required(json_pack("{s:I, s:o, s:o}", "imported", (json_int_t)table->row_count,
                                  "ignoredColumns", ignored, "wrongCheckDigits", suspect));
}

bool api_import_devices(struct api_call *call)
{
    struct csv_table table = {.columns = fields, .column_count = FIELD_COUNT};
    if (!csv_read(&table, &call->arena, call->request->body, &call->error))
        return api_refuse(call, API_UNPROCESSABLE);
    if (!table.row_count)
        return api_fail(call, API_UNPROCESSABLE,
                        "the file lists no device (curl -d drops line ends; --data-binary keeps them)");
    struct eim_registration *registrations =
        ARENA_ARRAY(&call->arena, struct eim_registration, table.row_count);
    struct map seen = {0};
    bool ok = true;
    for (size_t row = 0; ok && row < table.row_count; row++)
        ok = read_row(call, &table, row, &seen, &registrations[row]);
    map_free(&seen, NULL);
    if (!ok)
        return api_refuse(call, API_UNPROCESSABLE);
    struct eim_failure failure;
    if (!eim_register_all(call->api->eim, registrations, table.row_count, &failure))
        return import_failed(call, &table, &failure);
    api_created(call, "/api/v1/devices");
    call->json = import_report(&table, registrations);
    return true;
}

bool api_list_devices(struct api_call *call)
{
    struct eim_page page;
    struct eim_failure failure;
    bool simulation = false;
    if (!api_query_page(call, &page) || !api_query_flag(call, "simulation", &simulation))
        return false;
    json_t *list = eim_search_devices(call->api->eim, api_query(call, "prefix"), api_query(call, "search"),
                                      page, &failure);
    const json_t *items = json_object_get(list, "items");
    for (size_t i = 0; simulation && i < json_array_size(items); i++)
        api_add_simulation(call, json_array_get(items, i));
    return api_answer(call, list, &failure);
}

bool api_get_device(struct api_call *call)
{
    struct eim_failure failure;
    bool simulation = false;
    if (!api_query_flag(call, "simulation", &simulation) ||
        !api_answer(call, eim_device_json(call->api->eim, call->eid, &failure), &failure))
        return false;
    if (simulation)
        api_add_simulation(call, call->json);
    return true;
}

bool api_remove_device(struct api_call *call)
{
    struct eim_failure failure;
    call->status = API_NO_CONTENT;
    return eim_remove_device(call->api->eim, call->eid, &failure) || api_eim_failed(call, &failure);
}

bool api_list_notifications(struct api_call *call)
{
    struct eim_page page;
    struct eim_failure failure;
    return api_query_eid(call) && api_query_page(call, &page) &&
           api_answer(call, eim_list_notifications(call->api->eim, call->eid, page, &failure), &failure);
}
