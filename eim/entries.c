/* The entries of a verified result (SGP.32 2.11.2.1), held against the commands that were sent. */
#include <inttypes.h>
#include <string.h>

#include "eim/exchange.h"

/* The module names every entry after its command: enable, enableResult. */
static bool is_result_of(const char *entry, const char *command)
{
    const size_t len = command ? strlen(command) : 0;
    return command && strncmp(entry, command, len) == 0 && strcmp(entry + len, "Result") == 0;
}

/* NULL for success, which is a list, a token or one of two codes. The rest are codes of failure. */
static const char *failure_in(struct arena *arena, const struct der_type *type, const void *value)
{
    while (type->kind == DER_CHOICE || type->kind == DER_SEQUENCE) {
        const struct der_field *inner = type->kind == DER_CHOICE ? der_chosen(type, value) : type->fields;
        if (!inner)
            return "in a form that SGP.32 v1.2 does not have";
        value = der_member(inner, value);
        type = inner->type;
    }
    if (type->kind == DER_LIST || !type->names)
        return NULL;
    const char *code = text_name_of(type->names, *(const int64_t *)value);
    if (code && (strcmp(code, "ok") == 0 || strcmp(code, "lastEimDeleted") == 0))
        return NULL;
    return eim_words(arena, type, value);
}

/* NULL if the entry says that the command at `index` succeeded. */
static const char *judge(struct eim_exchange *exchange, const struct sgp32_euicc_package *package,
                         size_t index, const struct sgp32_euicc_result_data *entry)
{
    struct arena *arena = exchange->arena;
    const struct der_field *field = der_chosen(&sgp32_euicc_result_data_type, entry);
    const char *command = index < eim_command_count(package) ? eim_command_name(package, index) : NULL;
    if (!field)
        return arena_printf(arena, "entry %zu of the result is unknown or damaged", index + 1);
    const char *failure = failure_in(arena, field->type, der_member(field, entry));
    if (entry->processing_terminated.present || is_result_of(field->name, command))
        return failure ? arena_printf(arena, "the card answered %s %s", field->name, failure) : NULL;
    const char *text = arena_printf(arena, "entry %zu of the result is %s, which does not answer %s",
                                    index + 1, field->name, command ? command : "any known command");
    EIM_FINDING(exchange, PARTY_EUICC, "result-entries", "%s", text);
    return text;
}

static void apply(struct eim_exchange *exchange, const struct sgp32_euicc_package *package, size_t index,
                  const struct sgp32_euicc_result_data *entry)
{
    if (package->psmo_list)
        eim_profiles_apply(exchange, &package->psmo_list->items[index], entry);
    else
        eim_association_apply(exchange, &package->eco_list->items[index], entry);
}

/* Whatever the card says it did is applied, even after a failure at which it should have stopped.
 * Returns the first failure, or NULL. */
static const char *run_through(struct eim_exchange *exchange, const struct sgp32_euicc_package *package,
                               const struct sgp32_euicc_result_data *entries, size_t count)
{
    const char *first_failure = NULL;
    eim_profiles_remember_enabled(exchange);
    for (size_t i = 0; i < count; i++) {
        const char *failure = judge(exchange, package, i, &entries[i]);
        if (!failure)
            apply(exchange, package, i, &entries[i]);
        if (!failure && first_failure)
            EIM_FINDING(exchange, PARTY_EUICC, "result-entries", "the card ran %s after a command had failed",
                        eim_command_name(package, i));
        if (!first_failure)
            first_failure = failure;
    }
    return first_failure;
}

static const char *check_count(struct eim_exchange *exchange, const struct sgp32_euicc_package *package,
                               size_t count)
{
    if (count == eim_command_count(package))
        return NULL;
    const char *text = arena_printf(exchange->arena, "the result answers only %zu of %zu commands", count,
                                    eim_command_count(package));
    EIM_FINDING(exchange, PARTY_EUICC, "result-entries", "%s", text);
    return text;
}

/* SGP.32 5.9.16 */
static const char *roll_back(struct eim_exchange *exchange, const struct sgp32_euicc_package *package,
                             const struct sgp32_euicc_result_data *entry)
{
    if (entry->rollback_result.value != SGP32_ROLLBACK_PROFILE_RESULT_OK)
        return arena_printf(exchange->arena,
                            "the IPA tried to roll back, and the card answered rollbackResult %s",
                            EIM_WORDS(exchange->arena, sgp32_euicc_result_data, entry, rollback_result));
    for (size_t i = 0; package->psmo_list && i < package->psmo_list->count; i++)
        if (package->psmo_list->items[i].enable)
            eim_profiles_roll_back(exchange, package->psmo_list->items[i].enable->iccid);
    return "the card rolled back to the profile that was enabled before";
}

void eim_take_entries(struct eim_exchange *exchange, struct eim_operation *operation,
                      const struct sgp32_euicc_package_result *result, bool overtaken)
{
    const struct sgp32_euicc_package *package = eim_operation_package(operation)->euicc_package;
    const struct eim_device before = *exchange->device;
    const struct sgp32_euicc_package_result_data_signed_euicc_result *list =
        result->euicc_package_result_signed->euicc_package_result_data_signed->euicc_result;
    /* A rollbackResult comes alone or after the first result's entries, and that result may have come too. */
    const bool rolled_back = list->count && list->items[list->count - 1].rollback_result.present;
    const size_t count = rolled_back ? list->count - 1 : list->count;
    if (operation->executed && !rolled_back) {
        EIM_FINDING(exchange, PARTY_EUICC, "package-ran-twice",
                    "a second result, with a new seqNumber, for #%" PRId64, operation->row.id);
        return;
    }
    const char *failure = operation->executed ? NULL : run_through(exchange, package, list->items, count);
    if (rolled_back)
        failure = roll_back(exchange, package, &list->items[count]);
    else if (!failure)
        failure = check_count(exchange, package, count);
    operation->executed = true;
    eim_operation_finish(exchange, operation, result->der.tlv, failure);
    if (overtaken) {
        *exchange->device = before;
        if (package->psmo_list)
            eim_queue_refresh(exchange);
    } else if (exchange->device->ended && !before.ended) {
        EIM_STATE(exchange, "association-ended", "%s", exchange->device->ended);
        eim_operations_fail_unassociated(exchange);
    }
}
