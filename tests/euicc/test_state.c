/* A card as bytes, and back. */
#include "euicc/state.h"
#include "tests/euicc/toolkit.h"

#define HEADER "65696D6C616220636172640A 0001"

static const char *refusal(struct bytes state)
{
    struct error error;
    /* A copy of exactly its size, so that a sanitizer sees any read beyond it. */
    struct bytes exact = bytes_clone(state);
    struct euicc *card = euicc_restore(exact, &(struct euicc_fittings){0}, &error);
    const char *answer = card ? "restored" : text("%s", error.text);
    bytes_free(&exact);
    euicc_free(card);
    return answer;
}

static struct bytes with_checksum(const char *digits)
{
    uint8_t checksum[EUICC_STATE_CHECKSUM_LEN];
    euicc_state_checksum(hex(digits), checksum);
    return hex(text("%s%s", digits, to_hex(BYTES_OF(checksum))));
}

/* A state of format 1, written out, so that no later version can change what it means. */
static const char *identity(void)
{
    const struct certs_euicc credential = bench_credentials(0);
    const char *members =
        text("800100 8120%s %s %s %s", to_hex(BYTES_OF(credential.key.scalar)),
             wrap("82", to_hex(credential.certificate)), wrap("83", to_hex(credential.eum_certificate)),
             wrap("84", to_hex(credential.ci_key_id)));
    return wrap("A0", text("8010" EID "%s A200 83023B00 8410" ISDR_AID
                           "A514 800102 810101 820101 83020100 84020100 850164 86020640 87023000 89026473",
                           wrap("A1", wrap("30", members))));
}

#define MF "300F 81023F00 820100 83032F0601 880101"
#define ARR "3019 800100 81022F06 820103 83032F0601 84058001019000 850105"
#define PIN(directory, tries)                                                                                \
    "301C 8001" directory "820101 830831323334FFFFFFFF 840103 8501" tries "860101 870100"

/* `files` follow the MF and its EF.ARR. */
static const char *profile_with(const char *raw, const char *state, const char *files, const char *rest)
{
    return wrap("30", text("800110 %s 8413BF2510 5A0A%s91009200 85016E %s%s", state, raw,
                           wrap("A8", text(MF ARR "%s", files)), rest));
}

static const char *profile(const char *raw, const char *state, const char *files)
{
    return profile_with(raw, state, files, "A900");
}

static struct bytes written(const char *profiles, const char *lists, const char *rest)
{
    const char *body = text("%s%s%s 840107 850103 860100%s", identity(), wrap("A1", profiles), lists, rest);
    return with_checksum(text(HEADER "%s", wrap("30", body)));
}

TEST(format_1_stays_readable)
{
    struct error error;
    const struct euicc_config config = bench_config();
    const struct bytes saved =
        written(profile_with(RAW_A, "8100 830100",
                             "301E 800100 81022FE2 820102 83032F0601 840A" RAW_A "860102"
                             "3021 800100 81027FF0 820101 83032F0601 8410" USIM_AID
                             "3018 800103 81026FAD 820102 83032F0601 840400000003 860103",
                             "A91E" PIN("00", "02")),
                "A200 A300", "890178 8A00");
    bench_blank(&config);
    euicc_free(bench.card);
    bench.card = euicc_restore(saved, &(struct euicc_fittings){0}, &error);
    if (!bench.card)
        FAIL("%s", error.text);
    bench.link = euicc_link(bench.card);
    assert_bytes(bench_state(), saved);
    assert_text(reset(), "3B00");
    open_es10();
    assert_text(apdu("00B082000A"), RAW_A "9000");
    assert_text(apdu("00A4040C10" USIM_AID), "9000");
    assert_text(apdu("00B0830004"), "00000003 9000");
    assert_text(apdu("00200001"), "63C2");
    assert_text(es10("BF3C00"), "BF3C07 800178 81026473");
    assert_text(es10("BF2D055C039F7090"), "BF2D0BA009 E307 9F700101 90016E");
    assert_text(inside(es10("BF2200"), "BF22 B4"), "A0050403010200 8100");
    assert_text(es10(wrap("BF57", wrap("A0", wrap("30", text(EIM_ID_TLV "8301008401FF%s",
                                                             key_data(&bench.eim_key)))))),
                "BF5705A003840104");
    bench.token = "840104";
    assert_text(inside(signed_content(es10(psmo_package(1, GET_RAT)), "A0"), "83"), "08");
    assert_true(euicc_status(bench.card).immediate_enable);
    assert_string_equal(euicc_status(bench.card).eid.text, EID);
    assert_bytes(euicc_credential(bench.card, 0)->certificate, bench_credentials(0).certificate);
}

TEST(a_state_that_is_cut_changed_or_too_new_is_refused_with_the_offset)
{
    bench_ready();
    const struct bytes saved = bench_state();
    for (size_t i = 0; i < saved.len; i++) {
        uint8_t *changed = arena_dup(test_arena(), saved.data, saved.len);
        changed[i] ^= (uint8_t)(1U << i % 8);
        assert_contains(refusal((struct bytes){changed, saved.len}), "the card's state: offset ");
        assert_contains(refusal(bytes_slice(saved, 0, i)), "the card's state: offset ");
    }
    assert_contains(refusal(BYTES_NONE), "offset 0: it is cut short");
    assert_contains(refusal(hex(text("%s00", to_hex(saved)))), "33 bytes where a checksum of 32 belongs");
    assert_contains(refusal(bytes_of_text("SQLite format 3")), "offset 0: this is not the state of a card");
    assert_contains(refusal(with_checksum("65696D6C616220636172640A 0002 3000")),
                    "offset 12: format 2 is newer than this program's, which is 1");
}

TEST(a_state_that_no_card_could_have_is_refused)
{
    const char *none = "A200 A300";
    const char *a = profile(RAW_A, "8100 830100", "");
    const char *b = profile(RAW_B, "830100", "");
    const char *deep = "";
    for (int i = 0; i < 100; i++)
        deep = wrap("BF70", deep);
    assert_string_equal(refusal(written(text("%s%s", a, b), none, "")), "restored");
    assert_contains(refusal(written(a, none, "9F7000")), "counting from offset 14");
    assert_contains(refusal(written(a, none, deep)), "nested deeper");
    assert_contains(refusal(written(text("%s%s", b, b), none, "")), "a profile: another has its ICCID");
    assert_contains(refusal(written(text("%s%s%s", a, b, profile(RAW_C, "830100", "")), none, "")),
                    "capacity");
    assert_contains(refusal(written(text("%s%s", a, profile(RAW_B, "8100 830100", "")), none, "")),
                    "enabled too");
    assert_contains(refusal(written(text("%s%s", a, profile(RAW_B, "83020780", "")), none, "")),
                    "pending switch");
    assert_contains(refusal(written(profile(RAW_A, "8303070080", ""), none, "")), "a mark that is unknown");
    assert_contains(refusal(written(profile(RAW_A, "83020308", ""), none, "")), "rollbackResult");
    assert_contains(refusal(written(a, "A20C 300A 80053003800178 810100 A300", "")),
                    "an eIM: eimPublicKeyData");
    assert_contains(refusal(written(a, "A200 A30C 300A 800108 810100 82023000", "")),
                    "number 8 is not yet issued");
    assert_contains(refusal(written(a, "A200 A30C 300A 800107 810100 82023000", "")), "a stored item");
    assert_contains(refusal(written(a, none, "8C0130")), "revocations");
}

static const char *files_refusal(const char *files, const char *rest)
{
    return refusal(written(profile_with(RAW_A, "830100", files, rest), "A200 A300", ""));
}

TEST(files_that_no_card_could_have_are_refused)
{
    assert_contains(files_refusal("300D 800102 81022FE2 820102 830100", "A900"),
                    "file 3: it refers to a file");
    assert_contains(files_refusal("3010 800100 81022FE2 820102 830100 870102", "A900"),
                    "it refers to a file");
    assert_contains(files_refusal("3010 800100 81027F10 820100 830100 890109", "A900"),
                    "it refers to a file");
    assert_contains(files_refusal("300D 800101 81022FE2 820102 830100", "A900"), "it is in no directory");
    assert_contains(files_refusal("3010 800100 81022FE2 820103 830100 840100", "A900"), "records of 0 bytes");
    assert_contains(files_refusal("", "A91E" PIN("01", "03")), "PIN 1 is in no directory");
    assert_contains(files_refusal("", "A91E" PIN("00", "04")), "too many tries");
    assert_contains(files_refusal("", "A900 8A06 3004 8102AA00"), "its kept elements");
    assert_contains(files_refusal("", "A900 8A09 3007 800105 8102AB00"), "belongs to no directory");
}

TEST(the_configuration_is_part_of_the_state)
{
    const struct certs_euicc both[] = {bench_credentials(0), bench_credentials(1)};
    const struct bytes ci = bench_ci(1).certificate;
    const char *const questions[] = {"BF2200", "BF4300", "BF5F00", "BF2D075C0590B799B65A", "BF5600"};
    const char *answers[ARRAY_LEN(questions)];
    struct euicc_config config = bench_config();
    config.credentials = both;
    config.credential_count = 2;
    config.trusted_cis = &ci;
    config.trusted_ci_count = 1;
    config.capacity = (struct euicc_capacity){.profiles = 9, .request_len = 999};
    config.traits = (struct euicc_traits){.no_emergency = true, .reset_after_switch = true};
    config.default_smdp_address = "dp";
    config.rat = DER_DECODE(sgp22_rules_authorisation_table, test_arena(),
                            hex("3012 3010 80020520 A107 30058003EEEEEE 820100"), NULL);
    bench_blank(&config);
    bench_add_profile((struct euicc_profile){.iccid = ICCID_A,
                                             .nickname = "n",
                                             .owner = &(struct sgp22_operator_id){.mcc_mnc = hex("00F110")},
                                             .policy_rules = SGP22_PPR_IDS_PPR2,
                                             .apn = "iot",
                                             .enabled = true});
    bench_add_profile((struct euicc_profile){
        .iccid = ICCID_B, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST), .field_loaded = true});
    bench_add_eim(
        text(EIM_ID_TLV "8301008401FF%s8814%s", key_data(&bench.eim_key), to_hex(both[1].ci_key_id)));
    bench.token = "840101";
    bench.card_key = both[1].key.public_key;
    restart();
    assert_text(es10("BF65028000"), "BF6503800100");
    for (size_t i = 0; i < ARRAY_LEN(questions); i++)
        answers[i] = es10(questions[i]);
    bench_restore();
    restart();
    for (size_t i = 0; i < ARRAY_LEN(questions); i++)
        assert_text(es10(questions[i]), answers[i]);
    assert_true(euicc_status(bench.card).traits.reset_after_switch);
    assert_text(es10("BF3C00"), "BF3C028100");
    assert_text(es10("BF640482020560"), "BF6403800100");
    assert_text(es10("BF3C00"), "BF3C06 80026470 8100");
    assert_text(run(DISABLE(RAW_A) DELETE(RAW_A)), "840100 850103");
}

// NOLINTBEGIN(bugprone-suspicious-missing-comma): an ICCID is joined to its command on purpose
static const char *const psmos[] = {
    ENABLE(RAW_A),
    ENABLE_WITH_ROLLBACK(RAW_A),
    ENABLE_WITH_ROLLBACK(RAW_B),
    ENABLE_WITH_ROLLBACK(RAW_C),
    ENABLE(RAW_E),
    DISABLE(RAW_B),
    DELETE(RAW_C),
    DELETE(RAW_A),
    SET_FALLBACK(RAW_B),
    SET_FALLBACK(RAW_E),
    UNSET_FALLBACK,
    LIST_STATES,
    "A7078000810388370A",
    "BF6503800178",
};
static const char *const functions[] = {
    "BF5803800100", "BF58038001FF", "BF58038001FF", "BF5D03800100", "BF5D038001FF", "BF5E03800100",
    "BF5E038001FF", "BF5B038001FF", "BF5C03800100", "BF5C038001FF", "BF5A03800100", "BF640482020132",
};
// NOLINTEND(bugprone-suspicious-missing-comma)

static const char *random_request(struct rng *rng)
{
    const uint64_t kind = rng_below(rng, 12);
    const char *commands =
        text("%s%s", psmos[rng_below(rng, ARRAY_LEN(psmos))], kind ? "" : psmos[rng_below(rng, 8)]);
    if (kind < 4)
        return psmo_package(++bench.counter, commands);
    if (kind == 4)
        return wrap("BF30", number("80", (int64_t)rng_below(rng, 40)));
    if (kind > 5)
        return functions[rng_below(rng, ARRAY_LEN(functions))];
    const char *eco =
        rng_below(rng, 2) ? "A903800178" : wrap("A8", text("8001788301008401FF%s", key_data(&bench.eim_key)));
    return sign_package(package_data(EID, ++bench.counter, wrap("A1", eco)), &bench.eim_key, NO_TOKEN);
}

/* Returns a digest of each answer. Between steps the card loses power, and with `restore` its memory too. */
static const uint64_t *walk(uint64_t seed, size_t steps, bool restore)
{
    uint64_t *digests = ARENA_ARRAY(test_arena(), uint64_t, steps);
    struct rng rng = rng_seeded(seed, "walk");
    struct euicc_config config = bench_config();
    config.capacity.stored = 4;
    bench_equipped(&config);
    for (size_t i = 0; i < steps; i++) {
        if (restore)
            bench_restore();
        certs_random_reseed(seed + i);
        restart();
        assert_text(apdu(PROFILE_WITH_09), "9000");
        const char *answer = es10(random_request(&rng));
        if (rng_below(&rng, 3) == 0)
            answer = text("%s%s", answer, es10(random_request(&rng)));
        if (bench.sw == 0x910B && rng_below(&rng, 2))
            assert_text(answer_refresh(rng_below(&rng, 2) ? "00" : "2002"), "9000");
        digests[i] = rng_hash(bytes_of_text(text("%s %s", answer, snapshot())));
    }
    assert_false(logged("card-failure"));
    return digests;
}

TEST(a_card_that_is_restored_after_every_step_gives_the_same_answers)
{
    static const char *const events[] = {"rolled-back",      "fallback-left", "emergency-left",
                                         "switch-cancelled", "eim-deleted",   "profile-deleted",
                                         "result-removed",   "store-overflow"};
    enum {
        STEPS = 60
    };
    bool seen[ARRAY_LEN(events)] = {0};
    for (uint64_t seed = 1; seed <= 5; seed++) {
        const uint64_t *kept = walk(seed, STEPS, false);
        const uint64_t *restored = walk(seed, STEPS, true);
        for (size_t i = 0; i < STEPS; i++)
            if (kept[i] != restored[i])
                FAIL("seed %d differs at step %zu", (int)seed, i);
        for (size_t i = 0; i < ARRAY_LEN(events); i++)
            seen[i] = seen[i] || logged(events[i]);
    }
    for (size_t i = 0; i < ARRAY_LEN(events); i++)
        if (!seen[i])
            FAIL("no walk came to %s", events[i]);
}

/* Signatures repeat only with a seeded generator, which has to come before any other use of OpenSSL. */
TEST(the_generator_can_be_seeded)
{
    REQUIRE(certs_random_install(1, NULL));
}

RUN_TESTS(cmocka_unit_test(the_generator_can_be_seeded), CARD_TEST(format_1_stays_readable),
          CARD_TEST(a_state_that_is_cut_changed_or_too_new_is_refused_with_the_offset),
          CARD_TEST(a_state_that_no_card_could_have_is_refused),
          CARD_TEST(files_that_no_card_could_have_are_refused),
          CARD_TEST(the_configuration_is_part_of_the_state),
          CARD_TEST(a_card_that_is_restored_after_every_step_gives_the_same_answers))
