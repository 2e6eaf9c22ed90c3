/* What the transports share: the pause, the look-up, the route and the watchdog. */
#include <stdlib.h>

#include "ipa/ipad/carrier_private.h"

#define NO_SERVICE "there is no service"

static const struct ipad_transport *transport_of(const struct ipad_carrier *carrier)
{
    return ipa_uses_coap(carrier->ipa, carrier->server) ? &ipad_coaps : &ipad_https;
}

/* Where the connection goes */

static struct error peer_of(const struct ipad_carrier *carrier)
{
    struct error peer;
    error_format(&peer, "%s",
                 carrier->dialled.ip_len ? net_address_format(&carrier->dialled).text
                                         : carrier->server->authority);
    return peer;
}

static void route(struct ipad_carrier *carrier)
{
    const struct ipa_in_device *device = &carrier->ipa->config.device;
    struct ipa_route route = {carrier->server->host, carrier->dialled, carrier->dialled};
    struct error error = {"the device has no route to it"};
    carrier->stage = IPA_STAGE_CONNECTING;
    transport_of(carrier)->routed(carrier, device->route(device->context, &route, &error) ? &route.to : NULL,
                                  error.text);
}

static void looked_up(void *context, const struct dns_answer *answer, const struct error *error)
{
    struct ipad_carrier *carrier = context;
    carrier->lookup = NULL;
    if (!answer) {
        transport_of(carrier)->routed(carrier, NULL, error->text);
        return;
    }
    carrier->dialled = answer->addresses[0];
    carrier->dialled.port = ipa_port(carrier->ipa, carrier->server);
    route(carrier);
}

void ipad_cancel_route(struct ipad_carrier *carrier)
{
    dns_lookup_cancel(carrier->lookup);
    carrier->lookup = NULL;
}

void ipad_find_route(struct ipad_carrier *carrier)
{
    const struct ipa_in_device *device = &carrier->ipa->config.device;
    struct error error = {NO_SERVICE};
    carrier->dialled = carrier->server->address;
    carrier->dialled.port = ipa_port(carrier->ipa, carrier->server);
    carrier->stage = IPA_STAGE_CONNECTING;
    if (carrier->ipa->service != IPA_SERVICE_NORMAL ||
        (device->open_bearer && !device->open_bearer(device->context, &carrier->access, &error))) {
        transport_of(carrier)->routed(carrier, NULL, error.text);
        return;
    }
    if (carrier->dialled.ip_len || !carrier->resolver) {
        route(carrier);
        return;
    }
    carrier->stage = IPA_STAGE_LOOK_UP;
    carrier->lookup = dns_resolve(carrier->resolver, carrier->server->host, looked_up, carrier, &error);
    if (!carrier->lookup)
        transport_of(carrier)->routed(carrier, NULL, error.text);
}

/* What becomes of a call */

void ipad_start_watchdog(struct ipad_carrier *carrier)
{
    carrier->received = 0;
    timer_start(&carrier->watchdog, carrier->ipa->config.watchdog);
}

void ipad_end_call(struct ipad_carrier *carrier)
{
    timer_stop(&carrier->watchdog);
    carrier->progress = BETWEEN_CALLS;
}

static void disconnect(struct ipad_carrier *carrier, bool in_good_order)
{
    ipad_https.hang_up(carrier, in_good_order);
    ipad_coaps.hang_up(carrier, in_good_order);
    ipad_cancel_route(carrier);
}

void ipad_trace_traffic(const struct ipad_carrier *carrier, bool outward, const char *protocol,
                        struct bytes bytes)
{
    ipa_trace_exchange(carrier->ipa->config.trace, carrier->server->party, outward, TRACE_NETWORK, protocol,
                       NULL, bytes);
}

/* Before the server has proved itself, the address may be what is wrong. */
static void doubt_address(const struct ipad_carrier *carrier)
{
    if (carrier->resolver && carrier->dialled.ip_len &&
        (carrier->stage == IPA_STAGE_CONNECTING || carrier->stage == IPA_STAGE_HANDSHAKE))
        dns_resolver_discard(carrier->resolver, carrier->server->host);
}

void ipad_fail_in(struct ipad_carrier *carrier, enum ipa_stage stage, const char *cause)
{
    doubt_address(carrier);
    ipad_end_call(carrier);
    ipa_call_failed(carrier->ipa, stage, peer_of(carrier).text, cause);
}

static void timed_out(void *context)
{
    struct ipad_carrier *carrier = context;
    if (carrier->progress == PAUSING) {
        carrier->progress = PAUSED;
    } else {
        doubt_address(carrier);
        disconnect(carrier, true);
        ipad_end_call(carrier);
        ipa_call_timed_out(carrier->ipa, carrier->stage);
    }
    carrier->advance(carrier->context);
}

/* Making a call */

static void send_call(struct ipad_carrier *carrier, const struct ipa_call *call)
{
    const bool same_server = carrier->server && ipa_same_server(carrier->server, call->server);
    if (!same_server || carrier->progress == TO_REPEAT)
        disconnect(carrier, true);
    if (carrier->progress != TO_REPEAT)
        ipad_start_watchdog(carrier);
    carrier->omit_sni = carrier->omit_sni && same_server;
    carrier->server = call->server;
    carrier->progress = UNDER_WAY;
    carrier->stage = IPA_STAGE_AWAITING;

    struct error error;
    if (transport_of(carrier)->send(carrier, &error))
        return;
    ipad_end_call(carrier);
    ipa_cycle_fail(carrier->ipa->cycle, IPA_UNUSABLE, error.text);
}

static void begin_call(struct ipad_carrier *carrier, const struct ipa_call *call)
{
    if (carrier->progress != BETWEEN_CALLS || !call->pause) {
        send_call(carrier, call);
        return;
    }
    disconnect(carrier, true);
    carrier->progress = PAUSING;
    timer_start(&carrier->watchdog, call->pause);
}

bool ipad_carrier_advance(struct ipad_carrier *carrier)
{
    if (carrier->progress == CUT_OFF && ipa_cycle_call(carrier->ipa->cycle)) {
        ipad_end_call(carrier);
        ipa_call_failed(carrier->ipa, carrier->stage, peer_of(carrier).text, NO_SERVICE);
    }
    while (ipa_cycle_call(carrier->ipa->cycle) && carrier->progress != UNDER_WAY &&
           carrier->progress != PAUSING)
        begin_call(carrier, ipa_cycle_call(carrier->ipa->cycle));
    return !ipa_cycle_call(carrier->ipa->cycle);
}

void ipad_carrier_lose_service(struct ipad_carrier *carrier)
{
    disconnect(carrier, false);
    if (carrier->progress == UNDER_WAY || carrier->progress == TO_REPEAT)
        carrier->progress = CUT_OFF;
}

/* NULL for none, and for one that is not plain text. */
static const char *credential(struct arena *arena, struct bytes text_string)
{
    const struct bytes text = connectivity_text(text_string);
    return text.data ? arena_text(arena, text) : NULL;
}

struct ipad_carrier *ipad_carrier_new(const struct ipad_carrier_setup *setup)
{
    struct ipad_carrier *carrier = mem_alloc(1, sizeof(*carrier));
    carrier->ipa = setup->ipa;
    carrier->resolver = setup->resolver;
    carrier->advance = setup->advance;
    carrier->context = setup->context;
    timer_init(&carrier->watchdog, loop_clock(setup->ipa->config.device.loop), timed_out, carrier);
    const struct connectivity access = ipa_read_access(setup->ipa, &carrier->arena);
    carrier->access = (struct ipa_access){access.apn, credential(&carrier->arena, access.login),
                                          credential(&carrier->arena, access.password)};
    return carrier;
}

void ipad_carrier_free(struct ipad_carrier *carrier, bool in_good_order)
{
    if (!carrier)
        return;
    disconnect(carrier, in_good_order);
    timer_stop(&carrier->watchdog);
    arena_free(&carrier->arena);
    free(carrier);
}
