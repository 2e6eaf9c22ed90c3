/* Making the IPA poll, and waiting for it. */
#include <signal.h>

#include "lab/check/ipa/stand.h"

enum {
    REAL_STEP = 10,
    SIGNAL_STATUS = 128,
    SHELL_CANNOT_RUN = 126,
    SHELL_CANNOT_FIND = 127,
    MOST_ARRIVALS = 20000, /* in one wait; an IPA that never comes to rest is judged on these */
};

static void watch_trigger(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct child *child = &stand->trigger;
    if (!child->pid || child->ended)
        return;
    stand->trigger_seen = stand->count;
    const bool ended = child_wait(child, 0);
    buf_clear(&child->unread);
    if (!ended)
        return;
    if (child->status == SHELL_CANNOT_RUN || child->status == SHELL_CANNOT_FIND)
        check_abort(check, "the shell cannot run your command (status %d)", child->status);
    const int signal = child->status - SIGNAL_STATUS;
    if (signal == SIGSEGV || signal == SIGABRT || signal == SIGBUS || signal == SIGILL || signal == SIGFPE) {
        stand->crash = signal;
        check_note(check, "your command was ended by signal %d", signal);
    }
}

void stand_step(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct error error;
    STAND_MUST(check,
               loop_run(stand->loop, stand->target->outside ? REAL_STEP : SECONDS(1), &error) != LOOP_FAILED,
               error);
    STAND_MUST(check, !stand->plug || vpcd_plug_holds(stand->plug, &error), error);
    watch_trigger(check);
}

/* A command that has ended may have been the IPA, or only a signal to it. */
static bool trigger_has_done_the_work(const struct stand *stand)
{
    return stand->trigger.ended && stand->trigger_seen > stand->trigger_mark;
}

/* Whether the last that the eIM has said is that it has nothing. */
static bool has_been_dismissed(const struct stand *stand)
{
    bool dismissed = false;
    for (const struct arrival *arrival = stand->first; arrival; arrival = arrival->next)
        if (arrival->at <= AT_MOVED_EIM && arrival->type != &sgp32_handle_notification_esipa_type)
            dismissed = json_object_get(arrival->answer, "eimPackageError") != NULL;
    return dismissed;
}

void stand_settle(struct check *check)
{
    struct stand *stand = stand_of(check);
    const struct stand_target *target = stand->target;
    const size_t mark = stand->count;
    const millis deadline = stand->clock.now + 10 * target->patience;
    stand->last_activity = stand->clock.now;
    while (stand->count - mark < MOST_ARRIVALS && stand->clock.now < deadline) {
        stand_step(check);
        const millis silence = stand->clock.now - stand->last_activity;
        const bool done = !target->outside || trigger_has_done_the_work(stand) || has_been_dismissed(stand);
        if (silence >= (done ? target->quiet : target->patience))
            return;
    }
    check_note(check, "the IPA did not come to rest");
}

static void run_command(struct check *check, struct child *child, const char *command, const char *further)
{
    const struct stand *stand = stand_of(check);
    struct arena *arena = stand->arena;
    const char *const environment[] = {
        arena_printf(arena, "EIMLAB_CASE=%s", check_case_of(check)->id),
        arena_printf(arena, "EIMLAB_EIM=%s", stand->sites[AT_EIM].authority),
        arena_printf(arena, "EIMLAB_MOVED_EIM=%s", stand->sites[AT_MOVED_EIM].authority),
        arena_printf(arena, "EIMLAB_SMDP=%s", stand->sites[AT_SMDP].authority),
        arena_printf(arena, "EIMLAB_SMDS=%s", stand->sites[AT_SMDS].authority),
        arena_printf(arena, "EIMLAB_CA_FILE=%s", stand->target->ca_file),
        arena_printf(arena, "EIMLAB_EIM_ID=%s", CERTS_EIM_HOST),
        arena_printf(arena, "EIMLAB_EID=%s", CERTS_DEFAULT_EID),
        further,
        NULL,
    };
    struct error error;
    child_stop(child);
    STAND_MUST(check, child_start(child, command, environment, &error), error);
}

static void trigger(struct check *check)
{
    struct stand *stand = stand_of(check);
    stand_insert_card(check);
    stand->trigger_mark = stand->trigger_seen = stand->count;
    if (!stand->target->outside)
        device_poll(&stand->device);
    else if (stand->target->trigger)
        run_command(check, &stand->trigger, stand->target->trigger, NULL);
}

static const struct arrival *first_request(const struct check *check, size_t mark)
{
    const struct arrival *request = stand_find(check, mark, AT_EIM, NULL);
    return request ? request : stand_find(check, mark, AT_MOVED_EIM, NULL);
}

const struct arrival *stand_try_poll(struct check *check)
{
    struct stand *stand = stand_of(check);
    const struct stand_target *target = stand->target;
    trigger(check);
    const size_t mark = stand->trigger_mark;
    const millis deadline = stand->clock.now + target->patience;
    while (!first_request(check, mark) && !trigger_has_done_the_work(stand) && stand->clock.now < deadline)
        stand_step(check);
    if (first_request(check, mark) || trigger_has_done_the_work(stand))
        stand_settle(check);
    /* No modem is there to act on the card's REFRESH. */
    if (target->outside && stand_card_status(check).change_pending)
        stand_reset_card(check);
    return first_request(check, mark);
}

/* The status with which the card has last refused the IPA's ES10, or 0. */
static uint16_t refusal(const struct check *check, size_t mark)
{
    struct apdu_response response = {0};
    for (const struct arrival *apdu; (apdu = stand_find(check, mark, AT_CONTACTS, "STORE DATA"));
         mark = apdu->number)
        if (!apdu_split_response(apdu->response, &response, NULL))
            return 0;
    return apdu_sw_ok(response.sw) || apdu_sw_is(response.sw, SW_DATA_READY) ? 0 : response.sw;
}

void stand_poll(struct check *check)
{
    struct stand *stand = stand_of(check);
    const size_t mark = stand->count;
    if (stand_try_poll(check)) {
        stand->has_polled = true;
        return;
    }
    /* An IPA that has never polled says nothing about the case. */
    if (!stand->has_polled)
        check_set_stage(check, CHECK_PREPARING);
    const uint16_t sw = refusal(check, mark);
    check_show(check, NULL, BYTES_NONE);
    check_fail(check, "a request at the eIM", "one", "none came%s%s",
               sw ? arena_printf(stand->arena, "; the card answered STORE DATA with %04X", sw) : "",
               sw == SW_CONDITIONS_NOT_SATISFIED ? " (see --ipa-declared)" : "");
}

static bool is_done(const struct stand *stand)
{
    for (const struct offer *offer = stand->offers; offer; offer = offer->next)
        if (!offer->served || (offer->awaits_result && !offer->result))
            return false;
    return true;
}

void stand_run(struct check *check)
{
    stand_poll(check);
    for (int round = 1; round < STAND_ROUNDS && !is_done(stand_of(check)); round++)
        stand_try_poll(check);
}

const struct arrival *stand_await_es10(struct check *check, size_t mark, const char *function,
                                       millis duration)
{
    const struct stand *stand = stand_of(check);
    const millis deadline = stand->clock.now + duration;
    while (!stand_find(check, mark, AT_CARD, function) && stand->clock.now < deadline) {
        if (stand->trigger.ended)
            stand_try_poll(check);
        else
            stand_step(check);
    }
    stand_settle(check);
    return stand_find(check, mark, AT_CARD, function);
}

static void ignore_response(void *context, uint16_t sw, struct bytes response)
{
    (void)context;
    (void)sw;
    (void)response;
}

void stand_order_switch(struct check *check, bool emergency)
{
    struct stand *stand = stand_of(check);
    const struct der_type *type = emergency ? &sgp32_enable_emergency_profile_request_type
                                            : &sgp32_execute_fallback_mechanism_request_type;
    const size_t mark = stand->count;
    struct error error;
    if (stand->target->outside)
        run_command(check, &stand->switcher, stand->target->switcher,
                    emergency ? "EIMLAB_SWITCH=emergency" : "EIMLAB_SWITCH=fallback");
    else
        STAND_MUST(check,
                   device_call(&stand->device, check_encode(check, type, "{'refreshFlag': true}"),
                               ignore_response, NULL, &error),
                   error);
    const char *function = emergency ? "EnableEmergencyProfile" : "ExecuteFallbackMechanism";
    const millis deadline = stand->clock.now + stand->target->patience;
    while (!stand_find(check, mark, AT_CARD, function) && stand->clock.now < deadline)
        stand_step(check);
    stand_expect(check, mark, AT_CARD, function);
    stand_settle(check);
    if (stand->target->outside && stand_card_status(check).change_pending)
        stand_reset_card(check);
}
