/* The table of PSMOs and eCOs, and the order and limits of their execution (SGP.32 3.3.1, 5.9.1). */
#include "euicc/isdr/package.h"

enum {
    /* Room for any entry that is no list. A command that changes something has such an entry, so it never
     * runs unreported. */
    SHORT_ENTRY_MAX = 16
};

struct command {
    const struct der_type *choice;
    size_t alternative; /* its offset in the struct */
    isdr_command *run;
};

#define PSMO(member) &sgp32_psmo_type, offsetof(struct sgp32_psmo, member)
#define ECO(member) &sgp32_eco_type, offsetof(struct sgp32_eco, member)

static const struct command commands[] = {
    {PSMO(enable), isdr_psmo_enable},   {PSMO(disable), isdr_psmo_disable},
    {PSMO(delete), isdr_psmo_delete},   {PSMO(list_profile_info), isdr_psmo_list_profile_info},
    {PSMO(get_rat), isdr_psmo_get_rat}, {ECO(list_eim), isdr_eco_list_eim},
};

static enum isdr_outcome terminate(struct sgp32_euicc_result_data *result, int64_t cause)
{
    *result = (struct sgp32_euicc_result_data){.processing_terminated = DER_INT(cause)};
    return ISDR_REFUSED;
}

static enum isdr_outcome dispatch(struct isdr_package *package, const struct der_type *choice,
                                  const void *item, struct sgp32_euicc_result_data *result)
{
    const struct der_field *chosen = der_chosen(choice, item);
    for (size_t i = 0; chosen && i < ARRAY_LEN(commands); i++)
        if (commands[i].choice == choice && commands[i].alternative == chosen->offset)
            return commands[i].run(package, der_member(chosen, item), result);
    return terminate(result, SGP32_PROCESSING_TERMINATED_UNKNOWN_OR_DAMAGED_COMMAND);
}

/* `room` is what is left for entries, after enough has been set aside for a last processingTerminated. */
static enum isdr_outcome run_command(struct isdr_package *package, const struct der_type *choice,
                                     const void *item, struct sgp32_euicc_result_data *result, size_t *room)
{
    if (*room < SHORT_ENTRY_MAX)
        return terminate(result, SGP32_PROCESSING_TERMINATED_RESULT_SIZE_OVERFLOW);
    const enum isdr_outcome outcome = dispatch(package, choice, item, result);
    if (outcome != ISDR_DONE)
        return outcome;
    const struct bytes entry = EUICC_ENCODE(package->transaction, sgp32_euicc_result_data, result);
    if (!entry.data)
        return ISDR_FAILED;
    if (entry.len > *room)
        return terminate(result, SGP32_PROCESSING_TERMINATED_RESULT_SIZE_OVERFLOW);
    *room -= entry.len;
    return ISDR_DONE;
}

/* The decoder takes the first list and sets a second aside as unknown. */
static bool has_second_list(const struct sgp32_euicc_package_signed *package)
{
    struct tlv_reader reader = tlv_reader_of(package->der.unknown);
    for (struct tlv tlv; reader.rest.len && tlv_read(&reader, &tlv, NULL);)
        if (der_starts_with(&sgp32_euicc_package_type, tlv.tag))
            return true;
    return false;
}

bool isdr_run_package(struct euicc_transaction *transaction, const struct sgp32_euicc_package_signed *package,
                      struct sgp32_euicc_package_result_data_signed_euicc_result *results)
{
    const struct der_field *kind = der_chosen(&sgp32_euicc_package_type, package->euicc_package);
    const void *list = der_member(kind, package->euicc_package);
    const size_t count = der_item_count(list);
    struct sgp32_euicc_result_data *items =
        ARENA_ARRAY(&transaction->arena, struct sgp32_euicc_result_data, count + 1);
    *results = (struct sgp32_euicc_package_result_data_signed_euicc_result){.items = items};

    struct isdr_package run = {.transaction = transaction,
                               .switch_pending = nvm_marked_profile(&transaction->draft, NVM_TO_SWITCH)};
    /* A rollback is for an enable that the eIM has not heard of. Its next package shows that it has,
     * unless the switch is yet to happen. */
    if (!run.switch_pending)
        transaction->draft.rollback = (struct nvm_rollback){0};

    enum isdr_outcome outcome = ISDR_DONE;
    if (has_second_list(package))
        outcome = terminate(&items[results->count++], SGP32_PROCESSING_TERMINATED_UNKNOWN_OR_DAMAGED_COMMAND);
    size_t room = EUICC_MAX_RESULT_LEN - SHORT_ENTRY_MAX;
    for (size_t i = 0; outcome == ISDR_DONE && i < count; i++)
        outcome = run_command(&run, kind->type->fields->type, der_item(kind->type, list, i),
                              &items[results->count++], &room);
    return outcome != ISDR_FAILED;
}

static void describe_result(struct buf *out, const struct der_type *type, const void *value)
{
    const struct der_field *field = der_chosen(type, value);
    buf_add_text(out, field->name);
    while (field->type->kind == DER_CHOICE) {
        value = der_member(field, value);
        field = der_chosen(field->type, value);
    }
    if (field->type->kind == DER_INTEGER) {
        buf_add_u8(out, ' ');
        der_dump_scalar(out, field->type, der_member(field, value), 0);
    }
}

void isdr_describe_results(struct buf *out,
                           const struct sgp32_euicc_package_result_data_signed_euicc_result *results)
{
    if (results->count == 0)
        buf_add_text(out, "no commands");
    for (size_t i = 0; i < results->count; i++) {
        buf_add_text(out, i ? ", " : "");
        describe_result(out, &sgp32_euicc_result_data_type, &results->items[i]);
    }
}
