#include "tests/ipa/scripted_download.h"

#include <string.h>

enum ipa_download_route download_routes[] = {IPA_ROUTE_INDIRECT, IPA_ROUTE_DIRECT};

static const struct scripted_answer *answer_to(const struct scripted_card *card, struct bytes request)
{
    for (size_t i = card->answer_count; i-- > 0;)
        if (bytes_equal(card->answers[i].request, request))
            return &card->answers[i];
    return NULL;
}

/* The pieces whose lengths follow from the metadata are taken as they come, and a verdict is stored. */
static void load(struct scripted_card *card, struct bytes request)
{
    const struct scripted_answer *answer = answer_to(card, request);
    if (!answer &&
        (bytes_starts_with(request, BYTES(0xBF, 0x36)) || request.data[0] == 0xA1 || request.data[0] == 0x88))
        card_answer(card, text_hex(test_arena(), request), "", 0x9000);
    if (answer && bytes_starts_with(answer->response, BYTES(0xBF, 0x37)))
        card_store(card, "05", text_hex(test_arena(), answer->response));
}

struct script *download_new(enum ipa_download_route route)
{
    static const char *const answers[][2] = {
        {"BF2000", INFO1},
        {"BF2E00", "BF2E{80{" CHALLENGE "}}"},
        {AUTHENTICATE_SERVER, SERVER_ACCEPTED},
        {PREPARE, PREPARED},
        {"A0{87{01}}", ""},
        {"A309", ""},
        {"86{02}", ""},
        {"86{03}", ""},
        {"86{04}", INSTALLED},
        {CANCEL("01"), CANCELLED("01")},
        {CANCEL("02"), CANCELLED("02")},
        {CANCEL("03"), CANCELLED("03")},
        {CANCEL("04"), CANCELLED("04")},
        {CANCEL("05"), CANCELLED("05")},
        {CANCEL("7F"), CANCELLED("7F")},
        {ENABLE_NOW, "BF5A{800101}"},
        {"BF2D{5C{5A}}", "BF2D{A0{E3{" ICCID "}}}"},
    };
    struct script *script = script_new();
    script->download.route = route;
    script->card->on_request = load;
    for (size_t i = 0; i < ARRAY_LEN(answers); i++)
        card_answer(script->card, answers[i][0], answers[i][1], 0x9000);
    return script;
}

struct script *download_for(void **state)
{
    return download_new(*(const enum ipa_download_route *)*state);
}

bool download_is_direct(const struct script *script)
{
    return script->download.route == IPA_ROUTE_DIRECT;
}

void download_trigger(struct script *script, const char *trigger)
{
    script_start(script);
    script_exchange(script, POLL, arena_printf(test_arena(), "BF4F{%s}", trigger));
}

const char *download_initiate(const struct script *script, const char *address)
{
    const struct ipa_call *call = ipa_cycle_call(script->cycle);
    REQUIRE(call);
    assert_string_equal(call->server->host, download_is_direct(script) ? address : "eim.example.test");
    return arena_printf(test_arena(), "BF39{81{" CHALLENGE "}83{'%s'}" INFO1 "%s}", address,
                        download_is_direct(script) ? "" : "8201DD");
}

void download_run(struct script *script, size_t calls)
{
    download_trigger(script, TRIGGER);
    if (calls > 0)
        script_exchange(script, download_initiate(script, "dp.test"), INITIATED);
    if (calls > 1)
        script_exchange(script, AUTHENTICATE_CLIENT, OFFER);
    if (calls > 2)
        script_exchange(script, GET_PACKAGE, BOUND_PACKAGE);
}

void download_take_result(struct script *script, const char *result)
{
    const struct ipa_call *call = ipa_cycle_call(script->cycle);
    REQUIRE(call);
    assert_int_equal(call->server->party, download_is_direct(script) ? PARTY_SMDP : PARTY_EIM);
    assert_string_equal(card_numbers(script->card), "05");
    script_exchange(script, arena_printf(test_arena(), NOTIFY("%s"), result), "");
    assert_string_equal(card_numbers(script->card), "");
    if (download_is_direct(script))
        script_exchange(script, arena_printf(test_arena(), OUTCOME("%s"), result), EMPTY_RESPONSE);
}

void download_take_cancellation(struct script *script, const char *reason)
{
    assert_ber(script->card->requests[script->card->request_count - 1],
               arena_printf(test_arena(), CANCEL("%s"), reason));
    if (strcmp(reason, "7F") != 0)
        script_exchange(script, arena_printf(test_arena(), CANCEL_AT_SERVER("%s"), reason), "BF41{A000}");
    assert_int_equal(record_count(script->record, "download-cancelled"), 1);
}

void download_end_failed(struct script *script, const char *report, const char *cause)
{
    script_exchange(script, report, EMPTY_RESPONSE);
    script_finish(script);
    assert_contains(record_last(script->record, "download-failed")->text, cause);
    assert_int_equal(card_count(script->card, "BF5A"), 0);
}
