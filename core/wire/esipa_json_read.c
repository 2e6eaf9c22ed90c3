/* From JSON to ESipa's ASN.1 binding. */
#include <string.h>

#include "core/wire/esipa_json_internal.h"
#include "core/wire/esipa_json_transfer.h"
#include "core/wire/tlv.h"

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

static bool read_result(struct arena *arena, const struct esipa_json_function *function, const json_t *json,
                        struct buf *out, struct der_report *report)
{
    if (function->response == TRANSFER_RESPONSE)
        return esipa_transfer_read(arena, json, out, report);
    const struct esipa_json_result *result = function->results;
    const json_t *telling = result->telling_key ? json_object_get(json, result->telling_key) : NULL;
    const bool empty = json_is_string(telling) && !json_string_length(telling);
    if (empty)
        binding_note(arena, report, "%s: it is empty, and taken to be absent", result->telling_key);
    if (result->telling_key && (!telling || json_is_null(telling) || empty))
        result++;
    const struct der_field *holder = esipa_json_holder_of(function->response, result);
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
    const struct der_field *field = esipa_json_error_field(function->response);
    const bool provided = function->request == &sgp32_provide_eim_package_result_type;
    const int64_t given = provided || strcmp(field->name, PACKAGE_ERROR_KEY) == 0
                              ? json_integer_value(json_object_get(json, PACKAGE_ERROR_KEY))
                              : 0;
    if (!word)
        return error_set(&report->error, "header.functionExecutionStatus.status: it is missing");
    if (strcmp(word, "Failed") == 0 || strcmp(word, "Expired") == 0) {
        const int64_t code =
            esipa_json_code_of(arena, field, json_object_get(execution, "statusCodeData"), remark);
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
