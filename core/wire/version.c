/* The layouts of SGP.32 v1.0 that v1.2 has changed. */
#include "core/wire/version.h"

#include <string.h>

#include "core/wire/der_internal.h"

#define FORM(name, difference) "this is the SGP.32 v1.0 form of " name ": " difference
#define BUNDLE_FORM FORM("ePRAndNotifications", "notificationList is a whole BF2B response; v1.2 has A0")
#define EIM_ID_FORM FORM("eimId", "it has any length; v1.2 allows 1 to 128 characters")

enum {
    MEMORY_RESET_TAG = 0xBF34,
    PLMN_LEN = 3,
    MAX_EIM_ID = 128,
};

/* Each is given a value's content, and the tag of its row. */

static bool has(struct bytes content, uint32_t tag)
{
    return tlv_find(content, tag).data != NULL;
}

static bool read_whole(struct bytes bytes, struct tlv *tlv)
{
    struct tlv_reader reader = tlv_reader_of(bytes);
    return tlv_read(&reader, tlv, NULL) && !reader.rest.len;
}

static bool is_only(struct bytes content, uint32_t tag)
{
    struct tlv tlv;
    return read_whole(content, &tlv) && tlv.tag == tag;
}

static bool is_empty(struct bytes content, uint32_t tag)
{
    (void)tag;
    return content.len == 0;
}

/* Every stateChangeCause takes one byte. */
static bool has_plmn(struct bytes content, uint32_t tag)
{
    return tlv_find(content, tag).len == PLMN_LEN && !has(content, 0x82);
}

/* A few bytes that are no message might be a reason, so they pass as one. */
static bool has_no_reason(struct bytes content, uint32_t tag)
{
    const struct bytes value = tlv_find(content, tag);
    struct tlv tlv;
    const bool message = read_whole(value, &tlv) && tlv_is_constructed(tlv.tag) && tlv.value.len;
    return content.len == 0 || (is_only(content, tag) && (message || value.len > sizeof(int64_t)));
}

static bool has_unbounded_id(struct bytes content, uint32_t tag)
{
    const struct bytes id = tlv_find(content, tag);
    size_t characters = 0;
    for (size_t i = 0; i < id.len; i++)
        characters += (id.data[i] & 0xC0) != 0x80;
    return id.data && (id.len == 0 || characters > MAX_EIM_ID);
}

static const struct form {
    const struct der_type *type;
    bool (*fits)(struct bytes content, uint32_t tag);
    uint32_t tag;
    uint32_t former_tag; /* of the type itself; 0 if that has not changed */
    const char *text;
} forms[] = {
    {&sgp32_provide_eim_package_result_type, is_only, 0x02, 0,
     FORM("ProvideEimPackageResult", "the error is a bare INTEGER; v1.2 has it inside A0")},
    {&sgp32_provide_eim_package_result_response_type, is_empty, 0, 0,
     FORM("ProvideEimPackageResultResponse", "it is empty; v1.2 has emptyResponse, 30 00")},
    {&sgp32_eim_package_result_epr_and_notifications_type, has, 0xBF2B, 0, BUNDLE_FORM},
    {&sgp32_transfer_eim_package_response_epr_and_notifications_type, has, 0xBF2B, 0, BUNDLE_FORM},
    {&sgp32_handle_notification_esipa_type, is_only, 0xA1, 0,
     FORM("HandleNotificationEsipa", "the result is inside A1; v1.2 has BF50")},
    {&sgp32_get_eim_package_request_type, has_plmn, 0x81, 0,
     FORM("GetEimPackageRequest", "81 is rPLMN; v1.2 has stateChangeCause there, and rPLMN in 82")},
    {&sgp32_ipa_euicc_data_request_search_criteria_notification_type, is_only, 0x82, 0,
     FORM("IpaEuiccDataRequest", "82 inside A1 asks for package results; v1.2 searches them with A2")},
    {&sgp32_ipa_euicc_data_response_type, is_only, 0x81, 0,
     FORM("IpaEuiccDataResponse", "the error is an INTEGER in 81; v1.2 has it inside A1")},
    {&sgp32_ipa_euicc_data_type, has, 0xBF2B, 0,
     FORM("IpaEuiccData", "the notifications are a whole BF2B response; v1.2 has A0, first")},
    {&sgp32_ipa_euicc_data_type, has, 0x80, 0, FORM("IpaEuiccData", "defaultSmdpAddress is 80; v1.2 has 81")},
    {&sgp32_profile_download_trigger_result_profile_download_trigger_result_data_profile_download_error_type,
     has_no_reason, 0x80, 0,
     FORM("profileDownloadError", "it has at most errorResponse, in 80; v1.2 requires a reason there")},
    {&sgp32_eim_id_info_type, has, 0x84, 0, FORM("EimIdInfo", "eimIdType is 84; v1.2 has 82")},
    {&sgp32_retrieve_notifications_list_response_type, is_only, 0xA3, 0,
     FORM("RetrieveNotificationsListResponse", "A3 holds both lists; v1.2 gives one at a time")},
    {&sgp32_immediate_enable_request_type, is_empty, 0, 0,
     FORM("ImmediateEnableRequest", "the empty EnableUsingDDRequest; v1.2 requires refreshFlag")},
    {&sgp32_euicc_memory_reset_request_type, has, 0x82, MEMORY_RESET_TAG,
     FORM("EuiccMemoryResetRequest",
          "tag BF34, as in SGP.22; v1.2 has BF64, and bits 5 and 6 for options 3 and 4")},
    {&sgp32_euicc_memory_reset_response_type, has, 0x02, MEMORY_RESET_TAG,
     FORM("EuiccMemoryResetResponse", "tag BF34 with resetResult in 02; v1.2 has BF64 and 80")},
    {&sgp32_euicc_package_signed_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
    {&sgp32_euicc_package_result_data_signed_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
    {&sgp32_euicc_package_error_data_signed_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
    {&sgp32_euicc_package_error_unsigned_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
    {&sgp32_eim_configuration_data_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
    {&sgp32_eim_id_info_type, has_unbounded_id, 0x80, 0, EIM_ID_FORM},
};

static const char *form_of(const struct der_type *type, uint32_t former_tag, struct bytes content)
{
    for (const struct form *form = forms; form < forms + ARRAY_LEN(forms); form++)
        if (form->type == type && form->former_tag == former_tag && form->fits(content, form->tag))
            return form->text;
    return NULL;
}

static bool takes(const struct der_field *field, uint32_t tag)
{
    return field->tag ? field->tag == tag : der_starts_with(field->type, tag);
}

/* Follows the schema as far as the bytes do. No type holds itself, so the depth is bounded. */
static const char *search(const struct der_type *type, struct bytes content)
{
    if (!der_is_constructed(type) || strcmp(type->module, "sgp32") != 0)
        return NULL;
    const char *text = form_of(type, 0, content);
    struct tlv_reader reader = tlv_reader_of(content);
    for (struct tlv tlv; !text && reader.rest.len && tlv_read(&reader, &tlv, NULL);) {
        size_t i = 0;
        while (i < type->field_count && !takes(&type->fields[i], tlv.tag))
            i++;
        if (i < type->field_count)
            text = search(type->fields[i].type, type->fields[i].tag ? tlv.value : tlv.whole);
    }
    return text;
}

const char *sgp32_v1_0_form(const struct der_type *type, struct bytes message)
{
    struct tlv tlv;
    if (!read_whole(message, &tlv))
        return NULL;
    if (der_starts_with(type, tlv.tag))
        return search(type, type->tag ? tlv.value : tlv.whole);
    return tlv.tag ? form_of(type, tlv.tag, tlv.value) : NULL;
}

const char *sgp32_v1_0_tag_list(struct bytes tag_list)
{
    struct tlv_reader reader = tlv_reader_of(tag_list);
    for (uint32_t tag = 0; reader.rest.len && tlv_read_tag(&reader, &tag, NULL);)
        if (tag == 0x80 || tag == 0x88 || tag == 0xBF2B)
            return FORM("tagList", "80, 88 and BF2B; v1.2 has 81, A8 and A0");
    return NULL;
}

static bool is_valid_as(const struct der_type *type, struct bytes message)
{
    struct arena arena = {0};
    struct der_report report = {0};
    const bool valid = der_decode(type, &arena, message, &report) && !report.unknown_count;
    arena_free(&arena);
    return valid;
}

const struct der_type *sgp32_v1_0_type(struct bytes message)
{
    const struct der_type *found = NULL;
    for (const struct der_type *const *type = der_types; *type; type++) {
        /* A SEQUENCE without a tag of its own could be anything. */
        if ((*type)->tag <= DER_SEQUENCE_TAG)
            continue;
        if (sgp32_v1_0_form(*type, message))
            found = found ? found : *type;
        else if (is_valid_as(*type, message))
            return NULL;
    }
    return found;
}

const void *sgp32_decode(const struct der_type *type, struct arena *arena, struct bytes message,
                         struct der_report *report)
{
    const void *value = der_decode(type, arena, message, report);
    const char *text = report ? sgp32_v1_0_form(type, message) : NULL;
    if (text && value) {
        report->notes = ARENA_VALUE(arena, struct der_note, .text = text, .next = report->notes);
        report->note_count++;
    } else if (text) {
        const struct error cause = report->error;
        error_format(&report->error, "%s; %s", cause.text, text);
    }
    return value;
}

bool sgp32_is_admin_protocol(const char *value)
{
    const struct bytes v1_3 = bytes_of_text("gsma/rsp/v1.3.");
    if (!bytes_starts_with(bytes_of_text(value), v1_3))
        return value && strcmp(value, SGP32_ADMIN_PROTOCOL) == 0;
    const char *revision = value + v1_3.len;
    return revision[0] && !revision[strspn(revision, "0123456789")];
}
