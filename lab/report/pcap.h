/* Trace events, live or kept, as pcapng: docs/captures.md. It does no I/O.
 *
 * A secret is often known only after the first packet that needs it. So packets are held back for a while,
 * and secrets overtake them. */
#pragma once

#include "core/net/net.h"

/* What to subscribe to. The loop must have its trace from tap_attach. */
#define PCAP_LAYERS (TRACE_BIT(TRACE_APDU) | TRACE_BIT(TRACE_WIRE))

/* Starts as {0}. */
struct pcap {
    struct buf out; /* whole blocks, for the owner to take and clear whenever it likes */

    bool has_header;
    struct buf held[2]; /* the older first */
    struct buf command; /* an APDU that awaits its response */
    struct buf packet;
    struct buf title; /* for the next packet */
    struct map secrets;
    millis last_time;
    millis time_shift;
    uint32_t flows;
    uint32_t first_flow;
};

/* Whether the event is worth keeping for a later pcap_add. A copy needs all but its text and type. */
bool pcap_needs(const struct trace_event *event);
/* Events of other layers are passed over. */
void pcap_add(struct pcap *pcap, const struct trace_event *event);
/* Whether that line of a key log has lately been added: both ends of a connection may tell it. */
bool pcap_has_secret(const struct pcap *pcap, struct bytes line);
/* Only for several labs in one file: the events that follow are of another, whose clock shows `now`. Its
 * ports and times follow those of the last, and its first packet has the title as a comment. */
void pcap_begin_lab(struct pcap *pcap, millis now, const char *title);
/* Moves all that is held back to `out`. The file is then whole, and can go on. */
void pcap_flush(struct pcap *pcap);
void pcap_free(struct pcap *pcap);
