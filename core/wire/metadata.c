#include "core/wire/metadata.h"

#include "core/wire/rat.h"
#include "core/wire/tlv.h"

enum {
    MAC_LEN = 8
};

const struct sgp32_store_metadata_request *
metadata_of_package(const struct sgp22_bound_profile_package *package, struct arena *arena,
                    struct error *error)
{
    struct buf joined = {0};
    for (size_t i = 0; i < package->sequence_of88->count; i++) {
        const struct bytes segment = package->sequence_of88->items[i];
        buf_add(&joined, bytes_slice(segment, 0, segment.len > MAC_LEN ? segment.len - MAC_LEN : 0));
    }
    struct der_report report = {0};
    const struct sgp32_store_metadata_request *metadata =
        DER_DECODE(sgp32_store_metadata_request, arena, arena_copy(arena, buf_bytes(&joined)), &report);
    buf_free(&joined);
    if (!metadata)
        error_format(error, "the package's metadata is unreadable: %s", report.error.text);
    return metadata;
}

static struct bytes content_of(const struct der_field *field,
                               const struct sgp32_store_metadata_request *metadata)
{
    const struct bytes content = tlv_find(metadata->der.content, field->tag);
    return content.data ? content : field->default_content;
}

#define ITEM(member) DER_MEMBER(sgp32_store_metadata_request, member)

bool metadata_check_unchanged(const struct sgp32_store_metadata_request *announced,
                              const struct sgp32_store_metadata_request *packed, struct error *error)
{
    const struct der_type *type = &sgp32_store_metadata_request_type;
    /* No decision rests on these, so a server need not announce them. */
    const der_members incidental = ITEM(icon_type) | ITEM(icon) | ITEM(notification_configuration_info) |
                                   ITEM(service_specific_data_stored_in_euicc) |
                                   ITEM(service_specific_data_not_stored_in_euicc) |
                                   ITEM(iot_specific_metadata);
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        const struct bytes before = content_of(field, announced);
        if ((before.data || !(incidental & der_member_at(type, field->offset))) &&
            !bytes_equal(before, content_of(field, packed)))
            return error_set(error, "the package's metadata differs from the earlier copy in %s",
                             field->name);
    }
    return true;
}

bool metadata_check_policy(const struct sgp32_store_metadata_request *metadata,
                           const struct sgp22_rules_authorisation_table *rat, bool holds_operational,
                           struct error *error)
{
    const uint64_t rules = metadata->profile_policy_rules.value & (SGP22_PPR_IDS_PPR1 | SGP22_PPR_IDS_PPR2);
    const uint64_t forbidden = rules & ~rat_allowed_rules(rat, metadata->profile_owner);
    if (forbidden)
        return error_set(error, "the card's RAT does not allow %s to the profile's owner",
                         forbidden & SGP22_PPR_IDS_PPR1 ? "ppr1" : "ppr2");
    return !(rules & SGP22_PPR_IDS_PPR1) || !holds_operational ||
           error_set(error, "the profile has ppr1, and the card already holds an operational profile");
}
