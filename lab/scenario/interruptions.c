#include "lab/scenario/interruptions.h"

#include <inttypes.h>

#include "lab/input/validate.h"

#define DEFAULT_OUTAGE SECONDS(5)

const struct text_name interruption_kind_names[] = {{INTERRUPT_POWER_CUT, "power-cut"},
                                                    {INTERRUPT_BEARER_LOSS, "bearer-loss"},
                                                    {INTERRUPT_EIM_RESTART, "eim-restart"},
                                                    {0, NULL}};

const struct text_name interruption_point_names[] = {{POINT_APDU, "apdu"},
                                                     {POINT_ES10, "es10"},
                                                     {POINT_EXCHANGE, "exchange"},
                                                     {POINT_PACKET, "packet"},
                                                     {0, NULL}};

struct interruption {
    struct interruption *next;
    enum interruption_kind kind;
    enum interruption_point point;
    uint64_t number; /* from the start of the run */
    bool after;
    millis outage;
    struct interruption_tap *eim;
};

/* Where the run is. */
struct moment {
    enum interruption_point point;
    bool after;
    const char *name;
    const char *peer; /* or NULL */
    /* Of an exchange: */
    const struct interruption_tap *server;
    bool by_eim;
};

static void strike(struct interruptions *all, const struct interruption *it, const struct moment *moment)
{
    struct buf text = {0};
    buf_add_text(&text, text_name_of(interruption_kind_names, it->kind));
    if (it->kind == INTERRUPT_EIM_RESTART)
        buf_printf(&text, " of %s", it->eim->site->host);
    if (moment)
        buf_printf(&text, " %s %s %" PRIu64 " (%s%s%s)", moment->after ? "after" : "before",
                   text_name_of(interruption_point_names, moment->point), it->number, moment->name,
                   moment->peer ? ", " : "", moment->peer ? moment->peer : "");
    trace_state(&all->world->trace, PARTY_LAB, "interruption", "%s", buf_text(&text));
    document_append(all->strikes, document_text(buf_text(&text)));
    buf_free(&text);
    if (it->kind == INTERRUPT_POWER_CUT)
        device_cut_power(all->device, it->outage);
    else if (it->kind == INTERRUPT_BEARER_LOSS)
        device_lose_bearer(all->device, it->outage);
    else
        timer_start(&it->eim->restart, 0);
}

static bool is_party(const struct interruption *it, const struct moment *moment)
{
    if (it->kind == INTERRUPT_EIM_RESTART)
        return moment->by_eim || moment->server == it->eim;
    return !moment->by_eim;
}

/* Whether one has struck a party to the exchange, if it is one. */
static bool pass(struct interruptions *all, struct moment moment)
{
    all->passed[moment.point] += !moment.after || moment.point == POINT_PACKET;
    bool struck = false;
    for (struct interruption **link = &all->waiting; *link;) {
        const struct interruption *it = *link;
        if (it->point != moment.point || it->after != moment.after || it->number != all->passed[it->point]) {
            link = &(*link)->next;
            continue;
        }
        *link = it->next;
        strike(all, it, &moment);
        struck = struck || is_party(it, &moment);
    }
    return struck;
}

static void at_apdu(void *all, struct bytes command, bool acted)
{
    const char *name = command.len > 1 ? apdu_instruction_name(command.data[1]) : "no header";
    (void)pass(all, (struct moment){.point = POINT_APDU, .after = acted, .name = name});
}

/* An IPAe's DNS is among the modem's packets; an IPAd reports its own only as DNS. */
static void read_event(void *context, const struct trace_event *event)
{
    struct interruptions *all = context;
    if (event->layer == TRACE_ES9 && (event->from == PARTY_EIM || event->from == PARTY_IPA))
        all->eim_calls = event->from == PARTY_EIM;
    if (event->layer == TRACE_ES9 || all->device->card.power_cut)
        return;
    if (event->layer == TRACE_ES10) {
        (void)pass(all, (struct moment){
                            .point = POINT_ES10, .after = event->from == PARTY_EUICC, .name = event->name});
        return;
    }
    const bool outward = event->from == PARTY_MODEM || event->from == PARTY_IPA;
    (void)pass(all, (struct moment){.point = POINT_PACKET,
                                    .after = true,
                                    .name = outward ? "sent" : "received",
                                    .peer = text_name_of(party_names, outward ? event->to : event->from)});
}

/* Whether the message is lost. */
static bool pass_exchange(const struct interruption_tap *tap, const char *name, bool by_eim, bool after)
{
    return pass(tap->all, (struct moment){POINT_EXCHANGE, after, name, tap->site->host, tap, by_eim});
}

static void at_esipa(void *context, struct bytes request, struct eim_http_answer *answer)
{
    const struct interruption_tap *tap = context;
    answer->drop = pass_exchange(tap, "ESipa", false, false);
    if (!answer->drop)
        tap->esipa.intercept(tap->esipa.context, request, answer);
    answer->drop |= pass_exchange(tap, "ESipa", false, true);
}

static void at_es9(void *context, enum es9_function function, struct bytes request,
                   struct smdp_http_answer *answer)
{
    const struct interruption_tap *tap = context;
    const char *name = es9_function_name(function);
    answer->drop = pass_exchange(tap, name, tap->all->eim_calls, false);
    if (!answer->drop)
        tap->es9.intercept(tap->es9.context, function, request, answer);
    answer->drop |= pass_exchange(tap, name, tap->all->eim_calls, true);
}

static void restart_eim(void *context)
{
    const struct interruption_tap *tap = context;
    struct error error;
    if (!world_restart_eim(tap->all->world, tap->site, &error))
        trace_state(&tap->all->world->trace, PARTY_LAB, "restore-failed", "%s", error.text);
}

static void tap_site(struct interruptions *all, struct interruption_tap *tap, struct world_site *site)
{
    *tap = (struct interruption_tap){.all = all, .site = site, .esipa = site->esipa, .es9 = site->es9};
    timer_init(&tap->restart, &all->world->clock, restart_eim, tap);
    if (site->esipa.intercept) {
        site->esipa.intercept = at_esipa;
        site->esipa.context = tap;
    }
    if (site->es9.intercept) {
        site->es9.intercept = at_es9;
        site->es9.context = tap;
    }
}

void interruptions_start(struct interruptions *all, struct world *world, struct device *device)
{
    const uint32_t dns = lab_has_ipad(device->description) ? TRACE_BIT(TRACE_DNS) : 0;
    *all = (struct interruptions){
        .world = world,
        .device = device,
        .reader = {.layers = TRACE_BIT(TRACE_ES10) | TRACE_BIT(TRACE_ES9) | TRACE_BIT(TRACE_NETWORK) | dns,
                   .read = read_event,
                   .context = all},
        .strikes = mem_required(json_array()),
    };
    trace_subscribe(&world->trace, &all->reader);
    device->supply.at_apdu = at_apdu;
    device->supply.context = all;
    for (size_t i = 0; i < world->site_count; i++)
        tap_site(all, &all->taps[i], &world->sites[i]);
}

static enum interruption_kind kind_of(const json_t *json)
{
    return (enum interruption_kind)validated_name(json, "interrupt", interruption_kind_names, 0);
}

/* POINT_COUNT if it names none. */
static enum interruption_point point_of(const json_t *json)
{
    return (enum interruption_point)validated_name(json, json_object_get(json, "after") ? "after" : "before",
                                                   interruption_point_names, POINT_COUNT);
}

void interruptions_add(struct interruptions *all, const json_t *json)
{
    const struct world_site *eim = world_find_site(all->world, document_string(json, "at"));
    struct interruption *it =
        ARENA_VALUE(&all->world->arena, struct interruption, .kind = kind_of(json), .point = point_of(json),
                    .after = json_object_get(json, "after") != NULL,
                    .outage = validated_duration(json, "for", DEFAULT_OUTAGE),
                    .eim = &all->taps[eim - all->world->sites]);
    if (it->point == POINT_COUNT) {
        strike(all, it, NULL);
        return;
    }
    it->number = all->passed[it->point] + (uint64_t)validated_integer(json, "number", 1);
    it->next = all->waiting;
    all->waiting = it;
}

void interruptions_finish(struct interruptions *all)
{
    for (const struct interruption *it = all->waiting; it; it = it->next)
        trace_finding(&all->world->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                      "%s was set for %s %" PRIu64 ", but the run had only %" PRIu64,
                      text_name_of(interruption_kind_names, it->kind),
                      text_name_of(interruption_point_names, it->point), it->number, all->passed[it->point]);
    all->waiting = NULL;
}

void interruptions_free(struct interruptions *all)
{
    for (size_t i = 0; i < ARRAY_LEN(all->taps); i++)
        timer_stop(&all->taps[i].restart);
    json_decref(all->strikes);
    all->strikes = NULL;
}

bool interruption_check(const json_t *json, bool outside_eim, struct error *error)
{
    if (!json_object_get(json, "interrupt"))
        return true;
    const bool restart = kind_of(json) == INTERRUPT_EIM_RESTART;
    const enum interruption_point point = point_of(json);
    if (json_object_get(json, "before") && json_object_get(json, "after"))
        return error_set(error, "an interruption comes \"before\" a point or \"after\" it, not both");
    if (point == POINT_COUNT && json_object_get(json, "number"))
        return error_set(error, "\"number\" needs \"before\" or \"after\", to say what is counted");
    if (point == POINT_PACKET && json_object_get(json, "before"))
        return error_set(error, "a packet is seen only once it has passed, so write \"after\"");
    if (restart && json_object_get(json, "for"))
        return error_set(error, "an eIM is back at once, so eim-restart takes no \"for\"");
    if (!restart && json_object_get(json, "at"))
        return error_set(error, "%s strikes the device, and takes no \"at\"",
                         document_string(json, "interrupt"));
    if (outside_eim && (restart || point == POINT_EXCHANGE))
        return error_set(error,
                         "this interruption is at the lab's own servers, so it does not go with --eim");
    return true;
}
