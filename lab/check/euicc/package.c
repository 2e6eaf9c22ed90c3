#include "lab/check/euicc/package.h"

#include <inttypes.h>
#include <string.h>

#include "lab/input/validate.h"

enum {
    TAG_SIGNATURE = 0x5F37,
};

#define FORMAT(check, text, format)                                                                          \
    do {                                                                                                     \
        struct buf formatted = {0};                                                                          \
        va_list args;                                                                                        \
        va_start(args, format);                                                                              \
        buf_vprintf(&formatted, (format), args);                                                             \
        va_end(args);                                                                                        \
        (text) = arena_text(check_arena(check), buf_bytes(&formatted));                                      \
        buf_free(&formatted);                                                                                \
    } while (0)

/* Making */

struct bytes pkg_list(struct check *check, const char *kind, const char *commands, ...)
{
    const char *text = NULL;
    FORMAT(check, text, commands);
    return check_encode(check, &sgp32_euicc_package_type, "{'%s': [%s]}", kind, text);
}

static int64_t next_counter(struct check *check, struct signer *signer)
{
    struct card_target *target = card_bench_of(check)->target;
    signer->counter++;
    if (signer->outlasts_cases) {
        target->eim_counter = signer->counter;
        target->eim_counter_moved = true;
    }
    return signer->counter;
}

static struct bytes signed_part(struct check *check, struct pkg pkg)
{
    struct arena *arena = check_arena(check);
    uint8_t eid[EID_LEN];
    memcpy(eid, card_bench_of(check)->eid.data, EID_LEN);
    if (pkg.other_eid) {
        eid[EID_LEN - 2] ^= 1;
        eid_set_check_digits(eid);
    }
    /* Decoded, the commands are written again as they are, be they unknown ones. */
    const struct sgp32_euicc_package_signed data = {
        .eim_id = bytes_of_text(pkg.from->id),
        .eid_value = BYTES_OF(eid),
        .counter_value = pkg.counter.present ? pkg.counter.value : next_counter(check, pkg.from),
        .eim_transaction_id = pkg.transaction_id,
        .euicc_package = DER_DECODE(sgp32_euicc_package, arena,
                                    pkg.commands.data ? pkg.commands : PKG_PSMOS(check, GET_RAT), NULL),
    };
    struct error error;
    const struct bytes bytes = DER_ENCODE(sgp32_euicc_package_signed, arena, &data, &error);
    if (!bytes.data)
        check_abort(check, "the package cannot be made: %s", error.text);
    return bytes;
}

struct bytes pkg_sign(struct check *check, struct pkg pkg)
{
    struct arena *arena = check_arena(check);
    pkg.from = pkg.from ? pkg.from : signer_main(check);
    const struct bytes data = signed_part(check, pkg);
    const struct bytes covered =
        pkg.flaw == PKG_NO_TOKEN_APPENDED
            ? data
            : sgp32_signed_data(arena, data, pkg.token.present ? pkg.token.value : pkg.from->token);
    uint8_t signature[CERTS_SIGNATURE_LEN];
    struct error error;
    if (!certs_sign(card_bench_of(check)->target->keys.crypto, &pkg.from->key, CERTS_MESSAGE(covered),
                    signature, &error))
        check_abort(check, "the package cannot be signed: %s", error.text);
    if (pkg.flaw == PKG_FLIPPED_BIT)
        signature[CERTS_SIGNATURE_LEN - 1] ^= 1;
    struct buf out = {0};
    buf_add(&out, data);
    if (pkg.flaw == PKG_DER_SIGNATURE)
        certs_signature_to_der(&out, signature);
    else
        buf_add(&out, BYTES_OF(signature));
    tlv_wrap(&out, data.len, TAG_SIGNATURE);
    tlv_wrap(&out, 0, sgp32_euicc_package_request_type.tag);
    const struct bytes package = arena_copy(arena, buf_bytes(&out));
    buf_free(&out);
    return package;
}

/* Sending */

static struct pkg_answer answer_of(struct bytes bytes, json_t *json)
{
    json_t *data = check_member(json, "euiccPackageResultSigned.euiccPackageResultDataSigned");
    data = data ? data : check_member(json, "euiccPackageErrorSigned.euiccPackageErrorDataSigned");
    return (struct pkg_answer){bytes, json, data ? data : json_object_get(json, "euiccPackageErrorUnsigned")};
}

struct pkg_answer pkg_read(struct check *check, struct bytes result)
{
    return answer_of(result, check_decode(check, "the result", &sgp32_euicc_package_result_type, result));
}

struct pkg_answer pkg_load(struct check *check, struct bytes package)
{
    struct bytes bytes;
    json_t *json = slot_call_bytes(check, CALL_PACKAGE, package, &bytes);
    return answer_of(bytes, json);
}

struct pkg_answer pkg_send(struct check *check, struct pkg pkg)
{
    return pkg_load(check, pkg_sign(check, pkg));
}

/* Judging */

static void expect_kind(struct check *check, struct pkg_answer answer, const char *kind)
{
    const char *actual = json_object_iter_key(json_object_iter(answer.json));
    const char *code = document_string(answer.data, "euiccPackageErrorCode");
    check_show(check, &sgp32_euicc_package_result_type, answer.bytes);
    CHECK_THAT(check, json_object_get(answer.json, kind), "the answer to the package", kind, "%s%s%s",
               actual ? actual : "nothing", code ? " with " : "", code ? code : "");
}

static bool is_failure(struct check *check, json_t *entry)
{
    const json_t *value = json_object_iter_value(json_object_iter(entry));
    const json_t *code = json_object_get(value, "addEimResultCode");
    code = code ? code : value;
    return json_object_get(value, "profileInfoListError") || json_is_integer(code) ||
           (json_is_string(code) && !check_matches(check, code, "'ok'"));
}

json_t *pkg_expect_result(struct check *check, struct pkg_answer answer)
{
    expect_kind(check, answer, "euiccPackageResultSigned");
    json_t *entries = check_keep(check, json_deep_copy(json_object_get(answer.data, "euiccResult")));
    const size_t count = json_array_size(entries);
    if (count > 1 && json_object_get(json_array_get(entries, count - 1), "processingTerminated") &&
        is_failure(check, json_array_get(entries, count - 2)))
        json_array_remove(entries, count - 1);
    return entries;
}

void pkg_expect_error(struct check *check, struct pkg_answer answer, const char *code)
{
    expect_kind(check, answer, "euiccPackageErrorSigned");
    check_expect(check, "the error", answer.data, "{'euiccPackageErrorCode': '%s'}", code);
}

void pkg_expect_unsigned(struct check *check, struct pkg_answer answer, const struct signer *signer)
{
    expect_kind(check, answer, "euiccPackageErrorUnsigned");
    const char *id = document_string(answer.data, "eimId");
    CHECK_THAT(check, strcmp(id, signer->id) == 0, "the error's eimId", signer->id, "%s", id);
    if (signer->token)
        check_expect(check, "the error", answer.data, "{'associationToken': %" PRId64 "}", signer->token);
    else
        check_expect(check, "the error", answer.data, "{'associationToken': {'absent': true}}");
}

struct certs_public_key pkg_card_key(struct check *check, const char *ci)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    ci =
        ci ? ci : json_string_value(check_member(card_bench_of(check)->info, "euiccCiPKIdListForSigning[0]"));
    const json_t *answer =
        ci ? slot_call(check, CALL_CERTS, "{'euiccCiPKId': '%s'}", ci) : slot_call(check, CALL_CERTS, "{}");
    check_expect(check, "the answer to GetCerts", answer, "{'certs': {}}");
    const struct bytes certificate =
        validated_hex(check_arena(check), json_object_get(answer, "certs"), "euiccCertificate");
    struct certs_public_key key;
    struct error error;
    CHECK_THAT(check, certs_public_key_from_certificate(certificate, &key, &error), "the card's certificate",
               "one with a key on P-256 or brainpoolP256r1", "%s", error.text);
    check_set_stage(check, stage);
    return key;
}

bool pkg_signature_holds(struct check *check, struct pkg_answer answer, const char *ci, int64_t token)
{
    struct arena *arena = check_arena(check);
    const struct certs_public_key key = pkg_card_key(check, ci);
    const struct sgp32_euicc_package_result *result =
        DER_DECODE(sgp32_euicc_package_result, arena, answer.bytes, NULL);
    check_show(check, &sgp32_euicc_package_result_type, answer.bytes);
    if (!result || (!result->euicc_package_result_signed && !result->euicc_package_error_signed))
        return false;
    const struct sgp32_euicc_package_result_signed *good = result->euicc_package_result_signed;
    const struct sgp32_euicc_package_error_signed *bad = result->euicc_package_error_signed;
    const struct bytes data = good ? good->euicc_package_result_data_signed->der.tlv
                                   : bad->euicc_package_error_data_signed->der.tlv;
    return certs_verify(card_bench_of(check)->target->keys.crypto, &key,
                        CERTS_MESSAGE(sgp32_signed_data(arena, data, token)),
                        good ? good->euicc_sign_epr : bad->euicc_sign_epe, NULL);
}

void pkg_expect_signature(struct check *check, struct pkg_answer answer, const struct signer *signer)
{
    CHECK_THAT(
        check, pkg_signature_holds(check, answer, signer->ci, signer->token), "the card's signature",
        arena_printf(check_arena(check), "r and s over the signed data and token %" PRId64, signer->token),
        "one that does not verify so");
}

void pkg_expect_accepted(struct check *check, struct signer *signer)
{
    pkg_expect_result(check, pkg_send(check, (struct pkg){.from = signer}));
}

/* Whole steps */

json_t *pkg_psmos(struct check *check, const char *expected, const char *commands, ...)
{
    const char *text = NULL;
    FORMAT(check, text, commands);
    json_t *entries =
        pkg_expect_result(check, pkg_send(check, (struct pkg){.commands = PKG_PSMOS(check, "%s", text)}));
    check_expect(check, "euiccResult", entries, "%s", expected);
    if (check_matches(check, entries,
                      "{'contains': {'anyOf': [" ENABLED("ok") ", " DISABLED("ok") ", " DELETED("ok") "]}}"))
        slot_complete(check, slot_await_refresh(check));
    return entries;
}

json_t *pkg_ecos(struct check *check, const char *expected, const char *commands, ...)
{
    const char *text = NULL;
    FORMAT(check, text, commands);
    const struct pkg_answer answer = pkg_send(check, (struct pkg){.commands = PKG_ECOS(check, "%s", text)});
    json_t *entries = pkg_expect_result(check, answer);
    if (!check_matches(check, entries, "%s", expected) &&
        check_matches(check, entries, "{'contains': " ADDED("insufficientMemory") "}"))
        check_skip(check, "the card has no room for a further eIM");
    check_expect(check, "euiccResult", entries, "%s", expected);
    /* Some cases send dozens, whose results would push out what the card had stored. */
    if (!card_bench_of(check)->target->fresh)
        slot_try(check, CALL_REMOVE,
                 check_encode(check, &sgp22_notification_sent_request_type, "{'seqNumber': %" PRId64 "}",
                              (int64_t)json_integer_value(json_object_get(answer.data, "seqNumber"))));
    return entries;
}

void pkg_prepare(struct check *check, const char *command, ...)
{
    const char *text = NULL;
    FORMAT(check, text, command);
    const char *name = json_object_iter_key(json_object_iter(check_json(check, "%s", text)));
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    pkg_psmos(check, arena_printf(check_arena(check), "[{'%sResult': 'ok'}]", name), "%s", text);
    check_set_stage(check, stage);
}
