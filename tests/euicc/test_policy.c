/* The RAT and profile policy rules. */
#include "tests/euicc/terminal.h"

#define PPR1 SGP22_PPR_IDS_PPR1
#define PPR2 SGP22_PPR_IDS_PPR2

/* PPR1 for 001-01 without GIDs, with consent; PPR2 for 310-xxx with any GID1, and for 001-01 with GID1 AB or
 * none. */
#define RULES                                                                                                \
    "3011 80020640 A107 3005800300F110 82020780"                                                             \
    "3023 80020520 A11A 3007800313E0EE8100 3008800300F1108101AB 3005800300F110 820100"

static void card_with_rat(const char *rules)
{
    struct euicc_config config = bench_config();
    config.rat = DER_DECODE(sgp22_rules_authorisation_table, test_arena(), hex(wrap("30", rules)), NULL);
    REQUIRE(config.rat);
    bench_blank(&config);
    bench_add_eim(text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key)));
}

static const struct sgp22_operator_id *owner(const char *members)
{
    const struct sgp22_operator_id *id =
        DER_DECODE(sgp22_operator_id, test_arena(), hex(wrap("30", members)), NULL);
    REQUIRE(id);
    return id;
}

/* The refusal, or "installed". */
static const char *try_profile(struct euicc_profile profile)
{
    struct error error;
    card_with_rat(RULES);
    profile.iccid = ICCID_A;
    return euicc_add_profile(bench.card, &profile, &error) ? "installed" : text("%s", error.text);
}

static const char *try_rules(uint64_t rules, const char *members)
{
    return try_profile(
        (struct euicc_profile){.policy_rules = rules, .owner = members ? owner(members) : NULL});
}

TEST(u046_both_ways_give_the_configured_table)
{
    card_with_rat(RULES);
    restart();
    assert_text(run(GET_RAT), "A638" RULES);
    assert_text(es10("BF4300"), "BF433AA038" RULES);
    bench_ready();
    assert_text(es10("BF4300"), "BF4302A000");
}

TEST(each_rule_needs_an_entry_that_matches_the_owner)
{
    assert_string_equal(try_rules(PPR1 | PPR2 | SGP22_PPR_IDS_PPR_UPDATE_CONTROL, "800300F110"), "installed");
    assert_string_equal(try_rules(PPR2, "800300F110 8101AB"), "installed");
    assert_string_equal(try_rules(PPR2, "8003130062 810101"), "installed");
    assert_string_equal(try_rules(PPR2, "800313F062"), "installed");
    assert_string_equal(try_rules(0, "800362F210"), "installed");
    assert_string_equal(try_rules(PPR1 | PPR2, "8003130062"),
                        "profile " ICCID_A
                        ": pprNotAllowed: no rule of the card's RAT allows ppr1 to the owner 310260");
    assert_contains(try_rules(PPR1, "800300F110 8101AB"), "ppr1 to the owner 00101 with its GIDs");
    assert_contains(try_rules(PPR2, "800300F110 8101AC"), "pprNotAllowed");
    assert_contains(try_rules(PPR2, "8003130062 820101"), "pprNotAllowed");
    assert_contains(try_rules(PPR2, "8003130162"), "pprNotAllowed");
    assert_contains(try_rules(PPR2, NULL), "needs an owner");
    assert_contains(try_rules(8, "800300F110"), "must be some of");
}

TEST(the_owner_and_the_imsi_belong_together)
{
    const struct sgp22_operator_id short_network = {.mcc_mnc = hex("00F1")};
    assert_contains(try_profile((struct euicc_profile){.owner = &short_network}), "mccMnc");
    assert_contains(try_rules(0, "800313E0EE"), "is not decimal");
    assert_contains(
        try_profile((struct euicc_profile){.owner = owner("8003130062"), .imsi = "001010000000001"}),
        "is not of the owner's network 310260");
    assert_string_equal(try_profile((struct euicc_profile){.owner = owner("8003130062"), .enabled = true}),
                        "installed");
    reset();
    assert_text(apdu("00A4040C10" USIM_AID), "9000");
    assert_text(apdu("00B0870009"), "083901620000000041 9000");
    assert_text(apdu("00B0830004"), "00000003 9000");
}

TEST(u035_u040_rules_stop_a_package)
{
    const struct sgp22_operator_id *lab = owner("800300F110");
    card_with_rat(RULES);
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_A, .owner = lab, .policy_rules = PPR1, .enabled = true});
    bench_add_profile((struct euicc_profile){.iccid = ICCID_B, .owner = lab, .policy_rules = PPR2});
    restart();
    assert_text(run(DISABLE(RAW_A)), "840103");
    assert_text(run(ENABLE(RAW_B)), "830103");
    assert_text(run(DELETE(RAW_B)), "850103");
    assert_text(run("BF2D045C02B799"),
                "BF2D1CA01A E30B B705800300F110 99020640 E30B B705800300F110 99020520");
    restart();
    assert_string_equal(profiles(), "A* B");
}

TEST(u087_rules_stop_neither_a_local_switch_nor_a_memory_reset)
{
    card_with_rat(RULES);
    bench_add_profile((struct euicc_profile){
        .iccid = ICCID_A, .owner = owner("800300F110"), .policy_rules = PPR1 | PPR2, .enabled = true});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_B, .fallback_allowed = true, .fallback_attribute = true});
    restart();
    assert_text(es10("BF5D03800100"), "BF5D03800100");
    assert_text(es10("BF5E03800100"), "BF5E03800100");
    assert_text(es10("BF640482020780"), "BF6403800100");
    assert_string_equal(profiles(), "");
}

TEST(euicc_info2_names_the_rules_that_a_new_profile_may_not_have)
{
    card_with_rat("3011 80020640 A107 3005800300F110 82020780");
    restart();
    assert_text(inside(es10("BF2200"), "BF22 99"), "0520");
    card_with_rat(RULES);
    restart();
    assert_null(tlv_find(hex(inside(es10("BF2200"), "BF22")), 0x99).data);
    bench.link.power_off(bench.link.card);
    bench_add_profile((struct euicc_profile){.iccid = ICCID_A});
    restart();
    assert_text(inside(es10("BF2200"), "BF22 99"), "0640");
}

RUN_TESTS(CARD_TEST(u046_both_ways_give_the_configured_table),
          CARD_TEST(each_rule_needs_an_entry_that_matches_the_owner),
          CARD_TEST(the_owner_and_the_imsi_belong_together), CARD_TEST(u035_u040_rules_stop_a_package),
          CARD_TEST(u087_rules_stop_neither_a_local_switch_nor_a_memory_reset),
          CARD_TEST(euicc_info2_names_the_rules_that_a_new_profile_may_not_have))
