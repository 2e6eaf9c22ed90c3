/* When a device is called. The store says what is to be sent; memory holds only the pace, so after a restart
 * every device with a queue is called at once. Nothing leaves the queue before TLS is established. */
#include <stdlib.h>
#include <sys/queue.h>

#include "eim/injection_private.h"
#include "eim/views.h"

#define NO_STORE "the eIM cannot use its store"

#define FIRST_PAUSE SECONDS(10)
#define LONGEST_PAUSE MINUTES(15)
/* After a call by the IPA, whose poll may well go on; and after a profile switch. */
#define COURTESY SECONDS(10)
/* For an answer that is to come in a call by the IPA, from the last that was heard of it. */
#define RESULT_PATIENCE MINUTES(2)
#define DOWNLOAD_PATIENCE MINUTES(15)

enum {
    MAX_LINKS = 256,
    /* What stays unacknowledged is delivered again by the IPA's next poll. */
    ACKNOWLEDGEMENT_ATTEMPTS = 4,
};

/* A device, for as long as there is something to tell it. */
struct target {
    struct eim_injector *injector;
    struct bytes eid;
    struct timer timer;
    TAILQ_ENTRY(target) line;
    bool in_line; /* it is due, and waits for a link */
    struct eim_link *link;
    bool awaits_response;
    struct eim_transfer transfer;
    struct der_int heard_at; /* absent: no answer is to come by the IPA's own call */
    struct {
        int64_t operation_id;
        millis until;
        unsigned earlier; /* holds of that operation */
    } hold;               /* the latest for an emergency call */
    unsigned failures;
    struct error reason;
};

struct eim_injector {
    struct eim *eim;
    struct eim_injector_config config;
    struct map targets; /* by EID */
    TAILQ_HEAD(, target) line;
    size_t links;
};

static struct target *find(const struct eim *eim, struct bytes eid)
{
    return eim->injector ? map_get(&eim->injector->targets, eid) : NULL;
}

static void leave_line(struct target *target)
{
    if (target->in_line)
        TAILQ_REMOVE(&target->injector->line, target, line);
    target->in_line = false;
}

static void hang_up(struct target *target)
{
    struct eim_injector *injector = target->injector;
    if (!target->link)
        return;
    eim_link_free(target->link);
    target->link = NULL;
    target->awaits_response = false;
    injector->links--;
}

/* Each link that ends, and each turn that needs none, lets the next in line go. */
static void advance_line(struct eim_injector *injector)
{
    struct target *next = TAILQ_FIRST(&injector->line);
    if (next && injector->links < MAX_LINKS) {
        leave_line(next);
        timer_start(&next->timer, 0);
    }
}

static void release(void *value)
{
    struct target *target = value;
    hang_up(target);
    leave_line(target);
    timer_stop(&target->timer);
    bytes_free(&target->transfer.acknowledgements);
    bytes_free(&target->eid);
    free(target);
}

static void drop(struct target *target)
{
    struct eim_injector *injector = target->injector;
    release(map_remove(&injector->targets, target->eid));
    advance_line(injector);
}

static void rest(struct target *target, millis pause)
{
    hang_up(target);
    timer_start(&target->timer, pause);
    advance_line(target->injector);
}

static millis doubled(millis pause, unsigned times)
{
    for (unsigned i = 0; i < times && pause < LONGEST_PAUSE; i++)
        pause = pause < LONGEST_PAUSE / 2 ? 2 * pause : LONGEST_PAUSE;
    return pause;
}

static void back_off(struct target *target, const char *cause)
{
    const millis pause = doubled(FIRST_PAUSE, target->failures);
    if (++target->failures >= ACKNOWLEDGEMENT_ATTEMPTS)
        bytes_free(&target->transfer.acknowledgements);
    error_format(&target->reason, "%s", cause);
    struct buf wait = {0};
    clock_format_duration(&wait, pause);
    trace_state(target->injector->eim->trace, PARTY_EIM, "injection-failed", "EID %s: %s; trying again in %s",
                eid_text(target->eid).text, cause, buf_text(&wait));
    buf_free(&wait);
    rest(target, pause);
}

/* False if the device is gone. */
static bool begin(struct eim_exchange *exchange, const struct target *target)
{
    eim_begin(exchange, target->injector->eim);
    exchange->device = eim_device_find(exchange, target->eid);
    return exchange->device != NULL;
}

/* A poll is served as soon as the hold is over. A call takes the radio from the emergency, so it waits longer
 * each time. */
static millis end_of_hold(struct target *target, const struct eim_operation *operation)
{
    if (!operation->held_until)
        return 0;
    if (operation->row.id != target->hold.operation_id)
        target->hold.earlier = 0;
    else if (operation->held_until != target->hold.until)
        target->hold.earlier++;
    target->hold.operation_id = operation->row.id;
    target->hold.until = operation->held_until;
    return operation->held_until - EIM_ECALL_PAUSE + doubled(EIM_ECALL_PAUSE, target->hold.earlier);
}

/* CLOCK_NEVER if there is nothing to send. */
static millis due_time(struct eim_exchange *exchange, struct target *target)
{
    const struct eim_operation *first = eim_operation_first(exchange);
    if (target->transfer.acknowledgements.data)
        return 0;
    if (!first)
        return CLOCK_NEVER;
    const bool downloading = first->state == EIM_DELIVERED && first->order.kind == EIM_ORDER_DOWNLOAD_TRIGGER;
    const bool outstanding = first->state == EIM_DELIVERED || first->query != EIM_NO_QUERY;
    const millis given_up = outstanding && target->heard_at.present
                                ? target->heard_at.value + (downloading ? DOWNLOAD_PATIENCE : RESULT_PATIENCE)
                                : 0;
    const millis held_until = end_of_hold(target, first);
    const millis due = given_up > held_until ? given_up : held_until;
    return first->ends_at.present && first->ends_at.value < due ? first->ends_at.value : due;
}

static void send_next(void *context)
{
    struct target *target = context;
    struct eim_exchange exchange;
    const millis due = begin(&exchange, target) ? due_time(&exchange, target) : CLOCK_NEVER;
    const millis now = exchange.eim->clock->now;
    const struct bytes request = due <= now ? eim_transfer_request(&exchange, &target->transfer) : BYTES_NONE;
    const bool stuck = due <= now && !request.data && eim_operation_first(&exchange);
    if (!eim_commit(&exchange, NULL)) {
        back_off(target, NO_STORE);
    } else if (request.data) {
        target->heard_at.present = false;
        target->awaits_response = true;
        eim_link_send(target->link, request);
    } else if (stuck) {
        back_off(target, "its next operation has to wait");
    } else {
        rest(target, 0);
    }
    eim_end(&exchange);
}

static void answered(void *context, struct bytes response, bool kept)
{
    struct target *target = context;
    struct eim_exchange exchange;
    struct error error = {"the device has been removed"};
    target->awaits_response = false;
    const enum eim_transfer_outcome outcome =
        begin(&exchange, target) ? eim_transfer_answered(&exchange, &target->transfer, response, &error)
                                 : EIM_TRANSFER_UNREADABLE;
    /* No limit on deliveries ends a request for certificates, so only its right answer resets the pace. */
    const struct eim_operation *first = exchange.device ? eim_operation_first(&exchange) : NULL;
    const bool in_vain = first && eim_operation_awaits_certificates(first);
    struct error refusal = {NO_STORE};
    const bool stored = !eim_refuse_deviation(&exchange, &refusal) && eim_commit(&exchange, NULL);
    eim_end(&exchange);
    if (!stored) {
        bytes_free(&target->transfer.acknowledgements);
        back_off(target, refusal.text);
        return;
    }
    if (outcome == EIM_TRANSFER_UNREADABLE) {
        error_prefix(&error, "the response is unreadable");
        back_off(target, error.text);
        return;
    }
    if (!in_vain)
        target->failures = 0;
    if (outcome == EIM_TRANSFER_PENDING)
        target->heard_at = DER_INT(target->injector->eim->clock->now);
    if (kept && outcome != EIM_TRANSFER_SWITCHING)
        send_next(target);
    else
        rest(target, outcome == EIM_TRANSFER_SWITCHING ? COURTESY : 0);
}

static void failed(void *context, const char *cause, bool may_have_run)
{
    struct target *target = context;
    if (target->awaits_response && !may_have_run) {
        struct eim_exchange exchange;
        if (begin(&exchange, target))
            eim_transfer_refused(&exchange, &target->transfer);
        if (!eim_commit(&exchange, NULL))
            cause = NO_STORE;
        eim_end(&exchange);
    }
    back_off(target, cause);
}

static void dial(struct target *target, const struct eim_injection *injection)
{
    static const struct eim_link_events events = {send_next, answered, failed};
    struct eim_injector *injector = target->injector;
    struct error error;
    if (injector->links == MAX_LINKS) {
        target->in_line = true;
        TAILQ_INSERT_TAIL(&injector->line, target, line);
        return;
    }
    target->link =
        eim_link_open(injector->eim, &injector->config, target->eid, injection, &events, target, &error);
    if (target->link)
        injector->links++;
    else
        back_off(target, error.text);
}

static void consider(void *context)
{
    struct target *target = context;
    struct eim_exchange exchange;
    const struct eim_injection *injection =
        begin(&exchange, target) ? eim_injection_find(&exchange, target->eid) : NULL;
    const millis due = injection ? due_time(&exchange, target) : CLOCK_NEVER;
    const millis now = exchange.eim->clock->now;
    if (!eim_commit(&exchange, NULL))
        back_off(target, NO_STORE);
    else if (due == CLOCK_NEVER)
        drop(target);
    else if (due > now)
        rest(target, due - now);
    else
        dial(target, injection);
    eim_end(&exchange);
}

/* Whether the device has an address shows when its turn comes. */
void eim_injector_wake(struct eim *eim, struct bytes eid)
{
    if (!eim->injector)
        return;
    struct target *target = find(eim, eid);
    if (!target) {
        target = mem_alloc(1, sizeof(*target));
        *target = (struct target){.injector = eim->injector, .eid = bytes_clone(eid)};
        timer_init(&target->timer, loop_clock(eim->injector->config.loop), consider, target);
        map_put(&eim->injector->targets, eid, target);
    }
    if (!target->link && !target->in_line)
        timer_start(&target->timer, 0);
}

/* An IPA that polls delivers by itself what is still on the card. */
void eim_injector_hear(struct eim *eim, struct bytes eid)
{
    struct target *target = find(eim, eid);
    if (!target)
        return;
    target->heard_at = DER_INT(eim->clock->now);
    bytes_free(&target->transfer.acknowledgements);
    if (!target->link && !target->in_line)
        timer_start(&target->timer, COURTESY);
}

void eim_injector_forget(struct eim *eim, struct bytes eid)
{
    struct target *target = find(eim, eid);
    if (target)
        drop(target);
}

bool eim_injector_awaits(const struct eim *eim, struct bytes eid)
{
    const struct target *target = find(eim, eid);
    return target && target->awaits_response && target->transfer.operation_id;
}

void eim_injector_describe(const struct eim *eim, struct bytes eid, json_t *injection)
{
    const struct target *target = find(eim, eid);
    if (!target || !target->failures)
        return;
    eim_json_put(injection, "failures", json_integer(target->failures));
    eim_json_put(injection, "reason", binding_safe_string(target->reason.text));
}

static void wake_row(void *context, const struct store_row *row)
{
    eim_injector_wake(context, store_bytes(row, 0));
}

bool eim_injector_start(struct eim *eim, const struct eim_injector_config *config, struct error *error)
{
    if (!config->loop || !config->identity || !config->tls || loop_clock(config->loop) != eim->clock)
        return error_set(error, "injection needs a loop on the eIM's clock, a TLS identity and a TLS client");
    if (eim->injector)
        return error_set(error, "this eIM injects already");
    eim->injector = mem_alloc(1, sizeof(*eim->injector));
    *eim->injector = (struct eim_injector){.eim = eim, .config = *config};
    TAILQ_INIT(&eim->injector->line);
    eim->identity.eim_supported_protocol.value |= SGP32_EIM_SUPPORTED_PROTOCOL_EIM_INJECT_HTTPS;
    store_read(eim->store,
               "SELECT eid FROM injections WHERE EXISTS"
               " (SELECT 1 FROM operations INDEXED BY queues WHERE eid = injections.eid AND state <= 1)",
               STORE_NO_VALUES, wake_row, eim);
    return store_commit(eim->store, error);
}

void eim_injector_free(struct eim *eim)
{
    if (eim->injector)
        map_free(&eim->injector->targets, release);
    free(eim->injector);
    eim->injector = NULL;
}
