/* Why the card refuses a sound package, and ImmediateEnable after one that it takes. */
#include <stdlib.h>

#include "tests/euicc/smdp.h"

#define OWNER "B705 800362F210"
#define PPR1 "99020640"
#define PPR2 "99020520"
#define NOW "BF5A03800100"
#define WITH_REFRESH "BF5A038001FF"
#define ANSWER(code) "BF5A038001" code
#define DEFAULT_SMDP "A710 8000 8103" SMDP_OID "8207" DP_TEST

static void set_metadata(const char *rest)
{
    smdp.metadata = wrap("BF25", text(METADATA_START "%s", rest));
}

/* The result is all that a failure leaves. */
static void expect_failure(const char *outcome, const char *cause)
{
    const char *before = text("%s%s", es10("BF2D00"), es10("BF2200"));
    const size_t stored = euicc_status(bench.card).notification_count;
    buf_clear(&bench.log);
    assert_text(download(), outcome);
    assert_logged(cause);
    assert_text(text("%s%s", es10("BF2D00"), es10("BF2200")), before);
    assert_int_equal(euicc_status(bench.card).notification_count, stored + 1);
    assert_false(euicc_status(bench.card).session_open);
    smdp_start(0);
}

TEST(each_fault_of_the_secure_channel_has_its_reason)
{
    bench_for_download(NULL);
    smdp.channel = "820101" TRANSACTION "A606 800188 810110";
    expect_failure(FAILED("00", "01"), "hostId");
    smdp.damage_point = true;
    expect_failure(FAILED("00", "01"), "smdpOtpk: the point is not on P-256");
    smdp.channel = "820101 800401020305 A609 800188 810110 840148";
    expect_failure(FAILED("00", "03"), "not that of AuthenticateServer");
    smdp.channel = "820101" TRANSACTION "A609 800180 810110 840148";
    expect_failure(FAILED("00", "04"), "are 80 and 10");
    smdp.channel = "820101" TRANSACTION "A609 800188 810120 840148";
    expect_failure(FAILED("00", "04"), "are 88 and 20");
    smdp.channel = "820102" TRANSACTION "A609 800188 810110 840148";
    expect_failure(FAILED("00", "05"), "remoteOpId is 2");
    smdp.configure = wrap("BF24", wrap("B8", text("8003" SMDP_OID "%s", wrap("C0", repeat("00", 120)))));
    expect_failure(FAILED("01", "01"), "dpProprietaryData has 129 bytes");
    smdp.replace_keys = "BF2609 800100 810100 820100";
    expect_failure(FAILED("04", "01"), "instead of 16");
}

TEST(each_fault_of_the_metadata_has_its_reason)
{
    bench_for_download(NULL);
    set_metadata("950103");
    expect_failure(FAILED("02", "06"), "no profile class 3");
    smdp.metadata = wrap("BF25", "5A0A" RAW_B "91034C6162 920146");
    expect_failure(FAILED("02", "09"),
                   ICCID_B ": installFailedDueToIccidAlreadyExistsOnEuicc(9) in storeMetadata");
    set_metadata("9401AB");
    expect_failure(FAILED("02", "01"), "needs an iconType");
    set_metadata("B608 3006 80020780 8100");
    expect_failure(FAILED("02", "01"), "receiver 1: the address is empty");
    set_metadata(wrap("B6", repeat("300D 80020780 8107" DP_TEST, 9)));
    expect_failure(FAILED("02", "0A"), "9 notification receivers");
    smdp.metadata = repeat("00", EUICC_MAX_REQUEST_LEN + 1);
    expect_failure(FAILED("03", "0A"), "the metadata go on beyond");
}

TEST(only_a_card_that_supports_it_takes_an_emergency_profile_and_only_one)
{
    struct euicc_config config = bench_config();
    bench_for_download(&config);
    set_metadata("9F7B01FF");
    assert_text(download(), INSTALLED("0013"));
    smdp.metadata = wrap("BF25", "5A0A" RAW_E "91034C6162 920145 9F7B01FF");
    expect_failure(FAILED("02", "01"), "an emergency profile already");
    config.traits.no_emergency = true;
    bench_for_download(&config);
    set_metadata("9F7B01FF");
    expect_failure(FAILED("02", "01"), "supports no emergency profile");
    config.traits = (struct euicc_traits){.consumer = true};
    bench_for_download(&config);
    set_metadata("9F7B01FF");
    assert_text(download(), INSTALLED("0013"));
    assert_false(euicc_profile_status(bench.card, 3).ecall_indication);
}

TEST(policy_rules_need_the_rat_and_ppr1_a_card_without_operational_profiles)
{
    struct euicc_config config = bench_config();
    bench_for_download(&config);
    set_metadata(OWNER PPR2);
    expect_failure(FAILED("02", "0F"), "allows ppr2 to the owner 26201");
    config.rat = DER_DECODE(sgp22_rules_authorisation_table, test_arena(),
                            hex("3012 3010 80020560 A107 3005 800362F2EE 820100"), NULL);
    bench_for_download(&config);
    set_metadata(PPR2);
    expect_failure(FAILED("02", "0F"), "needs an owner");
    set_metadata("B705 800300F110" PPR2);
    expect_failure(FAILED("02", "0F"), "to the owner 00101");
    set_metadata(OWNER PPR1);
    expect_failure(FAILED("02", "0F"), "ppr1 is forbidden");
    set_metadata(OWNER PPR2);
    assert_text(download(), INSTALLED("0013"));
    assert_text(run(DELETE(RAW_F)), "850103");

    assert_text(es10("BF640482020780"), "BF6403800100");
    restart();
    assert_text(run(DEFAULT_SMDP), "870100");
    set_metadata(OWNER PPR1);
    assert_text(download(), INSTALLED("0010"));
    assert_text(es10(NOW), ANSWER("00"));
    smdp.metadata = wrap("BF25", "5A0A" RAW_E "91034C6162 920145");
    smdp.package = package_of((struct saip_description){.iccid = ICCID_E});
    assert_text(download(), INSTALLED("0011"));
    assert_text(es10(NOW), ANSWER("01"));
    assert_logged("the enabled profile has ppr1");
}

TEST(the_files_must_agree_with_the_metadata)
{
    const char *with_gids = package_of((struct saip_description){.gid1 = hex("0AFF"), .gid2 = hex("0B0C")});
    bench_for_download(NULL);
    smdp.package = package_of((struct saip_description){.iccid = ICCID_E});
    expect_failure(FAILED("05", "0D"), "EF.ICCID holds " ICCID_E);
    set_metadata("B705 800362F220");
    expect_failure(FAILED("05", "0D"), "26202, but EF.IMSI holds 262011234567890");
    set_metadata("B705 8003621210");
    expect_failure(FAILED("05", "0D"), "EF.AD gives the MNC 2 digits");
    set_metadata("B708 800362F210 81010A");
    expect_failure(FAILED("05", "0D"), "gid1 is not in EF.GID1");
    smdp.package = with_gids;
    set_metadata("B70B 800362F210 81010A 82010B");
    expect_failure(FAILED("05", "0D"), "gid2 is not in EF.GID2");
    smdp.package = with_gids;
    set_metadata("B70C 800362F210 81010A 82020B0C");
    assert_text(download(), INSTALLED("0013"));
}

TEST(a_test_profile_must_be_useless_on_a_real_network)
{
    const struct bytes real = hex("00000000 00000000 00000001 AABBCCDD");
    const struct saip_description allowed[] = {
        {.k = hex("00000000 00000000 00000000 AABBCCDD")},
        {.k = hex("00010203 04050607 08090A0B 0C0D0E0F")},
        {.k = real, .algorithm = SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM},
        {.k = real, .imsi = "001010123456789"},
    };
    bench_for_download(NULL);
    for (size_t i = 0; i < ARRAY_LEN(allowed); i++) {
        set_metadata("950100");
        smdp.package = package_of(allowed[i]);
        assert_text(download(), INSTALLED("0013"));
        assert_text(run(DELETE(RAW_F)), "850100");
    }
    smdp.package = package_of((struct saip_description){.k = real});
    expect_failure(FAILED("05", "0E"), "(akaParameter): a test profile needs a test key");
    smdp.package = package_of((struct saip_description){.k = real});
    assert_text(download(), INSTALLED("0013"));
}

static void expect_aborted(const char *reason, const char *status)
{
    const char *failure = inside(download(), "A1");
    assert_text(failure, text("800105 8101%s%s", reason, wrap("82", inside(failure, "82"))));
    assert_text(inside(failure, "82 30 A0 30 80"), status);
    assert_text(inside(failure, "82 30 81"), "");
    assert_string_equal(profiles(), "A* B C");
}

TEST(the_installer_speaks_through_the_sima_response)
{
    bench_for_download(NULL);
    const struct bytes package = hex(smdp.package);
    smdp.package = to_hex(bytes_slice(package, 0, package.len - 3));
    expect_aborted("0C", "05");
    assert_logged("installFailedDueToPEProcessingError(12) in loadProfileElements, segment");
}

TEST(a_full_card_has_no_memory)
{
    struct euicc_config config = bench_config();
    config.capacity.profiles = 3;
    bench_for_download(&config);
    expect_failure(FAILED("01", "0A"), "the card is full");
    bench_for_download(NULL);
    const size_t free_memory = strtoul(inside(es10("BF2200"), "BF22 84 82"), NULL, 16);
    config.capacity = (struct euicc_capacity){.memory = EUICC_MEMORY - free_memory + 500};
    bench_for_download(&config);
    expect_aborted("0A", "04");
}

static void ready_for_immediate_enable(const char *setting)
{
    bench_for_download(NULL);
    assert_text(run(setting), "870100");
    set_metadata("B60F 300D 80020640 8107" DP_TEST);
}

TEST(u081_a_profile_from_the_default_smdp_is_enabled_immediately)
{
    ready_for_immediate_enable(DEFAULT_SMDP);
    smdp.address = "44502E544553543A343433"; /* DP.TEST:443 */
    assert_text(download(), INSTALLED("0013"));
    assert_string_equal(notifications(), "2 install F");
    (void)es10("BF2B00");
    assert_text(es10("BF3003800102"), "BF3003800100");
    assert_text(es10(NOW), ANSWER("00"));
    assert_logged("enabled-immediately euicc>euicc: from " ICCID_A " to " ICCID_F);
    assert_text(es10(NOW), ANSWER("04"));
    assert_string_equal(profiles(), "A B C F*");
    assert_string_equal(notifications(), "3 disable A, 4 enable F");
    assert_text(apdu("00A4000C022FE2"), "9000");
    assert_text(apdu("00B000000A"), RAW_F "9000");
}

TEST(with_refresh_flag_it_waits_for_the_terminal_or_a_reset)
{
    static const char *const results[] = {"00", "30", NULL};
    for (size_t i = 0; i < ARRAY_LEN(results); i++) {
        ready_for_immediate_enable(DEFAULT_SMDP);
        assert_text(apdu(PROFILE_WITH_09), "9000");
        assert_text(download(), INSTALLED("0013"));
        assert_text(es10(WITH_REFRESH), ANSWER("00"));
        assert_string_equal(profiles(), "A* B C F");
        if (results[i]) {
            assert_text(answer_refresh(results[i]), "9000");
        } else {
            bench_restore();
            reset();
        }
        assert_string_equal(profiles(), i == 1 ? "A* B C F" : "A B C F*");
    }
}

TEST(a_busy_card_keeps_the_grant_for_another_try)
{
    ready_for_immediate_enable(DEFAULT_SMDP);
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_text(run(SET_FALLBACK(RAW_B)), "8D0100");
    assert_text(es10("BF5D038001FF"), "BF5D03800100");
    assert_text(download(), INSTALLED("0013"));
    assert_text(es10(NOW), ANSWER("05"));
    assert_text(answer_refresh("00"), "9000");
    assert_true(euicc_status(bench.card).fallback_active);
    assert_text(es10(NOW), ANSWER("00"));
    assert_false(euicc_status(bench.card).fallback_active);
}

TEST(the_ipae_enables_immediately_but_not_in_an_emergency)
{
    const struct euicc_config config = config_with_ipae();
    bench_for_download(&config);
    assert_text(apdu(PROFILE_WITH_09), "9000");
    assert_contains(applet_es10(psmo_package(1, DEFAULT_SMDP)), "870100");
    smdp.send = applet_es10;
    const struct smdp usual = smdp;
    smdp.metadata = wrap("BF25", "5A0A" RAW_D "91034C6162 920144 9F7B01FF");
    smdp.package = package_of((struct saip_description){.iccid = ICCID_D});
    assert_text(download(), INSTALLED("0013"));
    assert_text(applet_es10("BF5B03800100"), "BF5B03800100");
    smdp = usual;
    assert_text(download(), INSTALLED("0014"));
    assert_text(applet_es10(NOW), ANSWER("01"));
    assert_logged("ImmediateEnable: the emergency profile is enabled");
    assert_text(applet_es10("BF5C03800100"), "BF5C03800100");
    assert_contains(applet_es10(psmo_package(2, DELETE(RAW_F))), "850100");
    assert_text(download(), INSTALLED("0014"));
    assert_text(applet_es10(NOW), ANSWER("00"));
    assert_string_equal(profiles(), "A B C D F*");
}

TEST(u082_it_is_not_available_when_off_or_for_another_server)
{
    static const char *const settings[] = {
        "A70E 8103" SMDP_OID "8207" DP_TEST,
        "A710 8000 810388370C 8207" DP_TEST,
        "A710 8000 8103" SMDP_OID "8207 64732E74657374",
        "A70B 8000 8207" DP_TEST,
        "A707 8000 8103" SMDP_OID,
    };
    for (size_t i = 0; i < ARRAY_LEN(settings); i++) {
        ready_for_immediate_enable(settings[i]);
        assert_text(download(), INSTALLED("0013"));
        assert_text(es10(NOW), ANSWER("01"));
        assert_string_equal(profiles(), "A* B C F");
    }
}

TEST(the_grant_is_decided_at_authentication_and_needs_an_ordinary_profile)
{
    bench_for_download(NULL);
    authenticate();
    assert_text(run(DEFAULT_SMDP), "870100");
    prepare();
    bind_package();
    assert_text(outcome_of(load(0, smdp.piece_count)), INSTALLED("0013"));
    assert_text(es10(NOW), ANSWER("01"));
    assert_text(download(), FAILED("02", "09"));
    assert_text(es10(NOW), ANSWER("01"));
    ready_for_immediate_enable(DEFAULT_SMDP);
    set_metadata("9F7B01FF");
    assert_text(download(), INSTALLED("0013"));
    assert_text(es10(NOW), ANSWER("01"));
    assert_logged("it is the emergency profile");
}

TEST(u083_another_call_or_a_reset_ends_the_context)
{
    for (int by_reset = 0; by_reset < 2; by_reset++) {
        ready_for_immediate_enable(DEFAULT_SMDP);
        assert_text(download(), INSTALLED("0013"));
        if (by_reset)
            restart();
        else
            (void)es10("BF3E035C015A");
        assert_text(es10(NOW), ANSWER("04"));
        assert_string_equal(profiles(), "A* B C F");
    }
}

TEST(u073_immediate_enabling_ends_a_grant_of_rollback)
{
    ready_for_immediate_enable(DEFAULT_SMDP);
    assert_text(run(ENABLE_WITH_ROLLBACK(RAW_B)), "830100");
    restart();
    assert_text(download(), INSTALLED("0013"));
    assert_true(euicc_status(bench.card).rollback_granted);
    assert_text(es10(NOW), ANSWER("00"));
    assert_text(es10("BF5803800100"), "BF5803020101");
    assert_string_equal(profiles(), "A B C F*");
}

RUN_TESTS(CARD_TEST(each_fault_of_the_secure_channel_has_its_reason),
          CARD_TEST(each_fault_of_the_metadata_has_its_reason),
          CARD_TEST(only_a_card_that_supports_it_takes_an_emergency_profile_and_only_one),
          CARD_TEST(policy_rules_need_the_rat_and_ppr1_a_card_without_operational_profiles),
          CARD_TEST(the_files_must_agree_with_the_metadata),
          CARD_TEST(a_test_profile_must_be_useless_on_a_real_network),
          CARD_TEST(the_installer_speaks_through_the_sima_response), CARD_TEST(a_full_card_has_no_memory),
          CARD_TEST(u081_a_profile_from_the_default_smdp_is_enabled_immediately),
          CARD_TEST(with_refresh_flag_it_waits_for_the_terminal_or_a_reset),
          CARD_TEST(a_busy_card_keeps_the_grant_for_another_try),
          CARD_TEST(the_ipae_enables_immediately_but_not_in_an_emergency),
          CARD_TEST(u082_it_is_not_available_when_off_or_for_another_server),
          CARD_TEST(the_grant_is_decided_at_authentication_and_needs_an_ordinary_profile),
          CARD_TEST(u083_another_call_or_a_reset_ends_the_context),
          CARD_TEST(u073_immediate_enabling_ends_a_grant_of_rollback))
