/* Truncated, over-long, too deep and random input. */
#include <string.h>

#include "tests/euicc/terminal.h"

static const char *nested(size_t depth)
{
    const char *value = "";
    while (depth--)
        value = wrap("BF70", value);
    return value;
}

static void expect_every_cut_refused(const char *request)
{
    const char *before = snapshot();
    const struct bytes whole = hex(request);
    for (size_t len = 1; len < whole.len; len++) {
        buf_clear(&bench.log);
        assert_text(es10(to_hex(bytes_slice(whole, 0, len))), "6A80");
        assert_logged("offset");
    }
    assert_text(es10(text("%s00", request)), "6A80");
    assert_string_equal(snapshot(), before);
    es10(request);
    assert_string_not_equal(snapshot(), before);
}

TEST(u021_a_truncated_request_changes_nothing)
{
    const struct euicc_config config = bench_config();
    bench_ready();
    expect_every_cut_refused(psmo_package(1, DELETE(RAW_B)));
    expect_every_cut_refused("BF3003800101");
    bench_blank(&config);
    restart();
    expect_every_cut_refused(
        wrap("BF57", wrap("A0", wrap("30", text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key))))));
}

static const char *padded_package(size_t padding)
{
    const char *rest = text("A00E" DELETE(RAW_B) "%s", wrap("9F70", repeat("00", padding)));
    return sign_package(package_data(EID, 1, rest), &bench.eim_key, NO_TOKEN);
}

TEST(a_request_may_reach_the_limit_but_not_pass_it)
{
    bench_ready();
    const char *before = snapshot();
    const size_t most = EUICC_MAX_REQUEST_LEN - (strlen(padded_package(1000)) / 2 - 1000);
    assert_text(signed_content(es10(padded_package(most + 1)), "A1"), EIM_ID_TLV "810101 02010F");
    assert_logged("sizeOverflow: it has 16385 bytes, but the card has room for 16384");
    assert_text(es10(wrap("BF2D", wrap("9F70", repeat("00", EUICC_MAX_REQUEST_LEN)))), "6A84");
    assert_logged("6A84: offset 16384");
    assert_text(es10("BF5184FFFFFFFF00"), "6A80");
    assert_string_equal(snapshot(), before);
    assert_text(inside(signed_content(es10(padded_package(most)), "A0"), "30"), "850100");
}

TEST(a_request_that_is_nested_too_deeply_changes_nothing)
{
    bench_ready();
    const char *before = snapshot();
    const char *rest = text("A00E" DELETE(RAW_B) "%s", nested(1000));
    assert_text(es10(sign_package(package_data(EID, 1, rest), &bench.eim_key, NO_TOKEN)), "6A80");
    assert_logged("nested deeper than the limit");
    assert_text(es10(wrap("BF2D", nested(40))), "6A80");
    assert_string_equal(snapshot(), before);
    /* As a command of a signed package it is just one that cannot be read. */
    assert_text(run(text("%s" DELETE(RAW_B), nested(40))), "020102");
}

TEST(no_changed_bit_of_a_package_goes_unnoticed)
{
    bench_ready();
    const char *before = snapshot();
    const struct bytes package = hex(psmo_package(1, DELETE(RAW_B)));
    for (size_t bit = 0; bit < 8 * package.len; bit++) {
        uint8_t *changed = arena_dup(test_arena(), package.data, package.len);
        changed[bit / 8] ^= (uint8_t)(1U << bit % 8);
        es10(to_hex((struct bytes){changed, package.len}));
        assert_int_not_equal(bench.sw, SW_TECHNICAL_PROBLEM);
    }
    assert_string_equal(snapshot(), before);
}

/* Commands that lead somewhere, to be sent as they are or damaged. */
// NOLINTBEGIN(bugprone-suspicious-missing-comma): an AID is joined to its command on purpose
static const char *const seeds[] = {
    DECLARE_IPAD,
    PROFILE_WITH_09,
    PROFILE_RESET_ONLY,
    "0070000001",
    "0170000001",
    "0070800200",
    "00A4040010" ISDR_AID,
    "01A4040C10" ISDR_AID,
    "00A4040410" USIM_AID,
    "02A4040E03A00000",
    "00A40804047FFF6F07",
    "00A40004022F06",
    "00A4030400",
    "00B0000009",
    "00B082000A",
    "00B2000210",
    "00C0000008",
    "01C0000000",
    "80F2000C00",
    "80F2000112",
    "801200000B",
    "801200000B",
    "801400000C810301010982028281830100",
    "801400000D81030101098202828183022002",
    "80C200000ED70C82028281A40101A503001003",
    "81E2110003BF3E03",
    "81E29101035C015A",
    "81E2910003BF2200",
    "81E2910003BF5600",
    "81E2910008BF5505A003800162",
    "81E291000BBF2D08A0039501025C0192",
    "81E2910007BF280481020450",
    "81E2910008BF2B05A003800102",
    "81E2910006BF3003800102",
    "81E2910006BF5803800100",
    "81E2910006BF58038001FF",
    "81E2910006BF5D038001FF",
    "81E2910006BF5E03800100",
    "81E2910006BF6503800178",
    "81E2910007BF420480020780",
    "81E291000FBF570CA00A3008800161830100A500",
};
// NOLINTEND(bugprone-suspicious-missing-comma)

static const char *const psmos[] = {ENABLE(RAW_A),       ENABLE(RAW_B),  ENABLE_WITH_ROLLBACK(RAW_C),
                                    DISABLE(RAW_A),      DISABLE(RAW_B), DELETE(RAW_A),
                                    DELETE(RAW_C),       LIST_STATES,    GET_RAT,
                                    SET_FALLBACK(RAW_B), UNSET_FALLBACK, "A70A8000810388370A820178"};

static void damage(struct rng *rng, struct buf *bytes)
{
    const uint64_t kind = rng_below(rng, 4);
    const size_t at = (size_t)rng_below(rng, bytes->len);
    if (kind == 0)
        bytes->len = at;
    else if (kind == 1)
        rng_fill(rng, buf_extend(bytes, at + 1), at + 1);
    else if (bytes->len)
        bytes->data[at] ^= (uint8_t)(kind == 2 ? rng_next(rng) : 1U << rng_below(rng, 8));
}

static void make_command(struct rng *rng, struct buf *command)
{
    const uint64_t kind = rng_below(rng, 20);
    if (kind == 0) {
        const size_t len = (size_t)rng_below(rng, 300);
        rng_fill(rng, buf_extend(command, len), len);
    } else if (kind == 1) {
        /* Damaged before it is signed, so that it gets as far as the commands. */
        for (uint64_t count = 1 + rng_below(rng, 3); count; count--)
            buf_add(command, hex(psmos[rng_below(rng, ARRAY_LEN(psmos))]));
        if (rng_below(rng, 4) == 0)
            damage(rng, command);
        const struct bytes package = hex(psmo_package(++bench.counter, to_hex(buf_bytes(command))));
        buf_clear(command);
        apdu_build(command, &(struct apdu){.cla = 0x81, .ins = INS_STORE_DATA, .p1 = 0x91, .data = package});
    } else {
        buf_add(command, hex(seeds[rng_below(rng, ARRAY_LEN(seeds))]));
        while (rng_below(rng, 3) == 0)
            damage(rng, command);
    }
}

static void check_invariants(struct bytes command, struct bytes answer)
{
    struct apdu_response response;
    if (!apdu_split_response(answer, &response, NULL) ||
        (response.data.len && !apdu_sw_ok(response.sw) && !apdu_sw_is(response.sw, SW_DATA_READY)))
        FAIL("%s is answered %s", to_hex(command), to_hex(answer));
    const struct euicc_status status = euicc_status(bench.card);
    size_t enabled = 0;
    for (size_t i = 0; i < status.profile_count; i++)
        enabled += euicc_profile_status(bench.card, i).enabled;
    assert_in_range(enabled, 0, 1);
}

TEST(random_apdus_keep_the_card_sound)
{
    struct rng rng = rng_seeded(1, "apdus");
    struct buf command = {0};
    struct buf answer = {0};
    size_t switched = 0;
    size_t deleted = 0;
    for (int card = 0; card < 100; card++) {
        bench_ready();
        for (int i = 0; i < 600; i++) {
            buf_clear(&command);
            buf_clear(&answer);
            make_command(&rng, &command);
            /* A copy of exactly its size, so that a sanitizer sees any read beyond it. */
            struct bytes exact = bytes_clone(buf_bytes(&command));
            REQUIRE(bench.link.transmit(bench.link.card, exact, &answer));
            check_invariants(exact, buf_bytes(&answer));
            bytes_free(&exact);
            if (rng_below(&rng, 200) == 0)
                restart();
        }
        assert_false(logged("card-failure"));
        switched += logged("profile-enabled");
        deleted += logged("profile-deleted");
        restart();
        assert_false(euicc_status(bench.card).change_pending);
        assert_text(run(GET_RAT), GET_RAT);
    }
    /* The run is worth something only if it gets this far. */
    assert_in_range(switched, 50, 100);
    assert_in_range(deleted, 50, 100);
    buf_free(&command);
    buf_free(&answer);
}

RUN_TESTS(CARD_TEST(u021_a_truncated_request_changes_nothing),
          CARD_TEST(a_request_may_reach_the_limit_but_not_pass_it),
          CARD_TEST(a_request_that_is_nested_too_deeply_changes_nothing),
          CARD_TEST(no_changed_bit_of_a_package_goes_unnoticed), CARD_TEST(random_apdus_keep_the_card_sound))
