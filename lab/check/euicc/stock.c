#include "lab/check/euicc/stock.h"

#include <string.h>

#include "lab/input/document.h"

#define SGP22_TAGS "5A9F7095B699"
#define NOTIFIES(event)                                                                                      \
    "{'notificationConfigurationInfo': {'contains': {'profileManagementOperation': {'contains': '" event     \
    "'}}}}"

/* A card may refuse the tags of features that it lacks. */
static json_t *ask_for_list(struct check *check)
{
    static const char *const tags[] = {SGP22_TAGS "9F7B9F269F67", SGP22_TAGS "9F269F67", SGP22_TAGS "9F7B",
                                       SGP22_TAGS};
    for (size_t i = 0; i < ARRAY_LEN(tags); i++) {
        const struct apdu_response answer = slot_try(
            check, CALL_PROFILES,
            check_encode(check, &sgp22_profile_info_list_request_type, "{'tagList': '%s'}", tags[i]));
        json_t *json = apdu_sw_ok(answer.sw)
                           ? check_decode(check, "the answer to GetProfilesInfo",
                                          &sgp32_profile_info_list_response_type, answer.data)
                           : NULL;
        if (json_object_get(json, "profileInfoListOk"))
            return json;
    }
    return slot_call(check, CALL_PROFILES, "{}");
}

/* It is how cases see the card, and what none of them is about. */
json_t *stock_list(struct check *check)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const json_t *answer = ask_for_list(check);
    check_expect(check, "the answer to GetProfilesInfo", answer, "{'profileInfoListOk': {'atLeast': 0}}");
    json_t *list = json_object_get(answer, "profileInfoListOk");
    for (size_t i = 0; i < json_array_size(list); i++)
        CHECK_THAT(check, stock_iccid(json_array_get(list, i)), "a ProfileInfo", "its iccid", "none");
    check_set_stage(check, stage);
    return list;
}

json_t *stock_find(struct check *check, const json_t *list, const char *pattern, ...)
{
    struct buf buf = {0};
    va_list args;
    va_start(args, pattern);
    buf_vprintf(&buf, pattern, args);
    va_end(args);
    const char *text = arena_text(check_arena(check), buf_bytes(&buf));
    buf_free(&buf);
    for (size_t i = 0; i < json_array_size(list); i++)
        if (check_matches(check, json_array_get(list, i), "%s", text))
            return json_array_get(list, i);
    return NULL;
}

const char *stock_iccid(const json_t *entry)
{
    return document_string(entry, "iccid");
}

static bool has_rule(struct check *check, const json_t *entry, const char *rule)
{
    return check_matches(check, json_object_get(entry, "profilePolicyRules"), "{'contains': '%s'}", rule);
}

static bool fits(struct check *check, const json_t *entry, uint32_t traits)
{
    const struct card_bench *bench = card_bench_of(check);
    const char *class = document_string(entry, "profileClass");
    const bool allowed = json_is_true(json_object_get(entry, "fallbackAllowed"));
    const bool ppr2 = has_rule(check, entry, "ppr2");
    if (json_object_get(bench->taken, stock_iccid(entry)) || has_rule(check, entry, "ppr1") ||
        json_is_true(json_object_get(entry, "ecallIndication")) != ((traits & STOCK_EMERGENCY) != 0))
        return false;
    if (traits & STOCK_DOOMED && (!bench->target->expendable || ppr2 != ((traits & STOCK_PPR2) != 0)))
        return false;
    /* Even an expendable card keeps its own profiles, if one can be downloaded to be deleted instead. */
    if (traits & STOCK_DOOMED && !ppr2 && !bench->target->fresh && stock_can_download(check))
        return false;
    if (traits & STOCK_NOTIFYING && !(check_matches(check, entry, NOTIFIES("notificationEnable")) &&
                                      check_matches(check, entry, NOTIFIES("notificationDisable")) &&
                                      check_matches(check, entry, NOTIFIES("notificationDelete"))))
        return false;
    if (traits & STOCK_FALLBACK_ALLOWED)
        return allowed;
    return (traits & STOCK_EMERGENCY || !class || strcmp(class, "operational") == 0) &&
           !json_is_true(json_object_get(entry, "fallbackAttribute")) &&
           !(traits & STOCK_FALLBACK_FORBIDDEN && allowed);
}

static const char *take(struct check *check, const char *iccid)
{
    document_set(card_bench_of(check)->taken, iccid, json_true());
    return iccid;
}

static _Noreturn void skip_for_want_of(struct check *check, uint32_t traits)
{
    const bool spared = traits & STOCK_DOOMED && !card_bench_of(check)->target->expendable;
    check_skip(
        check, "it needs a further %s profile%s%s%s%s%s, and the card does not trust the lab's CI (--certs)",
        traits & STOCK_EMERGENCY ? "emergency" : "operational",
        traits & STOCK_FALLBACK_ALLOWED ? " with fallbackAllowed" : "",
        traits & STOCK_FALLBACK_FORBIDDEN ? " without fallbackAllowed" : "",
        traits & STOCK_PPR2 ? " with PPR2" : "", traits & STOCK_NOTIFYING ? " that sends notifications" : "",
        spared ? " that it may delete (--card-expendable)" : "");
}

const char *stock_disabled(struct check *check, uint32_t traits)
{
    if (traits & STOCK_EMERGENCY)
        stock_require(check, "ecallSupported");
    if (traits & (STOCK_FALLBACK_ALLOWED | STOCK_FALLBACK_FORBIDDEN))
        stock_require(check, "fallbackSupported");
    /* Without an eIM, a download could not be removed again. */
    signer_main(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const json_t *list = stock_list(check);
    const char *iccid = NULL;
    /* Those without fallbackAllowed go first, so that the others are left for who needs them. */
    for (size_t i = 0; !iccid && i < 2 * json_array_size(list); i++) {
        const json_t *entry = json_array_get(list, i % json_array_size(list));
        if (!check_matches(check, entry, IS_ENABLED) && fits(check, entry, traits) &&
            (i >= json_array_size(list) || !json_is_true(json_object_get(entry, "fallbackAllowed"))))
            iccid = stock_iccid(entry);
    }
    if (!iccid && !stock_can_download(check))
        skip_for_want_of(check, traits);
    iccid = iccid ? iccid : stock_download(check, traits);
    check_set_stage(check, stage);
    return take(check, iccid);
}

/* NULL if none is enabled. */
static const json_t *enabled_and_free_to_go(struct check *check)
{
    const json_t *entry = stock_find(check, stock_list(check), IS_ENABLED);
    if (entry && (has_rule(check, entry, "ppr1") || json_is_true(json_object_get(entry, "ecallIndication"))))
        check_skip(check,
                   "the enabled profile has PPR1 or is the emergency profile, so no package can leave it");
    return entry;
}

const char *stock_enabled(struct check *check, uint32_t traits)
{
    signer_main(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const json_t *entry = enabled_and_free_to_go(check);
    const char *iccid = entry && fits(check, entry, traits) ? take(check, stock_iccid(entry)) : NULL;
    if (!iccid) {
        iccid = stock_disabled(check, traits);
        pkg_prepare(check, ENABLE, iccid);
        stock_expect_enabled(check, iccid);
    }
    check_set_stage(check, stage);
    return iccid;
}

const char *stock_holder(struct check *check, uint32_t traits)
{
    const char *iccid = stock_disabled(check, traits | STOCK_FALLBACK_ALLOWED);
    pkg_prepare(check, SET_FALLBACK, iccid);
    return iccid;
}

void stock_disable_all(struct check *check)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    const json_t *entry = enabled_and_free_to_go(check);
    if (entry)
        pkg_prepare(check, DISABLE, stock_iccid(entry));
    stock_expect_enabled(check, NULL);
    check_set_stage(check, stage);
}

void stock_clear_holder(struct check *check)
{
    if (stock_find(check, stock_list(check), IS_HOLDER))
        pkg_prepare(check, UNSET_FALLBACK);
}

bool stock_supports(struct check *check, const char *member)
{
    return json_object_get(json_object_get(card_bench_of(check)->info, "iotSpecificInfo"), member) != NULL;
}

void stock_require(struct check *check, const char *member)
{
    if (!stock_supports(check, member))
        check_skip(check, "the card's EUICCInfo2 does not have %s", member);
}

void stock_expect_enabled(struct check *check, const char *iccid)
{
    const json_t *list = stock_list(check);
    json_t *enabled = check_json(check, "[]");
    for (size_t i = 0; i < json_array_size(list); i++)
        if (check_matches(check, json_array_get(list, i), IS_ENABLED))
            document_append(enabled, json_string(stock_iccid(json_array_get(list, i))));
    if (iccid)
        check_expect(check, "the enabled profiles", enabled, "['%s']", iccid);
    else
        check_expect(check, "the enabled profiles", enabled, "[]");
}

void stock_expect_present(struct check *check, const char *iccid, bool present)
{
    CHECK_THAT(check, (stock_find(check, stock_list(check), "{'iccid': '%s'}", iccid) != NULL) == present,
               arena_printf(check_arena(check), "profile %s", iccid), present ? "on the card" : "gone", "%s",
               present ? "gone" : "on the card");
}
