/* The hook that stores each change, a full disk and the loss of power. */
#include "tests/euicc/toolkit.h"

static struct {
    enum euicc_write outcome;
    size_t writes;
    struct bytes offered;
    struct bytes kept;
} disk;

static enum euicc_write write_state(void *context, struct bytes state, struct error *error)
{
    assert_ptr_equal(context, &disk);
    disk.writes++;
    disk.offered = arena_copy(test_arena(), state);
    if (disk.outcome == EUICC_WRITTEN)
        disk.kept = disk.offered;
    else
        error_format(error, "the disk is full");
    return disk.outcome;
}

static void attach_disk(void)
{
    disk.outcome = EUICC_WRITTEN;
    disk.writes = 0;
    disk.kept = bench_state();
    euicc_set_storage(bench.card, (struct euicc_storage){write_state, &disk});
}

TEST(only_a_change_is_written_and_before_it_is_answered)
{
    bench_equipped(NULL);
    attach_disk();
    (void)snapshot();
    es10(psmo_package(0, GET_RAT));
    es10("BF5E03800100");
    es10("BF3003800101");
    restart();
    assert_int_equal(disk.writes, 0);
    assert_text(apdu(wrap("81E29100", psmo_package(1, ENABLE(RAW_B)))), "615F");
    assert_int_equal(disk.writes, 1);
    assert_bytes(disk.kept, bench_state());
    reset();
    assert_int_equal(disk.writes, 2);
    assert_bytes(disk.kept, bench_state());
}

static void expect_all_or_nothing(const char *request)
{
    const struct bytes before = bench_state();
    disk.outcome = EUICC_WRITE_FAILED;
    assert_text(es10(request), "6581");
    assert_bytes(bench_state(), before);
    assert_text(apdu(STATUS), "9000");
    disk.outcome = EUICC_WRITTEN;
    es10(request);
    assert_true(apdu_sw_ok(bench.sw));
    assert_false(bytes_equal(bench_state(), before));
    assert_bytes(disk.kept, bench_state());
    restart();
    assert_text(apdu(PROFILE_WITH_09), "9000");
}

TEST(a_full_disk_gives_6581_and_changes_nothing)
{
    bench_equipped(NULL);
    attach_disk();
    const char *requests[] = {
        psmo_package(1, ENABLE_WITH_ROLLBACK(RAW_B)),
        "BF5803800100",
        "BF3003800102",
        "BF5D038001FF",
        "BF5E03800100",
        "BF5B03800100",
        "BF5C03800100",
        "BF6503800178",
        "BF6404820201FE",
        "BF59028000",
        wrap("BF57", wrap("A0", wrap("30", text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key))))),
    };
    for (size_t i = 0; i < ARRAY_LEN(requests); i++)
        expect_all_or_nothing(requests[i]);
    assert_logged("write-failed euicc>euicc: the change could not be stored: the disk is full");

    struct error error;
    bench.link.power_off(bench.link.card);
    disk.outcome = EUICC_WRITE_FAILED;
    assert_false(euicc_add_profile(bench.card, &(struct euicc_profile){.iccid = ICCID_A}, &error));
    assert_contains(error.text, "the disk is full");
    assert_string_equal(profiles(), "");
}

TEST(a_switch_that_cannot_be_stored_stays_marked)
{
    bench_equipped(NULL);
    attach_disk();
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_text(run(ENABLE(RAW_B)), "830100");
    disk.outcome = EUICC_WRITE_FAILED;
    assert_text(answer_refresh("00"), "6581");
    assert_text(apdu(STATUS), "910B");
    restart();
    assert_text(apdu("00B082000A"), RAW_A "9000");
    assert_false(logged("profile-enabled"));
    disk.outcome = EUICC_WRITTEN;
    assert_text(apdu(PROFILE_WITH_09), "910B");
    assert_text(answer_refresh("00"), "9000");
    assert_string_equal(notifications(), "2 disable A, 3 enable B");

    assert_text(es10("BF5D038001FF"), "BF5D03800100");
    disk.outcome = EUICC_WRITE_FAILED;
    assert_text(answer_refresh("2002"), "6581");
    assert_bytes(bench_state(), disk.kept);
}

static void expect_silence(const char *command)
{
    struct buf response = {0};
    assert_false(bench.link.transmit(bench.link.card, hex(command), &response));
    assert_int_equal(response.len, 0);
    buf_free(&response);
}

TEST(u025_a_power_cut_after_the_commands_have_run_leaves_no_trace)
{
    struct buf atr = {0};
    bench_equipped(NULL);
    attach_disk();
    const char *package = psmo_package(1, DELETE(RAW_C) ENABLE(RAW_B));
    disk.outcome = EUICC_POWER_LOST;
    expect_silence(text("81E29100%02zX%s", hex(package).len, package));
    assert_false(bytes_equal(disk.offered, disk.kept));
    expect_silence(STATUS);
    assert_bytes(bench_state(), disk.kept);
    assert_false(logged("package-executed"));

    disk.outcome = EUICC_WRITTEN;
    restart();
    assert_text(signed_content(es10(package), "A0"), EIM_ID_TLV "810101 830101 3006850100830100");
    disk.outcome = EUICC_POWER_LOST;
    assert_false(bench.link.reset(bench.link.card, &atr));
    assert_int_equal(atr.len, 0);
    assert_string_equal(profiles(), "A* B C D E");
    disk.outcome = EUICC_WRITTEN;
    reset();
    assert_string_equal(profiles(), "A B* D E");
}

TEST(the_applet_is_stopped_only_once_its_call_has_returned)
{
    const struct euicc_config config = config_with_ipae();
    bench_equipped(&config);
    attach_disk();
    assert_text(apdu(PROFILE_WITH_09), "9000");
    disk.outcome = EUICC_POWER_LOST;
    script.es10_request = psmo_package(1, DELETE(RAW_B));
    expect_silence(ENVELOPE);
    assert_text(script.es10_response, "6581");
    assert_string_equal(calls(), "start 34;envelope " TIMER_EXPIRY ";stop;");
    assert_bytes(bench_state(), disk.kept);
}

RUN_TESTS(CARD_TEST(only_a_change_is_written_and_before_it_is_answered),
          CARD_TEST(a_full_disk_gives_6581_and_changes_nothing),
          CARD_TEST(a_switch_that_cannot_be_stored_stays_marked),
          CARD_TEST(u025_a_power_cut_after_the_commands_have_run_leaves_no_trace),
          CARD_TEST(the_applet_is_stopped_only_once_its_call_has_returned))
