#include "tests/bip/bench.h"

TEST(a_timer_is_started_read_restarted_and_stopped)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, "8103012702 82028182 A40108", "8103012702 82028281 830124 A40108");
    assert_answer(bench, "8103012700 82028182 A40108 A503001003", "8103012700" PERFORMED "A40108");
    bench_run(bench, SECONDS(65));
    assert_answer(bench, "8103012702 82028182 A40108", "8103012702" PERFORMED "A40108 A503000052");
    assert_answer(bench, "8103012700 82028182 A40108 A503420000", "8103012700" PERFORMED "A40108");
    bench_run(bench, HOURS(1));
    assert_answer(bench, "8103012701 82028182 A40108", "8103012701" PERFORMED "A40108 A503320000");
    assert_answer(bench, "8103012701 82028182 A40108", "8103012701 82028281 830124 A40108");
    bench_run(bench, DAYS(1));
    assert_untraced(bench, "finding");
    bench_free(bench);
}

TEST(expiries_come_in_order_and_are_retried_while_the_card_is_busy)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, "8103012700 82028182 A40102 A503000001", "8103012700" PERFORMED "A40102");
    assert_answer(bench, "8103012700 82028182 A40101 A503000011", "8103012700" PERFORMED "A40101");
    assert_answer(bench, "8103012700 82028182 A40103 A503000011", "8103012700" PERFORMED "A40103");
    bench->card.busy = 2;
    bench_run(bench, SECONDS(12));
    assert_no_envelope(bench);
    assert_answer(bench, "8103012700 82028182 A40103 A503001000", "8103012700" PERFORMED "A40103");
    bench_run(bench, SECONDS(1));
    assert_envelope(bench, "D70C 82028281 A40102 A503000031");
    assert_envelope(bench, "D70C 82028281 A40101 A503000031");
    assert_no_envelope(bench);
    bench_run(bench, SECONDS(59));
    assert_envelope(bench, "D70C 82028281 A40103 A503001000");
    assert_traced(bench, "toolkit modem>euicc TIMER EXPIRATION: timer 3, 1m\n");
    assert_untraced(bench, "finding");
    bench_free(bench);
}

TEST(local_information_comes_from_configuration_and_clock)
{
    struct bench *bench = bench_start((struct bip_config){.imeisv = "1234567890123456", .language = "de"});
    bench_run(bench, DAYS(1) + HOURS(13) + MINUTES(25));
    assert_answer(bench, "8103012600 82028182", "8103012600" PERFORMED "930900F11000010000101F");
    assert_answer(bench, "8103012601 82028182", "8103012601" PERFORMED "94081A32547698103204");
    assert_answer(bench, "8103012603 82028182", "8103012603" PERFORMED "A607 62102031522000");
    assert_answer(bench, "8103012604 82028182", "8103012604" PERFORMED "AD026465");
    assert_answer(bench, "8103012606 82028182", "8103012606" PERFORMED "BF0108");
    assert_answer(bench, "8103012608 82028182", "8103012608" PERFORMED "E2091332547698103254F6");
    bench_free(bench);
}

#define OPEN "8103014001 82028182"
#define BEARER "350103 39020578"

TEST(wrong_commands_get_a_terminals_answer_and_a_finding)
{
    /* The objects, the response after its device identities, and the finding. */
    static const char *const cases[][3] = {
        {"8103017E00 82028182", "830131", "unsupported-command: unknown command: no command has type 7E"},
        {"8103012180 82028102 8D020441", "830130", "unsupported-command: DISPLAY TEXT"},
        {"8103010200", "830136", "malformed-command: MORE TIME: offset 7"},
        {"8103010200 82038182", "830132", "malformed-command: MORE TIME: offset 8"},
        {"8103010200 82028282", "830132", "offset 9: the device identities"},
        {"8103010200 82028121", "830132", "offset 9: the device identities"},
        {"8103010200 82028182 FE0100", "830132", "malformed-command: MORE TIME: offset 11: tag 7E"},
        {"8103010200 82028182 7E0100", "830101", "unexpected-object: MORE TIME: offset 11: tag 7E"},
        {"8103010200 82028182 850141", "830132", "tag 05 does not belong"},
        {"8103010300 82028182", "830136", "the duration is missing"},
        {"8103010300 82028182 84020100", "830132", "offset 13: the duration is not valid"},
        {"8103010500 82028182", "830136", "the event list is missing"},
        {"8103010500 82028182 990203FF", "830130", "does not offer event FF"},
        {"8103010107 82028182", "830130", "does not offer mode 07"},
        {"8103010101 82028182", "830136", "the file list is missing"},
        {"8103010102 82028182 9203012FE2", "830132", "the file list is not valid"},
        {"8103012602 82028182", "830130", "does not offer qualifier 02"},
        {"8103012700 82028182 A503001000", "830136", "the timer identifier is missing"},
        {"8103012700 82028182 A40100 A503001000", "830132", "the timer identifier is not valid"},
        {"8103012701 82028182 A40109", "830132", "the timer identifier is not valid"},
        {"8103012700 82028182 A40101", "830136", "the timer value is missing"},
        {"8103012700 82028182 A40101 A503000000", "830132", "the timer value is not valid"},
        {"8103012700 82028182 A40101 A50300001E", "830132", "the timer value is not valid"},
        {"8103012703 82028182 A40101", "830132", "qualifier 03 is reserved"},
        {OPEN "39020578", "830136", "the bearer description is missing"},
        {OPEN "3500 39020578", "830132", "the bearer description is not valid"},
        {OPEN "3503020304 39020578", "830132", "the bearer description is not valid"},
        {OPEN "350401070001 39020578", "830130", "does not offer bearer 01"},
        {OPEN "350103", "830136", "the buffer size is missing"},
        {OPEN "350103 390105", "830132", "the buffer size is not valid"},
        {OPEN "350103 39020000", "83023A04 350103 39020000", "the buffer size is zero"},
        {OPEN BEARER "3C020201", "830132" BEARER, "the transport level is not valid"},
        {OPEN BEARER "3C030301BB", "83023A06" BEARER, "does not offer protocol 03"},
        {OPEN BEARER "3E0521C0000201 3C030201BB", "830136" BEARER, "the other address is missing"},
        {OPEN BEARER "3C030201BB 3E0421C00002", "830132" BEARER, "offset 25: the other address is not valid"},
        {OPEN BEARER "47036C6162 3C030201BB 3E0521C0000201", "830132" BEARER,
         "the network access name is not valid"},
        {"8103014100 82028121", "83023A03", "channel-misuse: CLOSE CHANNEL: channel 1 is not open"},
        {"8103014200 82028182 B70104", "83023A03", "device 82 is no channel"},
        {"8103014301 82028128 B60100", "83023A03", "device 28 is no channel"},
        {"8103014200 82028121", "830136", "the channel data length is missing"},
        {"8103014301 82028121", "830136", "the channel data is missing"},
    };
    struct bench *bench = bench_start((struct bip_config){0});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        bench_forget(bench);
        assert_answer(bench, cases[i][0],
                      arena_printf(test_arena(), "%.10s 82028281 %s", cases[i][0], cases[i][1]));
        assert_traced(bench, cases[i][2]);
    }
    bench_run(bench, HOURS(1));
    assert_int_equal(bench->routes.len + bip_status(bench->modem).open_channels, 0);
    bench_free(bench);
}

TEST(a_damaged_frame_is_answered_with_what_could_be_read)
{
    static const char *const cases[][3] = {
        {"D00F 8103070200 82028182", "8103070200 82028281 830132", "offset 1: tag D0 announces 15 bytes"},
        {"D004 82028182", "8103000000 82028281 830136", "without its command details"},
        {"D0", "8103000000 82028281 830132", "offset 1"},
        {"8103010200 82028182", "8103000000 82028281 830132", "a proactive command starts with D0"},
        {"D009 8103010200 82028182 FFFF", "8103010200" PERFORMED, "padded-command: offset 11: 2 bytes"},
    };
    struct bench *bench = bench_start((struct bip_config){0});
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        bench_forget(bench);
        announce(bench, hex(cases[i][0]));
        assert_response(bench, cases[i][1]);
        assert_traced(bench, cases[i][2]);
    }
    bench_free(bench);
}

TEST(what_is_asked_fairly_but_cannot_be_done_is_no_finding)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, OPEN BEARER, "8103014001 82028281 83023A06" BEARER);
    assert_answer(bench, "8103014000 82028182" BEARER "3C030201BB 3E0521C0000201",
                  "8103014000 82028281 830130" BEARER);
    assert_answer(bench, "8103014004 82028182" BEARER "3C030201BB 3E0521C0000201",
                  "8103014004 82028281 830130" BEARER);
    assert_answer(bench, "8103010103 82028182 850141 9E020001", "8103010103 82028281 830104");
    assert_untraced(bench, "finding");
    bench_free(bench);
}

/* Any bytes at all get one well-formed response, or a reset. */
static void provoke(struct bench *bench, struct bytes command)
{
    const size_t started = bench->started;
    struct toolkit_pdu pdu;
    bench_forget(bench);
    announce(bench, command);
    const struct bytes response = fifo_take(&bench->card.responses);
    if (response.data)
        assert_true(toolkit_parse(response, &pdu, NULL) && response.len <= 255);
    else
        assert_int_equal(bench->started, started + 1);
    bench_run(bench, SECONDS(2));
    bench->card.envelopes.count = 0;
}

TEST(every_conformance_command_is_answered_however_damaged)
{
    const json_t *vectors = json_object_get(test_data_json("uicc/toolkit.json"), "vectors");
    struct bench *bench = bench_start((struct bip_config){0});
    struct rng rng = rng_seeded(1, "commands");
    struct buf damaged = {0};
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const struct bytes command = hex(test_json_text(json_array_get(vectors, i), "hex"));
        if (command.data[0] != 0xD0)
            continue;
        provoke(bench, command);
        assert_untraced(bench, "malformed-command");
        assert_untraced(bench, "unexpected-object");
        for (size_t round = 0; round < 100; round++) {
            buf_clear(&damaged);
            buf_add(&damaged, command);
            damaged.data[rng_below(&rng, command.len)] = (uint8_t)rng_next(&rng);
            provoke(bench, buf_bytes(&damaged));
        }
        count++;
    }
    assert_true(count >= 66);
    buf_free(&damaged);
    bench_free(bench);
}

RUN_TESTS(cmocka_unit_test(a_timer_is_started_read_restarted_and_stopped),
          cmocka_unit_test(expiries_come_in_order_and_are_retried_while_the_card_is_busy),
          cmocka_unit_test(local_information_comes_from_configuration_and_clock),
          cmocka_unit_test(wrong_commands_get_a_terminals_answer_and_a_finding),
          cmocka_unit_test(a_damaged_frame_is_answered_with_what_could_be_read),
          cmocka_unit_test(what_is_asked_fairly_but_cannot_be_done_is_no_finding),
          cmocka_unit_test(every_conformance_command_is_answered_however_damaged))
