/* The table of PSMOs and eCOs, and the order and limits of their execution (SGP.32 3.3.1, 5.9.1). */
#include "euicc/isdr/package.h"

#include "euicc/isdr/profiles.h"
#include "euicc/toolkit/refresh.h"

enum {
    /* Room for any entry that is no list. A command that changes something has such an entry, so it never
     * runs unreported. */
    SHORT_ENTRY_MAX = 16
};

struct command {
    const struct der_type *choice;
    size_t alternative; /* its offset in the struct */
    isdr_command *run;
    bool takes_bad_input; /* it has an error code of its own for that */
};

#define PSMO(member) &sgp32_psmo_type, offsetof(struct sgp32_psmo, member)
#define ECO(member) &sgp32_eco_type, offsetof(struct sgp32_eco, member)

static const struct command commands[] = {
    {PSMO(enable), isdr_psmo_enable, false},
    {PSMO(disable), isdr_psmo_disable, false},
    {PSMO(delete), isdr_psmo_delete, false},
    {PSMO(list_profile_info), isdr_psmo_list_profile_info, true},
    {PSMO(get_rat), isdr_psmo_get_rat, false},
    {PSMO(configure_immediate_enable), isdr_psmo_configure_immediate_enable, false},
    {PSMO(set_fallback_attribute), isdr_psmo_set_fallback_attribute, false},
    {PSMO(unset_fallback_attribute), isdr_psmo_unset_fallback_attribute, false},
    {PSMO(set_default_dp_address), isdr_psmo_set_default_dp_address, false},
    {ECO(add_eim), isdr_eco_add_eim, true},
    {ECO(update_eim), isdr_eco_update_eim, true},
    {ECO(delete_eim), isdr_eco_delete_eim, true},
    {ECO(list_eim), isdr_eco_list_eim, false},
};

static enum isdr_outcome terminate(struct sgp32_euicc_result_data *result, int64_t cause)
{
    *result = (struct sgp32_euicc_result_data){.processing_terminated = DER_INT(cause)};
    return ISDR_REFUSED;
}

/* The alternative that a command which did not decode was meant to be, if only its members are wrong. */
static const struct der_field *intended(struct euicc_transaction *transaction, const struct der_type *choice,
                                        struct bytes command)
{
    struct der_report report = {0};
    struct tlv_reader reader = tlv_reader_of(command);
    uint32_t tag = 0;
    if (der_decode(choice, &transaction->arena, command, &report) || !tlv_read_tag(&reader, &tag, NULL) ||
        (report.fault != DER_MISSING_MEMBER && report.fault != DER_OUT_OF_BOUNDS))
        return NULL;
    transaction->error = report.error;
    for (size_t i = 0; i < choice->field_count; i++)
        if (choice->fields[i].tag == tag)
            return &choice->fields[i];
    return NULL;
}

static enum isdr_outcome dispatch(struct isdr_package *package, const struct der_type *choice,
                                  const void *item, struct sgp32_euicc_result_data *result)
{
    const struct der_field *chosen = der_chosen(choice, item);
    const void *value = chosen ? der_member(chosen, item) : NULL;
    if (!chosen)
        chosen = intended(package->transaction, choice, ((const struct der_source *)item)->unknown);
    enum isdr_outcome outcome = ISDR_UNSUPPORTED;
    for (const struct command *command = commands; chosen && command < commands + ARRAY_LEN(commands);
         command++)
        if (command->choice == choice && command->alternative == chosen->offset &&
            (value || command->takes_bad_input))
            outcome = command->run(package, value, result);
    return outcome == ISDR_UNSUPPORTED
               ? terminate(result, SGP32_PROCESSING_TERMINATED_UNKNOWN_OR_DAMAGED_COMMAND)
               : outcome;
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
                               .refresh_pending = cat_refresh_pending(transaction->card)};
    /* A rollback is for an enable that the eIM has not heard of. Its next package shows that it has,
     * unless that enable is yet to happen. */
    struct nvm *nvm = &transaction->draft;
    if (nvm->cause != NVM_BY_PACKAGE || !nvm_marked_profile(nvm, NVM_TO_SWITCH))
        isdr_end_rollback_grant(nvm);

    enum isdr_outcome outcome = ISDR_DONE;
    if (has_second_list(package))
        outcome = terminate(&items[results->count++], SGP32_PROCESSING_TERMINATED_UNKNOWN_OR_DAMAGED_COMMAND);
    size_t room = transaction->card->identity.capacity.result_len - SHORT_ENTRY_MAX;
    for (size_t i = 0; outcome == ISDR_DONE && i < count; i++)
        outcome = run_command(&run, kind->type->fields->type, der_item(kind->type, list, i),
                              &items[results->count++], &room);
    return outcome != ISDR_FAILED;
}

static void describe_result(struct buf *out, const struct der_type *type, const void *value)
{
    const struct der_field *field = der_chosen(type, value);
    buf_add_text(out, field->name);
    /* The only SEQUENCE among the entries is one that wraps a code. */
    while (field->type->kind == DER_CHOICE || field->type->kind == DER_SEQUENCE) {
        value = der_member(field, value);
        field = field->type->kind == DER_CHOICE ? der_chosen(field->type, value) : field->type->fields;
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
