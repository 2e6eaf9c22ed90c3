/* The profiles that signed results have shown to be on a card (SGP.32 3.4). */
#include <string.h>

#include "eim/records.h"

static struct eim_profile *find(const struct eim_device *device, struct bytes iccid)
{
    for (size_t i = 0; i < device->profile_count; i++)
        if (bytes_equal(BYTES_OF(device->profiles[i].iccid), iccid))
            return &device->profiles[i];
    return NULL;
}

static struct eim_profile *find_or_add(struct eim_device *device, struct bytes iccid)
{
    struct eim_profile *profile = find(device, iccid);
    if (profile)
        return profile;
    device->profiles = mem_resize(device->profiles, device->profile_count + 1, sizeof(*profile));
    profile = &device->profiles[device->profile_count++];
    *profile = (struct eim_profile){0};
    memcpy(profile->iccid, iccid.data, ICCID_LEN);
    return profile;
}

static void forget(struct eim_device *device, const struct eim_profile *profile)
{
    device->profile_count--;
    for (size_t i = (size_t)(profile - device->profiles); i < device->profile_count; i++)
        device->profiles[i] = device->profiles[i + 1];
}

/* Only one profile is enabled at a time. */
static void set_state(struct eim_device *device, struct bytes iccid, int64_t state)
{
    for (size_t i = 0; state == SGP22_PROFILE_STATE_ENABLED && i < device->profile_count; i++)
        device->profiles[i].state = DER_INT(SGP22_PROFILE_STATE_DISABLED);
    find_or_add(device, iccid)->state = DER_INT(state);
}

/* An entry without an ICCID could be any profile. */
static bool may_be_listed(const struct sgp32_profile_info_list_response_profile_info_list_ok *list,
                          struct bytes iccid)
{
    for (size_t i = 0; i < list->count; i++)
        if (!list->items[i].iccid.data || bytes_equal(list->items[i].iccid, iccid))
            return true;
    return false;
}

static bool was_searched_for(const struct sgp22_profile_info_list_request *request, struct bytes iccid)
{
    return !request->search_criteria || bytes_equal(request->search_criteria->iccid, iccid);
}

static void take_list(struct eim_device *device, const struct sgp22_profile_info_list_request *request,
                      const struct sgp32_profile_info_list_response_profile_info_list_ok *list)
{
    for (size_t i = device->profile_count; i--;) {
        const struct bytes iccid = BYTES_OF(device->profiles[i].iccid);
        if (was_searched_for(request, iccid) && !may_be_listed(list, iccid))
            forget(device, &device->profiles[i]);
    }
    for (size_t i = 0; i < list->count; i++) {
        const struct sgp32_profile_info *info = &list->items[i];
        if (info->iccid.data && info->profile_state.present)
            set_state(device, info->iccid, info->profile_state.value);
        else if (info->iccid.data)
            find_or_add(device, info->iccid);
    }
}

void eim_profiles_remember_enabled(struct eim_device *device)
{
    for (size_t i = 0; i < device->profile_count; i++) {
        struct eim_profile *profile = &device->profiles[i];
        profile->was_enabled = profile->state.present && profile->state.value == SGP22_PROFILE_STATE_ENABLED;
    }
}

void eim_profiles_apply(struct eim_device *device, const struct sgp32_psmo *psmo,
                        const struct sgp32_euicc_result_data *entry)
{
    if (psmo->enable) {
        set_state(device, psmo->enable->iccid, SGP22_PROFILE_STATE_ENABLED);
    } else if (psmo->disable) {
        set_state(device, psmo->disable->iccid, SGP22_PROFILE_STATE_DISABLED);
    } else if (psmo->delete) {
        const struct eim_profile *profile = find(device, psmo->delete->iccid);
        if (profile)
            forget(device, profile);
    } else if (psmo->list_profile_info) {
        take_list(device, psmo->list_profile_info, entry->list_profile_info_result->profile_info_list_ok);
        eim_profiles_remember_enabled(device); /* a list precedes any change in its package */
    }
}

void eim_profiles_roll_back(struct eim_device *device, struct bytes enabled_iccid)
{
    set_state(device, enabled_iccid, SGP22_PROFILE_STATE_DISABLED);
    for (size_t i = 0; i < device->profile_count; i++)
        if (device->profiles[i].was_enabled)
            device->profiles[i].state = DER_INT(SGP22_PROFILE_STATE_ENABLED);
}

void eim_profiles_install(struct eim_device *device, struct bytes iccid)
{
    if (!find(device, iccid))
        set_state(device, iccid, SGP22_PROFILE_STATE_DISABLED);
}
