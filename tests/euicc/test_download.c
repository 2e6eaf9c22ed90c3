/* LoadBoundProfilePackage: what installs, and how the pieces are taken. */
#include <string.h>

#include "tests/euicc/smdp.h"

#define RECEIVER(events) "300D 8002" events "8107" DP_TEST
#define PIECES_BEFORE_ELEMENTS 5

static const char *replacement(void)
{
    return wrap("BF26", text("8010%s8110%s8210%s", repeat("11", 16), repeat("22", 16), repeat("33", 16)));
}

static void ready_to_load(void)
{
    authenticate();
    prepare();
    bind_package();
}

TEST(a_profile_installs_on_either_card_and_curve_with_either_keys)
{
    for (unsigned variant = 0; variant < 8; variant++) {
        struct euicc_config config = bench_config();
        config.traits.consumer = variant & 1;
        bench_for_download(&config);
        smdp_start(variant >> 1 & 1);
        smdp.replace_keys = variant & 4 ? replacement() : NULL;
        ready_to_load();
        assert_text(load(0, smdp.piece_count - 1), "");
        assert_string_equal(profiles(), "A* B C");
        const char *result = es10(smdp.pieces[smdp.piece_count - 1]);
        assert_text(inside(result, "BF37 BF27"),
                    TRANSACTION "BF2F1C 800101 81020780 0C07" DP_TEST "5A0A" RAW_F "0603" SMDP_OID
                                "A21F" INSTALLED("0013"));
        assert_text(outcome_of(result), INSTALLED("0013"));
        assert_logged("profile-installed euicc>euicc: " ICCID_F " \"F\" from dp.test");
        assert_false(logged("finding"));
        assert_false(euicc_status(bench.card).session_open);
        bench_restore();
        restart();
        assert_string_equal(profiles(), "A* B C F");
        assert_text(es10("BF2B00"), wrap("BF2B", wrap("A0", result)));
    }
}

TEST(the_ipae_downloads_through_its_host)
{
    const struct euicc_config config = config_with_ipae();
    bench_for_download(&config);
    assert_text(apdu(PROFILE_WITH_09), "9000");
    smdp.send = applet_es10;
    assert_text(download(), INSTALLED("0013"));
    assert_logged("es10 LoadBoundProfilePackage ipa>euicc: A1");
    assert_logged("es10 LoadBoundProfilePackage euicc>ipa: \n");
    assert_logged("es10 LoadBoundProfilePackage euicc>ipa: ProfileInstallationResult BF37");
}

TEST(split_metadata_are_kept_and_notifications_use_the_key_of_the_download)
{
    const char *icon = text("930101%s", wrap("94", repeat("AB", 1024)));
    const char *receivers = "B61E" RECEIVER("06C0") RECEIVER("0410");
    const char *kept = "BF220B 3009 800388370A A1020500";
    bench_for_download(NULL);
    smdp_start(1);
    smdp.configure = "BF240A B808 8003" SMDP_OID "C001FF";
    smdp.metadata =
        wrap("BF25", text(METADATA_START "%s 950100 %s%s BF230B 3009 800388370B A1020500 9F6701FF", icon,
                          receivers, kept));
    assert_text(download(), INSTALLED("0013"));
    assert_null(strstr(to_hex(bench_state()), "800388370BA1020500"));
    bench_restore();
    restart();
    assert_text(inside(es10("BF2D19 A00C5A0A" RAW_F "5C09 939495B6B8BF229F67"), "BF2D A0 E3"),
                text("%s 950100 %s B8088003" SMDP_OID "C001FF %s 9F6701FF", icon, receivers, kept));
    assert_text(run(DELETE(RAW_F)), "850100");
    assert_string_equal(notifications(), "1 install F, 2 install F, 4 delete F");
    const char *notification = inside(es10("BF2B05A003800104"), "BF2B A0 30");
    assert_card_signed(wrap("BF2F", inside(notification, "BF2F")), inside(notification, "5F37"));
    assert_contains(notification, to_hex(bench_credentials(1).certificate));
}

TEST(a_downloaded_test_profile_counts_as_field_loaded)
{
    bench_for_download(NULL);
    smdp.metadata = wrap("BF25", METADATA_START "950100");
    assert_text(download(), INSTALLED("0013"));
    assert_text(es10("BF640482020640"), "BF6403800100");
    assert_string_equal(profiles(), "A* B C");
}

TEST(segments_beyond_1020_bytes_are_taken_and_reported)
{
    bench_for_download(NULL);
    smdp.segment = 1008;
    assert_text(download(), INSTALLED("0013"));
    assert_logged("long-segment euicc>smdp: a segment has 1036 bytes");
}

TEST(f08_a_counter_that_skips_the_metadata_is_found_out)
{
    bench_for_download(NULL);
    smdp.skip_metadata_count = true;
    smdp.replace_keys = replacement();
    assert_text(download(), FAILED("04", "01"));
    smdp.skip_metadata_count = false;
    smdp.metadata_segment = 7;
    assert_text(download(), INSTALLED("0013"));
}

static const char *with_last_bit_flipped(const char *piece)
{
    const struct bytes bytes = hex(piece);
    return text("%s%02X", to_hex(bytes_slice(bytes, 0, bytes.len - 1)), bytes.data[bytes.len - 1] ^ 1);
}

TEST(f22_the_verdict_comes_with_the_bad_piece_and_ends_the_download)
{
    static const struct {
        size_t piece;
        const char *outcome;
    } cases[] = {{0, FAILED("00", "02")}, {1, FAILED("01", "08")}, {3, FAILED("02", "08")},
                 {4, FAILED("03", "08")}, {5, FAILED("04", "08")}, {8, FAILED("05", "08")}};
    bench_for_download(NULL);
    smdp.metadata_segment = 15;
    smdp.replace_keys = replacement();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const size_t bad = cases[i].piece;
        ready_to_load();
        assert_text(load(0, bad), "");
        const char *result = es10(with_last_bit_flipped(smdp.pieces[bad]));
        assert_text(outcome_of(result), cases[i].outcome);
        assert_int_equal(tlv_find(hex(inside(result, "BF37 BF27 BF2F")), 0x5A).len, bad > 4 ? ICCID_LEN : 0);
        assert_text(load(bad + 1, smdp.piece_count), "6A88");
        assert_text(es10("BF4109" TRANSACTION "810105"), "BF4103810105");
        assert_text(es10(text("BF2B05A0038001%02zX", i + 1)), wrap("BF2B", wrap("A0", result)));
    }
    assert_logged("installation-failed euicc>euicc: " ICCID_F
                  ": scp03tSecurityError(8) in loadProfileElements, segment 2: the MAC does not match");
    assert_string_equal(profiles(), "A* B C");
}

TEST(a_piece_out_of_turn_and_other_calls_leave_the_download_alone)
{
    bench_for_download(NULL);
    ready_to_load();
    for (size_t i = 0; i + 1 < smdp.piece_count; i++) {
        assert_text(es10(i < PIECES_BEFORE_ELEMENTS ? "8600" : "A300"), "6A88");
        assert_text(es10("A182"), "6A80");
        assert_text(load(i, i + 1), "");
        assert_text(es10(smdp.pieces[0]), "6985");
        assert_text(es10("BF3E035C015A"), "BF3E125A10" EID);
    }
    assert_text(outcome_of(load(smdp.piece_count - 1, smdp.piece_count)), INSTALLED("0013"));
}

static void expect_structure_error(size_t before, const char *piece, const char *outcome, const char *cause)
{
    assert_text(load(0, before), "");
    const char *answer = es10(piece);
    assert_text(outcome_of(*answer ? answer : load(before + 1, smdp.piece_count)), outcome);
    assert_logged(cause);
    ready_to_load();
}

static const char *announcing(int more)
{
    const struct bytes first = hex(smdp.pieces[0]);
    REQUIRE(first.data[2] == 0x82);
    return text("BF3682%04X%s", first.data[3] * 256 + first.data[4] + more, to_hex(bytes_from(first, 5)));
}

TEST(announced_lengths_must_come_true)
{
    bench_for_download(NULL);
    ready_to_load();
    expect_structure_error(0, text("BF3601%s", smdp.pieces[0] + 10), FAILED("00", "07"), "first piece alone");
    expect_structure_error(0, announcing(1), FAILED("05", "07"), "A3 ends 1 bytes before the package does");
    expect_structure_error(0, announcing(-1), FAILED("05", "07"), "more than the package has left");
    expect_structure_error(1, "A01A", FAILED("01", "07"), "A0 announces 26 bytes, and comes with 0");
    expect_structure_error(1, text("A01A88%s", smdp.pieces[1] + 6), FAILED("01", "07"), "the tag is 88");
    expect_structure_error(2, "A100", FAILED("02", "07"), "A1 is empty");
    expect_structure_error(2, "A105", FAILED("02", "07"), "only 5 more were announced");
    expect_structure_error(2, text("%s%s", smdp.pieces[2], smdp.pieces[3]), FAILED("02", "07"),
                           "must come alone");
    expect_structure_error(5, "8603010203", FAILED("05", "07"), "no room for a MAC");
    expect_structure_error(5, "868201F400", FAILED("05", "07"), "segment 1: offset");
}

TEST(a_power_cut_or_a_new_challenge_after_any_piece_leaves_nothing)
{
    bench_for_download(NULL);
    smdp.replace_keys = replacement();
    const struct bytes before = bench_state();
    ready_to_load();
    for (size_t round = 0; round < 2 * smdp.piece_count; round++) {
        const size_t sent = round / 2;
        assert_text(load(0, sent), "");
        buf_clear(&bench.log);
        if (round % 2) {
            es10("BF2E00");
        } else {
            bench.link.power_off(bench.link.card);
            assert_false(euicc_status(bench.card).session_open);
            restart();
        }
        assert_logged("session-dropped");
        assert_text(load(sent, sent + 1), sent ? "6A88" : "6985");
        assert_bytes(bench_state(), before);
        ready_to_load();
    }
    assert_text(outcome_of(load(0, smdp.piece_count)), INSTALLED("0013"));
}

static enum euicc_write write_state(void *context, struct bytes state, struct error *error)
{
    (void)state;
    error_format(error, "the disk is full");
    return *(enum euicc_write *)context;
}

TEST(the_profile_and_its_result_are_written_together_or_not_at_all)
{
    static enum euicc_write outcome;
    bench_for_download(NULL);
    euicc_set_storage(bench.card, (struct euicc_storage){write_state, &outcome});
    const struct bytes before = bench_state();
    outcome = EUICC_WRITE_FAILED;
    ready_to_load();
    assert_text(load(0, smdp.piece_count - 1), "");
    assert_text(load(smdp.piece_count - 1, smdp.piece_count), "6581");
    assert_false(euicc_status(bench.card).session_open);

    outcome = EUICC_POWER_LOST;
    smdp.segment = hex(smdp.package).len - 1;
    ready_to_load();
    assert_text(load(0, smdp.piece_count - 1), "");
    struct buf response = {0};
    assert_false(bench.link.transmit(bench.link.card,
                                     hex(wrap("81E29100", smdp.pieces[smdp.piece_count - 1])), &response));
    buf_free(&response);
    assert_logged("the power was lost");
    assert_bytes(bench_state(), before);
    assert_false(logged("profile-installed") || logged("notification-stored"));
    outcome = EUICC_WRITTEN;
    restart();
    assert_text(download(), INSTALLED("0013"));
}

TEST(a_switch_interrupts_a_download_and_a_memory_reset_drops_it)
{
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    bench_for_download(&config);
    ready_to_load();
    assert_text(load(0, 6), "");
    assert_text(es10("BF3111A00C5A0A" RAW_B "810100"), "BF3103800100");
    assert_text(outcome_of(load(6, 7)), FAILED("05", "0B"));
    ready_to_load();
    assert_text(load(0, 6), "");
    assert_text(es10("BF340482020520"), "BF3403800101");
    assert_text(load(6, 7), "6A88");
    assert_string_equal(profiles(), "A B* C");
}

/* Under a sound MAC, so that the bytes reach the parsers. */
TEST(a_command_that_is_cut_short_gives_a_result)
{
    bench_for_download(NULL);
    smdp.configure = "BF2407 B805 8003" SMDP_OID;
    smdp.replace_keys = replacement();
    const char **const commands[] = {&smdp.configure, &smdp.metadata, &smdp.replace_keys};
    const char *const outcomes[] = {FAILED("01", "01"), FAILED("02", "01"), FAILED("04", "01")};
    for (size_t i = 0; i < ARRAY_LEN(commands); i++) {
        const struct bytes whole = hex(*commands[i]);
        for (size_t len = 1; len < whole.len; len += 1 + len / 3) {
            *commands[i] = to_hex(bytes_slice(whole, 0, len));
            assert_text(download(), outcomes[i]);
        }
        *commands[i] = text("%s00", to_hex(whole));
        assert_text(download(), outcomes[i]);
        *commands[i] = to_hex(whole);
    }
}

TEST(a_strict_card_refuses_a_long_segment)
{
    bench_for_download(NULL);
    bench_trace.strict = true;
    smdp.segment = 1008;
    assert_contains(download(), "A106800105810107");
    assert_logged("strict mode refuses long-segment");
    assert_string_equal(profiles(), "A* B C");
}

RUN_TESTS(CARD_TEST(a_strict_card_refuses_a_long_segment),
          CARD_TEST(a_profile_installs_on_either_card_and_curve_with_either_keys),
          CARD_TEST(the_ipae_downloads_through_its_host),
          CARD_TEST(split_metadata_are_kept_and_notifications_use_the_key_of_the_download),
          CARD_TEST(a_downloaded_test_profile_counts_as_field_loaded),
          CARD_TEST(segments_beyond_1020_bytes_are_taken_and_reported),
          CARD_TEST(f08_a_counter_that_skips_the_metadata_is_found_out),
          CARD_TEST(f22_the_verdict_comes_with_the_bad_piece_and_ends_the_download),
          CARD_TEST(a_piece_out_of_turn_and_other_calls_leave_the_download_alone),
          CARD_TEST(announced_lengths_must_come_true),
          CARD_TEST(a_power_cut_or_a_new_challenge_after_any_piece_leaves_nothing),
          CARD_TEST(the_profile_and_its_result_are_written_together_or_not_at_all),
          CARD_TEST(a_switch_interrupts_a_download_and_a_memory_reset_drops_it),
          CARD_TEST(a_command_that_is_cut_short_gives_a_result))
