/* Installed profiles on the card: PINs, access rules, links, memory, and profiles made from descriptions. */
#include "euicc/card.h"
#include "tests/euicc/saip.h"

#define EXPECT(command, response) assert_text(apdu(command), response)
#define VERIFY(reference, pin) "002000" reference "08" pin
#define UNBLOCK(puk, pin) "002C000110" puk pin
#define READ_IMSI "00B0870002"
#define SELECT_USIM "00A4040C10" USIM_AID
#define READ "800101"

static void locked_card(void)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_A, .pin1 = "1234", .pin1_enabled = true, .enabled = true});
    reset();
    EXPECT(SELECT_USIM, "9000");
}

static void power_cycle(void)
{
    bench_restore();
    reset();
    EXPECT(SELECT_USIM, "9000");
}

TEST(a_pin_opens_its_files_on_every_channel_until_a_reset)
{
    locked_card();
    assert_text(inside(exchange("80F2000000"), "62 C6"), "9001E0 830101 830181 83010A");
    EXPECT(READ_IMSI, "6982");
    EXPECT("00B0830004", "00000002 9000");
    EXPECT("00200001", "63C3");
    EXPECT(VERIFY("01", PIN_9999), "63C2");
    EXPECT(VERIFY("01", PIN_1234), "9000");
    EXPECT("0020000100", "63C3");
    EXPECT("0070000001", "01 9000");
    EXPECT("01A4040C10" USIM_AID, "9000");
    EXPECT("01B0870002", "0809 9000");
    /* A wrong try takes back a right one. */
    EXPECT(VERIFY("01", PIN_9999), "63C2");
    EXPECT(READ_IMSI, "6982");
    EXPECT(VERIFY("01", PIN_1234), "9000");
    reset();
    EXPECT(SELECT_USIM, "9000");
    EXPECT(READ_IMSI, "6982");
}

TEST(counters_outlive_the_power_and_a_puk_unblocks)
{
    locked_card();
    for (int left = 2; left >= 0; left--) {
        EXPECT(VERIFY("01", PIN_9999), text("63C%d", left));
        power_cycle();
    }
    EXPECT(VERIFY("01", PIN_1234), "6983");
    assert_logged("pin-blocked euicc>euicc: PIN 01 is blocked");
    EXPECT(UNBLOCK(PIN_1234, PIN_9999), "63C9");
    EXPECT(UNBLOCK(PUK_1, "313233FFFFFFFFFF"), "6A80");
    power_cycle();
    EXPECT("002C0001", "63C9");
    EXPECT(UNBLOCK(PUK_1, PIN_9999), "9000");
    assert_logged("pin-unblocked");
    EXPECT(READ_IMSI, "0809 9000");
    power_cycle();
    EXPECT("002C0001", "63CA");
    EXPECT(VERIFY("01", PIN_9999), "9000");
    for (int left = 9; left >= 0; left--)
        EXPECT(UNBLOCK(PIN_1234, PIN_9999), text("63C%d", left));
    EXPECT(UNBLOCK(PUK_1, PIN_9999), "6983");
}

TEST(unfit_pin_commands_cost_no_try)
{
    bench_ready();
    const struct bytes before = bench_state();
    EXPECT(VERIFY("01", "30303030FFFFFFFF"), "6984");
    EXPECT(VERIFY("02", PIN_1234), "6A88");
    EXPECT(VERIFY("81", PIN_9999), "6A88");
    EXPECT("0020010A08" PIN_1234, "6A86");
    EXPECT("0020000A0431323334", "6700");
    EXPECT("0020000A08", "6700");
    EXPECT("002C000A10" PUK_1 PIN_1234, "6A88");
    EXPECT("002C000108" PUK_1, "6700");
    EXPECT("0120000A08" PIN_1234, "6D00");
    assert_bytes(bench_state(), before);
}

static enum euicc_write refuse_writing(void *context, struct bytes state, struct error *error)
{
    (void)context;
    (void)state;
    error_format(error, "the disk is full");
    return EUICC_WRITE_FAILED;
}

TEST(a_failing_memory_does_not_tell_a_right_pin_from_a_wrong_one)
{
    locked_card();
    euicc_set_storage(bench.card, (struct euicc_storage){.write = refuse_writing});
    EXPECT(VERIFY("01", PIN_9999), "6581");
    EXPECT(VERIFY("01", PIN_1234), "6581");
    EXPECT(READ_IMSI, "6982");
}

TEST(a_verified_pin_does_not_outlast_a_switch)
{
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    bench_blank(&config);
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_A, .pin1 = "1234", .pin1_enabled = true, .enabled = true});
    bench_add_profile((struct euicc_profile){.iccid = ICCID_B, .pin1_enabled = true});
    restart();
    EXPECT(VERIFY("01", PIN_1234), "9000");
    assert_text(es10("BF3111 A00C5A0A" RAW_B "810100"), "BF3103800100");
    EXPECT(SELECT_USIM, "9000");
    EXPECT(READ_IMSI, "6982");
}

/* One byte, under that record of the MF's EF.ARR. */
static const char *guarded(const char *id, unsigned record)
{
    return create(text("82024121 8302%s 8B032F06%02X 800101", id, record));
}

TEST(expanded_rules_are_followed)
{
    static const struct {
        const char *rule, *words, *answers; /* with no key, with 01, with 01 and 0A */
    } cases[] = {
        {READ "9700", "never", "---"},
        {"8001029000", "never", "---"},
        {"8001029700 8001039000", "always", "+++"},
        {READ "A010" KEY_CONDITION("0B") KEY_CONDITION("01"), "0B or 01", "-++"},
        {READ "AF10" KEY_CONDITION("01") KEY_CONDITION("0A"), "01 and 0A", "--+"},
        {READ KEY_CONDITION("01") KEY_CONDITION("0A"), "01 and 0A", "--+"},
        {READ KEY_CONDITION("0B") READ KEY_CONDITION("0A"), "0B or 0A", "--+"},
        {"8401B0" KEY_CONDITION("01"), "01", "-++"},
        {"8401B29000", "never", "---"},
        {READ "AF00", "never", "---"},
        {READ, "never", "---"},
        {READ "A012A010A00EA00CA00AA008A006A004A0029000", "(((((((never)))))))", "---"},
    };
    const char *rules = "";
    const char *files = "";
    for (unsigned i = 0; i < ARRAY_LEN(cases); i++) {
        rules = text("%s%s", rules, rule(cases[i].rule));
        files = text("%s%s", files, guarded(text("4F%02X", i), i + 1));
    }
    const char *package =
        text("%s%s%s" END, saip_start(rules),
             pin_codes("300D 800101 8108" PIN_1234 "300D 80010A 8108" PIN_9999), generic(files));
    const struct euicc_package_report report = examine(package);
    card_with(hex(package));
    for (size_t keys = 0; keys < 3; keys++) {
        if (keys)
            EXPECT(keys == 1 ? VERIFY("01", PIN_1234) : VERIFY("0A", PIN_9999), "9000");
        for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
            assert_string_equal(file_at(&report, text("3F00/4F%02zX", i))->read, cases[i].words);
            EXPECT(text("00A4000C024F%02zX", i), "9000");
            assert_string_equal(text("%zu %s", i, apdu("00B0000001")),
                                text("%zu %s", i, cases[i].answers[keys] == '+' ? "FF9000" : "6982"));
        }
    }
}

TEST(a_local_pin_is_its_directorys_unless_shared_by_path)
{
    const char *local = "300E 80020081 8108" PIN_9999;
    card_with(
        hex(text("%s%s%s%s%s%s%s%s" END, saip_start(rule(READ KEY_CONDITION("81"))), saip_usim(""),
                 pin_codes(local), generic(text("80027FF0%s", guarded("4F1F", 1))),
                 generic(text("620E82027821 83027F01 8B0102 C60181%s", guarded("4F01", 1))), pin_codes(local),
                 generic(text("620E82027821 83027F02 8B0102 C60181%s", guarded("4F01", 1))),
                 mandated("A2", "A104 81027FF0"))));
    bench_restore();
    reset();
    EXPECT(SELECT_ADF, "9000");
    EXPECT(VERIFY("81", PIN_9999), "9000");
    EXPECT("00A4080C047F014F01", "9000");
    EXPECT("00B0000001", "6982");
    EXPECT("00A4080C047F024F01", "9000");
    EXPECT("00B0000001", "FF 9000");
    /* The end of the application's session is that of its PIN. */
    EXPECT("00A4044C08" ADF_AID, "9000");
    EXPECT("00A4080C047F024F01", "9000");
    EXPECT("00B0000001", "6982");
    EXPECT(VERIFY("81", PIN_1234), "63C2");
    EXPECT(SELECT_ADF, "9000");
    EXPECT("00200081", "63C2");
}

TEST(links_share_one_body_and_keep_their_own_attributes)
{
    card_with(
        hex(text("%s%s" END, saip_start(rule(READ "9700")),
                 generic(text("%s%s8104AABBCCDD 8000 %s%s%s", create("82027821 83027F01 8B0102"),
                              create("820446210002 83024F01 8B032F0602 800104"),
                              create("83022F31 8B0102 880150 C7047F014F01"),
                              create("83022F32 8B0101 C7022F31"), create("83027F02 8B0102 C7027F01"))))));
    bench_restore();
    reset();
    assert_text(exchange("00A40004022F31"),
                "621A 82054621000202 83022F31 8A0105 8B032F0602 80020004 880150 9000");
    /* A cyclic file has no ends. */
    EXPECT("00B2000302", "CCDD 9000");
    EXPECT("00B2000202", "AABB 9000");
    EXPECT("00B2000302", "CCDD 9000");
    EXPECT("00B2030402", "6A83");
    EXPECT("00A4000C022F32", "9000");
    EXPECT("00B2010402", "6982");
    struct uicc_tree *tree = &bench.card->nvm.profiles[0].files;
    uicc_write(tree, uicc_child(tree->image, tree->image->files, 0x2F32), hex("11223344"));
    EXPECT("00B2015402", "1122 9000");
    EXPECT("00A4080C047F024F01", "9000");
    EXPECT("00B2020402", "3344 9000");
    assert_text(inside(exchange("80F2000000"), "62 83"), "7F02");
}

TEST(the_life_cycle_and_a_ber_tlv_file_show_in_select)
{
    card_with(hex(text("%s%s" END, saip_start(""),
                       generic(text("%s%s%s%s8103800111", create("82020121 83022F31 8A0104 8B0101 800101"),
                                    create("82024121 83022F32 8A0104 8B0101 800101 A503C00140"),
                                    create("82024121 83022F33 8A010C 8B0101 800101"),
                                    create("82027921 83022F34 8B0101 800110"))))));
    EXPECT("00A40004022F31", "6283");
    EXPECT("00C0000019", "6217 82020121 83022F31 8A0104 8B032F0601 80020001 880188 9000");
    EXPECT("00B0000001", "6984");
    EXPECT("00B0920001", "FF 9000");
    EXPECT("00A4000C022F33", "6285");
    EXPECT("00B0000001", "6984");
    assert_text(
        exchange("00A40004022F34"),
        "6224 82027921 83022F34 A50B 8302000D 840101 85020010 8A0105 8B032F0601 80020003 8801A0 9000");
    EXPECT("00B0000001", "6981");
}

static const char *refusal(struct euicc_profile profile)
{
    struct error error;
    const struct bytes before = bench_state();
    REQUIRE(!euicc_add_profile(bench.card, &profile, &error));
    assert_bytes(bench_state(), before);
    return text("%s", error.text);
}

static struct bytes package_of(struct euicc_profile profile)
{
    struct buf out = {0};
    REQUIRE(euicc_profile_package(&profile, &out, NULL));
    const struct bytes package = arena_copy(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return package;
}

TEST(memory_is_counted_and_given_back)
{
    const size_t one = examine(to_hex(package_of((struct euicc_profile){.iccid = ICCID_A}))).memory;
    struct euicc_config config = bench_config();
    config.traits.consumer = true;
    config.capacity.memory = 2 * one + 100;
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){.iccid = ICCID_A});
    bench_add_profile((struct euicc_profile){.iccid = ICCID_B});
    assert_contains(refusal((struct euicc_profile){.iccid = ICCID_C}), "not-enough-memory: element 1 (mf)");
    bench_restore();
    restart();
    assert_text(inside(inside(es10("BF2200"), "BF22 84"), "82"), "00000064");
    assert_text(es10("BF330C5A0A" RAW_B), "BF3303800100");
    assert_text(inside(inside(es10("BF2200"), "BF22 84"), "82"), text("%08zX", one + 100));
}

TEST(profiles_of_one_layout_share_an_image)
{
    struct euicc_config config = bench_config();
    config.images = euicc_images_new();
    bench_personalised(&config);
    const struct nvm_profile *profiles = bench.card->nvm.profiles;
    const struct uicc_image *image = profiles[0].files.image;
    assert_ptr_equal(profiles[1].files.image, image);
    /* EF.ICCID, EF.IMSI, EF.ACC and EF.AD, each with its place. */
    assert_int_equal(euicc_blob_bytes(profiles[1].files.written).len, 12 + 11 + 4 + 6);
    struct euicc *twin =
        euicc_restore(bench_state(), &(struct euicc_fittings){.images = config.images}, NULL);
    REQUIRE(twin);
    assert_ptr_equal(twin->nvm.profiles[2].files.image, image);
    euicc_free(twin);
    euicc_images_free(config.images);
    bench_restore();
    assert_ptr_equal(bench.card->nvm.profiles[2].files.image, bench.card->nvm.profiles[0].files.image);
}

TEST(a_description_becomes_a_package)
{
    const char *package = to_hex(package_of((struct euicc_profile){.iccid = ICCID_A,
                                                                   .algorithm = SAIP_ALGORITHM_ID_TUAK,
                                                                   .k = hex(KEY16 KEY16),
                                                                   .apn = "a",
                                                                   .puk2 = "87654321"}));
    assert_text(inside(package, "A0"),
                "800102 810103 820665696D6C6162 830A8999900000000000014F A504 8100 9000"
                "A618 060667810F010201 060667810F010203 060667810F010204 8709 A107 350103 47020161");
    assert_text(inside(package, "A4 A1 A1"),
                text("800102 810101 8220" KEY16 KEY16 "8320%s", repeat("00", 32)));
    assert_text(inside(package, "A3 A1"), "300D 800101 8108" PUK_1 "300E 80020081 8108 3837363534333231");
    assert_int_equal(examine(package).note_count, 0);
    card_with(hex(package));
    open_es10();
    assert_text(es10("BF5F00"), "BF5F0B A009 8107 350103 47020161");
}

TEST(a_bad_description_or_a_package_that_belies_it_is_refused)
{
    const struct euicc_config config = bench_config();
    const struct bytes package = package_of((struct euicc_profile){.iccid = ICCID_A});
    const struct sgp22_operator_id owner = {.mcc_mnc = hex("00F110"), .gid1 = hex("AB")};
    bench_blank(&config);
    assert_contains(refusal((struct euicc_profile){.iccid = ICCID_A, .k = hex(KEY16 KEY16)}),
                    "k has 32 bytes");
    assert_contains(refusal((struct euicc_profile){.iccid = ICCID_A, .algorithm = 2, .opc = hex(KEY16)}),
                    "opc has 16 bytes, but must have 32");
    assert_contains(refusal((struct euicc_profile){.iccid = ICCID_A, .algorithm = 4}), "no algorithm 4");
    assert_string_equal(refusal((struct euicc_profile){.iccid = ICCID_A, .pin1 = "12a4"}),
                        "pin1 must have 4 to 8 digits");
    assert_string_equal(refusal((struct euicc_profile){.iccid = ICCID_A, .puk1 = "1234"}),
                        "puk1 must have 8 digits");
    assert_contains(refusal((struct euicc_profile){.package = package, .apn = "a"}), "a package has its own");
    assert_contains(refusal((struct euicc_profile){.package = package, .iccid = ICCID_B}), "not " ICCID_B);
    assert_contains(refusal((struct euicc_profile){.package = package, .owner = &owner}), "GIDs");
    bench_add_profile((struct euicc_profile){.package = package, .iccid = ICCID_A});
}

RUN_TESTS(CARD_TEST(a_pin_opens_its_files_on_every_channel_until_a_reset),
          CARD_TEST(counters_outlive_the_power_and_a_puk_unblocks), CARD_TEST(unfit_pin_commands_cost_no_try),
          CARD_TEST(a_failing_memory_does_not_tell_a_right_pin_from_a_wrong_one),
          CARD_TEST(a_verified_pin_does_not_outlast_a_switch), CARD_TEST(expanded_rules_are_followed),
          CARD_TEST(a_local_pin_is_its_directorys_unless_shared_by_path),
          CARD_TEST(links_share_one_body_and_keep_their_own_attributes),
          CARD_TEST(the_life_cycle_and_a_ber_tlv_file_show_in_select),
          CARD_TEST(memory_is_counted_and_given_back), CARD_TEST(profiles_of_one_layout_share_an_image),
          CARD_TEST(a_description_becomes_a_package),
          CARD_TEST(a_bad_description_or_a_package_that_belies_it_is_refused))
