/* What the command line reaches only with long runs or odd peers: the limits, and damaged messages. */
#include "lab/report/html_report.h"

#include "core/wire/wire.h"
#include "lab/input/document.h"
#include "lab/report/event_json.h"
#include "tests/support/support.h"

static void emit(struct trace *trace, enum trace_layer layer, size_t count)
{
    for (size_t i = 0; i < count; i++)
        trace_emit(trace, (struct trace_event){.layer = layer, .name = "x"});
}

TEST(a_long_run_keeps_its_beginning_and_its_end)
{
    const size_t total = RECORDING_HEAD + RECORDING_TAIL + 7;
    struct clock clock = {0};
    struct trace trace = {.clock = &clock};
    struct recording recording = {0};
    recording_attach(&recording, &trace);
    for (; (size_t)clock.now < total; clock.now++)
        emit(&trace, TRACE_APDU, 1);
    assert_int_equal(recording_count(&recording), total - 7);
    for (size_t i = 0; i < total - 7; i++)
        assert_int_equal(recording_at(&recording, i)->event.time, i < RECORDING_HEAD ? i : i + 7);
    recording_clear(&recording);
}

/* Of a case with 3000 APDUs, 10 ESipa messages and a finding, in a report of that size. */
static json_int_t left_out(size_t mebibytes, const char *verdict)
{
    struct clock clock = {0};
    struct trace trace = {.clock = &clock};
    struct html_report report;
    html_report_init(&report, "run", NULL);
    report.messages.packed_size = mebibytes << 20;
    recording_attach(&report.recording, &trace);
    emit(&trace, TRACE_FINDING, 1);
    emit(&trace, TRACE_APDU, 3000);
    emit(&trace, TRACE_ESIPA, 10);
    const json_t *added = html_report_add(&report, json_pack("{s:s, s:s}", "title", "t", "verdict", verdict));
    const json_int_t count = json_integer_value(json_object_get(json_object_get(added, "leftOut"), "count"));
    assert_int_equal(json_integer_value(json_object_get(added, "findings")), 1);
    html_report_free(&report);
    return count;
}

TEST(a_large_report_shortens_passed_cases_first_and_says_so)
{
    assert_int_equal(left_out(7, "pass"), 0);
    assert_int_equal(left_out(9, "pass"), 3000);
    assert_int_equal(left_out(9, "fail"), 0);
    assert_int_equal(left_out(17, "pass"), 3010);
    assert_int_equal(left_out(17, "fail"), 1010);
}

static const char *detail_of(enum trace_layer layer, const struct der_type *type, struct bytes bytes)
{
    json_t *detail = event_json_detail(&(struct trace_event){
        .from = PARTY_MODEM, .layer = layer, .name = "x", .bytes = bytes, .type = type});
    struct buf text = {0};
    document_write(&text, detail, JSON_COMPACT);
    const char *kept = arena_text(test_arena(), buf_bytes(&text));
    buf_free(&text);
    json_decref(detail);
    return kept;
}

TEST(a_damaged_message_shows_what_can_be_told)
{
    /* An EID of two bytes, a member that the schema lacks, and one that is cut off. */
    const char *detail =
        detail_of(TRACE_ESIPA, &sgp32_get_eim_package_request_type, hex("BF4F0A 5A028904 9E0107 8105AA"));
    assert_contains(detail,
                    "{\"name\":\"eidValue\",\"offset\":3,\"length\":4,\"value\":\"8904 (not valid)\"}");
    assert_contains(detail, "{\"name\":\"tag 9E\",\"offset\":7,\"length\":3,\"value\":\"07\"}");
    assert_contains(detail, "{\"name\":\"(the rest)\",\"offset\":10,\"length\":3,\"value\":\"8105AA\"}");
    assert_contains(detail, "\"notes\":[\"GetEimPackageRequest.eidValue: offset 3");
}

TEST(a_message_that_is_cut_anywhere_has_a_note)
{
    const struct {
        enum trace_layer layer;
        const struct der_type *type;
        const char *message;
        size_t shortest_damaged;
    } samples[] = {
        {TRACE_TOOLKIT, NULL, "D0108103014001820281823501033902 0578", 1},
        {TRACE_APDU, NULL, "81E2910006BF3E035C015A", 6},
        {TRACE_ES10, &sgp22_get_euicc_data_request_type, "BF3E035C015A", 1},
    };
    for (size_t i = 0; i < ARRAY_LEN(samples); i++) {
        const struct bytes whole = hex(samples[i].message);
        for (size_t len = 1; len < whole.len; len++) {
            struct bytes cut = bytes_clone(bytes_slice(whole, 0, len));
            const char *detail = detail_of(samples[i].layer, samples[i].type, cut);
            bytes_free(&cut);
            if (len >= samples[i].shortest_damaged)
                assert_contains(detail, "\"notes\":[\"");
        }
        assert_contains(detail_of(samples[i].layer, samples[i].type, whole), "\"notes\":[]");
    }
}

TEST(http_credentials_become_asterisks)
{
    const char *sent =
        "POST / HTTP/1.1\r\nauthorization: Bearer ab\r\nX-Api-Key:cd\r\nHost: h\r\n\r\nkey: body";
    const char *shown =
        "POST / HTTP/1.1\r\nauthorization:**********\r\nX-Api-Key:**\r\nHost: h\r\n\r\nkey: body";
    const char *detail = detail_of(TRACE_HTTP, NULL, bytes_of_text(sent));
    assert_contains(detail, text_hex(test_arena(), bytes_of_text(shown)));
    assert_contains(detail, "{\"name\":\"X-Api-Key\",\"offset\":43,\"length\":12,\"value\":\"**\"}");
}

RUN_TESTS(cmocka_unit_test(a_long_run_keeps_its_beginning_and_its_end),
          cmocka_unit_test(a_large_report_shortens_passed_cases_first_and_says_so),
          cmocka_unit_test(a_damaged_message_shows_what_can_be_told),
          cmocka_unit_test(a_message_that_is_cut_anywhere_has_a_note),
          cmocka_unit_test(http_credentials_become_asterisks))
