/* The networks around the modem, and what the device may ask of it. */
#include "tests/bip/bench.h"

#define ICCID "89999000000000000014"
#define IMSI "001010000000001"
#define LOCATION(value) "D615 990103 82028281 9B0100 9309" value
#define AT_HOME LOCATION("00F110 0001 0000101F")
#define NO_SERVICE "D60A 990103 82028281 9B0102"
#define OPEN_WITH(name) "8103014001 82028182 350103 39020578" name "3C030201BB 3E0521C0000201"
#define NETWORK_REFUSES "82028281 83022100 350103 39020578"
#define SECOND_ICCID "98990900000000000022"
#define SECOND_IMSI "080910100000000020"

static struct bench *subscribed(void)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, SUBSCRIBE("990103"), "8103010500" PERFORMED);
    assert_envelope(bench, AT_HOME);
    return bench;
}

static bool in_service(struct bench *bench)
{
    bench_run(bench, SECONDS(2));
    return bip_status(bench->modem).service == TOOLKIT_SERVICE_NORMAL;
}

TEST(a_profile_loses_coverage_by_either_of_its_names)
{
    static const char *const names[] = {ICCID, IMSI, "8999 9000 0000 0000 0014"};
    struct bench *bench = subscribed();
    for (size_t i = 0; i < ARRAY_LEN(names); i++) {
        bench_forget(bench);
        assert_true(bip_set_profile_coverage(bench->modem, names[i], false, NULL));
        assert_false(in_service(bench));
        assert_envelope(bench, NO_SERVICE);
        assert_traced(bench, "no-service: there is no coverage for this profile\n");
        assert_true(bip_set_profile_coverage(bench->modem, names[i], true, NULL));
        assert_true(in_service(bench));
        assert_envelope(bench, AT_HOME);
    }
    bench_free(bench);
}

TEST(service_needs_every_switch_and_follows_the_enabled_profile)
{
    struct bench *bench = bench_new((struct bip_config){0});
    assert_true(bip_set_profile_coverage(bench->modem, "89999000000000000022", false, NULL));
    assert_true(bip_set_profile_coverage(bench->modem, "001010000000002", true, NULL));
    bip_power_on(bench->modem);
    assert_true(in_service(bench));
    const struct card first = bench->card;
    bench->card.iccid = SECOND_ICCID;
    bench->card.imsi = SECOND_IMSI;
    assert_answer(bench, "8103010109 82028182", "8103010109" PERFORMED);
    assert_false(in_service(bench));
    bip_power_off(bench->modem);
    bip_power_on(bench->modem);
    assert_false(in_service(bench));
    bench->card.iccid = first.iccid;
    bench->card.imsi = first.imsi;
    issue(bench, "8103010104 82028182");
    assert_true(in_service(bench));
    bip_set_coverage(bench->modem, false);
    assert_true(bip_set_profile_coverage(bench->modem, ICCID, true, NULL));
    assert_false(in_service(bench));
    bench_free(bench);
}

TEST(a_hand_over_is_told_to_the_card_and_a_new_network_to_the_device)
{
    struct pair pair;
    struct bench *bench = subscribed();
    pair_listen(&pair, bench->rig, "127.0.0.1");
    bench->peer = tcp_listener_address(pair.listener);
    assert_answer(bench, OPEN_TCP, OPENED);
    static const struct {
        struct bip_cell cell;
        const char *envelope, *told;
    } moves[] = {
        {{"00101", 1, 0x101}, "", ""},
        {{.id = 0xABCDEF1}, LOCATION("00F110 0001 ABCDEF1F"), ""},
        {{.area = 0x1234, .id = 0xABCDEF1}, LOCATION("00F110 1234 ABCDEF1F"), ""},
        {{.plmn = "310410"}, LOCATION("130014 0001 0000101F"), "on 310410;"},
        {{0}, AT_HOME, "on 00101;"},
    };
    for (size_t i = 0; i < ARRAY_LEN(moves); i++) {
        bench_forget(bench);
        assert_true(bip_set_cell(bench->modem, &moves[i].cell, NULL));
        bench_run(bench, 0);
        assert_envelope(bench, moves[i].envelope);
        assert_string_equal(buf_text(&bench->told), moves[i].told);
    }
    assert_traced(bench, "cell-changed: network 00101, area 0001, cell 0000101\n");
    assert_false(pair.server.ended);
    pair_free(&pair);
    bench_free(bench);
}

TEST(a_cell_set_without_service_is_where_the_modem_registers)
{
    struct bench *bench = subscribed();
    bip_set_coverage(bench->modem, false);
    assert_true(bip_set_cell(bench->modem, &(struct bip_cell){.plmn = "26201"}, NULL));
    assert_false(in_service(bench));
    assert_envelope(bench, NO_SERVICE);
    bip_set_coverage(bench->modem, true);
    assert_true(in_service(bench));
    assert_envelope(bench, LOCATION("62F210 0001 0000101F"));
    assert_answer(bench, "8103012600 82028182", "8103012600" PERFORMED "9309 62F210 0001 0000101F");
    assert_traced(bench, "is registered on network 26201");
    assert_untraced(bench, "cell-changed");
    assert_string_equal(buf_text(&bench->told), "on ;on 26201;");
    bench_free(bench);
}

TEST(the_device_hears_of_the_card_before_service_and_nothing_after_a_power_cut)
{
    struct bench *bench = bench_start((struct bip_config){.ipad = true});
    assert_answer(bench, "8103010109 82028182", "8103010109" PERFORMED);
    assert_true(in_service(bench));
    assert_string_equal(buf_text(&bench->told), "started;on ;on 00101;");
    bench_forget(bench);
    bip_power_off(bench->modem);
    bench_run(bench, MINUTES(1));
    bip_power_on(bench->modem);
    assert_true(in_service(bench));
    bench->card.absent = true;
    bench_run(bench, MINUTES(1));
    assert_string_equal(buf_text(&bench->told), "started;on 00101;lost;on ;");
    bench_free(bench);
}

TEST(the_imei_has_its_check_digit)
{
    static const char *const cases[][2] = {{"2605317931138399", "260531793113837"},
                                           {"0000000000001901", "000000000000190"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct bench *bench = bench_new((struct bip_config){.imeisv = cases[i][0]});
        assert_string_equal(bip_status(bench->modem).imei, cases[i][1]);
        bench_free(bench);
    }
}

TEST(card_and_device_get_the_same_verdict_on_an_access_name)
{
    static const struct {
        const char *apn, *command, *why;
    } wrong[] = {
        {NULL, OPEN_WITH(""), "requires the access point name \"lab\", and none was given"},
        {"la", OPEN_WITH("4703026C61"), "requires the access point name \"lab\", not \"la\""},
        {"lab.x", OPEN_WITH("4706036C61620178"), "not \"lab.x\""},
    };
    struct pair pair;
    struct error error;
    struct bench *bench = bench_start((struct bip_config){0});
    pair_listen(&pair, bench->rig, "127.0.0.1");
    bench->peer = tcp_listener_address(pair.listener);
    assert_true(bip_require_apn(bench->modem, "89999000000000000022", "other", NULL));
    for (size_t i = 0; i < ARRAY_LEN(wrong); i++) {
        const char *profile = i % 2 ? IMSI : ICCID;
        assert_int_equal(bip_check_access(bench->modem, wrong[i].apn, NULL), BIP_ACCESS_GRANTED);
        assert_true(bip_require_apn(bench->modem, profile, "lab", NULL));
        assert_int_equal(bip_check_access(bench->modem, wrong[i].apn, &error), BIP_ACCESS_WRONG_APN);
        assert_contains(error.text, wrong[i].why);
        assert_answer(bench, wrong[i].command, "8103014001" NETWORK_REFUSES);
        assert_traced(bench, arena_printf(test_arena(), "channel-failed: %s\n", error.text));
        assert_true(bip_require_apn(bench->modem, profile, NULL, NULL));
    }
    assert_true(bip_require_apn(bench->modem, IMSI, "lab", NULL));
    assert_answer(bench, "8103014009 82028182 350103 39020578", "8103014009" NETWORK_REFUSES);
    assert_answer(bench, OPEN_WITH("4705046C616200"), "8103014001" NETWORK_REFUSES);
    assert_int_equal(bench->routes.len, 0);
    assert_int_equal(bip_check_access(bench->modem, "LAB", NULL), BIP_ACCESS_GRANTED);
    assert_answer(bench, OPEN_WITH("4704034C4142"), OPENED);
    assert_untraced(bench, "finding");

    bip_set_coverage(bench->modem, false);
    assert_int_equal(bip_check_access(bench->modem, "other", &error), BIP_ACCESS_NO_SERVICE);
    assert_string_equal(error.text, "there is no service");
    assert_answer(bench, OPEN_WITH(""), "8103014001 82028281 83022004 350103 39020578");
    pair_free(&pair);
    bench_free(bench);
}

TEST(wrong_settings_change_nothing)
{
    static const char *const profiles[] = {NULL, "", "12345", "1234567890123456", "8999900000000000001x"};
    struct bench *bench = subscribed();
    struct error error;
    for (size_t i = 0; i < ARRAY_LEN(profiles); i++) {
        assert_false(bip_set_profile_coverage(bench->modem, profiles[i], false, &error));
        assert_contains(error.text, "is neither an ICCID");
        assert_false(bip_require_apn(bench->modem, profiles[i], "lab", NULL));
    }
    assert_false(bip_require_apn(bench->modem, IMSI, "a b", &error));
    assert_contains(error.text, "offset 1");
    assert_false(bip_require_apn(bench->modem, IMSI, "", NULL));
    assert_false(bip_set_cell(bench->modem, &(struct bip_cell){.plmn = "2620", .id = 5}, NULL));
    assert_false(bip_set_cell(bench->modem, &(struct bip_cell){.plmn = "26201", .id = 0x10000000}, &error));
    assert_contains(error.text, "28 bits");
    assert_answer(bench, "8103012600 82028182", "8103012600" PERFORMED "9309 00F110 0001 0000101F");
    assert_int_equal(bip_check_access(bench->modem, NULL, NULL), BIP_ACCESS_GRANTED);
    bench_free(bench);
}

static void reset_once(struct bench *bench)
{
    bench->react = NULL;
    bench->card.iccid = SECOND_ICCID;
    bench_forget(bench);
    bip_request_reset(bench->modem);
    assert_log(bench, "");
}

TEST(a_callback_can_have_the_card_reset)
{
    struct bench *bench = bench_new((struct bip_config){.ipad = true});
    bench->react = reset_once;
    bip_power_on(bench->modem);
    assert_true(in_service(bench));
    assert_true(bytes_starts_with(buf_bytes(&bench->card.log), bytes_of_text("80F2020C00\nreset\n")));
    assert_traced(bench, "modem card-reset");
    assert_int_equal(bench->started, 2);
    assert_string_equal(bip_status(bench->modem).iccid.text, "89999000000000000022");
    bench_free(bench);
}

TEST(a_requested_reset_waits_for_proactive_commands_and_a_refresh_stands_in_for_it)
{
    struct bench *bench = bench_start((struct bip_config){0});
    bip_request_reset(bench->modem);
    assert_answer(bench, "8103010200 82028182", "8103010200" PERFORMED);
    assert_contains(buf_text(&bench->card.log), "830100\n80F2020C00\nreset\n");
    bench_forget(bench);
    bip_request_reset(bench->modem);
    issue(bench, "8103010104 82028182");
    assert_true(in_service(bench));
    assert_untraced(bench, "card-reset");
    assert_int_equal(bench->started, 3);
    bench_free(bench);
}

TEST(status_is_sent_on_request_even_with_polling_off)
{
    struct bench *bench = bench_start((struct bip_config){0});
    assert_answer(bench, "8103010400 82028182", "8103010400" PERFORMED);
    bench_forget(bench);
    bench->card.commands = (struct fifo){{hex("D009 8103010200 82028182")}, 1};
    bip_request_status(bench->modem);
    bip_request_status(bench->modem);
    bench_run(bench, 0);
    assert_log(bench, "80F2000C00\n801200000B\n801400000C810301020082028281830100\n80F2000C00\n");
    assert_response(bench, "8103010200" PERFORMED);

    bip_power_off(bench->modem);
    bench_forget(bench);
    bip_request_status(bench->modem);
    bip_request_reset(bench->modem);
    bench_run(bench, MINUTES(1));
    assert_log(bench, "");
    bench_free(bench);
}

TEST(on_a_call_refresh_is_refused_unless_the_card_insists)
{
    struct bench *bench = bench_start((struct bip_config){0});
    bip_set_on_call(bench->modem, true);
    assert_answer(bench, "8103010100 82028182", "8103010100 82028281 83022002");
    assert_answer(bench, "8103010104 82028182", "8103010104 82028281 83022002");
    assert_answer(bench, "8103010109 82028182 3A0103", "8103010109 82028281 83022002");
    assert_string_equal(buf_text(&bench->told), "");
    assert_null(strstr(buf_text(&bench->card.log), "80F2"));
    assert_untraced(bench, "finding");
    assert_answer(bench, "8103010107 82028182", "8103010107 82028281 830130");
    assert_answer(bench, "8103010109 82028182 3A0104", "8103010109" PERFORMED);
    bip_set_on_call(bench->modem, false);
    assert_answer(bench, "8103010109 82028182", "8103010109" PERFORMED);
    assert_int_equal(bench->started, 3);
    bench_free(bench);
}

TEST(what_is_left_out_is_neither_declared_nor_served)
{
    struct bench *bench = bench_new((struct bip_config){
        .ipad = true, .no_ipa_capability = true, .no_timers = true, .no_dns_server_request = true});
    bip_power_on(bench->modem);
    assert_true(in_service(bench));
    assert_contains(buf_text(&bench->card.log), "80AA000009A9078003043CFF8100\n"
                                                "8010000022"
                                                "0101E840110C00048800001FE26000004340"
                                                "00000000000000000000000000"
                                                "800020\n");
    assert_answer(bench, "8103012700 82028182 A40101 A503001000", "8103012700 82028281 830130");
    assert_traced(bench, "unsupported-command: TIMER MANAGEMENT");
    assert_answer(bench, "8103014009 82028182 350103 39020578", "8103014009 82028281 830130 350103 39020578");
    assert_traced(bench, "unsupported-command: OPEN CHANNEL");
    bench_free(bench);
}

TEST(a_connection_that_is_never_answered_times_out)
{
    struct bench *bench = bench_start((struct bip_config){.network_timeout = 50});
    const struct deaf_port port = deaf_port_open();
    bench->peer = port.address;
    issue(bench, OPEN_TCP);
    bench_run(bench, 49);
    assert_response(bench, "");
    bench_run(bench, 1);
    assert_response(bench, "8103014001 82028281 83023A07 350103 39020578");
    assert_traced(bench, "channel-failed: channel 1 to 192.0.2.1:443: no connection was made in time");
    assert_int_equal(bip_status(bench->modem).open_channels, 0);
    deaf_port_close(&port);
    bench_free(bench);
}

TEST(the_modem_works_in_wall_time)
{
    struct pair pair;
    struct bench *bench = bench_new_in(LOOP_WALL_TIME, (struct bip_config){.registration_time = 5});
    const struct card *card = &bench->card;
    pair_listen(&pair, bench->rig, "127.0.0.1");
    bench->peer = tcp_listener_address(pair.listener);
    bip_power_on(bench->modem);
    RUN_UNTIL(bench->rig, bip_status(bench->modem).service == TOOLKIT_SERVICE_NORMAL);
    static const char *const steps[][2] = {
        {SUBSCRIBE("9902090A"), "8103010500" PERFORMED},
        {OPEN_TCP, OPENED},
        {"8103014301 82028121 B60470696E67", "8103014301" PERFORMED "B701FF"},
    };
    for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
        issue(bench, steps[i][0]);
        RUN_UNTIL(bench->rig, card->responses.count);
        assert_response(bench, steps[i][1]);
    }
    RUN_UNTIL(bench->rig, pair.server.received.len == 4);
    end_send(&pair.server, "pong");
    end_close(&pair.server);
    RUN_UNTIL(bench->rig, card->envelopes.count == 2);
    assert_envelope(bench, "D60E 990109 82028281 B8028100 B70104");
    assert_envelope(bench, "D60B 99010A 82028281 B8020105");
    issue(bench, "8103014200 82028121 B70104");
    RUN_UNTIL(bench->rig, card->responses.count);
    assert_response(bench, "8103014200" PERFORMED "B604706F6E67 B70100");
    pair_free(&pair);
    bench_free(bench);
}

RUN_TESTS(cmocka_unit_test(a_profile_loses_coverage_by_either_of_its_names),
          cmocka_unit_test(service_needs_every_switch_and_follows_the_enabled_profile),
          cmocka_unit_test(a_hand_over_is_told_to_the_card_and_a_new_network_to_the_device),
          cmocka_unit_test(a_cell_set_without_service_is_where_the_modem_registers),
          cmocka_unit_test(the_device_hears_of_the_card_before_service_and_nothing_after_a_power_cut),
          cmocka_unit_test(the_imei_has_its_check_digit),
          cmocka_unit_test(card_and_device_get_the_same_verdict_on_an_access_name),
          cmocka_unit_test(wrong_settings_change_nothing),
          cmocka_unit_test(a_callback_can_have_the_card_reset),
          cmocka_unit_test(a_requested_reset_waits_for_proactive_commands_and_a_refresh_stands_in_for_it),
          cmocka_unit_test(status_is_sent_on_request_even_with_polling_off),
          cmocka_unit_test(on_a_call_refresh_is_refused_unless_the_card_insists),
          cmocka_unit_test(what_is_left_out_is_neither_declared_nor_served),
          cmocka_unit_test(a_connection_that_is_never_answered_times_out),
          cmocka_unit_test(the_modem_works_in_wall_time))
