#include "tests/bip/bench.h"

/* The context is a list of responses; the last one repeats. */
static bool recite(struct card *card, struct bytes command, struct buf *response)
{
    (void)command;
    const char **next = card->context;
    buf_add(response, hex(*next));
    if (next[1])
        card->context = next + 1;
    return true;
}

static struct bench *reciting(const char **responses)
{
    struct bench *bench = bench_start((struct bip_config){0});
    bench->card.intercept = recite;
    bench->card.context = responses;
    return bench;
}

TEST(status_words_lead_to_the_right_next_command)
{
    static struct {
        const char *command, *responses[5], *sent, *joined;
    } cases[] = {
        {"81E2910002BF2000",
         {"6102", "AABB6101", "CC9000"},
         "81E2910002BF20\n01C0000002\n01C0000001\n",
         "AABBCC9000"},
        {"C3E2910002BF20", {"6101", "AA9000"}, "C3E2910002BF20\n43C0000001\n", "AA9000"},
        {"A0A40000023F00", {"9F01", "AA9000"}, "A0A40000023F00\nA0C0000001\n", "AA9000"},
        {"00B0000000", {"6C02", "AABB9000"}, "00B0000000\n00B0000002\n", "AABB9000"},
        {"00B0000005", {"6C00", "6C01"}, "00B0000005\n00B0000000\n", "6C01"},
        {"00D6000001AA", {"6C02"}, "00D6000001AA\n", "6C02"},
        {"00A40004026F0700",
         {"6283", "6C02", "AABB9000"},
         "00A40004026F07\n00C0000000\n00C0000002\n",
         "AABB6283"},
        {"00A40004026F0700", {"6300", "6F00"}, "00A40004026F07\n00C0000000\n", "6300"},
        {"002000010131", {"63C2"}, "002000010131\n", "63C2"},
        {"00B0000004", {"AABB6282"}, "00B0000004\n", "AABB6282"},
        {"80F2000C", {"9000"}, "80F2000C00\n", "9000"},
        {"80C2000002D100", {"9300"}, "80C2000002D100\n", "9300"},
        {"00A408040000022FE20168", {"AA9000"}, "00A408040000022FE20168\n", "AA9000"},
        {"00A40004053F00", {"6700"}, "00A40004053F00\n", "6700"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bench *bench = reciting(cases[i].responses);
        assert_hex(transmit(bench, cases[i].command), cases[i].joined);
        assert_log(bench, cases[i].sent);
        bench_free(bench);
    }
}

static const char *block(size_t len, const char *sw)
{
    return arena_printf(test_arena(), "%s%s", text_hex(test_arena(), pattern(len)), sw);
}

TEST(a_count_of_zero_means_256)
{
    const char *responses[] = {"6100", block(256, "6100"), block(256, "9000"), NULL};
    struct bench *bench = reciting(responses);
    const struct bytes joined = transmit(bench, "80E2910002BF2D");
    assert_log(bench, "80E2910002BF2D\n00C0000000\n00C0000000\n");
    assert_bytes(bytes_slice(joined, 0, 256), pattern(256));
    assert_hex(bytes_from(joined, 256), block(256, "9000"));
    bench_free(bench);
}

TEST(a_command_announced_to_someone_else_is_fetched_afterwards)
{
    const char *responses[] = {"6101", "AA910B", "D009 8103010200 82028182 9000", "9000", NULL};
    struct bench *bench = reciting(responses);
    assert_hex(transmit(bench, "81E2910002BF31"), "AA910B");
    assert_log(bench, "81E2910002BF31\n01C0000001\n");
    bench_forget(bench);
    bench_run(bench, 0);
    assert_log(bench, "801200000B\n801400000C810301020082028281830100\n");
    assert_string_equal(buf_text(&bench->events), "apdu modem>euicc FETCH: \n"
                                                  "apdu euicc>modem FETCH: success\n"
                                                  "toolkit euicc>modem MORE TIME: \n"
                                                  "toolkit modem>euicc MORE TIME: performed\n"
                                                  "apdu modem>euicc TERMINAL RESPONSE: \n"
                                                  "apdu euicc>modem TERMINAL RESPONSE: success\n");
    bench_free(bench);
}

static void assert_given_up(struct bench *bench, const char *finding)
{
    bench_run(bench, 0);
    assert_traced(bench, finding);
    assert_contains(buf_text(&bench->card.log), "off\n");
    assert_int_equal(bip_status(bench->modem).state, BIP_CARD_FAILED);
    assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NONE);
    assert_int_equal(bench->lost, 1);
    bench_forget(bench);
    bench_run(bench, HOURS(1));
    assert_log(bench, "");
}

TEST(a_card_that_breaks_the_protocol_is_given_up)
{
    const char *const cases[][2] = {
        {"AA6101", "endless-response: READ BINARY: the card still announces more data after 1024"},
        {"6101", "endless-response"},
        {"90", "bad-response: READ BINARY: offset 1"},
        {block(257, "9000"), "bad-response: READ BINARY: offset 256"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const char *responses[] = {cases[i][0], NULL};
        struct bench *bench = reciting(responses);
        struct buf response = {0};
        struct error error;
        assert_false(bip_transmit(bench->modem, hex("00B0000000"), &response, &error));
        assert_contains(error.text, "card-failed");
        assert_int_equal(response.len, 0);
        assert_given_up(bench, cases[i][1]);
        bench->card.intercept = NULL;
        bip_power_on(bench->modem);
        assert_int_equal(bip_status(bench->modem).state, BIP_RUNNING);
        bench_free(bench);
    }
}

static bool always_more(struct card *card, struct bytes command, struct buf *response)
{
    buf_add(response, command.data[1] == 0x12 ? *(const struct bytes *)card->context : BYTES(0x91, 0x0B));
    return true;
}

TEST(a_proactive_session_without_end_does_not_stop_time)
{
    static const char *const commands[] = {"D009 8103010200 82028182 9000", "D009 8103010104 82028182 9000"};
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        struct bench *bench = bench_start((struct bip_config){0});
        struct bytes command = hex(commands[i]);
        bench->reader.layers = bench->trace.layers = TRACE_BIT(TRACE_FINDING);
        bench->card.intercept = always_more;
        bench->card.context = &command;
        bench_run(bench, MINUTES(1));
        assert_given_up(bench, "endless-session");
        bench_free(bench);
    }
}

TEST(a_refused_fetch_is_a_finding_and_is_not_repeated)
{
    const char *responses[] = {"910B", "6985", NULL};
    struct bench *bench = reciting(responses);
    bench_run(bench, SECONDS(30));
    assert_log(bench, "80F2000C00\n801200000B\n");
    assert_traced(bench, "finding modem>euicc toolkit-status: FETCH was answered with 6985");
    bench_free(bench);
}

TEST(an_unusable_atr_fails_the_card)
{
    static const char *const cases[][2] = {
        {"3B9796803FC7828031E073FE211B00", "bad-atr: offset 14"},
        {"3B800181", "bad-atr: the ATR does not offer T=0"},
        {"", "bad-atr: offset 0"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bench *bench = bench_new((struct bip_config){0});
        bench->card.atr = cases[i][0];
        bip_power_on(bench->modem);
        assert_log(bench, "reset\noff\n");
        assert_given_up(bench, cases[i][1]);
        bench_free(bench);
    }
}

TEST(nothing_is_sent_without_a_header_or_without_power)
{
    struct bench *bench = bench_start((struct bip_config){0});
    struct buf response = {0};
    struct error error;
    assert_false(bip_transmit(bench->modem, hex("00A400"), &response, &error));
    assert_contains(error.text, "offset 3");
    bip_power_off(bench->modem);
    assert_false(bip_transmit(bench->modem, hex("80F2000C00"), &response, &error));
    assert_contains(error.text, "state is off");
    assert_log(bench, "off\n");
    bench_free(bench);
}

RUN_TESTS(cmocka_unit_test(status_words_lead_to_the_right_next_command),
          cmocka_unit_test(a_count_of_zero_means_256),
          cmocka_unit_test(a_command_announced_to_someone_else_is_fetched_afterwards),
          cmocka_unit_test(a_card_that_breaks_the_protocol_is_given_up),
          cmocka_unit_test(a_proactive_session_without_end_does_not_stop_time),
          cmocka_unit_test(a_refused_fetch_is_a_finding_and_is_not_repeated),
          cmocka_unit_test(an_unusable_atr_fails_the_card),
          cmocka_unit_test(nothing_is_sent_without_a_header_or_without_power))
