#include "tests/ipa/scripted_cycle.h"

#include <stdlib.h>

/* Their memories are freed when the program ends. */
static struct script *scripts;

__attribute__((destructor)) static void free_scripts(void)
{
    while (scripts) {
        struct script *script = scripts;
        scripts = script->next;
        ipa_memory_free(&script->memory);
        free(script);
    }
}

struct script *script_new(void)
{
    struct script *script = mem_alloc(1, sizeof(*script));
    *script = (struct script){.next = scripts,
                              .card = card_new("30{" EIM_ID "820102}"),
                              .record = record_new(NULL),
                              .download = {.route = IPA_ROUTE_INDIRECT, .patience = MINUTES(5)}};
    scripts = script;
    return script;
}

void script_start(struct script *script)
{
    ipa_owe_all_contacts(&script->memory);
    script_retry(script);
}

void script_retry(struct script *script)
{
    const struct applet_host host = card_host(script->card);
    script->cycle = ipa_cycle_start(&(struct ipa_setup){
        .card = {host.card, host.es10, host.refresh_pending, NULL},
        .device = {SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_RETRIEVE_HTTPS, script->imei, script->download,
                   &script->confirmation_code, &script->clock},
        .trace = &script->record->trace,
        .memory = &script->memory,
        .now = script->now,
        .may_roll_back = true,
    });
}

void script_expect(struct script *script, const char *request)
{
    const struct ipa_call *call = ipa_cycle_call(script->cycle);
    if (!call)
        FAIL("the cycle ended (%s) before %s", ipa_cycle_reason(script->cycle), request);
    assert_ber(call->request, request);
    ipa_cycle_sent(script->cycle);
}

void script_exchange(struct script *script, const char *request, const char *response)
{
    script_expect(script, request);
    ipa_cycle_answer(script->cycle, ber(response));
}

void script_end(struct script *script, enum ipa_outcome outcome, const char *reason)
{
    assert_null(ipa_cycle_call(script->cycle));
    assert_contains(ipa_cycle_reason(script->cycle), reason);
    assert_int_equal(ipa_cycle_outcome(script->cycle), outcome);
    ipa_cycle_free(script->cycle);
    script->cycle = NULL;
}

void script_finish(struct script *script)
{
    script_exchange(script, POLL, NO_PACKAGE);
    script_end(script, IPA_FINISHED, "nothing more");
}

void script_run(struct script *script, const char *package, const char *result)
{
    script_start(script);
    script_exchange(script, POLL, arena_printf(test_arena(), "BF4F{%s}", package));
    script_exchange(script, arena_printf(test_arena(), PROVIDE("%s"), result), EMPTY_RESPONSE);
    script_finish(script);
}
