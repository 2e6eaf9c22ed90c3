#include "lab/report/gist.h"

#include <inttypes.h>
#include <string.h>

enum {
    MAX_POINTS = 6
};

struct gist {
    struct buf *out;
    size_t points;
};

/* Starts a new point; false once there are enough. */
static bool add_point(struct gist *gist, const char *text)
{
    if (gist->points <= MAX_POINTS)
        buf_printf(gist->out, "%s%s", gist->points ? ", " : "", gist->points < MAX_POINTS ? text : "...");
    return gist->points++ < MAX_POINTS;
}

/* Structures that say too much, or too little, when taken apart. */
static bool add_whole(struct gist *gist, const struct der_type *type, const void *value)
{
    if (type == &sgp22_notification_metadata_type) {
        const struct sgp22_notification_metadata *metadata = value;
        if (add_point(gist, "")) {
            der_dump_scalar(gist->out, &sgp22_notification_event_type,
                            &metadata->profile_management_operation, 0);
            buf_printf(gist->out, " #%" PRId64, metadata->seq_number);
        }
        return true;
    }
    if (type == &sgp32_profile_info_type) {
        const struct sgp32_profile_info *profile = value;
        const char *state = text_name_of(sgp22_profile_state_type.names, profile->profile_state.value);
        if (add_point(gist, profile->iccid.data ? iccid_text(profile->iccid).text : "a profile") &&
            profile->profile_state.present && state)
            buf_printf(gist->out, " %s", state);
        return true;
    }
    if (type == &sgp22_bound_profile_package_type) {
        if (add_point(gist, ""))
            buf_printf(gist->out, "a bound package of %zu bytes",
                       ((const struct der_source *)value)->tlv.len);
        return true;
    }
    if (type == &sgp22_get_euicc_data_response_type) {
        (void)add_point(gist,
                        eid_text(((const struct sgp22_get_euicc_data_response *)value)->eid_value).text);
        return true;
    }
    if (type == &sgp32_eim_acknowledgements_type) {
        const struct sgp32_eim_acknowledgements *numbers = value;
        for (size_t i = 0; i < numbers->count && add_point(gist, i ? "" : "acknowledges "); i++)
            buf_printf(gist->out, "#%" PRId64, numbers->items[i]);
        return true;
    }
    if (type == &sgp32_eim_configuration_data_type) {
        if (add_point(gist, ""))
            text_escape(gist->out, ((const struct sgp32_eim_configuration_data *)value)->eim_id);
        return true;
    }
    return type == &sgp32_euicc_info2_type || type == &sgp32_ipa_capabilities_type ||
           type == &sgp22_ctx_params1_type || type == &sgp22_euicc_info2_type;
}

static void add_number(struct gist *gist, const char *name, const struct der_type *type, int64_t number)
{
    const char *word = text_name_of(type->names, number);
    /* "ok" needs its subject; "replayError" speaks for itself. */
    const bool with_name = !word || strcmp(word, "ok") == 0;
    if (strcmp(name, "seqNumber") == 0) {
        if (add_point(gist, ""))
            buf_printf(gist->out, "#%" PRId64, number);
    } else if (type->names && add_point(gist, with_name ? name : word) && with_name) {
        buf_add_u8(gist->out, ' ');
        if (word)
            buf_add_text(gist->out, word);
        else
            buf_printf(gist->out, "%" PRId64, number);
    }
}

static void add_value(struct gist *gist, const char *name, const struct der_type *type, const void *value)
{
    if (!value || add_whole(gist, type, value))
        return;
    if (type->kind == DER_INTEGER)
        add_number(gist, name, type, *(const int64_t *)value);
    if (type->kind == DER_X509)
        (void)add_point(gist, name);
    if (type->kind == DER_TEXT && (strcmp(name, "activationCode") == 0 || strcmp(name, "smdpAddress") == 0) &&
        add_point(gist, ""))
        text_escape(gist->out, *(const struct bytes *)value);
    if (type->is_iccid && add_point(gist, name))
        buf_printf(gist->out, " %s", iccid_text(*(const struct bytes *)value).text);
    for (size_t i = 0; type->kind == DER_LIST && i < der_item_count(value); i++)
        add_value(gist, name, type->fields->type, der_item(type, value, i));
    if (type == &sgp22_other_signed_notification_type) {
        add_value(gist, name, type->fields->type, der_member(type->fields, value));
        return;
    }
    const size_t before = gist->points;
    for (size_t i = 0; type->kind != DER_LIST && i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        /* An ICCID goes by what is done to it. */
        add_value(gist, field->type->is_iccid ? name : field->name, field->type, der_member(field, value));
    }
    const struct der_field *chosen = type->kind == DER_CHOICE ? der_chosen(type, value) : NULL;
    if (chosen && gist->points == before) {
        const bool empty = chosen->type->kind == DER_LIST && der_item_count(der_member(chosen, value)) == 0;
        (void)add_point(gist, empty ? "none" : chosen->name);
    }
}

void gist_add(struct buf *out, const struct der_type *type, struct bytes message)
{
    struct arena arena = {0};
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(type, &arena, message, &report);
    if (value)
        add_value(&(struct gist){out, 0}, type->name, type, value);
    else if (message.len)
        buf_printf(out, "not readable (%s)", report.error.text);
    arena_free(&arena);
}
