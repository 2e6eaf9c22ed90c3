/* The profiles that signed results have shown to be on a card (SGP.32 3.4). */
#include <string.h>

#include "eim/exchange.h"

_Static_assert(sizeof(struct eim_profile) == ICCID_LEN + 1, "profiles are stored as they lie in memory");

/* A copy to work on, with room for the profiles that may be added. */
struct list {
    struct eim_profile *items;
    size_t count;
};

static struct list open_list(struct eim_exchange *exchange, size_t room)
{
    const struct bytes stored = exchange->device->profiles;
    struct list list = {.count = stored.len / sizeof(struct eim_profile)};
    list.items = ARENA_ARRAY(exchange->arena, struct eim_profile, list.count + room);
    if (stored.len)
        memcpy(list.items, stored.data, stored.len);
    return list;
}

static void keep_list(struct eim_exchange *exchange, struct list list)
{
    exchange->device->profiles =
        (struct bytes){(const uint8_t *)list.items, list.count * sizeof(struct eim_profile)};
}

static struct eim_profile *find(const struct list *list, struct bytes iccid)
{
    for (size_t i = 0; i < list->count; i++)
        if (bytes_equal(BYTES_OF(list->items[i].iccid), iccid))
            return &list->items[i];
    return NULL;
}

static struct eim_profile *find_or_add(struct list *list, struct bytes iccid)
{
    struct eim_profile *profile = find(list, iccid);
    if (profile)
        return profile;
    profile = &list->items[list->count++];
    *profile = (struct eim_profile){0};
    memcpy(profile->iccid, iccid.data, ICCID_LEN);
    return profile;
}

static void forget(struct list *list, const struct eim_profile *profile)
{
    list->count--;
    for (size_t i = (size_t)(profile - list->items); i < list->count; i++)
        list->items[i] = list->items[i + 1];
}

static void set_flag(struct eim_profile *profile, unsigned flag, bool on)
{
    profile->flags = (uint8_t)(on ? profile->flags | flag : profile->flags & ~flag);
}

static void set_enabled(struct eim_profile *profile, bool enabled)
{
    set_flag(profile, EIM_PROFILE_ENABLED, enabled);
    set_flag(profile, EIM_PROFILE_DISABLED, !enabled);
}

/* Only one profile is enabled at a time. */
static void set_state(struct list *list, struct bytes iccid, bool enabled)
{
    for (size_t i = 0; enabled && i < list->count; i++)
        set_enabled(&list->items[i], false);
    set_enabled(find_or_add(list, iccid), enabled);
}

/* And at most one is the fallback profile; none if `iccid` is absent. */
static void set_fallback(struct list *list, struct bytes iccid)
{
    for (size_t i = 0; i < list->count; i++)
        set_flag(&list->items[i], EIM_PROFILE_FALLBACK, false);
    if (iccid.data)
        set_flag(find_or_add(list, iccid), EIM_PROFILE_FALLBACK, true);
}

static void remember_enabled(struct list *list)
{
    for (size_t i = 0; i < list->count; i++)
        set_flag(&list->items[i], EIM_PROFILE_WAS_ENABLED, list->items[i].flags & EIM_PROFILE_ENABLED);
}

typedef struct sgp32_profile_info_list_response_profile_info_list_ok listing;

/* An entry without an ICCID could be any profile. */
static bool may_be_listed(const listing *listed, struct bytes iccid)
{
    for (size_t i = 0; i < listed->count; i++)
        if (!listed->items[i].iccid.data || bytes_equal(listed->items[i].iccid, iccid))
            return true;
    return false;
}

static bool was_searched_for(const struct sgp22_profile_info_list_request *request, struct bytes iccid)
{
    return !request->search_criteria || bytes_equal(request->search_criteria->iccid, iccid);
}

/* DER leaves out a fallbackAttribute that is false, so its absence counts only where it was asked for. */
static bool asks_for_fallback(const struct sgp22_profile_info_list_request *request)
{
    der_members members = 0;
    size_t strangers = 0;
    return !request->tag_list.data ||
           (der_read_tag_list(&sgp32_profile_info_type, request->tag_list, &members, &strangers) &&
            members & DER_MEMBER(sgp32_profile_info, fallback_attribute));
}

static void take_listing(struct list *list, const struct sgp22_profile_info_list_request *request,
                         const listing *listed)
{
    for (size_t i = list->count; i--;) {
        const struct bytes iccid = BYTES_OF(list->items[i].iccid);
        if (was_searched_for(request, iccid) && !may_be_listed(listed, iccid))
            forget(list, &list->items[i]);
    }
    for (size_t i = 0; i < listed->count; i++) {
        const struct sgp32_profile_info *info = &listed->items[i];
        if (!info->iccid.data)
            continue;
        struct eim_profile *profile = find_or_add(list, info->iccid);
        if (info->profile_state.present)
            set_state(list, info->iccid, info->profile_state.value == SGP22_PROFILE_STATE_ENABLED);
        if (info->fallback_attribute.value)
            set_fallback(list, info->iccid);
        else if (asks_for_fallback(request))
            set_flag(profile, EIM_PROFILE_FALLBACK, false);
    }
    remember_enabled(list); /* a list precedes any change in its package */
}

void eim_profiles_remember_enabled(struct eim_exchange *exchange)
{
    struct list list = open_list(exchange, 1);
    remember_enabled(&list);
    keep_list(exchange, list);
}

void eim_profiles_apply(struct eim_exchange *exchange, const struct sgp32_psmo *psmo,
                        const struct sgp32_euicc_result_data *entry)
{
    const listing *listed =
        psmo->list_profile_info ? entry->list_profile_info_result->profile_info_list_ok : NULL;
    struct list list = open_list(exchange, 1 + (listed ? listed->count : 0));
    const struct eim_profile *deleted = psmo->delete ? find(&list, psmo->delete->iccid) : NULL;
    if (psmo->enable)
        set_state(&list, psmo->enable->iccid, true);
    else if (psmo->disable)
        set_state(&list, psmo->disable->iccid, false);
    else if (deleted)
        forget(&list, deleted);
    else if (psmo->set_fallback_attribute)
        set_fallback(&list, psmo->set_fallback_attribute->iccid);
    else if (psmo->unset_fallback_attribute)
        set_fallback(&list, BYTES_NONE);
    else if (listed)
        take_listing(&list, psmo->list_profile_info, listed);
    keep_list(exchange, list);
}

void eim_profiles_roll_back(struct eim_exchange *exchange, struct bytes enabled_iccid)
{
    struct list list = open_list(exchange, 1);
    set_state(&list, enabled_iccid, false);
    bool known = false;
    for (size_t i = 0; i < list.count; i++) {
        if (list.items[i].flags & EIM_PROFILE_WAS_ENABLED) {
            set_enabled(&list.items[i], true);
            known = true;
        }
    }
    keep_list(exchange, list);
    if (!known)
        eim_queue_refresh(exchange);
}

void eim_profiles_install(struct eim_exchange *exchange, struct bytes iccid)
{
    struct list list = open_list(exchange, 1);
    if (!find(&list, iccid))
        set_state(&list, iccid, false);
    keep_list(exchange, list);
}
