#include "core/wire/esipa_json_transfer.h"

#include "core/wire/wire.h"

#define RESPONSE (&sgp32_transfer_eim_package_response_type)
#define BUNDLE_KEY "ePRAndNotifications"
#define RECEIVED_KEY "eimPackageReceived"

/* Places among the response's alternatives. */
enum {
    BUNDLE = 1,
    RECEIVED = 3,
};

static const struct binding_member objects[] = {
    {.key = "euiccPackageResult", .form = BINDING_TLV},
    {.key = "ipaEuiccDataResponse", .form = BINDING_TLV},
    {.key = "eimPackageErrorWithCid", .form = BINDING_TLV},
    {0},
};

static const struct binding_member bundled[] = {
    {.key = "euiccPackageResult", .form = BINDING_TLV},
    {.key = "notificationList", .form = BINDING_TLV},
    {0},
};

/* ePRAndNotifications with its list under the tag that it has there, in place of the list's own. */
static const struct der_type *retagged_bundle(struct arena *arena)
{
    struct der_type *type = arena_dup(arena, RESPONSE->fields[BUNDLE].type, sizeof(*type));
    struct der_field *fields = arena_dup(arena, type->fields, type->field_count * sizeof(*fields));
    struct der_type *list = arena_dup(arena, fields[1].type, sizeof(*list));
    list->tag = fields[1].tag;
    fields[1].type = list;
    type->fields = fields;
    return type;
}

struct bytes esipa_transfer_write(struct arena *arena, json_t *body, const void *response,
                                  struct error *error)
{
    const struct sgp32_transfer_eim_package_response *answer = response;
    bool good = true;
    if (answer->epr_and_notifications) {
        json_t *bundle = mem_required(json_object());
        good = binding_write(bundled, retagged_bundle(arena), answer->epr_and_notifications, bundle, error);
        binding_put(body, BUNDLE_KEY, bundle);
    } else if (answer->eim_package_received) {
        binding_put(body, RECEIVED_KEY, json_object());
    } else if (!answer->euicc_package_result && !answer->ipa_euicc_data_response) {
        good = error_set(error, "the answers that SGP.32 v1.3 adds are not written in JSON");
    }
    if (good)
        return binding_print_with(arena, body, objects, RESPONSE, answer, error);
    json_decref(body);
    return BYTES_NONE;
}

static const json_t *stated(const json_t *body, const char *key)
{
    const json_t *member = json_object_get(body, key);
    return json_is_null(member) || json_is_false(member) ? NULL : member;
}

/* The list is also read under its own tag. */
static bool read_bundle(struct arena *arena, const json_t *bundle, struct buf *out, struct der_report *report)
{
    if (binding_translate(arena, bundled, RESPONSE->fields[BUNDLE].type, bundle, out, report))
        return true;
    buf_clear(out);
    return binding_translate(arena, bundled, retagged_bundle(arena), bundle, out, report);
}

/* Both receipts are objects without members, so JSON has no room for the correlation id of one. */
bool esipa_transfer_read(struct arena *arena, const json_t *body, struct buf *out, struct der_report *report)
{
    const json_t *bundle = stated(body, BUNDLE_KEY);
    if (bundle) {
        if (!read_bundle(arena, bundle, out, report))
            return error_wrap(&report->error, BUNDLE_KEY);
        tlv_wrap(out, 0, RESPONSE->fields[BUNDLE].tag);
        return true;
    }
    if (!binding_translate(arena, objects, RESPONSE, body, out, report))
        return false;
    if (!out->len && (stated(body, RECEIVED_KEY) || stated(body, RECEIVED_KEY "WithCid")))
        tlv_put(out, RESPONSE->fields[RECEIVED].tag, BYTES_EMPTY);
    return true;
}
