/* The IPAd's way to the card, and what it asks of its device. */
#include "tests/ipa/rig.h"

#define OPEN "0070000001"
#define SELECT "41A4040010 A0000005591010FFFFFFFF8900000100 00"
#define CLOSE "00708005"
#define GET_EID "C1E2910006 BF3E035C015A 00"
#define DECLARE_ON_BASIC "80AA000005A903840101"
#define DECLARE_ON_OWN "C1AA000005A903840101"

static void assert_apdus(const struct rig *rig, const char *const *expected, size_t count)
{
    REQUIRE(rig->device.apdu_count >= count);
    for (size_t i = 0; i < count; i++)
        assert_hex(rig->device.apdus[i], expected[i]);
}

TEST(i001_a_poll_apdu_by_apdu)
{
    struct rig *rig = rig_for(state, NULL);
    first_poll(rig);
    const char *const apdus[] = {
        OPEN,
        SELECT,
        GET_EID,
        "C1E2910003 BF5500 00",
        "C1E2910007 BF2B04A0028200 00",
        "C1E2910003 BF2B00 00",
        "C1E2910003 BF5F00 00",
        CLOSE,
    };
    assert_apdus(rig, apdus, ARRAY_LEN(apdus));
    assert_int_equal(rig->device.apdu_count, ARRAY_LEN(apdus));
    assert_finished(rig, 1);
    assert_int_equal(rig->close_notify_count, 1);
    assert_null(ipa_applet(rig->ipa));
    rig_advance(rig, DAYS(1));
    assert_finished(rig, 25);
    assert_int_equal(rig_time_of(rig, "poll-started", 24), 30 + 86400);
    rig_free(rig);
}

TEST(i005_the_device_info_is_the_configured_imeis)
{
    struct rig *rig = rig_for(state, NULL);
    rig_reply(rig, (struct canned_reply){.body = DATA_REQUEST});
    first_poll(rig);
    assert_ber(rig_body(rig, 1), PROVIDE("BF52{A0{A9{8004 94104502 A100 8208 941045022373158F}}}"));
    assert_int_equal(record_count(rig->record, "Handshake"), 1);
    rig_free(rig);
}

TEST(f20_requests_and_responses_of_every_length_at_the_limits)
{
    const size_t lengths[] = {254, 255, 256, 510, 511, 65280};
    for (size_t i = 0; i < ARRAY_LEN(lengths); i++) {
        struct rig *rig = rig_for(state, NULL);
        const char *bytes = arena_printf(test_arena(), "%0*d", (int)(2 * lengths[i]), 42);
        card_answer(rig->card, bytes, bytes, 0x9000);
        rig_start(rig);
        const struct local_answer *answer = rig_call(rig, bytes);
        rig_nudge(rig);
        assert_ber(answer->response, bytes);
        assert_int_equal(rig->device.apdu_count, 3 + (lengths[i] + 254) / 255);
        assert_idle(rig);
        rig_free(rig);
    }
}

TEST(f23_it_declares_itself_where_the_card_will_take_it)
{
    const char *const basic[] = {OPEN, SELECT, GET_EID, DECLARE_ON_BASIC, SELECT, GET_EID};
    const char *const logical[] = {OPEN, SELECT, GET_EID, DECLARE_ON_BASIC, DECLARE_ON_OWN, SELECT, GET_EID};
    for (unsigned where = CAPABILITY_ANYWHERE; where <= CAPABILITY_ON_CHANNEL; where++) {
        struct rig *rig = rig_for(state, NULL);
        rig->device.capability = where;
        first_poll(rig);
        if (where == CAPABILITY_ON_CHANNEL)
            assert_apdus(rig, logical, ARRAY_LEN(logical));
        else
            assert_apdus(rig, basic, ARRAY_LEN(basic));
        rig_advance(rig, HOURS(1));
        assert_finished(rig, 2);
        assert_int_equal(record_count(rig->record, "capability-sent"), 1);
        rig_free(rig);
    }
}

static void switch_profile(struct scripted_card *card)
{
    card_store(card, "01", RESULT("01"));
    card->refresh_pending = true;
}

static struct rig *rig_with_package(void **state)
{
    struct rig *rig = rig_for(state, NULL);
    card_answer(rig->card, PACKAGE, RESULT("01"), 0x9000);
    rig->card->on_package = switch_profile;
    rig_reply(rig, (struct canned_reply){.body = "BF4F{" PACKAGE "}"});
    return rig;
}

static void assert_delivered(struct rig *rig, int64_t when, size_t resets)
{
    rig_advance(rig, MINUTES(5));
    assert_ber(rig_body(rig, 1), PROVIDE(RESULT("01")));
    assert_int_equal(rig_time_of(rig, "ProvideEimPackageResult", 0), when);
    assert_int_equal(rig->device.reset_count, resets);
    assert_string_equal(card_numbers(rig->card), "");
    assert_idle(rig);
    rig_free(rig);
}

static void check_that_all_is_closed(struct rig *rig)
{
    assert_false(rig->device.channel_open);
    assert_false(ipa_status(rig->ipa).polling);
}

TEST(i016_it_leaves_the_refresh_to_the_modem_and_then_starts_over)
{
    struct rig *rig = rig_with_package(state);
    rig->serves_refresh = true;
    rig->on_restart = check_that_all_is_closed;
    rig->device.capability = CAPABILITY_ANYWHERE;
    first_poll(rig);
    assert_int_equal(record_count(rig->record, "capability-sent"), 2);
    assert_delivered(rig, 30, 0);
}

TEST(i016_f21_without_a_refresh_it_asks_for_a_reset)
{
    struct rig *rig = rig_with_package(state);
    first_poll(rig);
    rig->device.stuck = true;
    assert_delivered(rig, 40, 1);

    rig = rig_with_package(state);
    rig->device.ignores_reset = true;
    first_poll(rig);
    rig_advance(rig, SECONDS(60));
    rig->device.ignores_reset = false;
    assert_delivered(rig, 100, 3);
}

TEST(f21_so_it_does_if_the_card_still_refuses_after_the_refresh)
{
    struct rig *rig = rig_with_package(state);
    first_poll(rig);
    rig->device.stuck = true;
    rig_start(rig);
    assert_delivered(rig, 30, 1);
}

TEST(f21_a_card_that_always_refuses_is_reset_once)
{
    const char *const commands[] = {"007000", "41A4", "C1E2"};
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        struct rig *rig = rig_for(state, NULL);
        rig->device.rigged_command = commands[i];
        rig->device.rigged_response = "6985";
        first_poll(rig);
        rig_advance(rig, HOURS(3));
        assert_failed(rig, "6985");
        assert_int_equal(rig->device.reset_count, 1);
        rig_free(rig);
    }
}

TEST(f26_a_modem_that_carries_no_apdu_is_named_as_the_cause)
{
    struct rig *rig = rig_for(state, NULL);
    rig->device.mute_from = 1;
    first_poll(rig);
    assert_failed(rig, "the modem does not carry MANAGE CHANNEL to the card");
    assert_failed(rig, "while no profile is enabled): +CME ERROR: 13");
    const struct local_answer *answer = rig_call(rig, "BF2000");
    rig_nudge(rig);
    assert_true(answer->count == 1 && answer->sw == 0);
    rig->device.mute_from = 0;
    rig_advance(rig, MINUTES(1));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

/* Whenever the card goes, the eIM hears nothing untrue, and the result of a package that ran arrives. */
TEST(the_card_may_vanish_at_any_apdu)
{
    struct world *world = world_new();
    for (size_t run = 2; run < 20; run++) {
        struct rig *rig = rig_for(state, world);
        card_answer(rig->card, PACKAGE, RESULT("01"), 0x9000);
        rig->card->on_package = switch_profile;
        rig_reply(rig, (struct canned_reply){.body = "BF4F{" PACKAGE "}"});
        rig->device.mute_from = run / 2;
        rig->device.answer_is_lost = run % 2;
        first_poll(rig);
        assert_true(rig->device.apdu_count >= run / 2);
        rig_power_off(rig);
        rig->device.mute_from = 0;
        first_poll(rig);
        rig_advance(rig, MINUTES(1));
        size_t results = 0;
        for (size_t i = 0; i < rig->request_count; i++)
            if (!bytes_starts_with(rig_body(rig, i), BYTES(0xBF, 0x4F))) {
                assert_ber(rig_body(rig, i), PROVIDE(RESULT("01")));
                results++;
            }
        assert_int_equal(results, card_count(rig->card, "BF51"));
        assert_idle(rig);
        rig_free(rig);
    }
    world_free(world);
}

TEST(a_card_that_answers_wrongly_is_named)
{
    const char *const cases[][3] = {
        {"007000", "6881", "MANAGE CHANNEL with status 6881"},
        {"007000", "9000", "names no channel"},
        {"007000", "00 9000", "names no channel"},
        {"007000", "14 9000", "names no channel"},
        {"007000", "90", "has no status word"},
        {"41A4", "6A82", "the selection of the ISD-R with status 6A82"},
        {"C1E2", "0000", "STORE DATA has no status word"},
        {"C1E2", "6D00", "status 6D00"},
        {"C1E2", "BF3E7F 9000", "offset"},
    };
    struct world *world = world_new();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, world);
        rig->device.rigged_command = cases[i][0];
        rig->device.rigged_response = cases[i][1];
        first_poll(rig);
        assert_failed(rig, cases[i][2]);
        rig_free(rig);
    }
    world_free(world);
}

TEST(the_isdr_may_have_another_aid)
{
    struct rig *rig = rig_for(state, NULL);
    rig->device.aid = "A000000559AB";
    rig->config.device.isdr_aid = hex(rig->device.aid);
    first_poll(rig);
    assert_finished(rig, 1);
    rig_free(rig);
}

TEST(a_poll_ends_when_service_goes_or_the_card_restarts)
{
    struct rig *rig = rig_for(state, NULL);
    rig_reply(rig, (struct canned_reply){0});
    rig_reply(rig, (struct canned_reply){0});
    first_poll(rig);
    rig_set_service(rig, false);
    rig_set_service(rig, true);
    rig_advance(rig, 0);
    assert_failed(rig, "no reply to GetEimPackage: there is no service");
    assert_int_equal(rig->close_notify_count, 0);

    rig_advance(rig, SECONDS(40));
    assert_true(rig->device.channel_open);
    /* As after REFRESH without a reset, which leaves the channel open. */
    ipa_card_started(rig->ipa);
    rig_set_service(rig, true);
    rig_advance(rig, 0);
    assert_idle(rig);
    rig_advance(rig, SECONDS(30));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

TEST(the_device_decides_on_bearer_and_route)
{
    struct rig *rig = rig_for(state, NULL);
    rig->device.bearer_refusal = "the APN is unknown";
    rig_answer(rig, (struct canned_answer){
                        "8180 0002", DNS_ADDRESS("00015180", "C0000207") DNS_ADDRESS("00015180", "C0000201"),
                        false});
    first_poll(rig);
    assert_failed(rig, "connecting to eim.lab.test: the APN is unknown");
    assert_int_equal(rig->query_count, 0);
    rig->device.bearer_refusal = NULL;
    rig_advance(rig, SECONDS(40));
    assert_failed(rig, "connecting to 192.0.2.7:443: nobody is there");
    rig_advance(rig, SECONDS(80));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

TEST(literals_and_with_no_dns_server_names_go_straight_to_the_route)
{
    const char *const cases[][2] = {{"[::1]:8443", "::1 [::1]:8443"},
                                    {"eim.lab.test:8443", "eim.lab.test port 8443"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, NULL);
        rig->card->eims = world_eim(rig->world, cases[i][0]);
        if (i)
            rig->config.dns_server.ip_len = 0;
        first_poll(rig);
        assert_finished(rig, 1);
        assert_string_equal(rig->device.route, cases[i][1]);
        assert_int_equal(rig->query_count, 0);
        rig_free(rig);
    }
}

TEST(once_it_has_activated_the_ipae_it_neither_polls_nor_resets)
{
    struct rig *rig = rig_for(state, NULL);
    card_answer(rig->card, "BF420480020780", "BF4203800100", 0x9000);
    rig_start(rig);
    rig_call(rig, "BF420480020780");
    rig_nudge(rig);
    rig->device.stuck = true;
    const struct local_answer *answer = rig_call(rig, "BF2000");
    rig_advance(rig, HOURS(2));
    assert_int_equal(answer->sw, 0x6985);
    assert_int_equal(ipa_status(rig->ipa).polls_started, 0);
    first_poll(rig);
    assert_int_equal(rig->device.reset_count, 0);
    rig->device.stuck = false;
    first_poll(rig);
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

static void assert_refused(const struct ipa_config *config, const char *cause)
{
    struct error error;
    assert_null(ipa_new(config, &error));
    assert_contains(error.text, cause);
}

TEST(a_bad_device_is_refused_by_name)
{
    struct rig *rig = rig_for(state, NULL);
    struct ipa_config config = rig->config;
    config.device.anchor_key = config.device.anchor_certificate = hex("3000");
    assert_refused(&config, "not both");
    config.device.imei = "4901542032375x8";
    assert_refused(&config, "14 to 16 digits");
    config.device.imei = "4901542032375";
    assert_refused(&config, "14 to 16 digits");
    config.device.isdr_aid = hex("A0000005");
    assert_refused(&config, "4 bytes");
    config.clock = &rig->world->clock;
    assert_refused(&config, "that of its loop");
    config.device.route = NULL;
    assert_refused(&config, "and route");
    rig_free(rig);
}

RUN_TESTS(FOR_IPAD(i001_a_poll_apdu_by_apdu), FOR_IPAD(i005_the_device_info_is_the_configured_imeis),
          FOR_IPAD(f20_requests_and_responses_of_every_length_at_the_limits),
          FOR_IPAD(f23_it_declares_itself_where_the_card_will_take_it),
          FOR_IPAD(i016_it_leaves_the_refresh_to_the_modem_and_then_starts_over),
          FOR_IPAD(i016_f21_without_a_refresh_it_asks_for_a_reset),
          FOR_IPAD(f21_so_it_does_if_the_card_still_refuses_after_the_refresh),
          FOR_IPAD(f21_a_card_that_always_refuses_is_reset_once),
          FOR_IPAD(f26_a_modem_that_carries_no_apdu_is_named_as_the_cause),
          FOR_IPAD(the_card_may_vanish_at_any_apdu), FOR_IPAD(a_card_that_answers_wrongly_is_named),
          FOR_IPAD(the_isdr_may_have_another_aid),
          FOR_IPAD(a_poll_ends_when_service_goes_or_the_card_restarts),
          FOR_IPAD(the_device_decides_on_bearer_and_route),
          FOR_IPAD(literals_and_with_no_dns_server_names_go_straight_to_the_route),
          FOR_IPAD(once_it_has_activated_the_ipae_it_neither_polls_nor_resets),
          FOR_IPAD(a_bad_device_is_refused_by_name))
