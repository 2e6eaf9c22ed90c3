/* A request and its response at the server, each in blocks if need be (RFC 7252 5, RFC 7959 2). */
#include <string.h>

#include "core/net/coap_server_private.h"

/* Half of ACK_TIMEOUT: a response that takes longer is sent separately (RFC 7252 5.2.2). */
#define PIGGYBACK_WAIT SECONDS(1)

enum {
    /* For the header, the token and the options of a response. */
    RESPONSE_OVERHEAD = 64,
    VERSION_MAX = 8,
};

static millis now_of(const struct coap_peer *peer)
{
    return peer->server->clock->now;
}

static size_t payload_room(const struct coap_peer *peer)
{
    return dtls_room(coap_link_dtls(peer->link)) - RESPONSE_OVERHEAD;
}

static void acknowledge(void *context)
{
    struct coap_peer *peer = context;
    struct coap_origin *origin = &peer->exchange.origin;
    if (origin->type == COAP_CON && !origin->acknowledged)
        coap_link_send_empty(peer->link, COAP_ACK, origin->id, now_of(peer));
    origin->acknowledged = true;
    coap_peer_wake(peer);
}

void coap_exchange_init(struct coap_peer *peer)
{
    timer_init(&peer->exchange.acknowledge, peer->server->clock, acknowledge, peer);
}

void coap_exchange_end(struct coap_peer *peer)
{
    struct coap_exchange *exchange = &peer->exchange;
    if (exchange->state == COAP_DEFERRED)
        exchange->gone(exchange->gone_context);
    exchange->state = COAP_IDLE;
    timer_stop(&exchange->acknowledge);
    arena_free(&exchange->arena);
    buf_free(&exchange->body);
}

/* Answering */

static void answer(struct coap_peer *peer, const struct coap_origin *origin, struct coap_message *message)
{
    message->type = origin->type == COAP_CON && !origin->acknowledged ? COAP_ACK : origin->type;
    message->id = origin->id;
    message->token = (struct bytes){origin->token, origin->token_len};
    coap_link_send(peer->link, message, now_of(peer));
}

static void refuse(struct coap_peer *peer, const struct coap_origin *origin, uint8_t code, const char *why)
{
    struct arena arena = {0};
    struct coap_message message = {.code = code, .payload = bytes_of_text(why)};
    if (code == COAP_TOO_LARGE)
        coap_add_uint(&message, &arena, COAP_SIZE1, (uint32_t)peer->server->options.body_limit);
    answer(peer, origin, &message);
    coap_peer_refused(peer, why);
    arena_free(&arena);
}

/* The block that the client asks for, or a smaller one at the same offset. */
static void add_body(const struct coap_peer *peer, struct coap_block wanted, struct coap_message *message,
                     struct arena *arena)
{
    const struct coap_exchange *exchange = &peer->exchange;
    const struct bytes body = exchange->response.body;
    const size_t offset = coap_block_offset(wanted);
    const uint16_t most = coap_block_size(payload_room(peer));
    const uint16_t size = wanted.present && wanted.size < most ? wanted.size : most;
    coap_add_uint(message, arena, COAP_CONTENT_FORMAT, COAP_FORMAT_OCTETS);
    message->payload = bytes_slice(body, offset, size);
    if (body.len <= size)
        return;
    coap_add_uint(message, arena, COAP_ETAG, exchange->etag);
    coap_add_block(message, arena, COAP_BLOCK2,
                   (struct coap_block){true, (uint32_t)(offset / size), offset + size < body.len, size});
    if (!offset)
        coap_add_uint(message, arena, COAP_SIZE2, (uint32_t)body.len);
}

static void send_response(struct coap_peer *peer, const struct coap_origin *origin)
{
    const struct coap_response *response = &peer->exchange.response;
    struct arena arena = {0};
    struct coap_message message = {.code = response->code};
    if (COAP_CLASS(response->code) != 2)
        message.payload = text_truncate(response->body, payload_room(peer));
    else if (response->body.len)
        add_body(peer, origin->wanted, &message, &arena);
    if (COAP_CLASS(response->code) == 2 && origin->taken.present)
        coap_add_block(&message, &arena, COAP_BLOCK1, origin->taken);
    if (response->version.data && !origin->wanted.number)
        coap_add(&message, COAP_ESIPA_VERSION, bytes_slice(response->version, 0, VERSION_MAX));
    answer(peer, origin, &message);
    arena_free(&arena);
}

void coap_respond(struct coap_request *request, const struct coap_response *response)
{
    struct coap_peer *peer = (struct coap_peer *)request;
    struct coap_exchange *exchange = &peer->exchange;
    exchange->state = COAP_RESPONDING;
    exchange->etag++;
    exchange->response =
        (struct coap_response){response->code, arena_copy(&exchange->arena, response->version),
                               arena_copy(&exchange->arena, response->body)};
    timer_stop(&exchange->acknowledge);
    buf_free(&exchange->body);
    send_response(peer, &exchange->origin);
    coap_peer_wake(peer);
}

void coap_drop(struct coap_request *request)
{
    struct coap_peer *peer = (struct coap_peer *)request;
    peer->exchange.state = COAP_IDLE;
    peer->dropped = true;
    coap_peer_wake(peer);
}

void coap_defer(struct coap_request *request, void (*gone)(void *context), void *context)
{
    struct coap_exchange *exchange = (struct coap_exchange *)request;
    exchange->state = COAP_DEFERRED;
    exchange->gone = gone;
    exchange->gone_context = context;
    timer_start(&exchange->acknowledge, PIGGYBACK_WAIT);
}

/* Requests */

static int32_t find_format(const struct coap_message *message, uint16_t number)
{
    uint32_t format = 0;
    return coap_find_uint(message, number, &format) && format <= UINT16_MAX ? (int32_t)format : -1;
}

static void begin(struct coap_peer *peer, const struct coap_message *message, const char *path)
{
    struct coap_exchange *exchange = &peer->exchange;
    struct arena *arena = &exchange->arena;
    if (exchange->state == COAP_DEFERRED)
        acknowledge(peer);
    coap_exchange_end(peer);
    exchange->state = COAP_GATHERING;
    exchange->tag = arena_copy(arena, coap_find(message, COAP_REQUEST_TAG));
    exchange->request = (struct coap_request){
        .method = message->code,
        .path = arena_text(arena, bytes_of_text(path)),
        .format = find_format(message, COAP_CONTENT_FORMAT),
        .accept = find_format(message, COAP_ACCEPT),
        .version = arena_copy(arena, coap_find(message, COAP_ESIPA_VERSION)),
        .peer = peer->address,
    };
}

static bool is_same_request(const struct coap_exchange *exchange, const struct coap_message *message,
                            const char *path)
{
    return exchange->request.method == message->code && strcmp(exchange->request.path, path) == 0;
}

/* RFC 9175 3.3: blocks with different tags are never joined, and no tag differs from an empty one. */
static bool follows(const struct coap_exchange *exchange, const struct coap_message *message,
                    struct coap_block block, const char *path)
{
    const struct bytes tag = coap_find(message, COAP_REQUEST_TAG);
    return exchange->state == COAP_GATHERING && is_same_request(exchange, message, path) &&
           !tag.data == !exchange->tag.data && bytes_equal(tag, exchange->tag) &&
           coap_block_offset(block) == exchange->body.len;
}

static void handle(struct coap_peer *peer, const struct coap_origin *origin)
{
    struct coap_exchange *exchange = &peer->exchange;
    const struct coap_server_options *options = &peer->server->options;
    exchange->state = COAP_HANDLING;
    exchange->origin = *origin;
    exchange->request.body = buf_bytes(&exchange->body);
    options->handle(options->context, &exchange->request);
    if (exchange->state == COAP_HANDLING)
        coap_respond(&exchange->request, &(struct coap_response){.code = COAP_SERVER_ERROR});
}

static void gather(struct coap_peer *peer, const struct coap_message *message,
                   const struct coap_origin *origin, const char *path)
{
    struct coap_exchange *exchange = &peer->exchange;
    const struct coap_block block = origin->taken;
    const size_t len = message->payload.len;
    const size_t limit = peer->server->options.body_limit;
    uint32_t announced = 0;
    if (block.present && (block.more ? len != block.size : len > block.size)) {
        refuse(peer, origin, COAP_BAD_REQUEST, "the payload does not have the size that Block1 names");
    } else if (coap_block_offset(block) + len > limit ||
               (coap_find_uint(message, COAP_SIZE1, &announced) && announced > limit)) {
        refuse(peer, origin, COAP_TOO_LARGE, "the request is too long");
    } else if (block.number && !follows(exchange, message, block, path)) {
        refuse(peer, origin, COAP_INCOMPLETE, "this block does not follow the one before it");
    } else {
        if (!block.number)
            begin(peer, message, path);
        buf_add(&exchange->body, message->payload);
        if (!block.more) {
            handle(peer, origin);
            return;
        }
        struct coap_message go_on = {.code = COAP_CONTINUE};
        struct arena arena = {0};
        coap_add_block(&go_on, &arena, COAP_BLOCK1, block);
        answer(peer, origin, &go_on);
        arena_free(&arena);
    }
}

/* A POST is never run again to make a later block of its response. */
static void send_later_block(struct coap_peer *peer, const struct coap_message *message,
                             struct coap_origin *origin, const char *path)
{
    const struct coap_exchange *exchange = &peer->exchange;
    origin->taken.present = false;
    if (exchange->state != COAP_RESPONDING || !is_same_request(exchange, message, path))
        refuse(peer, origin, COAP_INCOMPLETE, "there is no response of which this block could be part");
    else if (coap_block_offset(origin->wanted) >= exchange->response.body.len)
        refuse(peer, origin, COAP_BAD_OPTION, "Block2 lies past the end of the response");
    else
        send_response(peer, origin);
}

void coap_exchange_take(struct coap_peer *peer, const struct coap_message *message)
{
    static const uint16_t known[] = {COAP_URI_HOST, COAP_URI_PORT, COAP_URI_PATH, COAP_URI_QUERY,
                                     COAP_ACCEPT,   COAP_BLOCK2,   COAP_BLOCK1,   0};
    if (message->type == COAP_CON && COAP_CLASS(message->code))
        coap_link_send_empty(peer->link, COAP_RST, message->id, now_of(peer));
    if (message->type > COAP_NON || COAP_CLASS(message->code))
        return;
    struct coap_origin origin = {.type = message->type, .id = message->id, .token_len = message->token.len};
    memcpy(origin.token, message->token.data, message->token.len);
    const uint16_t unknown = coap_unknown_critical(message, known);
    struct buf path = {0};
    struct error error;
    coap_write_path(&path, message);
    if (unknown) {
        error_format(&error, "the critical option %u is unknown, repeated or of a wrong length", unknown);
        const bool proxy = unknown == COAP_PROXY_URI || unknown == COAP_PROXY_SCHEME;
        if (message->type == COAP_CON || proxy)
            refuse(peer, &origin, proxy ? COAP_PROXYING_NOT_SUPPORTED : COAP_BAD_OPTION, error.text);
    } else if (!coap_read_block(message, COAP_BLOCK1, &origin.taken, &error) ||
               !coap_read_block(message, COAP_BLOCK2, &origin.wanted, &error)) {
        refuse(peer, &origin, COAP_BAD_REQUEST, error.text);
    } else if (origin.wanted.number) {
        send_later_block(peer, message, &origin, buf_text(&path));
    } else {
        gather(peer, message, &origin, buf_text(&path));
    }
    buf_free(&path);
}
