/* What the eIM does about silence and about refusals that may pass. SGP.32 sets no policy; docs/eim.md has
 * this one. Its rule: a card runs one counter value once, so bytes with the same counter can always be sent,
 * and a new counter is taken only when no copy with the old one can have run. The exception is a
 * package that winds the counter back, which goes out only once. */
#include <inttypes.h>

#include "eim/download.h"

enum {
    /* Every card counts this far (SGP.32 2.11.1.1). The counter never comes down, so a guess stays below. */
    COUNTER_LIMIT = 0x7FFFFF
};

static const int64_t counter_steps[] = {0x10, 0x100, 0x1000, 0x10000, 0x100000};

static const eim_request *ask_for_stored_results(struct eim_exchange *exchange,
                                                 struct eim_operation *operation, const char *why)
{
    EIM_STATE(exchange, "results-requested", "#%" PRId64 " %s", operation->row.id, why);
    operation->stored_results = EIM_RESULTS_UNREAD;
    return eim_send_query(exchange, operation, EIM_QUERY_STORED_RESULTS);
}

static bool may_be_installed(struct eim_exchange *exchange, const struct eim_operation *operation)
{
    const struct eim_session *session =
        operation->session_id ? eim_session_by_id(exchange, operation->session_id) : NULL;
    return session && session->stage == EIM_SESSION_BOUND;
}

static const eim_request *give_up_on_rewinding(struct eim_exchange *exchange, struct eim_operation *operation)
{
    eim_operation_finish(
        exchange, operation, BYTES_NONE,
        arena_printf(exchange->arena,
                     "it has no usable result and may have run; it is not sent again, since it "
                     "lowers this eIM's counter and could run twice%s%s",
                     operation->reason ? "; " : "", operation->reason ? operation->reason : ""));
    return NULL;
}

/* With the same bytes, a repetition of the refusal could pass for the answer to a copy that has run. */
const eim_request *eim_resume(struct eim_exchange *exchange, struct eim_operation *operation)
{
    if (!eim_association_rewinds(exchange, operation))
        return eim_deliver_again(exchange, operation);
    return operation->may_have_run ? give_up_on_rewinding(exchange, operation)
                                   : eim_deliver(exchange, operation);
}

/* Either the request or its answer was lost. */
const eim_request *eim_follow_up(struct eim_exchange *exchange, struct eim_operation *operation)
{
    const bool rewinds = eim_association_rewinds(exchange, operation);
    const bool ask_again = rewinds && operation->stored_results == EIM_RESULTS_UNREAD &&
                           operation->query_deliveries < EIM_MAX_DELIVERIES;
    if (operation->order.kind == EIM_ORDER_PACKAGE && (operation->query == EIM_NO_QUERY || ask_again))
        return ask_for_stored_results(exchange, operation, "has no answer; the card may hold its result");
    if (rewinds)
        return give_up_on_rewinding(exchange, operation);
    if (operation->query == EIM_NO_QUERY && may_be_installed(exchange, operation)) {
        EIM_STATE(exchange, "results-requested",
                  "#%" PRId64 " has no installation result; the card may hold it", operation->row.id);
        return eim_send_query(exchange, operation, EIM_QUERY_NOTIFICATIONS);
    }
    if (operation->deliveries < EIM_MAX_DELIVERIES)
        return eim_deliver_again(exchange, operation);
    eim_operation_finish(exchange, operation, BYTES_NONE,
                         arena_printf(exchange->arena,
                                      "no usable answer to %d deliveries, so it may or may not have run%s%s",
                                      EIM_MAX_DELIVERIES, operation->reason ? "; " : "",
                                      operation->reason ? operation->reason : ""));
    return NULL;
}

/* Back to the front of its queue. */
static void requeue(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                    const char *reason, const char *plan)
{
    operation->may_have_run = eim_operation_may_have_run(operation);
    operation->state = EIM_QUEUED;
    operation->answer = answer;
    operation->reason = reason;
    operation->stored_results = EIM_RESULTS_UNREAD;
    eim_operation_end_query(operation);
    eim_operation_save(exchange, operation);
    eim_trace_operation(exchange, "operation-postponed", operation,
                        arena_printf(exchange->arena, "%s; %s", reason, plan));
}

void eim_after_ecall(struct eim_exchange *exchange, struct eim_operation *operation, struct bytes answer,
                     const char *reason)
{
    operation->held_until = exchange->eim->clock->now + EIM_ECALL_PAUSE;
    if (answer.data) {
        requeue(exchange, operation, answer, reason, "it is sent again later");
        return;
    }
    operation->reason = reason;
    eim_operation_end_query(operation);
    eim_operation_save(exchange, operation);
    eim_trace_operation(exchange, "operation-postponed", operation, reason);
}

/* The error proves nothing, so the token is the operation's alone until a signature confirms it. No token is
 * also what a card says to an eIM that it does not know: that is worth a try only against hearsay. */
void eim_after_unsigned_error(struct eim_exchange *exchange, struct eim_operation *operation,
                              struct bytes answer, const char *reason, struct der_int reported_token)
{
    const bool worth_trying = reported_token.value != operation->token && reported_token.value >= 0 &&
                              (reported_token.present || !exchange->device->token_confirmed);
    const bool rewinds = eim_association_rewinds(exchange, operation);
    /* The other token may be the work of this very package. */
    if (worth_trying && rewinds)
        operation->may_have_run = true;
    if (!worth_trying || rewinds || operation->token_tried || operation->altered ||
        !eim_sign_again(exchange, operation, reported_token.value)) {
        eim_operation_refuse(exchange, operation, answer, reason);
        return;
    }
    operation->token_tried = true;
    requeue(exchange, operation, answer, reason,
            arena_printf(exchange->arena, "token %" PRId64 " is tried once", reported_token.value));
}

static void give_up_on_lost_result(struct eim_exchange *exchange, struct eim_operation *operation,
                                   struct bytes answer, const char *reason)
{
    eim_operation_finish(
        exchange, operation, answer,
        arena_printf(exchange->arena, "%s; an earlier copy may have run, but its result is lost%s%s", reason,
                     operation->reason ? "; " : "", operation->reason ? operation->reason : ""));
}

void eim_after_replay_error(struct eim_exchange *exchange, struct eim_operation *operation,
                            struct bytes answer, const char *reason)
{
    if (!eim_operation_may_have_run(operation) && operation->altered) {
        eim_operation_refuse(exchange, operation, answer, reason);
    } else if (!eim_operation_may_have_run(operation)) {
        operation->recounting = true;
        requeue(exchange, operation, answer, reason, "the card's counter is ahead of the eIM's");
    } else if (operation->stored_results == EIM_RESULTS_READ) {
        give_up_on_lost_result(exchange, operation, answer, reason);
    } else {
        EIM_STATE(exchange, "answer-ignored", "%s, which may only mean that #%" PRId64 " has run", reason,
                  operation->row.id);
        eim_operation_doubt(exchange, operation, reason);
    }
}

static const eim_request *give_up_on_counter(struct eim_exchange *exchange, struct eim_operation *operation,
                                             const char *why)
{
    eim_operation_finish(exchange, operation, operation->answer,
                         arena_printf(exchange->arena,
                                      "the card refused counter %" PRId64
                                      " with replayError(4), and the counter "
                                      "could not be recovered: %s",
                                      eim_operation_package(operation)->counter_value, why));
    return NULL;
}

/* The card never tells its counter. Its stored results come first: they may show it, and they would hold this
 * operation's own result if the IPA had loaded the one delivery twice. */
const eim_request *eim_recount(struct eim_exchange *exchange, struct eim_operation *operation)
{
    if (operation->stored_results == EIM_RESULTS_UNREAD)
        return operation->query_deliveries < EIM_MAX_DELIVERIES
                   ? ask_for_stored_results(exchange, operation,
                                            "drew replayError; results may show the counter")
                   : give_up_on_counter(exchange, operation,
                                        "the IPA does not answer requests for stored results");
    if (operation->may_have_run) {
        give_up_on_lost_result(exchange, operation, operation->answer, "the card answered replayError(4)");
        return NULL;
    }
    struct eim_device *device = exchange->device;
    const bool learnt = device->counter > eim_operation_package(operation)->counter_value;
    if (operation->replays >= ARRAY_LEN(counter_steps))
        return give_up_on_counter(exchange, operation, "the card's is higher than every step that was tried");
    const int64_t step = learnt ? 1 : counter_steps[operation->replays];
    if (!learnt && device->counter > COUNTER_LIMIT - step)
        return give_up_on_counter(exchange, operation,
                                  "the next step would pass 8388607, where cards may stop");
    device->counter += step - 1;
    EIM_STATE(exchange, "counter-raised", "#%" PRId64 " is signed again, %s %" PRId64, operation->row.id,
              learnt ? "since a stored result has counter" : "guessing that the card's counter is at most",
              device->counter);
    operation->replays++;
    operation->recounting = false;
    return eim_deliver(exchange, operation);
}

void eim_without_certificates(struct eim_exchange *exchange, struct eim_operation *operation,
                              const char *cause)
{
    EIM_STATE(exchange, "certificates-refused", "%s", cause);
    if (operation->query == EIM_QUERY_CERTIFICATES)
        eim_operations_fail_without_key(exchange, cause);
    else
        eim_operation_finish(
            exchange, operation, BYTES_NONE,
            arena_printf(exchange->arena,
                         "it was not sent, since results under its euiccCiPKId could not be verified: %s",
                         cause));
}
