/* Making and personalising a card. */
#include <string.h>

#include "tests/euicc/terminal.h"

static const char *refusal(struct euicc_config config)
{
    struct error error;
    REQUIRE(!euicc_new(&config, &error));
    return text("%s", error.text);
}

static const char *profile_refusal(struct euicc_profile profile)
{
    struct error error;
    const size_t before = euicc_status(bench.card).profile_count;
    REQUIRE(!euicc_add_profile(bench.card, &profile, &error));
    assert_int_equal(euicc_status(bench.card).profile_count, before);
    return text("%s", error.text);
}

static const char *eim_refusal(const char *configuration)
{
    struct error error;
    const size_t before = euicc_status(bench.card).eim_count;
    REQUIRE(!euicc_add_eim(bench.card, hex(configuration), NULL, &error));
    assert_int_equal(euicc_status(bench.card).eim_count, before);
    return text("%s", error.text);
}

TEST(a_bad_configuration_is_named)
{
    const struct euicc_config good = bench_config();
    struct euicc_config config = good;
    config.eid[3] = 0xAB;
    assert_contains(refusal(config), "is not decimal");
    config = good;
    config.atr = hex("3B979680");
    assert_contains(refusal(config), "ATR: ");
    config.atr = hex("3B800181");
    assert_contains(refusal(config), "does not offer T=0");
    config = good;
    config.isdr_aid = hex("A0000005");
    assert_contains(refusal(config), "the ISD-R AID has 4 bytes");
    config = good;
    config.last_association_token = -1;
    assert_contains(refusal(config), "association token is -1");
    config = good;
    config.last_seq_number = INT64_MAX;
    assert_contains(refusal(config), "sequence number");
}

TEST(bad_credentials_are_named)
{
    struct certs_euicc two[] = {bench_credentials(0), bench_credentials(0)};
    struct euicc_config config = bench_config();
    config.credentials = two;
    config.credential_count = 0;
    assert_contains(refusal(config), "0 credentials");
    config.credential_count = 2;
    assert_contains(refusal(config), "credential 2: its CI key id is that of credential 1");
    two[1] = bench_credentials(1);
    two[1].key = two[0].key;
    assert_contains(refusal(config), "credential 2: the eUICC certificate is not that of the key");
    two[0].certificate.len--;
    assert_contains(refusal(config), "credential 1: eUICC certificate");
    two[0].eum_certificate.len--;
    assert_contains(refusal(config), "credential 1: EUM certificate");
    two[0].ci_key_id = BYTES_NONE;
    assert_contains(refusal(config), "the CI key id is missing");
}

TEST(eid_atr_and_aid_can_be_chosen)
{
    struct euicc_config config = bench_config();
    config.eid[EID_LEN - 1] = 0x00; /* wrong check digits */
    config.atr = hex("3B00");
    config.isdr_aid = hex("A000000559101000");
    bench_blank(&config);
    assert_text(reset(), "3B00");
    assert_text(apdu(DECLARE_IPAD), "9000");
    assert_text(apdu("00A4040C10" ISDR_AID), "6A82");
    assert_text(apdu("00A4040C08A000000559101000"), "9000");
    assert_text(exchange("80E2910006BF3E035C015A"), "BF3E125A10 89049032123451234512345678901200 9000");
}

TEST(a_card_needs_neither_trace_nor_crypto_context)
{
    struct euicc_config config = bench_config();
    config.trace = NULL;
    config.crypto = NULL;
    bench_personalised(&config);
    restart();
    assert_text(run(DELETE(RAW_B)), "850100");
    assert_int_equal(euicc_status(bench.card).notification_count, 1);
}

TEST(a_card_answers_only_with_power)
{
    const struct euicc_config config = bench_config();
    struct buf response = {0};
    bench_blank(&config);
    assert_false(bench.link.transmit(bench.link.card, hex("80F2000C00"), &response));
    assert_text(reset(), "3B9796803FC7828031E073FE211B1D");
    assert_text(apdu("80F2000C00"), "9000");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = ICCID_A}), "the card is in use");
    assert_contains(eim_refusal("3000"), "the card is in use");
    bench.link.power_off(bench.link.card);
    assert_false(bench.link.transmit(bench.link.card, hex("80F2000C00"), &response));
    assert_int_equal(response.len, 0);
}

TEST(a_bad_profile_is_named)
{
    const struct euicc_config config = bench_config();
    const char *fresh = "8999900000000000048";
    bench_personalised(&config);
    assert_contains(profile_refusal((struct euicc_profile){0}), "needs an ICCID");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = "8999"}), "has 4 digits");
    assert_string_equal(profile_refusal((struct euicc_profile){.iccid = ICCID_B "F"}),
                        "profile " ICCID_B ": the card already has a profile with this ICCID");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .enabled = true}),
                    "only one profile can be enabled, and " ICCID_A " is");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .imsi = "00101x"}), "not an IMSI");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .mnc_digits = 4}),
                    "2 or 3 digits");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .name = repeat("n", 65)}),
                    "profileName");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .provider = "\xFF"}), "not UTF-8");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = fresh, .profile_class = DER_INT(3)}),
                    "no profile class 3");

    struct euicc_notification_receiver receivers[EUICC_MAX_NOTIFICATION_RECEIVERS + 1] = {{0x10, "dp.test"}};
    struct euicc_profile profile = {.iccid = fresh, .receivers = receivers, .receiver_count = 1};
    assert_contains(profile_refusal(profile), "receiver 1: the events");
    receivers[0].events = 1;
    profile.receiver_count = 2;
    assert_contains(profile_refusal(profile), "receiver 2: the address");
    profile.receiver_count = ARRAY_LEN(receivers);
    assert_contains(profile_refusal(profile), "9 notification receivers");
}

TEST(the_number_of_profiles_is_limited)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    for (int i = 0; i < EUICC_MAX_PROFILES; i++)
        bench_add_profile((struct euicc_profile){.iccid = text("89999000000000001%02d", i)});
    assert_contains(profile_refusal((struct euicc_profile){.iccid = ICCID_A}), "the card is full");
}

TEST(no_profile_is_enabled_behind_a_pending_switch)
{
    bench_ready();
    assert_text(run(DISABLE(RAW_A)), "840100");
    restart();
    assert_text(run(ENABLE(RAW_B)), "830100");
    bench.link.power_off(bench.link.card);
    assert_contains(profile_refusal((struct euicc_profile){.iccid = "8999900000000000048", .enabled = true}),
                    "a profile switch is pending");
}

TEST(eims_are_checked_as_by_add_initial_eim)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    const char *key = key_data(&bench.eim_key);
    assert_contains(eim_refusal("3005800178"), "offset");
    assert_contains(eim_refusal(wrap("30", wrap("9F7F", repeat("00", EUICC_MAX_REQUEST_LEN)))),
                    "the limit is");
    assert_string_equal(eim_refusal(wrap("30", text("800178%s", key))), "eIM \"x\": counterValue is missing");
    assert_contains(eim_refusal(wrap("30", text("800178830100840107%s", key))), "ask with -1");
    assert_contains(eim_refusal(wrap("30", text(EIM_ID_TLV "830100%s", key))), "already associated");
    assert_int_equal(bench_add_eim(text("8001788301058401FF%s", key)), 1);

    struct euicc_eim_status status;
    assert_false(euicc_eim_status(bench.card, "y", &status));
    REQUIRE(euicc_eim_status(bench.card, "x", &status));
    assert_int_equal(status.counter, 5);
    assert_int_equal(status.association_token, 1);
}

TEST(inspection_follows_a_switch)
{
    bench_ready();
    assert_text(run(ENABLE(RAW_B)), "830100");
    struct euicc_status status = euicc_status(bench.card);
    assert_true(status.change_pending);
    assert_int_equal(status.result_count, 1);
    assert_int_equal(status.notification_count, 0);
    assert_true(euicc_profile_status(bench.card, 0).enabled);
    assert_true(euicc_profile_status(bench.card, 1).change_pending);
    assert_false(euicc_profile_status(bench.card, 2).change_pending);
    reset();
    status = euicc_status(bench.card);
    assert_false(status.change_pending);
    assert_int_equal(status.profile_count, 3);
    assert_int_equal(status.notification_count, 2);
    assert_string_equal(status.enabled_iccid.text, ICCID_B);
    const struct euicc_profile_status second = euicc_profile_status(bench.card, 1);
    assert_string_equal(second.iccid.text, ICCID_B);
    assert_true(second.enabled);
}

TEST(capacity_addresses_and_cis_are_checked)
{
    const struct euicc_config good = bench_config();
    const struct bytes cis[] = {bench_ci(0).certificate, bench_credentials(0).eum_certificate};
    struct euicc_config config = good;
    config.capacity.profiles = 256;
    assert_string_equal(refusal(config), "capacity: 256 profiles, but it must be 1 to 255");
    config.capacity = (struct euicc_capacity){.result_len = 63};
    assert_contains(refusal(config), "63 bytes of a result");
    config.capacity = (struct euicc_capacity){.counter = -1};
    assert_contains(refusal(config), "the highest counter is -1");
    config = good;
    config.default_smdp_address = "dp test";
    assert_contains(refusal(config), "default SM-DP+: offset 2");
    config = good;
    config.root_smds_address = repeat("d", 256);
    assert_contains(refusal(config), "root SM-DS: the address has 256 bytes");
    config = good;
    config.trusted_cis = cis;
    config.trusted_ci_count = 2;
    assert_contains(refusal(config), "trusted CI 2: ");
    config.trusted_ci_count = EUICC_MAX_TRUSTED_CIS + 1;
    assert_contains(refusal(config), "9 trusted CIs");
}

TEST(a_small_card_keeps_to_its_capacity)
{
    struct euicc_config config = bench_config();
    config.capacity = (struct euicc_capacity){
        .profiles = 3, .eims = 1, .stored = 2, .request_len = 200, .result_len = 64, .counter = 5};
    bench_personalised(&config);
    assert_contains(profile_refusal((struct euicc_profile){.iccid = ICCID_D}), "it holds 3 profiles");
    assert_contains(eim_refusal(wrap("30", text("800178830100%s", key_data(&bench.eim_key)))),
                    "it holds 1 eIMs");
    restart();
    assert_text(inside(es10("BF2200"), "BF22 84"), "810100 820400000000 8304000000C8");
    assert_text(run(LIST_STATES), "020101");
    assert_text(run(ENABLE(RAW_B)), "830100");
    restart();
    assert_string_equal(notifications(), "3 disable A, 4 enable B");
    assert_int_equal(euicc_status(bench.card).result_count, 0);
    assert_text(inside(signed_content(es10(psmo_package(3, repeat(GET_RAT, 50))), "A1"), "02"), "0F");
    assert_text(inside(signed_content(es10(psmo_package(6, GET_RAT)), "A1"), "02"), "06");
    assert_text(inside(signed_content(es10(psmo_package(5, GET_RAT)), "A0"), "30"), GET_RAT);
}

TEST(the_roles_of_a_profile_are_checked)
{
    struct euicc_config config = bench_config();
    const struct euicc_profile emergency = {.iccid = "8999900000000000063", .ecall_indication = true};
    struct euicc_profile fallback = {.iccid = emergency.iccid, .fallback_attribute = true};
    bench_equipped(&config);
    bench.link.power_off(bench.link.card);
    assert_contains(profile_refusal(emergency),
                    "only one profile can be the emergency profile, and " ICCID_D);
    assert_contains(profile_refusal(fallback), "needs fallbackAllowed");
    fallback.fallback_allowed = true;
    assert_contains(profile_refusal(fallback), "only one profile can be the fallback profile, and " ICCID_E);
    assert_contains(
        profile_refusal((struct euicc_profile){.iccid = emergency.iccid, .nickname = repeat("n", 65)}),
        "profileNickname");
    assert_contains(profile_refusal((struct euicc_profile){.iccid = emergency.iccid, .apn = "a b"}),
                    "APN: offset 1");
    config.traits = (struct euicc_traits){.no_fallback = true, .no_emergency = true};
    bench_blank(&config);
    assert_contains(profile_refusal(emergency), "supports no emergency profile");
    assert_contains(profile_refusal(fallback), "supports no fallback");
}

TEST(f27_an_iccid_is_swapped_and_filled_on_the_card)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){.iccid = "8900012345678901234F", .enabled = true});
    assert_contains(profile_refusal((struct euicc_profile){.iccid = "8900012345678901234"}), "already has");
    restart();
    assert_text(apdu("00B082000A"), "980010325476981032F4 9000");
    assert_text(es10("BF2D11 A00C5A0A980010325476981032F4 5C015A"),
                "BF2D10A00EE30C 5A0A980010325476981032F4");
    assert_text(es10("BF2D11 A00C5A0A8900012345678901234F 5C015A"), "BF2D02A000");
    assert_string_equal(enabled_iccid(), "8900012345678901234");
}

RUN_TESTS(CARD_TEST(capacity_addresses_and_cis_are_checked), CARD_TEST(a_small_card_keeps_to_its_capacity),
          CARD_TEST(the_roles_of_a_profile_are_checked),
          CARD_TEST(f27_an_iccid_is_swapped_and_filled_on_the_card), CARD_TEST(a_bad_configuration_is_named),
          CARD_TEST(bad_credentials_are_named), CARD_TEST(eid_atr_and_aid_can_be_chosen),
          CARD_TEST(a_card_needs_neither_trace_nor_crypto_context), CARD_TEST(a_card_answers_only_with_power),
          CARD_TEST(a_bad_profile_is_named), CARD_TEST(the_number_of_profiles_is_limited),
          CARD_TEST(no_profile_is_enabled_behind_a_pending_switch),
          CARD_TEST(eims_are_checked_as_by_add_initial_eim), CARD_TEST(inspection_follows_a_switch))
