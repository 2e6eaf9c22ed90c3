/* `eimlab check euicc`: which card is checked, and the survey with which each case begins. */
#include <inttypes.h>
#include <stdlib.h>

#include "lab/check/euicc/cases.h"
#include "lab/check/suite.h"
#include "lab/cli/output.h"
#include "lab/input/validate.h"

enum {
    MIN_AID_LEN = 5,
    MAX_AID_LEN = 16,
};

const struct cli_option check_euicc_options[] = {
    {"--reader", "READER", "euicc: the card in this PC/SC reader, by name, part of the name or index", false},
    {"--card-command", "COMMAND", "euicc: or a command that speaks as \"eimlab card --stdio\" does", false},
    {"--card-fresh", NULL, "euicc: that command makes a new card each time, so launch it for each case",
     false},
    {"--card-expendable", NULL, "euicc: also allow lasting harm, such as deleting the card's profiles",
     false},
    {"--card-eim", "ID", "euicc: an eIM that the card has, to sign as", false},
    {"--card-eim-key", "FILE", "euicc: its private key", false},
    {"--card-eim-counter", "N", "euicc: the last counter that it has used with this card (default 0)", false},
    {"--card-isdr", "AID", "euicc: the ISD-R's AID, if it is not the standard's", false},
    {0},
};

static bool options_fit(const struct cli_arguments *arguments, struct error *error)
{
    static const char *const pairs[][2] = {{"--card-fresh", "--card-command"},
                                           {"--card-expendable", "--allow-changes"},
                                           {"--card-eim", "--card-eim-key"},
                                           {"--card-eim-key", "--card-eim"}};
    const size_t cards = cli_count(arguments, "--reader") + cli_count(arguments, "--card-command");
    if (cards > 1)
        return error_set(error, "give --reader or --card-command, not both");
    for (const struct cli_option *option = check_euicc_options; !cards && option->name; option++)
        if (cli_count(arguments, option->name))
            return error_set(error, "%s goes with --reader or --card-command", option->name);
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++)
        if (cli_count(arguments, pairs[i][0]) && !cli_count(arguments, pairs[i][1]))
            return error_set(error, "%s goes with %s", pairs[i][0], pairs[i][1]);
    return true;
}

static bool read_aid(const struct cli_arguments *arguments, struct card_target *target, struct error *error)
{
    const char *text = cli_value(arguments, "--card-isdr");
    struct buf aid = {0};
    const bool ok =
        text_parse_hex(bytes_of_text(text ? text : "A0000005591010FFFFFFFF8900000100"), &aid, error) &&
        ((aid.len >= MIN_AID_LEN && aid.len <= MAX_AID_LEN) ||
         error_set(error, "an AID has 5 to 16 bytes, not %zu", aid.len));
    target->isdr_aid = arena_copy(arguments->arena, buf_bytes(&aid));
    buf_free(&aid);
    return ok || error_wrap(error, "--card-isdr");
}

static bool read_eim(const struct cli_arguments *arguments, struct card_target *target, struct error *error)
{
    const char *path = cli_value(arguments, "--card-eim-key");
    uint64_t counter = 0;
    if (!cli_number(arguments, "--card-eim-counter", INT32_MAX, &counter, error))
        return false;
    target->eim_counter = (int64_t)counter;
    target->eim_id = path ? cli_value(arguments, "--card-eim") : CERTS_EIM_HOST;
    target->eim_key = *certs_pki_key(target->keys.pki, CERTS_EIM_SIGN);
    return !path || certs_key_load(path, &target->eim_key, error) || error_wrap(error, "--card-eim-key");
}

static void end_command(struct card_target *target)
{
    if (target->child.pid)
        child_wait(&target->child, SECONDS(5));
    child_stop(&target->child);
}

static void close_target(void *context)
{
    struct card_target *target = context;
    if (target->eim_counter_moved)
        cli_diagnose("note", "the card's counter for eIM %s is now %" PRId64 "; that eIM must go on above it",
                     target->eim_id, target->eim_counter);
    end_command(target);
    pcsc_close(target->reader);
    tls_client_free(target->tls);
    lab_keys_free(&target->keys);
    free(target);
}

static void *open_target(const struct cli_arguments *arguments, const struct lab_settings *lab, bool *outside,
                         bool *guarded, struct error *error)
{
    struct card_target *target = mem_alloc(1, sizeof(*target));
    const char *reader = cli_value(arguments, "--reader");
    target->command = cli_value(arguments, "--card-command");
    *outside = *guarded = reader || target->command;
    target->fresh = !*outside || cli_count(arguments, "--card-fresh");
    target->disposable = !*outside || (target->fresh && cli_count(arguments, "--allow-changes"));
    target->expendable = target->fresh || cli_count(arguments, "--card-expendable");
    const bool ok = options_fit(arguments, error) && read_aid(arguments, target, error) &&
                    lab_keys_load(&target->keys, lab, error) && read_eim(arguments, target, error);
    if (ok && reader)
        target->reader = pcsc_open(reader, error);
    else if (ok && !target->command)
        target->tls = tls_client_new(error);
    if (ok && (target->command || target->reader || target->tls))
        return target;
    close_target(target);
    return NULL;
}

void card_require_expendable(struct check *check, const char *harm)
{
    if (!card_bench_of(check)->target->expendable)
        check_skip(check, "it %s, which needs --card-expendable or --card-fresh", harm);
}

static void survey(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    slot_restart(check);
    bench->eid =
        validated_hex(check_arena(check), slot_call(check, CALL_GET_EID, "{'tagList': '5A'}"), "eidValue");
    bench->info = slot_call(check, CALL_INFO, "{}");
    if (!bench->may_change || bench->target->fresh)
        return;
    bench->profiles = stock_list(check);
    bench->pending = pending_numbers(check);
    bench->default_smdp =
        bytes_of_text(document_string(slot_call(check, CALL_ADDRESSES, "{}"), "defaultDpAddress"));
}

static void set_up(void *context, struct check *check, const json_t *faults)
{
    struct card_target *target = context;
    struct card_bench *bench = ARENA_NEW(check_arena(check), struct card_bench);
    bench->target = target;
    bench->clock.now = card_is_outside(target) ? clock_wall_time() : LAB_EPOCH;
    bench->trace.clock = &bench->clock;
    bench->may_change = check_case_of(check)->touches || target->disposable;
    check_set_bench(check, bench);
    check_watch(check, &bench->trace);
    bench->taken = check_json(check, "{}");
    bench->downloaded = check_json(check, "{}");
    if (target->reader)
        bench->link = pcsc_link(target->reader);
    else if (target->command)
        card_launch_command(check);
    else
        card_make_own(check, faults);
    survey(check);
}

static void restore(struct check *check)
{
    const struct card_bench *bench = card_bench_of(check);
    if (bench->changed && !bench->target->fresh)
        card_undo(check);
}

static void tear_down(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    struct card_target *target = bench->target;
    if (target->fresh)
        end_command(target);
    lab_card_free(&bench->own);
    clock_free(&bench->clock);
}

const struct check_suite check_euicc_suite = {
    .name = "euicc",
    .tables = (const struct check_case *const[]){card_signature_cases, card_counter_cases,
                                                 card_execution_cases, card_profile_cases, card_setting_cases,
                                                 card_association_cases, card_eco_cases, card_switch_cases,
                                                 card_local_cases, card_store_cases, card_mode_cases, NULL},
    .options = check_euicc_options,
    .open = open_target,
    .set_up = set_up,
    .restore = restore,
    .tear_down = tear_down,
    .close = close_target,
};
