/* A terminal that fails at every step in turn, or says what it should not. */
#include "tests/ipa/rig.h"

struct fault {
    const char *answer;
    size_t at; /* the command, counting from 1; or 0, and `type` picks */
    enum {
        REFUSE,   /* with `answer`, and the command is not carried out */
        REPLACE,  /* it is carried out, and `answer` follows the devices */
        TRUNCATE, /* the response loses its last byte */
        ERASE,    /* or every byte */
        MISNUMBER,
        UNREAD, /* refused with command details of zeros */
        DROP_LINK,
        RESET,
    } kind;
    uint8_t type;
    bool struck;
};

static bool strike(struct rig *rig, const struct toolkit_pdu *command, struct buf *response)
{
    struct fault *fault = rig->context;
    if (rig->command_count != fault->at && command->details.type != fault->type)
        return false;
    fault->struck = true;
    if (fault->kind == UNREAD) {
        buf_add(response, hex("8103000000 82028281 830132"));
        return true;
    }
    if (fault->kind == DROP_LINK)
        rig_drop_link(rig);
    if (fault->kind != REFUSE)
        rig_perform(rig, command, response);
    if (fault->kind == REFUSE || fault->kind == REPLACE || fault->kind == ERASE)
        buf_clear(response);
    if (fault->answer)
        rig_respond(command, response, fault->answer);
    if (fault->kind == TRUNCATE)
        response->len--;
    if (fault->kind == MISNUMBER)
        response->data[2]++;
    rig->resetting = fault->kind == RESET;
    return true;
}

static struct rig *start_with(struct world *world, struct fault *fault)
{
    struct rig *rig = rig_new(world);
    rig->hook = strike;
    rig->context = fault;
    rig_start(rig);
    return rig;
}

static bool check_that_polls_end_closed(struct rig *rig, const struct toolkit_pdu *command,
                                        struct buf *response)
{
    assert_true(ipa_status(rig->ipa).polling || !rig->channel_open);
    return strike(rig, command, response);
}

/* A stored result must reach the eIM in the end, and no poll may leave the channel open. */
static bool survive(struct world *world, struct fault fault)
{
    struct rig *rig = rig_new(world);
    rig->hook = check_that_polls_end_closed;
    rig->context = &fault;
    card_store(rig->card, "01", RESULT("01"));
    rig_start(rig);
    for (int step = 0; step < 30; step++) {
        rig_advance(rig, SECONDS(10));
        rig_status(rig);
    }
    const struct ipa_status status = ipa_status(rig->ipa);
    if (status.polling || status.polls_finished < 1 || status.polls_failed > 1 || rig->channel_open)
        FAIL("fault %d at command %zu: %s", fault.kind, fault.at, record_names(rig->record, TRACE_ALL));
    assert_string_equal(card_numbers(rig->card), "");
    rig_free(rig);
    return fault.struck;
}

TEST(every_fault_at_every_command_is_survived)
{
    const struct fault faults[] = {
        {.kind = REFUSE, .answer = "83022004"},
        {.kind = REFUSE, .answer = "83023A00"},
        {.kind = REPLACE, .answer = "830100"},
        {.kind = REPLACE, .answer = ""},
        {.kind = TRUNCATE},
        {.kind = ERASE},
        {.kind = MISNUMBER},
        {.kind = DROP_LINK},
        {.kind = RESET},
    };
    struct world *world = world_new();
    for (size_t i = 0; i < ARRAY_LEN(faults); i++) {
        struct fault fault = faults[i];
        for (fault.at = 1; survive(world, fault);)
            fault.at++;
        assert_true(fault.at > 25);
    }
    world_free(world);
}

TEST(f25_a_bad_response_is_named)
{
    const struct {
        struct fault fault;
        const char *cause;
        bool finding;
    } cases[] = {
        {{.kind = REFUSE, .type = 0x40, .answer = "83023A01"},
         "OPEN CHANNEL failed: BIP error: no channel",
         false},
        {{.kind = REFUSE, .type = 0x43, .answer = "83023A02"}, "SEND DATA failed", false},
        {{.kind = REFUSE, .type = 0x42, .answer = "83023A00"}, "RECEIVE DATA failed", false},
        {{.kind = REFUSE, .type = 0x05, .answer = "830130"}, "SET UP EVENT LIST failed", false},
        {{.kind = UNREAD, .type = 0x40}, "OPEN CHANNEL failed", false},
        {{.kind = REPLACE, .type = 0x40, .answer = "830100 39020578"}, "names no channel", true},
        {{.kind = REPLACE, .type = 0x40, .answer = "830107 38028200"}, "no buffer size", true},
        {{.kind = REPLACE, .type = 0x40, .answer = "830107 38028200 39020000"}, "0 bytes", true},
        {{.kind = REPLACE, .type = 0x40, .answer = "830100 38028200 3981"}, "offset 17", true},
        {{.kind = MISNUMBER, .type = 0x40}, "it is for command number 6 of type 40, not number 5", true},
        {{.kind = REFUSE, .type = 0x42, .answer = "830100 B60100"}, "how much remains", true},
        {{.kind = REFUSE, .type = 0x42, .answer = "830102 B600 B701FF"}, "holds no data", true},
        {{.kind = REFUSE, .type = 0x42, .answer = arena_printf(test_arena(), "830100 B6{%0474d} B701FF", 0)},
         "more than any answer can hold",
         false},
    };
    struct world *world = world_new();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct fault fault = cases[i].fault;
        struct rig *rig = start_with(world, &fault);
        rig_advance(rig, SECONDS(30));
        assert_failed(rig, cases[i].cause);
        assert_int_equal(record_count(rig->record, "bad-terminal-response"), cases[i].finding);
        fault.type = 0;
        rig_advance(rig, MINUTES(1));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        rig_free(rig);
    }
    world_free(world);
}

TEST(a_terminal_that_never_confirms_a_close_is_asked_three_times)
{
    struct fault fault = {.kind = REPLACE, .type = 0x41, .answer = "83022000"};
    struct rig *rig = start_with(NULL, &fault);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(rig_count(rig, "4100 82028122"), 3 * 3);
    assert_int_equal(record_count(rig->record, "channel-not-closed"), 3);
    assert_idle(rig);
    rig_free(rig);
}

/* Stops with the request sent and no reply. */
static struct rig *start_waiting(void)
{
    struct rig *rig = rig_new(NULL);
    rig_reply(rig, (struct canned_reply){0});
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
    assert_true(ipa_status(rig->ipa).polling);
    return rig;
}

TEST(malformed_envelopes_are_reported_and_change_nothing)
{
    const char *const whole[] = {
        "D60E 990109 82028281 B8028200 B70104",
        "D60B 99010A 82028281 B8020205",
        "D60A 990103 82028281 9B0100",
        "D70C 82028281 A40102 A503001000",
    };
    const char *const incomplete[] = {
        "D6{990109 82028281 B8028200}",
        "D6{990109 82028281 B70104}",
        "D6{99010A 82028281 B80102}",
        "D6{990103 82028281}",
        "D6{9900 82028281}",
        "D7{82028281 A400}",
        "D7{82028281 A40102}00",
        "D783FFFFFF",
    };
    struct rig *rig = start_waiting();
    const size_t commands = rig->command_count;
    size_t sent = 0;
    for (size_t i = 0; i < ARRAY_LEN(whole); i++)
        for (size_t len = 0; len < hex(whole[i]).len; len++, sent++)
            rig_envelope(rig, bytes_slice(hex(whole[i]), 0, len));
    assert_contains(record_last(rig->record, "bad-envelope")->text, "offset");
    for (size_t i = 0; i < ARRAY_LEN(incomplete); i++, sent++)
        rig_envelope(rig, ber(incomplete[i]));
    assert_int_equal(record_count(rig->record, "bad-envelope"), sent);
    assert_int_equal(rig->command_count, commands);
    rig_free(rig);
}

TEST(what_is_meant_for_others_is_ignored)
{
    struct rig *rig = start_waiting();
    const size_t commands = rig->command_count;
    const size_t events = rig->record->count;
    rig_envelope(rig, hex("D60E 990109 82028281 B8028100 B70104"));
    rig_envelope(rig, hex("D60B 99010A 82028281 B8020105"));
    rig_envelope(rig, hex("D60B 99010A 82028281 B8028200"));
    rig_envelope(rig, hex("D607 990104 82028281"));
    rig_envelope(rig, hex("D307 82020181 900101"));
    rig->applet.terminal_response(rig->applet.self, hex("8103014300 82028281 83023A02"));
    rig_status(rig);
    assert_int_equal(rig->command_count, commands);
    assert_int_equal(rig->record->count, events);

    rig_advance(rig, SECONDS(60));
    rig_envelope(rig, hex("D60E 990109 82028281 B8028200 B70104"));
    assert_failed(rig, "timed out");
    rig_free(rig);
}

TEST(a_reset_ends_the_poll_and_another_follows_start_up)
{
    struct rig *rig = start_waiting();
    rig_advance(rig, SECONDS(10));
    rig_start(rig);
    assert_contains(record_last(rig->record, "poll-failed")->text, "reset");
    assert_idle(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(rig_time_of(rig, "poll-finished", 0), 70);
    rig_free(rig);
}

RUN_TESTS(cmocka_unit_test(every_fault_at_every_command_is_survived),
          cmocka_unit_test(f25_a_bad_response_is_named),
          cmocka_unit_test(a_terminal_that_never_confirms_a_close_is_asked_three_times),
          cmocka_unit_test(malformed_envelopes_are_reported_and_change_nothing),
          cmocka_unit_test(what_is_meant_for_others_is_ignored),
          cmocka_unit_test(a_reset_ends_the_poll_and_another_follows_start_up))
