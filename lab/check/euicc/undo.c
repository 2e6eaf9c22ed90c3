/* After a case, the card's state is compared with the survey and each difference is taken back. */
#include <inttypes.h>
#include <string.h>

#include "lab/check/euicc/stock.h"
#include "lab/input/document.h"

static bool same(const char *a, const char *b)
{
    return a && b ? strcmp(a, b) == 0 : a == b;
}

/* The ICCID of the profile that matched then, if it is still there. */
static const char *formerly(struct check *check, const json_t *now, const char *pattern)
{
    const char *iccid = stock_iccid(stock_find(check, card_bench_of(check)->profiles, "%s", pattern));
    return iccid && stock_find(check, now, "{'iccid': '%s'}", iccid) ? iccid : NULL;
}

static void end_emergency(struct check *check)
{
    const char *active = "{'profileState': 'enabled', 'ecallIndication': true}";
    if (stock_find(check, stock_list(check), "%s", active) &&
        !stock_find(check, card_bench_of(check)->profiles, "%s", active))
        slot_switch(check, CALL_END_EMERGENCY, "ok");
}

/* No card tells whether it has fallen back, and while it has, the profile that it left cannot be deleted. */
static void end_fallback(struct check *check)
{
    if (!card_bench_of(check)->fallback_tried)
        return;
    slot_call(check, CALL_RETURN, "{'refreshFlag': false}");
    slot_restart(check);
}

/* The attribute moves only while its holder is disabled. */
static void restore_holder(struct check *check)
{
    const json_t *now = stock_list(check);
    const char *wanted = formerly(check, now, IS_HOLDER);
    const json_t *holder = stock_find(check, now, IS_HOLDER);
    if (same(wanted, stock_iccid(holder)))
        return;
    if (holder && check_matches(check, holder, IS_ENABLED))
        pkg_prepare(check, DISABLE, stock_iccid(holder));
    if (wanted)
        pkg_prepare(check, SET_FALLBACK, wanted);
    else
        pkg_prepare(check, UNSET_FALLBACK);
}

static void restore_enabled(struct check *check)
{
    const json_t *now = stock_list(check);
    const char *wanted = formerly(check, now, IS_ENABLED);
    const char *enabled = stock_iccid(stock_find(check, now, IS_ENABLED));
    if (same(wanted, enabled))
        return;
    if (wanted)
        pkg_prepare(check, ENABLE, wanted);
    else
        pkg_prepare(check, DISABLE, enabled);
    stock_expect_enabled(check, wanted);
}

static void delete_downloads(struct check *check)
{
    const json_t *now = stock_list(check);
    for (size_t i = 0; i < json_array_size(now); i++) {
        const json_t *entry = json_array_get(now, i);
        if (!json_object_get(card_bench_of(check)->downloaded, stock_iccid(entry)))
            continue;
        if (check_matches(check, entry, "{'profilePolicyRules': {'contains': 'ppr2'}}"))
            check_note(check, "profile %s stays on the card, since it has PPR2", stock_iccid(entry));
        else
            pkg_prepare(check, DELETE, stock_iccid(entry));
    }
}

static void restore_settings(struct check *check)
{
    const struct card_bench *bench = card_bench_of(check);
    if (bench->immediate_enable_set)
        pkg_prepare(check, "{'configureImmediateEnable': {}}");
    const char *now = document_string(slot_call(check, CALL_ADDRESSES, "{}"), "defaultDpAddress");
    if (bytes_equal(bytes_of_text(now), bench->default_smdp))
        return;
    const struct sgp32_set_default_dp_address_request request = {
        .default_dp_address = bench->default_smdp.data ? bench->default_smdp : BYTES_EMPTY};
    const struct bytes bytes =
        DER_ENCODE(sgp32_set_default_dp_address_request, check_arena(check), &request, NULL);
    check_expect(check, "SetDefaultDpAddress", slot_call_bytes(check, CALL_SET_ADDRESS, bytes, NULL),
                 "{'setDefaultDpAddressResult': 'ok'}");
}

static void delete_eim(struct check *check, const char *id)
{
    const struct sgp32_eco eco = {.delete_eim = &(struct sgp32_eco_delete_eim){.eim_id = bytes_of_text(id)}};
    const struct sgp32_euicc_package commands = {
        .eco_list = &(struct sgp32_euicc_package_eco_list){.items = &eco, .count = 1}};
    const struct pkg pkg = {.commands = DER_ENCODE(sgp32_euicc_package, check_arena(check), &commands, NULL)};
    check_expect(check, "deleteEim", pkg_expect_result(check, pkg_send(check, pkg)),
                 "[{'deleteEimResult': {'anyOf': ['ok', 'lastEimDeleted']}}]");
}

/* The one that signs goes last. */
static void delete_eims(struct check *check)
{
    const json_t *list = signer_list(check);
    for (size_t i = 0; i < json_array_size(list); i++) {
        const char *id = document_string(json_array_get(list, i), "eimId");
        if (signer_is_the_suites(json_array_get(list, i)) && !same(id, SIGNER_DOMAIN))
            delete_eim(check, id);
    }
    if (signer_find(list, SIGNER_DOMAIN))
        delete_eim(check, SIGNER_DOMAIN);
}

static void remove_pending(struct check *check)
{
    const json_t *numbers = pending_numbers(check);
    for (size_t i = 0; i < json_array_size(numbers); i++) {
        const int64_t number = json_integer_value(json_array_get(numbers, i));
        if (!pending_has(card_bench_of(check)->pending, number))
            slot_call(check, CALL_REMOVE, "{'seqNumber': %" PRId64 "}", number);
    }
}

void card_undo(struct check *check)
{
    slot_restart(check);
    end_emergency(check);
    end_fallback(check);
    restore_holder(check);
    restore_enabled(check);
    delete_downloads(check);
    restore_settings(check);
    delete_eims(check);
    remove_pending(check);
}
