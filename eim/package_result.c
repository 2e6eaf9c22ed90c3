/* EuiccPackageResult (SGP.32 2.11.2.1): is it genuine, is it new, and which operation does it answer? */
#include <inttypes.h>

#include "eim/exchange.h"

/* What a result and a signed error have in common. */
struct signed_answer {
    const char *what;
    const struct der_source *data;
    struct bytes signature;
    struct bytes eim_id;
    int64_t counter;
    struct bytes transaction_id;
};

/* The card's seqNumber plays no part: it also counts notifications and other eIMs' results. */
static struct eim_operation *claimed_by(struct eim_exchange *exchange, const struct signed_answer *answer)
{
    struct eim_operation *operation = eim_operation_sent_as(exchange, answer->transaction_id);
    const struct sgp32_euicc_package_signed *package = eim_operation_package(operation);
    return package && bytes_equal(answer->eim_id, package->eim_id) &&
                   answer->counter == package->counter_value &&
                   bytes_equal(answer->transaction_id, package->eim_transaction_id)
               ? operation
               : NULL;
}

static bool is_ours(const struct eim_exchange *exchange, const struct signed_answer *answer)
{
    return bytes_equal(answer->eim_id, exchange->eim->identity.eim_id);
}

/* A card may sign the result of a change of CI with either key. */
static bool verifies_with(struct eim_exchange *exchange, const struct signed_answer *answer, int64_t token,
                          struct error *error)
{
    const struct bytes keys[] = {exchange->device->key, exchange->device->next_key};
    struct certs_public_key key;
    for (size_t i = 0; i < ARRAY_LEN(keys); i++)
        if (eim_unpack_key(keys[i], &key) &&
            eim_verify_with_token(&exchange->eim->hook, exchange->eim->crypto, exchange->arena, &key,
                                  answer->data, token, answer->signature, error))
            return true;
    return false;
}

/* SGP.32 v1.0 appends the eIM's signature where v1.2 has the token. */
static bool is_signed_as_in_v1_0(struct eim_exchange *exchange, const struct signed_answer *answer,
                                 const struct eim_operation *claimed)
{
    struct certs_public_key key;
    if (!claimed || !eim_unpack_key(exchange->device->key, &key))
        return false;
    const struct sgp32_euicc_package_request *request = claimed->request->euicc_package_request;
    const struct bytes eim_signature =
        bytes_from(request->der.content, request->euicc_package_signed->der.tlv.len);
    return certs_verify(exchange->eim->crypto, &key, CERTS_MESSAGE(answer->data->tlv, eim_signature),
                        answer->signature, NULL);
}

/* `claimed` is the operation that the answer says it belongs to, or NULL. A forgery does not fail it, since
 * the card's own answer may yet come; the bound on deliveries ends it otherwise. */
static bool verify(struct eim_exchange *exchange, const struct signed_answer *answer,
                   struct eim_operation *claimed)
{
    const struct eim_device *device = exchange->device;
    if (!claimed && !is_ours(exchange, answer)) {
        EIM_STATE(exchange, "answer-ignored", "a %s for another eIM, \"%s\"", answer->what,
                  arena_text(exchange->arena, answer->eim_id));
        return false;
    }
    struct error error;
    int64_t token = claimed ? claimed->token : device->token.value;
    bool genuine = verifies_with(exchange, answer, token, &error);
    if (!genuine && token != device->token.value) {
        token = device->token.value;
        genuine = verifies_with(exchange, answer, token, &error);
    }
    /* Only an answer to what is outstanding shows which token the card has now. */
    if (genuine && claimed && !eim_operation_is_over(claimed))
        eim_confirm_token(exchange, token);
    if (genuine)
        return true;
    if (!device->key.data) {
        exchange->untaken = "the eIM does not have the card's certificate yet";
        EIM_STATE(exchange, "answer-ignored", "a %s that cannot be verified without the card's certificate",
                  answer->what);
        eim_queue_certificates(exchange);
        return false;
    }
    const char *trouble = arena_printf(
        exchange->arena, "a %s for counter %" PRId64 " was discarded: %s (association token %" PRId64 ")%s",
        answer->what, answer->counter, error.text, token,
        is_signed_as_in_v1_0(exchange, answer, claimed)
            ? "; it is signed as in SGP.32 v1.0, over the eimSignature"
            : "");
    EIM_FINDING(exchange, PARTY_EUICC, "bad-signature", "%s", trouble);
    eim_operation_doubt(exchange, claimed, trouble);
    return false;
}

/* An answer to some other package leaves the one in flight alone. */
static void pass_over(struct eim_exchange *exchange, const struct signed_answer *answer, const char *content)
{
    const char *text = arena_printf(
        exchange->arena, "%s for counter %" PRId64 " answers no package in flight", content, answer->counter);
    EIM_STATE(exchange, "answer-ignored", "%s", text);
    struct eim_operation *operation = eim_operation_first(exchange);
    const struct sgp32_euicc_package_signed *package = eim_operation_package(operation);
    if (!package)
        return;
    const bool same_id =
        package->eim_transaction_id.data && bytes_equal(package->eim_transaction_id, answer->transaction_id);
    if (!same_id && (package->counter_value != answer->counter || answer->transaction_id.data))
        return;
    EIM_FINDING(exchange, PARTY_EUICC, "result-mismatch",
                same_id ? "a %s has the eimTransactionId of #%" PRId64 ", but not its eimId and counter"
                        : "a %s has the counter of #%" PRId64 ", but does not echo its eimTransactionId",
                answer->what, operation->row.id);
    eim_operation_doubt(exchange, operation, text);
}

static void take_duplicate(struct eim_exchange *exchange, int64_t seq_number)
{
    EIM_STATE(exchange, "duplicate-result", "seqNumber %" PRId64 " is not new; acknowledged, nothing applied",
              seq_number);
}

static void take_old_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result,
                            struct eim_operation *claimed)
{
    const struct sgp32_euicc_package_result_data_signed *data =
        result->euicc_package_result_signed->euicc_package_result_data_signed;
    if (!claimed || claimed->executed) {
        take_duplicate(exchange, data->seq_number);
    } else if (eim_operation_is_over(claimed) && data->counter_value < exchange->device->counter) {
        eim_take_entries(exchange, claimed, result, true);
    } else {
        const char *trouble = arena_printf(
            exchange->arena, "a result was discarded: its seqNumber %" PRId64 " is not above %" PRId64,
            data->seq_number, exchange->device->seq_number.value);
        EIM_FINDING(exchange, PARTY_EUICC, "old-seq-number", "%s", trouble);
        eim_operation_doubt(exchange, claimed, trouble);
    }
}

static void take_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_result_data_signed *data =
        result->euicc_package_result_signed->euicc_package_result_data_signed;
    const struct signed_answer answer = {
        "result",     &data->der,          result->euicc_package_result_signed->euicc_sign_epr,
        data->eim_id, data->counter_value, data->eim_transaction_id};
    struct eim_device *device = exchange->device;
    struct eim_operation *operation = claimed_by(exchange, &answer);
    /* These bytes were verified when they first came, and may have changed the very key that they need. */
    const bool known = operation && bytes_equal(operation->answer, result->der.tlv);
    if (!known && !verify(exchange, &answer, operation))
        return;
    eim_acknowledge(exchange, data->seq_number);
    if (known) {
        take_duplicate(exchange, data->seq_number);
        return;
    }
    if (device->seq_number.present && data->seq_number <= device->seq_number.value) {
        take_old_result(exchange, result, operation);
        return;
    }
    device->seq_number = DER_INT(data->seq_number);
    if (is_ours(exchange, &answer))
        eim_device_raise_counter(device, data->counter_value); /* the card has stored it */
    if (operation)
        eim_take_entries(exchange, operation, result, false);
    else
        pass_over(exchange, &answer, "a result");
}

static void take_signed_error(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_error_data_signed *data =
        result->euicc_package_error_signed->euicc_package_error_data_signed;
    const struct signed_answer answer = {
        "signed error", &data->der,          result->euicc_package_error_signed->euicc_sign_epe,
        data->eim_id,   data->counter_value, data->eim_transaction_id};
    struct eim_operation *operation = claimed_by(exchange, &answer);
    if (!verify(exchange, &answer, operation))
        return;
    const char *code =
        EIM_WORDS(exchange->arena, sgp32_euicc_package_error_data_signed, data, euicc_package_error_code);
    const char *reason = arena_printf(exchange->arena, "the card refused the package with %s", code);
    const bool in_flight = operation && operation->state == EIM_DELIVERED;
    if (!operation)
        pass_over(exchange, &answer, code);
    else if (!eim_operation_awaits_answer(operation))
        EIM_STATE(exchange, "answer-ignored", "%s for counter %" PRId64 " answers no package in flight", code,
                  answer.counter);
    else if (in_flight && data->euicc_package_error_code == SGP32_EUICC_PACKAGE_ERROR_CODE_REPLAY_ERROR)
        eim_after_replay_error(exchange, operation, result->der.tlv, reason);
    else if (in_flight && data->euicc_package_error_code == SGP32_EUICC_PACKAGE_ERROR_CODE_ECALL_ACTIVE)
        eim_after_ecall(exchange, operation, result->der.tlv, reason);
    else
        eim_operation_refuse(exchange, operation, result->der.tlv, reason);
}

static const char *explain_unsigned_error(struct arena *arena, struct der_int reported, int64_t used)
{
    const char *cause = "it does not know this eIM, or the signature does not verify";
    if (reported.present && reported.value != used)
        cause = arena_printf(arena, "it has association token %" PRId64 ", the eIM %" PRId64, reported.value,
                             used);
    else if (reported.present)
        cause = "the signature does not verify";
    return arena_printf(arena, "the card refused the package with an unsigned error: %s", cause);
}

static void take_unsigned_error(struct eim_exchange *exchange,
                                const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_error_unsigned *error = result->euicc_package_error_unsigned;
    struct eim_operation *operation = eim_operation_sent_as(exchange, error->eim_transaction_id);
    const struct sgp32_euicc_package_signed *package = eim_operation_package(operation);
    if (!package || operation->state != EIM_DELIVERED || !bytes_equal(error->eim_id, package->eim_id)) {
        EIM_STATE(exchange, "answer-ignored", "an unsigned error answers no package in flight");
        return;
    }
    if (package->eim_transaction_id.data && !error->eim_transaction_id.data)
        EIM_DEVIATION(exchange, PARTY_EUICC, "transaction-id-missing",
                      "an unsigned error does not echo the eimTransactionId");
    /* SGP.32 v1.3: the card has not come as far as the signature, so another token is of no use. */
    if (error->euicc_package_unsigned_error_code.value ==
        SGP32_EUICC_PACKAGE_UNSIGNED_ERROR_CODE_SIZE_OVERFLOW) {
        eim_operation_refuse(exchange, operation, result->der.tlv,
                             "the card refused the package with an unsigned error: sizeOverflow(15)");
        return;
    }
    eim_after_unsigned_error(
        exchange, operation, result->der.tlv,
        explain_unsigned_error(exchange->arena, error->association_token, operation->token),
        error->association_token);
}

void eim_take_package_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result)
{
    if (result->euicc_package_result_signed) {
        take_result(exchange, result);
    } else if (result->euicc_package_error_signed) {
        take_signed_error(exchange, result);
    } else if (result->euicc_package_error_unsigned) {
        take_unsigned_error(exchange, result);
    } else {
        const char *trouble = "an EuiccPackageResult of unknown form was discarded";
        EIM_STATE(exchange, "answer-ignored", "%s", trouble);
        eim_operation_doubt(exchange, eim_operation_first(exchange), trouble);
    }
}
