/* The codec against bytes that other ASN.1 compilers, cards and servers made. */
#include <stdlib.h>
#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

static const struct der_type *type_of(const json_t *vector)
{
    struct error error;
    const char *name =
        arena_printf(test_arena(), "%s:%s", test_json_text(vector, "module"), test_json_text(vector, "type"));
    const struct der_type *type = der_find_type(name, &error);
    if (!type)
        FAIL("%s", error.text);
    return type;
}

static void check_vector(const json_t *vector, size_t line)
{
    const struct der_type *type = type_of(vector);
    const struct bytes der = hex(test_json_text(vector, "der"));
    const json_t *expected = json_object_get(vector, "value");
    const bool strict = !json_is_false(json_object_get(vector, "reencodes"));
    struct arena arena = {0};
    struct der_report report = {0};

    const void *decoded = der_decode(type, &arena, der, &report);
    if (!decoded)
        FAIL("line %zu: %s", line, report.error.text);
    if (strict != (report.note_count == 0))
        FAIL("line %zu: %s", line, strict ? report.notes->text : "no note, though it is not DER");
    json_t *json = der_to_json(type, decoded, DER_JSON_WIRE);
    if (!json_equal(json, expected))
        FAIL("line %zu decodes to %s", line, json_dumps(json, JSON_ENCODE_ANY));
    json_decref(json);
    assert_bytes(der_encode(type, &arena, decoded, NULL), der);

    const void *built = der_from_json(type, &arena, expected, DER_JSON_WIRE, type->name, &report.error);
    if (!built)
        FAIL("line %zu: %s", line, report.error.text);
    if (bytes_equal(der_encode(type, &arena, built, NULL), der) != strict)
        FAIL("line %zu encodes to %s", line, text_hex(&arena, der_encode(type, &arena, built, NULL)));
    arena_free(&arena);
}

static void check_file(const char *name, size_t count)
{
    const json_t *vectors = test_data_json(name);
    assert_int_equal(json_array_size(vectors), count);
    for (size_t i = 0; i < count; i++)
        check_vector(json_array_get(vectors, i), i + 1);
}

TEST(generated_vectors_decode_and_encode)
{
    check_file("wire/der-vectors.jsonl", 540);
}

TEST(real_captures_decode_and_encode)
{
    check_file("wire/real-captures.jsonl", 32);
}

TEST(real_captures_are_recognised_without_a_type)
{
    const json_t *captures = test_data_json("wire/real-captures.jsonl");
    for (size_t i = 0; i < json_array_size(captures); i++) {
        const json_t *capture = json_array_get(captures, i);
        const struct der_type *expected = type_of(capture);
        const struct der_type *guesses[8];
        const size_t count =
            der_guess(hex(test_json_text(capture, "der")), guesses, ARRAY_LEN(guesses), NULL);
        /* This CHOICE has no tag of its own, so the guess is its alternative. */
        const char *name =
            strcmp(expected->name, "PendingNotification") ? expected->name : "ProfileInstallationResult";
        size_t rank = 0;
        while (rank < count && strcmp(guesses[rank]->name, name) != 0)
            rank++;
        if (rank == count)
            FAIL("line %zu: %s was taken for %s", i + 1, name, count ? guesses[0]->name : "nothing");
    }
}

/* An exact copy on the heap, so that a read past the end is seen. */
static void check_damaged(const struct der_type *type, struct bytes damaged, bool must_fail)
{
    struct bytes input = bytes_clone(damaged);
    struct arena arena = {0};
    struct der_report report = {0};
    const void *value = der_decode(type, &arena, input, &report);
    if (value) {
        struct buf dump = {0};
        assert_false(must_fail);
        if (type->kind == DER_SEQUENCE || type->kind == DER_CHOICE || type->kind == DER_LIST)
            assert_bytes(der_encode(type, &arena, value, NULL), input);
        der_dump(&dump, type, value, (struct der_dump_options){0});
        json_decref(der_to_json(type, value, DER_JSON_PRINTED));
        buf_free(&dump);
    } else {
        assert_contains(report.error.text, "offset ");
        assert_true(report.offset <= input.len);
    }
    arena_free(&arena);
    bytes_free(&input);
}

TEST(damaged_vectors_fail_with_an_offset_or_keep_their_bytes)
{
    const json_t *vectors = test_data_json("wire/der-vectors.jsonl");
    struct rng rng = rng_seeded(1, "damage");
    struct buf copy = {0};
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const struct der_type *type = type_of(json_array_get(vectors, i));
        const struct bytes der = hex(test_json_text(json_array_get(vectors, i), "der"));
        for (int round = 0; round < 20 && der.len < 4000; round++) {
            check_damaged(type, bytes_slice(der, 0, rng_below(&rng, der.len)), true);
            buf_clear(&copy);
            buf_add(&copy, der);
            buf_add_u8(&copy, 0x00);
            check_damaged(type, buf_bytes(&copy), true);
            copy.data[rng_below(&rng, der.len)] = (uint8_t)rng_next(&rng);
            check_damaged(type, bytes_slice(buf_bytes(&copy), 0, der.len), false);
        }
    }
    buf_free(&copy);
}

TEST(signatures_cover_the_bytes_that_other_implementations_signed)
{
    const json_t *vectors = json_object_get(test_data_json("wire/signed-packages.json"), "vectors");
    assert_int_equal(json_array_size(vectors), 29);
    for (size_t i = 0; i < json_array_size(vectors); i++) {
        const json_t *vector = json_array_get(vectors, i);
        const struct bytes message = hex(test_json_text(vector, "message"));
        const struct sgp32_euicc_package_request *request =
            DER_DECODE(sgp32_euicc_package_request, test_arena(), message, NULL);
        const struct sgp32_euicc_package_result *result =
            DER_DECODE(sgp32_euicc_package_result, test_arena(), message, NULL);
        struct bytes object = BYTES_NONE;
        if (request)
            object = request->euicc_package_signed->der.tlv;
        else if (result && result->euicc_package_result_signed)
            object = result->euicc_package_result_signed->euicc_package_result_data_signed->der.tlv;
        else if (result && result->euicc_package_error_signed)
            object = result->euicc_package_error_signed->euicc_package_error_data_signed->der.tlv;
        const int64_t token = json_integer_value(json_object_get(vector, "associationToken"));
        assert_hex(sgp32_signed_data(test_arena(), object, token), test_json_text(vector, "signedBytes"));
    }
}

RUN_TESTS(cmocka_unit_test(generated_vectors_decode_and_encode),
          cmocka_unit_test(real_captures_decode_and_encode),
          cmocka_unit_test(real_captures_are_recognised_without_a_type),
          cmocka_unit_test(damaged_vectors_fail_with_an_offset_or_keep_their_bytes),
          cmocka_unit_test(signatures_cover_the_bytes_that_other_implementations_signed))
