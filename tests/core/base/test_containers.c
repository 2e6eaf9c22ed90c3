#include "tests/support/support.h"

TEST(slices_are_cut_to_what_there_is)
{
    const struct bytes bytes = hex("010203");
    assert_hex(bytes_slice(bytes, 1, 9), "0203");
    assert_int_equal(bytes_from(bytes, 9).len, 0);
    assert_null(bytes_clone(BYTES_NONE).data);
    assert_non_null(arena_copy(test_arena(), BYTES_EMPTY).data);
}

TEST(a_buffer_inserts_and_consumes)
{
    struct buf buf = {0};
    buf_add_u16(&buf, 0x0104);
    buf_insert(&buf, 1, hex("0203"));
    assert_hex(buf_bytes(&buf), "01020304");
    buf_consume(&buf, 3);
    buf_printf(&buf, "%0300d", 7);
    assert_int_equal(buf.len, 301);
    assert_hex(bytes_slice(buf_bytes(&buf), 0, 2), "0430");
    buf_free(&buf);
}

TEST(a_map_keeps_its_entries_as_it_grows)
{
    static uint32_t values[1000];
    struct map map = {0};
    assert_null(map_remove(&map, hex("00")));
    for (uint32_t i = 0; i < ARRAY_LEN(values); i++)
        map_put(&map, BYTES((uint8_t)i, (uint8_t)(i >> 8)), &values[i]);
    for (uint32_t i = 0; i < ARRAY_LEN(values); i += 2)
        assert_ptr_equal(map_remove(&map, BYTES((uint8_t)i, (uint8_t)(i >> 8))), &values[i]);
    for (uint32_t i = 0; i < ARRAY_LEN(values); i++)
        assert_ptr_equal(map_get(&map, BYTES((uint8_t)i, (uint8_t)(i >> 8))), i % 2 ? &values[i] : NULL);
    assert_int_equal(map.count, 500);
    map_free(&map, NULL);
}

TEST(a_seed_and_purpose_fix_the_stream)
{
    struct rng first = rng_seeded(1, "a");
    struct rng again = rng_seeded(1, "a");
    struct rng other_purpose = rng_seeded(1, "b");
    struct rng other_seed = rng_seeded(2, "a");
    const uint64_t value = rng_next(&first);
    assert_true(value == rng_next(&again));
    assert_true(value != rng_next(&other_purpose));
    assert_true(value != rng_next(&other_seed));
}

RUN_TESTS(cmocka_unit_test(slices_are_cut_to_what_there_is), cmocka_unit_test(a_buffer_inserts_and_consumes),
          cmocka_unit_test(a_map_keeps_its_entries_as_it_grows),
          cmocka_unit_test(a_seed_and_purpose_fix_the_stream))
