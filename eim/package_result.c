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

/* NULL unless the operation went out as a package. */
static const struct sgp32_euicc_package_signed *package_of(struct arena *arena,
                                                           const struct eim_operation *operation)
{
    if (!operation || operation->order.kind != EIM_ORDER_PACKAGE)
        return NULL;
    return eim_sent(arena, operation)->euicc_package_request->euicc_package_signed;
}

/* The card's seqNumber plays no part: it also counts notifications and other eIMs' results. */
static bool answers(struct arena *arena, const struct signed_answer *answer,
                    const struct eim_operation *operation)
{
    const struct sgp32_euicc_package_signed *package = package_of(arena, operation);
    return package && bytes_equal(answer->eim_id, package->eim_id) &&
           answer->counter == package->counter_value &&
           bytes_equal(answer->transaction_id, package->eim_transaction_id);
}

static struct eim_operation *answered_in_flight(struct eim_exchange *exchange,
                                                const struct signed_answer *answer)
{
    struct eim_operation *operation = eim_operation_in_flight(exchange->device);
    return answers(exchange->arena, answer, operation) ? operation : NULL;
}

static bool is_ours(const struct eim_exchange *exchange, const struct signed_answer *answer)
{
    return bytes_equal(answer->eim_id, exchange->eim->identity.eim_id);
}

/* `claimed` is the operation in flight that the answer says it belongs to, or NULL. A forgery does not fail
 * it, since the card's own answer may yet come; the bound on deliveries ends it otherwise. */
static bool verify(struct eim_exchange *exchange, const struct signed_answer *answer,
                   struct eim_operation *claimed)
{
    const struct eim_device *device = exchange->device;
    if (!claimed && !is_ours(exchange, answer)) {
        EIM_STATE(exchange, "answer-ignored", "a %s for another eIM, \"%s\"", answer->what,
                  arena_text(exchange->arena, answer->eim_id));
        return false;
    }
    if (!device->has_key) {
        EIM_STATE(exchange, "answer-ignored", "a %s that cannot be verified without the card's certificate",
                  answer->what);
        return false;
    }
    struct error error;
    if (eim_verify_with_token(exchange->eim->crypto, exchange->arena, &device->key, answer->data,
                              device->token.value, answer->signature, &error))
        return true;
    const char *trouble = arena_printf(
        exchange->arena, "a %s for counter %" PRId64 " was discarded: %s (association token %" PRId64 ")",
        answer->what, answer->counter, error.text, device->token.value);
    EIM_FINDING(exchange, PARTY_EUICC, "bad-signature", "%s", trouble);
    if (claimed)
        eim_operation_note_trouble(claimed, trouble);
    return false;
}

/* An answer to some other package leaves the one in flight alone. */
static void pass_over(struct eim_exchange *exchange, const struct signed_answer *answer, const char *content)
{
    struct eim_operation *operation = eim_operation_in_flight(exchange->device);
    const struct sgp32_euicc_package_signed *package = package_of(exchange->arena, operation);
    const char *text = arena_printf(
        exchange->arena, "%s for counter %" PRId64 " answers no package in flight", content, answer->counter);
    EIM_STATE(exchange, "answer-ignored", "%s", text);
    if (!package)
        return;
    eim_operation_note_trouble(operation, text);
    if (package->eim_transaction_id.data && bytes_equal(package->eim_transaction_id, answer->transaction_id))
        EIM_FINDING(exchange, PARTY_EUICC, "result-mismatch",
                    "a %s has the eimTransactionId of #%" PRIu64 ", but not its eimId and counter",
                    answer->what, operation->id);
    else if (package->counter_value == answer->counter && !answer->transaction_id.data)
        EIM_FINDING(exchange, PARTY_EUICC, "result-mismatch",
                    "a %s has the counter of #%" PRIu64 ", but does not echo its eimTransactionId",
                    answer->what, operation->id);
}

static void take_old_result(struct eim_exchange *exchange, int64_t seq_number, struct eim_operation *claimed)
{
    if (!claimed) {
        EIM_STATE(exchange, "duplicate-result",
                  "seqNumber %" PRId64 " is not new; acknowledged, nothing applied", seq_number);
        return;
    }
    const char *trouble = arena_printf(
        exchange->arena, "a result was discarded: its seqNumber %" PRId64 " is not above %" PRId64,
        seq_number, exchange->device->seq_number.value);
    EIM_FINDING(exchange, PARTY_EUICC, "old-seq-number", "%s", trouble);
    eim_operation_note_trouble(claimed, trouble);
}

static void take_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_result_data_signed *data =
        result->euicc_package_result_signed->euicc_package_result_data_signed;
    const struct signed_answer answer = {
        "result",     &data->der,          result->euicc_package_result_signed->euicc_sign_epr,
        data->eim_id, data->counter_value, data->eim_transaction_id};
    struct eim_device *device = exchange->device;
    struct eim_operation *operation = answered_in_flight(exchange, &answer);
    if (!verify(exchange, &answer, operation))
        return;
    eim_acknowledge(exchange, data->seq_number);
    if (device->seq_number.present && data->seq_number <= device->seq_number.value) {
        take_old_result(exchange, data->seq_number, operation);
        return;
    }
    eim_device_take_seq_number(device, data->seq_number);
    if (is_ours(exchange, &answer))
        eim_device_raise_counter(device, data->counter_value); /* the card has stored it */
    if (!operation && answers(exchange->arena, &answer, device->last_package))
        operation = device->last_package;
    if (operation)
        eim_take_entries(exchange, operation, result);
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
    struct eim_operation *operation = answered_in_flight(exchange, &answer);
    if (!verify(exchange, &answer, operation))
        return;
    const char *code =
        EIM_WORDS(exchange->arena, sgp32_euicc_package_error_data_signed, data, euicc_package_error_code);
    if (!operation) {
        pass_over(exchange, &answer, code);
        return;
    }
    /* To a package sent again, replayError may only mean that the first copy ran. */
    const bool may_have_run = operation->deliveries > 1 &&
                              data->euicc_package_error_code == SGP32_EUICC_PACKAGE_ERROR_CODE_REPLAY_ERROR;
    const char *reason =
        arena_printf(exchange->arena, "the card refused the package with %s%s", code,
                     may_have_run ? "; an earlier copy may have run, but its result is lost" : "");
    if (may_have_run && !operation->result_missing) {
        EIM_STATE(exchange, "answer-ignored",
                  "%s to a second copy of #%" PRIu64 "; the card may hold its result", code, operation->id);
        eim_operation_note_trouble(operation, reason);
        return;
    }
    if (may_have_run && operation->reason)
        reason = arena_printf(exchange->arena, "%s; %s", reason, operation->reason);
    eim_operation_finish(exchange->eim, operation, result->der.tlv, reason);
}

static const char *explain_unsigned_error(struct eim_exchange *exchange,
                                          const struct sgp32_euicc_package_error_unsigned *error)
{
    const struct der_int token = error->association_token;
    const char *cause = "it does not know this eIM, or the signature does not verify";
    if (token.present && token.value != exchange->device->token.value)
        cause = arena_printf(exchange->arena, "it has association token %" PRId64 ", the eIM %" PRId64,
                             token.value, exchange->device->token.value);
    else if (token.present)
        cause = "the signature does not verify";
    return arena_printf(exchange->arena, "the card refused the package with an unsigned error: %s", cause);
}

static void take_unsigned_error(struct eim_exchange *exchange,
                                const struct sgp32_euicc_package_result *result)
{
    const struct sgp32_euicc_package_error_unsigned *error = result->euicc_package_error_unsigned;
    struct eim_operation *operation = eim_operation_in_flight(exchange->device);
    const struct sgp32_euicc_package_signed *package = package_of(exchange->arena, operation);
    if (!package || !bytes_equal(error->eim_id, package->eim_id) ||
        (error->eim_transaction_id.data &&
         !bytes_equal(error->eim_transaction_id, package->eim_transaction_id))) {
        EIM_STATE(exchange, "answer-ignored", "an unsigned error answers no package in flight");
        return;
    }
    if (package->eim_transaction_id.data && !error->eim_transaction_id.data)
        EIM_FINDING(exchange, PARTY_EUICC, "transaction-id-missing",
                    "an unsigned error does not echo the eimTransactionId");
    eim_operation_finish(exchange->eim, operation, result->der.tlv, explain_unsigned_error(exchange, error));
    if (bytes_equal(error->eim_id, exchange->eim->identity.eim_id))
        eim_device_hear_token(exchange->eim, exchange->device, error->association_token);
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
        struct eim_operation *operation = eim_operation_in_flight(exchange->device);
        EIM_STATE(exchange, "answer-ignored", "%s", trouble);
        if (operation)
            eim_operation_note_trouble(operation, trouble);
    }
}
