/* The saved form of the IPA's memory. */
#include "ipa/memory.h"
#include "tests/ipa/rig.h"

#define NUMBER(low) "8008 00000000" low
#define ZERO NUMBER("00000000")
#define HEAD(version, rollback_state)                                                                        \
    NUMBER(version)                                                                                          \
    NUMBER("00000010")                                                                                       \
    "81{'49015420323751'}" NUMBER(rollback_state) "81{'a'}" NUMBER("00000007") "81{98}" NUMBER(              \
        "0000EA60") "8100" NUMBER("00000001") "8008 7FFFFFFFFFFFFFFF" ZERO
#define CONTACTS "81{'a'}" NUMBER("00000002") "81{3000}" NUMBER("00000005") "81{'b'}" ZERO "8100" ZERO
#define SAVED "70{" HEAD("00000001", "00000001") CONTACTS "}"

static void keep(void *context, struct bytes state)
{
    *(struct bytes *)context = arena_copy(test_arena(), state);
}

TEST(what_is_restored_is_saved_the_same_and_only_after_a_change)
{
    struct bytes saved = BYTES_NONE;
    struct ipa_memory memory = {.save = keep, .save_context = &saved};
    REQUIRE(ipa_memory_restore(&memory, ber(SAVED), NULL));
    assert_true(memory.rollback.state == IPA_ROLLBACK_ARMED && memory.rollback.counter == 7);
    assert_true(memory.rollback.waited.elapsed == MINUTES(1) && memory.fallback.return_due == CLOCK_NEVER);
    assert_true(memory.contacts->causes == 2 && !memory.contacts->next->former.data);
    ipa_memory_commit(&memory);
    assert_null(saved.data);
    memory.rollback.state = IPA_ROLLBACK_ORDERED;
    ipa_memory_commit(&memory);
    assert_ber(saved, "70{" HEAD("00000001", "00000002") CONTACTS "}");
    memory.fallback.vain_rounds = 3;
    ipa_memory_commit(&memory);
    assert_ber(saved, "70{" HEAD("00000001", "00000002") "8300" NUMBER("00000003") CONTACTS "}");
    ipa_memory_free(&memory);
}

static void assert_refused(struct bytes state, const char *cause)
{
    struct ipa_memory memory = {0};
    struct error error;
    assert_false(ipa_memory_restore(&memory, state, &error));
    assert_contains(error.text, cause);
    ipa_memory_free(&memory);
}

TEST(what_is_cut_short_too_long_or_too_new_is_refused_with_its_offset)
{
    const struct bytes whole = ber(SAVED);
    const struct bytes head = ber(HEAD("00000001", "00000001"));
    for (size_t len = 0; len < whole.len; len++)
        assert_refused(bytes_slice(whole, 0, len), "offset");
    for (size_t len = 0; len < head.len; len++)
        assert_refused(
            ber(arena_printf(test_arena(), "70{%s}", text_hex(test_arena(), bytes_slice(head, 0, len)))),
            "offset");
    assert_refused(ber(SAVED "00"), "more follows");
    assert_refused(ber("70{" HEAD("00000001", "00000001") "81{'a'}}"), "causes");
    assert_refused(ber("70{" HEAD("00000002", "00000001") "}"), "format version: offset 2: 2 is not");
    assert_refused(ber("70{" HEAD("00000001", "00000003") "}"), "rollback state");
    assert_refused(ber("70{" HEAD("00000001", "00000001") "8300" NUMBER("00000019") "}"),
                   "rounds of fallback");
    assert_refused(ber("70{800101}"), "something else");
}

TEST(an_ipa_copes_with_any_damage_that_passes)
{
    const struct bytes whole = ber(SAVED);
    struct world *world = world_new();
    for (size_t at = 0; at < whole.len; at++) {
        struct rig *rig = rig_new(world);
        uint8_t *damaged = arena_dup(test_arena(), whole.data, whole.len);
        damaged[at] ^= 0x41;
        rig->config.saved = (struct bytes){damaged, whole.len};
        rig->ipa = ipa_new(&rig->config, NULL);
        rig->no_service = true;
        if (rig->ipa) {
            first_poll(rig);
            assert_int_equal(ipa_status(rig->ipa).polls_failed, 1);
        }
        rig_free(rig);
    }
    world_free(world);
}

TEST(empty_polls_save_nothing)
{
    struct rig *rig = rig_new(NULL);
    rig_keep_memory(rig);
    first_poll(rig);
    const size_t saves = rig->save_count;
    rig_advance(rig, HOURS(5));
    assert_finished(rig, 6);
    assert_int_equal(rig->save_count, saves);
    rig_free(rig);
}

RUN_TESTS(cmocka_unit_test(what_is_restored_is_saved_the_same_and_only_after_a_change),
          cmocka_unit_test(what_is_cut_short_too_long_or_too_new_is_refused_with_its_offset),
          cmocka_unit_test(an_ipa_copes_with_any_damage_that_passes),
          cmocka_unit_test(empty_polls_save_nothing))
