#include "core/net/coap_link.h"

#include <stdlib.h>

enum {
    MAX_RETRANSMIT = 4,
    /* A copy of anything older falls outside DTLS's replay window (RFC 6347 4.1.2.6). */
    REMEMBERED = 64,
    /* A peer that waits for each answer needs only the last; this is for one that does not. */
    ANSWERS_KEPT = 4,
};

struct arrival {
    uint16_t id;
    millis forgotten;
    struct bytes answer;
};

struct coap_link {
    struct tls *dtls;
    struct coap_link_options options;
    struct error end;
    struct buf record;
    uint16_t next_id;
    millis heard;

    /* What is being repeated: a flight, or else a message. */
    unsigned flight;
    struct buf unanswered;
    uint16_t unanswered_id;
    unsigned repetitions;
    millis wait;
    millis due;

    struct arrival arrivals[REMEMBERED];
    size_t arrival_count;
};

static void start_waiting(struct coap_link *link, millis now)
{
    const millis timeout = link->options.ack_timeout;
    link->repetitions = 0;
    link->wait = timeout + (millis)rng_below(&link->options.rng, (uint64_t)timeout / 2);
    link->due = now + link->wait;
}

static void tell_of_flight(const struct coap_link *link, bool repeated)
{
    if (link->options.flight)
        link->options.flight(link->options.context, repeated);
}

static void follow_handshake(struct coap_link *link, millis now)
{
    if (dtls_flight(link->dtls) == link->flight)
        return;
    link->flight = dtls_flight(link->dtls);
    link->due = CLOCK_NEVER;
    if (link->flight) {
        start_waiting(link, now);
        tell_of_flight(link, false);
    }
}

struct coap_link *coap_link_new(struct tls *dtls, const struct coap_link_options *options, millis now)
{
    struct coap_link *link = mem_alloc(1, sizeof(*link));
    link->dtls = dtls;
    link->options = *options;
    if (!options->ack_timeout)
        link->options.ack_timeout = COAP_ACK_TIMEOUT;
    link->next_id = (uint16_t)rng_next(&link->options.rng);
    link->heard = now;
    link->due = CLOCK_NEVER;
    follow_handshake(link, now);
    return link;
}

void coap_link_free(struct coap_link *link)
{
    if (!link)
        return;
    tls_free(link->dtls);
    buf_free(&link->record);
    buf_free(&link->unanswered);
    for (size_t i = 0; i < REMEMBERED; i++)
        bytes_free(&link->arrivals[i].answer);
    free(link);
}

struct tls *coap_link_dtls(const struct coap_link *link)
{
    return link->dtls;
}

const char *coap_link_ended(const struct coap_link *link)
{
    if (tls_state(link->dtls) == TLS_FAILED)
        return dtls_failure(link->dtls);
    if (tls_state(link->dtls) == TLS_CLOSED)
        return "the peer closed the connection";
    return link->end.text[0] ? link->end.text : NULL;
}

millis coap_link_heard(const struct coap_link *link)
{
    return link->heard;
}

/* Sending */

static void observe(const struct coap_link *link, bool outward, struct bytes message)
{
    if (link->options.observe)
        link->options.observe(link->options.context, outward, message);
}

static void transmit(struct coap_link *link, struct bytes message)
{
    if (coap_link_ended(link))
        return;
    if (message.len > dtls_room(link->dtls))
        error_format(&link->end, "a CoAP message of %zu bytes does not fit into a record of %zu", message.len,
                     dtls_room(link->dtls));
    else if (tls_write(link->dtls, message, &link->end))
        observe(link, true, message);
}

static struct arrival *find_arrival(struct coap_link *link, uint16_t id, millis now)
{
    for (size_t i = 0; i < REMEMBERED && i < link->arrival_count; i++)
        if (link->arrivals[i].id == id && now < link->arrivals[i].forgotten)
            return &link->arrivals[i];
    return NULL;
}

void coap_link_send(struct coap_link *link, struct coap_message *message, millis now)
{
    const bool answers = message->type == COAP_ACK || message->type == COAP_RST;
    if (!answers) {
        message->id = link->next_id++;
        coap_link_settle(link);
    }
    struct buf bytes = {0};
    coap_write(&bytes, message);
    transmit(link, buf_bytes(&bytes));
    struct arrival *arrival = answers ? find_arrival(link, message->id, now) : NULL;
    if (arrival)
        bytes_assign(&arrival->answer, buf_bytes(&bytes));
    if (message->type == COAP_CON) {
        buf_add(&link->unanswered, buf_bytes(&bytes));
        link->unanswered_id = message->id;
        start_waiting(link, now);
    }
    buf_free(&bytes);
}

void coap_link_send_empty(struct coap_link *link, enum coap_type type, uint16_t id, millis now)
{
    coap_link_send(link, &(struct coap_message){.type = type, .id = id}, now);
}

void coap_link_settle(struct coap_link *link)
{
    if (link->unanswered.len)
        link->due = CLOCK_NEVER;
    buf_clear(&link->unanswered);
}

millis coap_link_due(const struct coap_link *link)
{
    return coap_link_ended(link) ? CLOCK_NEVER : link->due;
}

void coap_link_expire(struct coap_link *link, millis now)
{
    if (now < coap_link_due(link))
        return;
    if (link->repetitions == MAX_RETRANSMIT || (link->flight && !dtls_repeat_flight(link->dtls))) {
        error_format(&link->end, "no answer to %s that was sent %u times",
                     link->flight ? "a flight" : "a CoAP message", link->repetitions + 1);
        return;
    }
    if (link->flight)
        tell_of_flight(link, true);
    else
        transmit(link, buf_bytes(&link->unanswered));
    link->repetitions++;
    link->wait *= 2;
    link->due = now + link->wait;
}

/* Receiving */

void coap_link_feed(struct coap_link *link, struct bytes datagram, millis now)
{
    dtls_feed(link->dtls, datagram);
    follow_handshake(link, now);
}

/* RFC 7252 4.5: a copy gets the answer that the first one got. */
static bool arrives_first(struct coap_link *link, uint16_t id, millis now)
{
    const struct arrival *earlier = find_arrival(link, id, now);
    if (earlier && earlier->answer.data)
        transmit(link, earlier->answer);
    if (earlier)
        return false;
    const size_t at = link->arrival_count++;
    bytes_free(&link->arrivals[(at + REMEMBERED - ANSWERS_KEPT) % REMEMBERED].answer);
    bytes_free(&link->arrivals[at % REMEMBERED].answer);
    link->arrivals[at % REMEMBERED] = (struct arrival){.id = id, .forgotten = now + COAP_EXCHANGE_LIFETIME};
    return true;
}

static bool is_news(struct coap_link *link, struct bytes bytes, struct coap_message *message, millis now)
{
    struct error error;
    const bool readable = coap_read(bytes, message, &error);
    if (!readable && link->options.malformed)
        link->options.malformed(link->options.context, &error);
    if (!readable && !coap_read_header(bytes, message))
        return false;
    if (message->type == COAP_ACK || message->type == COAP_RST) {
        const bool awaited = readable && link->unanswered.len && message->id == link->unanswered_id;
        if (awaited)
            coap_link_settle(link);
        return awaited;
    }
    if (readable && message->code != COAP_EMPTY)
        return arrives_first(link, message->id, now);
    /* RFC 7252 4.2; that is also how a ping is answered. */
    if (message->type == COAP_CON)
        coap_link_send_empty(link, COAP_RST, message->id, now);
    return false;
}

bool coap_link_receive(struct coap_link *link, struct coap_message *message, millis now)
{
    for (;;) {
        buf_clear(&link->record);
        if (!dtls_read(link->dtls, &link->record))
            return false;
        link->heard = now;
        observe(link, false, buf_bytes(&link->record));
        if (is_news(link, buf_bytes(&link->record), message, now))
            return true;
    }
}
