#include "lab/scenario/cost.h"

#include <string.h>

/* DTLS reports each flight. Over TCP the ClientHello stands for TCP's handshake too, and a full TLS 1.2
 * handshake has a second flight. */
static unsigned round_trips_of(const struct trace_event *event, bool outward)
{
    const struct bytes text = bytes_of_text(event->text);
    if (outward)
        return bytes_equal(bytes_slice(event->bytes, 1, 1), BYTES(3)) ? 2 : 1;
    return bytes_starts_with(text, bytes_of_text("TLSv1.2")) && !strstr(event->text, "resumed");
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
        cost->round_trips += round_trips_of(event, outward);
        break;
    default:
        cost->round_trips += outward && strcmp(event->name, "POST") == 0;
    }
}

void cost_meter_start(struct cost_meter *meter, struct trace *trace)
{
    *meter = (struct cost_meter){
        .reader = {.layers = TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_TLS) | TRACE_BIT(TRACE_NETWORK) |
                             TRACE_BIT(TRACE_DNS) | TRACE_BIT(TRACE_HTTP) | TRACE_BIT(TRACE_COAP),
                   .read = read_event,
                   .context = meter},
    };
    trace_subscribe(trace, &meter->reader);
}
