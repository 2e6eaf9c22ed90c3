/* T=0, channels and files. */
#include <string.h>

#include "euicc/uicc/files.h"
#include "tests/euicc/terminal.h"

#define MF_FCP "6223 82027821 83023F00 A506800171870101 8A0105 8B032F060E C609 900140 830101 83010A"
#define ICCID_FCP "6217 82024121 83022FE2 8A0105 8B032F060B 8002000A 880110"
#define USIM_FCP "622C 82027821 8410" USIM_AID "8A0105 8B032F060E C60C 900160 830101 830181 83010A"
#define IMSI_A "080910100000000010"
#define SELECT_USIM "00A4040C10" USIM_AID

#define EXPECT(command, response) assert_text(apdu(command), response)

static void powered_card(void)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    reset();
}

TEST(case_4_is_answered_through_get_response)
{
    powered_card();
    EXPECT("00A40004023F00", "6125");
    EXPECT("00C0000025", MF_FCP "9000");
    EXPECT("00C0000025", "6F00");
    /* With Le, and GET RESPONSE in the other class. */
    EXPECT("00A40004022FE200", "6119");
    EXPECT("80C0000019", ICCID_FCP "9000");
}

TEST(get_response_takes_parts_and_corrects_le)
{
    powered_card();
    EXPECT("00A40004022FE2", "6119");
    EXPECT("00C0000000", "6C19");
    EXPECT("00C000001A", "6C19");
    EXPECT("00C0010019", "6A86");
    EXPECT("00C0000006", "6217 82024121 6113");
    EXPECT("00C0000013", "83022FE2 8A0105 8B032F060B 8002000A 880110 9000");
}

TEST(any_other_command_discards_the_response)
{
    powered_card();
    EXPECT("0070000001", "019000");
    EXPECT("00A40004023F00", "6125");
    EXPECT("80F2000C00", "9000");
    EXPECT("00C0000025", "6F00");
    EXPECT("01A40004023F00", "6125");
    EXPECT("00C0000025", "6F00");
    EXPECT("01C0000025", "6F00");
}

TEST(f20_a_length_of_00_means_256)
{
    bench_ready();
    const char *whole = es10("BF5600");
    size_t left = strlen(whole) / 2;
    REQUIRE(left > 512 && left % 256);
    EXPECT("81E2910003BF5600", "6100");
    for (; left >= 256; left -= 256, whole += 512)
        EXPECT("01C0000000", text("%.512s61%02zX", whole, left >= 512 ? 0 : left - 256));
    EXPECT("01C0000000", text("6C%02zX", left));
    EXPECT(text("01C00000%02zX", left), text("%s9000", whole));
}

TEST(unfit_commands_get_their_status_words)
{
    static const char *const cases[][2] = {
        {"", "6700"},
        {"00A400", "6700"},
        {"00A40004033F00", "6700"},
        {"00A40004023F000000", "6700"},
        {"00A4000402", "6700"},
        {"00B0000001AA", "6700"},
        {"80AA000000", "6700"},
        {"A0A40000023F00", "6E00"},
        {"FFA40004023F00", "6E00"},
        {"10A40004023F00", "6E00"},
        {"80A40004023F00", "6E00"},
        {"00F2000C00", "6E00"},
        {"0010000001FF", "6E00"},
        {"04A40004023F00", "6882"},
        {"01A40004023F00", "6881"},
        {"4FA40004023F00", "6881"},
        {"00FF000000", "6D00"},
        {"80E2910003BF2000", "6D00"},
        {"00A40704023F00", "6A86"},
        {"00A40000023F00", "6A86"},
        {"00A4040810" USIM_AID, "6A86"},
        {"80F2030C00", "6A86"},
        {"80F2000200", "6A86"},
        {"80AA010002A900", "6A86"},
        {"80AA000002A800", "6A80"},
        {"80AA000004A9028401", "6A80"},
        {"80AA000003A90000", "6A80"},
        {"00B0000001", "6986"},
        {"00B2010401", "6986"},
    };
    powered_card();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        if (strcmp(apdu(cases[i][0]), cases[i][1]) != 0)
            FAIL("%s: expected %s, actual %s", cases[i][0], cases[i][1], apdu(cases[i][0]));
    assert_logged("malformed-apdu euicc>modem: offset 4: Lc announces 3 bytes");
    assert_logged("malformed-terminal-capability euicc>modem: offset 2");
}

TEST(select_by_identifier_reaches_only_the_neighbours)
{
    powered_card();
    EXPECT("00A4000C026F06", "6A82");
    EXPECT("00A4000C027FFF", "6A82");
    EXPECT("00A4000C020000", "6A82");
    EXPECT("00A4010C022FE2", "6A82");
    EXPECT("00A4030C00", "6A82");
    EXPECT("00A4010C027F10", "9000");
    EXPECT("00A4000C022FE2", "6A82");
    EXPECT("00A4000C027F10", "9000");
    assert_text(exchange("00A40004026F06"),
                "6219 8205422100210E 83026F06 8A0105 8B036F060A 800201CE 8800 9000");
    assert_text(exchange("00A4030400"), MF_FCP "9000");
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00A4000C027F10", "6A82");
    EXPECT("00A4000C", "9000");
    EXPECT("00A4000C022FE2", "9000");
    assert_text(exchange("00A40004027FFF"), USIM_FCP "9000");
}

TEST(a_df_reaches_its_parent_and_the_dfs_beside_it)
{
    static const struct uicc_file files[] = {
        {.id = UICC_MF},
        {.parent = &files[0], .id = 0x7F10},
        {.parent = &files[1], .id = 0x5F3A},
        {.parent = &files[1], .id = 0x5F50},
        {.parent = &files[1], .id = 0x6F3A, .structure = UICC_TRANSPARENT},
        {.parent = &files[0], .id = 0x7F20},
    };
    const struct uicc_image image = {files, ARRAY_LEN(files), 0};
    assert_ptr_equal(uicc_reachable(&image, &files[2], 0x7F10), &files[1]);
    assert_ptr_equal(uicc_reachable(&image, &files[2], 0x5F50), &files[3]);
    assert_null(uicc_reachable(&image, &files[2], 0x6F3A));
    assert_null(uicc_reachable(&image, &files[2], 0x7F20));
}

TEST(writing_to_a_tree_leaves_its_copies_alone)
{
    static const uint8_t zeros[2];
    static const struct uicc_file files[] = {
        {.id = UICC_MF},
        {.parent = files, .id = 1, .structure = UICC_TRANSPARENT, .body = {zeros, 2}},
        {.parent = files, .id = 2, .structure = UICC_TRANSPARENT, .body = {zeros, 1}},
    };
    const struct uicc_image image = {files, ARRAY_LEN(files), 0};
    struct uicc_tree tree = {.image = &image};
    uicc_write(&tree, &files[1], hex("1111"));
    assert_hex(uicc_content(&tree, &files[2]), "00");
    uicc_write(&tree, &files[2], hex("22"));
    const struct uicc_tree copy = {&image, euicc_blob_share(tree.written), NULL};
    uicc_write(&tree, &files[1], hex("3333"));
    assert_hex(uicc_content(&tree, &files[1]), "3333");
    assert_hex(uicc_content(&tree, &files[2]), "22");
    assert_hex(uicc_content(&copy, &files[1]), "1111");
    assert_int_equal(euicc_blob_bytes(tree.written).len, euicc_blob_bytes(copy.written).len);
    euicc_blob_release(tree.written);
    euicc_blob_release(copy.written);
}

TEST(select_by_path)
{
    powered_card();
    EXPECT("00A4080C047FFF6F07", "6A82");
    EXPECT("00A4080C047F106F06", "9000");
    EXPECT("00A4080C037F106F", "6700");
    EXPECT("00A4080C042FE22FE2", "6A82");
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00A4090C026F07", "9000");
    EXPECT("00A4080C022FE2", "9000");
    EXPECT("00A4080C047FFF6F07", "9000");
    /* A failed SELECT leaves the selection alone. */
    EXPECT("00A4080C047FFF6F99", "6A82");
    EXPECT("00B0000009", IMSI_A "9000");
}

TEST(select_by_aid)
{
    powered_card();
    EXPECT("80F2000112", "6985");
    assert_text(exchange("00A4040407A0000000871002"), USIM_FCP "9000");
    EXPECT("80F2010100", "6C12");
    EXPECT("80F2010112", "8410" USIM_AID "9000");
    EXPECT("00A4040C07A0000000871004", "6A82");
    EXPECT("00A4040C11" USIM_AID "00", "6700");
    /* Next, previous and last among those that start alike. */
    EXPECT("00A4040E07A0000000871002", "6A82");
    EXPECT("00A4040E03A00000", "9000");
    EXPECT("80F2000112", "8410" ISDR_AID "9000");
    EXPECT("00A4040F03A00000", "9000");
    EXPECT("80F2000112", "8410" USIM_AID "9000");
    /* Ending the session. */
    EXPECT("00A4044C10" ISDR_AID, "6985");
    EXPECT("00A4044C10" USIM_AID, "9000");
    EXPECT("00A4000C027FFF", "6A82");
    EXPECT("00A4040D03A00000", "9000");
    EXPECT("80F2000112", "8410" ISDR_AID "9000");
    EXPECT("00B082000A", "6D00");
}

TEST(status_shows_the_directory_and_changes_nothing)
{
    powered_card();
    EXPECT("00A4000C022FE2", "9000");
    EXPECT("80F2000000", "6C25");
    EXPECT("80F2000025", MF_FCP "9000");
    EXPECT("80F2020C", "9000");
    EXPECT("00B000000A", RAW_A "9000");
}

TEST(read_binary)
{
    powered_card();
    EXPECT("00A4000C022FE2", "9000");
    EXPECT("00B0000000", "6C0A");
    EXPECT("00B00000", "6C0A");
    EXPECT("00B0000803", "6C02");
    EXPECT("00B0000802", "10F4 9000");
    EXPECT("00B0000002", "9899 9000");
    EXPECT("00B0000A01", "6B00");
    EXPECT("00B0010001", "6B00");
    EXPECT("00B2010401", "6981");
    EXPECT("00B09E0001", "6981");
    EXPECT("00B0870009", "6A82");
    EXPECT("00B09F0001", "6A86");
    EXPECT("00B0C20001", "6A86");
    /* An SFI selects the file, unless the command fails. */
    EXPECT("00B0850003", "6C02");
    EXPECT("00B0000001", "98 9000");
    EXPECT("00B0850101", "6E 9000");
    EXPECT("00B0000002", "656E 9000");
}

TEST(read_record)
{
    const char *const rules[] = {"8001019000 800102A406830101950108 800158A40683010A950108 FFFFFFFFFFFF 9000",
                                 "800101A406830101950108 80015AA40683010A950108 FFFFFFFFFFFFFFFFFFFFFF 9000",
                                 "80015BA40683010A950108 FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF 9000",
                                 "80015EA40683010A950108 FFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFF 9000"};
    powered_card();
    EXPECT("00B201F400", "6C1A");
    EXPECT("00B201F41A", "61184F10" USIM_AID "50045553494D 9000");
    EXPECT("00B202041A", "6A83");
    EXPECT("00A4000C022F06", "9000");
    EXPECT("00B2000421", "6A83");
    EXPECT("00B2010521", "6A86");
    EXPECT("00B2000205", "6C21");
    EXPECT("00B2000221", rules[0]);
    EXPECT("00B2000321", "6A83");
    EXPECT("00B2030421", rules[2]);
    EXPECT("00B2000221", rules[1]);
    EXPECT("00B2000421", rules[1]);
    EXPECT("00B2000221", rules[2]);
    EXPECT("00B2000321", rules[1]);
    /* An SFI clears the pointer. */
    EXPECT("00B2003321", rules[3]);
    EXPECT("00B2000221", "6A83");
}

TEST(f29_the_usim_files_follow_the_enabled_profile)
{
    bench_ready();
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00B0870009", IMSI_A "9000");
    EXPECT("00B0830004", "00000002 9000");
    EXPECT("00B0860002", "0002 9000");
    EXPECT("00B0840005", "0000040003 9000");
    assert_text(run(ENABLE(RAW_B)), "830100");
    EXPECT("00B0870009", IMSI_A "9000");
    restart();
    EXPECT("00B082000A", RAW_B "9000");
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00B0870009", "083901621032547698 9000");
    EXPECT("00B0830004", "00000003 9000");
    EXPECT("00B0860002", "0200 9000");
    assert_text(run(ENABLE(RAW_C)), "830100");
    reset();
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00B0870009", "080910100000000003 9000");
}

TEST(f26_without_a_profile_the_mf_is_bare_and_the_isdr_reachable)
{
    const struct euicc_config config = bench_config();
    bench_blank(&config);
    restart();
    assert_text(exchange("00A40004023F00"),
                "621E 82027821 83023F00 A506800171870101 8A0105 8C0100 C606900100830101 9000");
    EXPECT("00A4000C022FE2", "6A82");
    EXPECT(SELECT_USIM, "6A82");
    assert_text(es10("BF2D00"), "BF2D02A000");
}

TEST(twenty_channels_open_and_close)
{
    powered_card();
    EXPECT("0070000000", "6C01");
    for (unsigned i = 1; i < 20; i++)
        EXPECT("0070000001", text("%02X9000", i));
    EXPECT("0070000001", "6A81");
    EXPECT("4FA4040C10" ISDR_AID, "9000");
    EXPECT(DECLARE_IPAD, "9000");
    assert_text(exchange("CFE2910006BF3E035C015A"), "BF3E125A10" EID "9000");
    EXPECT("0070000500", "6A86");
    EXPECT("0070800500", "9000");
    EXPECT("0070800500", "6881");
    EXPECT("41B082000A", "6881");
    EXPECT("00700005", "9000");
    EXPECT("41B082000A", RAW_A "9000");
    EXPECT("02708000", "9000");
    EXPECT("0070000001", "029000");
    EXPECT("0070800000", "6A86");
    EXPECT("0070801400", "6A86");
    EXPECT("0070400100", "6A86");
    reset();
    EXPECT("01B082000A", "6881");
}

TEST(each_channel_has_its_own_selection)
{
    powered_card();
    EXPECT(SELECT_USIM, "9000");
    EXPECT("00A4000C026F07", "9000");
    EXPECT("0070000001", "019000");
    EXPECT("01A4000C027FFF", "6A82");
    EXPECT("01A4000C022FE2", "9000");
    EXPECT("00B0000009", IMSI_A "9000");
    EXPECT("01B000000A", RAW_A "9000");
    /* Opened from another than the basic channel, it inherits the directory but no EF. */
    EXPECT("01A4040C10" USIM_AID, "9000");
    EXPECT("01A4000C026FAD", "9000");
    EXPECT("0170000001", "029000");
    EXPECT("02B0000004", "6986");
    EXPECT("02B0870009", IMSI_A "9000");
}

TEST(an_extended_le_is_a_limit)
{
    powered_card();
    EXPECT("80F20000000168", MF_FCP "9000");
    EXPECT("00A408040000022FE20168", ICCID_FCP "9000");
    EXPECT("00A408040000022FE20001", "62 6118");
    EXPECT(text("80100000000100%s", repeat("00", 256)), "6700");
}

TEST(a_real_handset_gets_through_its_start_up)
{
    const json_t *steps = json_object_get(test_data_json("uicc/trace-phone-usim-isim.json"), "steps");
    size_t identities = 0;
    size_t i = 0;
    const json_t *step = NULL;
    powered_card();
    json_array_foreach (steps, i, step) {
        if (json_object_get(step, "atr")) {
            reset();
            continue;
        }
        const char *name = test_json_text(step, "name");
        if (strcmp(name, "GET RESPONSE") == 0)
            continue;
        const char *command = test_json_text(step, "command");
        const char *response = exchange(command);
        identities += strcmp(response, RAW_A "9000") == 0 || strcmp(response, IMSI_A "9000") == 0;
        /* It asks for many files that this card lacks, but nothing it sends is malformed. */
        if (strcmp(response, "6700") == 0 || strcmp(response, "6E00") == 0 || strcmp(response, "6A86") == 0 ||
            strcmp(response, "6F00") == 0)
            FAIL("step %zu, %s %s: %s", i, name, command, response);
    }
    assert_in_range(identities, 2, i);
    assert_false(logged("finding"));
}

RUN_TESTS(CARD_TEST(case_4_is_answered_through_get_response),
          CARD_TEST(get_response_takes_parts_and_corrects_le),
          CARD_TEST(any_other_command_discards_the_response), CARD_TEST(f20_a_length_of_00_means_256),
          CARD_TEST(unfit_commands_get_their_status_words),
          CARD_TEST(select_by_identifier_reaches_only_the_neighbours),
          CARD_TEST(a_df_reaches_its_parent_and_the_dfs_beside_it),
          CARD_TEST(writing_to_a_tree_leaves_its_copies_alone), CARD_TEST(select_by_path),
          CARD_TEST(select_by_aid), CARD_TEST(status_shows_the_directory_and_changes_nothing),
          CARD_TEST(read_binary), CARD_TEST(read_record),
          CARD_TEST(f29_the_usim_files_follow_the_enabled_profile),
          CARD_TEST(f26_without_a_profile_the_mf_is_bare_and_the_isdr_reachable),
          CARD_TEST(twenty_channels_open_and_close), CARD_TEST(each_channel_has_its_own_selection),
          CARD_TEST(an_extended_le_is_a_limit), CARD_TEST(a_real_handset_gets_through_its_start_up))
