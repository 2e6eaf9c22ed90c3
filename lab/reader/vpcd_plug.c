/* A card in vpcd's reader, served from the loop. */
#include <stdlib.h>

#include "lab/reader/vpcd.h"
#include "lab/reader/vpcd_protocol.h"

enum {
    /* pcscd powers a new card up at once. A reader that does not is given this many looks at it. */
    CONTROLS_TO_NOTICE = 4
};

struct vpcd_plug {
    struct vpcd_card card;
    struct tcp_socket *tcp;
    struct error failure; /* empty while it holds */
};

static void received(void *context, struct bytes bytes)
{
    struct vpcd_plug *plug = context;
    struct buf *output = &plug->card.output;
    /* vpcd writes length and message apart, which would cost 40 ms for each APDU. */
    tcp_acknowledge(plug->tcp);
    if (!plug->failure.text[0] && vpcd_card_feed(&plug->card, bytes, &plug->failure) && output->len &&
        tcp_send(plug->tcp, buf_bytes(output), &plug->failure))
        buf_clear(output);
}

static void ended(void *context, const struct error *error)
{
    struct vpcd_plug *plug = context;
    if (error)
        error_format(&plug->failure, "%s; is pcscd running, with the vpcd driver?", error->text);
    else
        error_format(&plug->failure, "vpcd has closed the connection");
}

struct vpcd_plug *vpcd_plug_in(struct loop *loop, const struct net_address *address, struct card_link card,
                               struct error *error)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    struct vpcd_plug *plug = mem_alloc(1, sizeof(*plug));
    plug->card.link = card;
    if (vpcd_card_reset(&plug->card, error))
        plug->tcp = tcp_connect(loop, address, &events, plug, error);
    if (plug->tcp)
        return plug;
    vpcd_unplug(plug);
    return NULL;
}

bool vpcd_plug_noticed(const struct vpcd_plug *plug)
{
    return plug->card.powered_up || plug->card.controls >= CONTROLS_TO_NOTICE;
}

bool vpcd_plug_holds(const struct vpcd_plug *plug, struct error *error)
{
    return !plug->failure.text[0] || error_set(error, "%s", plug->failure.text);
}

void vpcd_unplug(struct vpcd_plug *plug)
{
    if (!plug)
        return;
    tcp_abort(plug->tcp);
    vpcd_card_free(&plug->card);
    free(plug);
}
