/* Orders: from JSON, against the constraints of SGP.32 2.11.1, and in words. */
#include "eim/order.h"

#include <string.h>

#include "core/wire/wire.h"
#include "eim/messages.h"

static const struct der_type *const order_types[] = {
    [EIM_ORDER_PACKAGE] = &sgp32_euicc_package_type,
    [EIM_ORDER_DATA_REQUEST] = &sgp32_ipa_euicc_data_request_type,
    [EIM_ORDER_DOWNLOAD_TRIGGER] = &sgp32_profile_download_trigger_request_type,
};

static const struct text_name order_keys[] = {
    {EIM_ORDER_PACKAGE, "psmoList"},
    {EIM_ORDER_PACKAGE, "ecoList"},
    {EIM_ORDER_DATA_REQUEST, "ipaEuiccDataRequest"},
    {EIM_ORDER_DOWNLOAD_TRIGGER, "profileDownloadTriggerRequest"},
    {0, NULL},
};

#define ORDER_KEYS "psmoList, ecoList, ipaEuiccDataRequest, profileDownloadTriggerRequest"
#define CODE_KEY "confirmationCode"

enum {
    MAX_CONFIRMATION_CODE = 255
};

const void *eim_order_decode(struct arena *arena, const struct eim_order *order, struct error *error)
{
    return eim_decode(order_types[order->kind], arena, order->der, error);
}

static bool refuse_key(const char *name, const char *key, struct error *error)
{
    struct text_suggestion suggestion = {.word = key};
    for (const struct text_name *known = order_keys; known->name; known++)
        text_suggest(&suggestion, known->name);
    if (suggestion.best)
        return error_set(error, "%s: unknown key \"%s\"; did you mean \"%s\"?", name, key, suggestion.best);
    return error_set(error, "%s: unknown key \"%s\"; known here: " ORDER_KEYS, name, key);
}

static bool read_confirmation_code(struct arena *arena, const json_t *json, struct eim_order *order,
                                   struct error *error)
{
    const struct bytes code = bytes_of_text(json_string_value(json));
    if (order->kind != EIM_ORDER_DOWNLOAD_TRIGGER)
        return error_set(error, "only a profileDownloadTriggerRequest takes one");
    if (!code.len || code.len > MAX_CONFIRMATION_CODE || code.len != json_string_length(json))
        return error_set(error, "expected a text of 1 to %d bytes", MAX_CONFIRMATION_CODE);
    order->confirmation_code = arena_text(arena, code);
    return true;
}

bool eim_order_parse(struct arena *arena, const json_t *json, const char *name, struct eim_order *order,
                     struct error *error)
{
    const json_t *code = json_object_get(json, CODE_KEY);
    if (json_object_size(json) != (code ? 2 : 1))
        return error_set(error, "%s: expected an object with exactly one of " ORDER_KEYS, name);
    void *member = json_object_iter((json_t *)json);
    if (strcmp(json_object_iter_key(member), CODE_KEY) == 0)
        member = json_object_iter_next((json_t *)json, member);
    const char *key = json_object_iter_key(member);
    int64_t kind = 0;
    if (!text_value_of(order_keys, key, &kind))
        return refuse_key(name, key, error);

    struct eim_order parsed = {.kind = (enum eim_order_kind)kind};
    if (code && !read_confirmation_code(arena, code, &parsed, error))
        return error_wrap(error, "%s." CODE_KEY, name);

    /* The two lists are the alternatives of EuiccPackage, so their key is part of the value. */
    const struct der_type *type = order_types[kind];
    const void *value = kind == EIM_ORDER_PACKAGE
                            ? der_from_json(type, arena, json, DER_JSON_PRINTED, name, error)
                            : der_from_json(type, arena, json_object_get(json, key), DER_JSON_PRINTED,
                                            arena_printf(arena, "%s.%s", name, key), error);
    if (!value)
        return false;
    parsed.der = der_encode(type, arena, value, error);
    if (!parsed.der.data || !eim_order_decode(arena, &parsed, error))
        return error_wrap(error, "%s", name);
    *order = parsed;
    return true;
}

json_t *eim_order_json(const struct eim_order *order)
{
    struct arena arena = {0};
    const void *value = eim_order_decode(&arena, order, NULL);
    json_t *json = value ? der_to_json(order_types[order->kind], value, DER_JSON_PRINTED) : NULL;
    arena_free(&arena);
    if (!json || order->kind == EIM_ORDER_PACKAGE)
        return json;
    return mem_required(json_pack("{s:o}", text_name_of(order_keys, order->kind), json));
}

static bool check_psmos(const struct sgp32_euicc_package_psmo_list *list, struct error *error)
{
    bool enabled = false;
    bool disabled = false;
    bool deleted = false;
    for (size_t i = 0; i < list->count; i++) {
        const struct sgp32_psmo *psmo = &list->items[i];
        const char *breach = NULL;
        if (psmo->enable && enabled)
            breach = "a package may hold only one enable";
        else if (psmo->disable && disabled)
            breach = "a package may hold only one disable";
        else if (psmo->disable && enabled)
            breach = "a disable may not follow an enable";
        else if (psmo->list_profile_info && (enabled || disabled || deleted))
            breach = "listProfileInfo may not follow an enable, disable or delete";
        if (breach)
            return error_set(error, "psmoList[%zu]: %s (SGP.32 2.11.1.1)", i, breach);
        enabled = enabled || psmo->enable;
        disabled = disabled || psmo->disable;
        deleted = deleted || psmo->delete;
    }
    return true;
}

static bool check_package(const struct sgp32_euicc_package *package, struct error *error)
{
    for (size_t i = 0; i < eim_command_count(package); i++)
        if (!eim_command_name(package, i))
            return error_set(error, "%s[%zu]: not a command of SGP.32 v1.2",
                             package->psmo_list ? "psmoList" : "ecoList", i);
    return !package->psmo_list || check_psmos(package->psmo_list, error);
}

static bool check_data_request(const struct sgp32_ipa_euicc_data_request *request, struct error *error)
{
    der_members members = 0;
    size_t strangers = 0;
    if (!der_read_tag_list(&sgp32_ipa_euicc_data_type, request->tag_list, &members, &strangers))
        return error_set(error, "ipaEuiccDataRequest.tagList: it ends inside a tag");
    if (strangers || members & DER_MEMBER(sgp32_ipa_euicc_data, eim_transaction_id))
        return error_set(error,
                         "ipaEuiccDataRequest.tagList: only A0, 81, A2, BF20, BF22, 83, 84, A5, A6, A8 "
                         "and A9 can be asked for (SGP.32 2.11.1.2); listProfileInfo lists profiles");
    return true;
}

static bool check_trigger(struct arena *arena, const struct sgp32_profile_download_trigger_request *trigger,
                          struct error *error)
{
    const struct sgp32_profile_download_data *data = trigger->profile_download_data;
    struct activation_code code;
    if (!data)
        return error_set(error,
                         "profileDownloadTriggerRequest: \"profileDownloadData\" is missing, and this eIM "
                         "holds no download data of its own (SGP.32 2.11.1.3)");
    if (data->activation_code.data && !activation_code_parse(arena, data->activation_code, &code, error))
        return error_wrap(error, "profileDownloadData.activationCode");
    const struct bytes smds = data->contact_smds ? data->contact_smds->smds_address : BYTES_NONE;
    return !smds.data || activation_code_is_address(smds) ||
           error_set(error,
                     "contactSmds.smdsAddress: expected a host name or IP address, with an optional port");
}

struct eim_order eim_order_strip_prefix(struct arena *arena, const struct eim_order *order)
{
    const struct bytes prefix = bytes_of_text(ACTIVATION_CODE_PREFIX);
    const struct sgp32_profile_download_trigger_request *given =
        order->kind == EIM_ORDER_DOWNLOAD_TRIGGER ? eim_order_decode(arena, order, NULL) : NULL;
    const struct bytes text =
        given && given->profile_download_data ? given->profile_download_data->activation_code : BYTES_NONE;
    struct activation_code code;
    struct eim_order stripped = *order;
    if (text.data && activation_code_parse(arena, text, &code, NULL) && code.prefixed) {
        struct sgp32_profile_download_trigger_request trigger = *given;
        trigger.profile_download_data = ARENA_VALUE(arena, struct sgp32_profile_download_data,
                                                    .activation_code = bytes_from(text, prefix.len));
        stripped.der = DER_ENCODE(sgp32_profile_download_trigger_request, arena, &trigger, NULL);
    }
    return stripped;
}

bool eim_order_check(const struct eim_order *order, struct error *error)
{
    struct arena arena = {0};
    const void *value = eim_order_decode(&arena, order, error);
    const bool ok = value && (order->kind == EIM_ORDER_PACKAGE        ? check_package(value, error)
                              : order->kind == EIM_ORDER_DATA_REQUEST ? check_data_request(value, error)
                                                                      : check_trigger(&arena, value, error));
    arena_free(&arena);
    return ok;
}

static void describe_psmo_target(struct buf *out, const struct sgp32_psmo *psmo)
{
    const struct bytes iccid = psmo->enable                   ? psmo->enable->iccid
                               : psmo->disable                ? psmo->disable->iccid
                               : psmo->delete                 ? psmo->delete->iccid
                               : psmo->set_fallback_attribute ? psmo->set_fallback_attribute->iccid
                                                              : BYTES_NONE;
    if (iccid.data)
        buf_printf(out, " %s", iccid_text(iccid).text);
    if (psmo->enable && psmo->enable->rollback_flag)
        buf_add_text(out, " with rollback");
}

static void describe_eco_target(struct buf *out, const struct sgp32_eco *eco)
{
    const struct bytes id = eco->add_eim      ? eco->add_eim->eim_id
                            : eco->update_eim ? eco->update_eim->eim_id
                            : eco->delete_eim ? eco->delete_eim->eim_id
                                              : BYTES_NONE;
    if (!id.data)
        return;
    buf_add_u8(out, ' ');
    text_escape(out, id);
}

static void describe_package(struct buf *out, const struct sgp32_euicc_package *package)
{
    if (eim_command_count(package) == 0)
        buf_add_text(out, "an empty package");
    for (size_t i = 0; i < eim_command_count(package); i++) {
        const char *name = eim_command_name(package, i);
        buf_printf(out, "%s%s", i ? ", " : "", name ? name : "an unknown command");
        if (package->psmo_list)
            describe_psmo_target(out, &package->psmo_list->items[i]);
        else
            describe_eco_target(out, &package->eco_list->items[i]);
    }
}

static void describe_data_request(struct buf *out, const struct sgp32_ipa_euicc_data_request *request)
{
    const struct der_type *data = &sgp32_ipa_euicc_data_type;
    der_members members = 0;
    size_t strangers = 0;
    if (!der_read_tag_list(data, request->tag_list, &members, &strangers))
        strangers++;
    buf_add_text(out, "data request");
    const char *separator = " for ";
    for (size_t i = 0; i < data->field_count; i++) {
        if (members & der_member_at(data, data->fields[i].offset)) {
            buf_printf(out, "%s%s", separator, data->fields[i].name);
            separator = ", ";
        }
    }
    if (strangers)
        buf_printf(out, "%sunknown tags", separator);
}

void eim_order_describe(struct buf *out, const struct eim_order *order)
{
    struct arena arena = {0};
    const void *value = eim_order_decode(&arena, order, NULL);
    if (!value)
        buf_add_text(out, "an unreadable order");
    else if (order->kind == EIM_ORDER_PACKAGE)
        describe_package(out, value);
    else if (order->kind == EIM_ORDER_DATA_REQUEST)
        describe_data_request(out, value);
    else
        buf_add_text(out, "profile download"); /* an activation code is a secret */
    arena_free(&arena);
}
