#include "lab/scenario/cost.h"

#include <string.h>

/* A full TLS 1.2 handshake has a second flight. */
static bool took_two_flights(const struct trace_event *handshake)
{
    return handshake->text && strstr(handshake->text, "TLSv1.2") && !strstr(handshake->text, "resumed");
}

static void read_event(void *context, const struct trace_event *event)
{
    struct outcome_cost *cost = &((struct cost_meter *)context)->cost;
    const bool outward = event->from == PARTY_MODEM || event->from == PARTY_IPA;
    uint64_t *bytes = outward ? &cost->bytes_sent : &cost->bytes_received;
    switch (event->layer) {
    case TRACE_APDU:
        cost->apdus += outward && strcmp(event->name, "STATUS") != 0;
        break;
    case TRACE_NETWORK:
        /* Both IPAs report DNS in its own layer; only the modem reports it here too. */
        if (event->from != PARTY_DNS && event->to != PARTY_DNS)
            *bytes += event->bytes.len;
        break;
    case TRACE_DNS:
        *bytes += event->bytes.len;
        cost->round_trips += outward;
        break;
    case TRACE_TLS:
        /* The ClientHello stands for TCP's handshake and TLS's first flight. */
        cost->round_trips += outward ? 2 : took_two_flights(event);
        break;
    default:
        cost->round_trips += outward;
    }
}

void cost_meter_start(struct cost_meter *meter, struct trace *trace)
{
    *meter = (struct cost_meter){
        .reader = {.layers = TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_TLS) | TRACE_BIT(TRACE_NETWORK) |
                             TRACE_BIT(TRACE_DNS) | TRACE_BIT(TRACE_HTTP),
                   .read = read_event,
                   .context = meter},
    };
    trace_subscribe(trace, &meter->reader);
}
