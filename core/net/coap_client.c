#include "core/net/coap_client.h"

#include <stdlib.h>

enum {
    ECHO_MAX = 40,
    /* For the token, the payload marker, two Block options, Size1, Request-Tag and Echo. */
    OPTION_ROOM = 4 + 1 + 4 + 4 + 6 + 7 + 3 + ECHO_MAX,
};

struct coap_client {
    struct coap_link *link;
    uint32_t tokens; /* counted, as RFC 9175 4.2 asks over DTLS; the tags too */
    uint32_t tags;
    struct bytes echo; /* for the next message */

    /* The POST under way. */
    struct arena arena;
    struct coap_message head; /* what all its messages have */
    struct bytes body;
    size_t body_limit;
    uint16_t size;
    uint32_t tag;
    size_t sent; /* the offset of the block that is out */
    bool in_blocks;
    bool challenged; /* this message has been sent again for an Echo */
    size_t steps;
    struct buf token;
    struct buf received;
    struct bytes etag;
    struct coap_reply reply;
    enum coap_progress progress;
    struct error error;
};

struct coap_client *coap_client_new(struct coap_link *link)
{
    struct coap_client *client = mem_alloc(1, sizeof(*client));
    client->link = link;
    client->progress = COAP_FAILED;
    return client;
}

void coap_client_free(struct coap_client *client)
{
    if (!client)
        return;
    arena_free(&client->arena);
    bytes_free(&client->echo);
    buf_free(&client->token);
    buf_free(&client->received);
    free(client);
}

/* Sending */

static bool has_more_to_send(const struct coap_client *client)
{
    return client->in_blocks && client->sent + client->size < client->body.len;
}

static void add_body(const struct coap_client *client, struct coap_message *message, struct arena *arena)
{
    coap_add_uint(message, arena, COAP_CONTENT_FORMAT, COAP_FORMAT_OCTETS);
    message->payload =
        client->in_blocks ? bytes_slice(client->body, client->sent, client->size) : client->body;
    if (client->in_blocks)
        coap_add_block(message, arena, COAP_BLOCK1,
                       (struct coap_block){true, (uint32_t)(client->sent / client->size),
                                           has_more_to_send(client), client->size});
    if (client->in_blocks && !client->sent)
        coap_add_uint(message, arena, COAP_SIZE1, (uint32_t)client->body.len);
}

static void send_next(struct coap_client *client, millis now)
{
    struct arena arena = {0};
    struct coap_message message = client->head;
    buf_clear(&client->token);
    for (uint32_t rest = ++client->tokens; rest; rest >>= 8)
        buf_add_u8(&client->token, (uint8_t)rest);
    message.token = buf_bytes(&client->token);
    if (!client->received.len)
        add_body(client, &message, &arena);
    /* RFC 7959 2.4: asked before the first block, a server keeps to a size that can be received. */
    if (client->received.len || (client->size < COAP_BLOCK_MAX && !has_more_to_send(client)))
        coap_add_block(
            &message, &arena, COAP_BLOCK2,
            (struct coap_block){true, (uint32_t)(client->received.len / client->size), false, client->size});
    if (client->in_blocks)
        coap_add_uint(&message, &arena, COAP_REQUEST_TAG, client->tag);
    if (client->echo.data)
        coap_add(&message, COAP_ECHO, client->echo);
    coap_link_send(client->link, &message, now);
    bytes_free(&client->echo);
    arena_free(&arena);
}

static void send_from_start(struct coap_client *client, millis now)
{
    client->sent = 0;
    client->in_blocks = client->body.len > client->size;
    client->tag = client->tags++;
    send_next(client, now);
}

bool coap_client_post(struct coap_client *client, const struct coap_post *post, millis now,
                      struct error *error)
{
    struct arena *arena = &client->arena;
    arena_free(arena);
    client->progress = COAP_FAILED;
    client->head = (struct coap_message){.type = COAP_CON, .code = COAP_POST};
    if (!coap_add_target(&client->head, arena, post->target, error))
        return error_wrap(error, "the path");
    if (post->version.len)
        coap_add(&client->head, COAP_ESIPA_VERSION, arena_copy(arena, post->version));
    struct buf head = {0};
    coap_write(&head, &client->head);
    const size_t overhead = head.len + OPTION_ROOM;
    buf_free(&head);
    const size_t room = dtls_room(coap_link_dtls(client->link));
    if (overhead + COAP_BLOCK_MIN > room)
        return error_set(error, "the path leaves no room for a block in a record of %zu bytes", room);
    const size_t wanted = post->block_size ? post->block_size : COAP_BLOCK_MAX;
    client->size = coap_block_size(wanted < room - overhead ? wanted : room - overhead);
    client->body = arena_copy(arena, post->body);
    client->body_limit = post->body_limit;
    client->challenged = false;
    client->steps = 0;
    buf_clear(&client->received);
    client->progress = COAP_UNDER_WAY;
    send_from_start(client, now);
    return true;
}

/* Receiving. These return false to fail the POST. */

static bool finish(struct coap_client *client)
{
    client->reply.body = buf_bytes(&client->received);
    client->progress = COAP_ANSWERED;
    return true;
}

/* RFC 7959 2.5: the server may ask for smaller blocks from here on. */
static bool continue_request(struct coap_client *client, struct coap_block taken, millis now)
{
    if (!taken.present)
        return error_set(&client->error, "the answer to a block of the request has no Block1 option");
    client->sent += client->size;
    if (taken.size < client->size)
        client->size = taken.size;
    send_next(client, now);
    return true;
}

static bool continue_reply(struct coap_client *client, const struct coap_message *message,
                           struct coap_block block, millis now)
{
    const struct bytes etag = coap_find(message, COAP_ETAG);
    if (coap_block_offset(block) != client->received.len)
        return error_set(&client->error, "a block of the reply starts at offset %zu, where %zu is next",
                         coap_block_offset(block), client->received.len);
    if (block.present &&
        (block.more ? message->payload.len != block.size : message->payload.len > block.size))
        return error_set(&client->error, "block %u of the reply has %zu bytes, but a size of %u",
                         block.number, message->payload.len, block.size);
    if (client->received.len && !bytes_equal(etag, client->etag))
        return error_set(&client->error, "the reply's ETag changes at block %u", block.number);
    if (client->received.len + message->payload.len > client->body_limit)
        return error_set(&client->error, "the reply is longer than %zu bytes", client->body_limit);
    if (!client->received.len)
        client->etag = arena_copy(&client->arena, etag);
    buf_add(&client->received, message->payload);
    if (!block.more)
        return finish(client);
    if (block.size < client->size)
        client->size = block.size;
    send_next(client, now);
    return true;
}

static bool take_response(struct coap_client *client, const struct coap_message *message, millis now)
{
    struct coap_block taken;
    struct coap_block block;
    if (!coap_read_block(message, COAP_BLOCK1, &taken, &client->error) ||
        !coap_read_block(message, COAP_BLOCK2, &block, &client->error))
        return false;
    const struct bytes echo = coap_find(message, COAP_ECHO);
    if (echo.len && echo.len <= ECHO_MAX)
        bytes_assign(&client->echo, echo);
    client->steps++;
    client->challenged = message->code == COAP_UNAUTHORIZED && client->echo.data && !client->challenged;
    if (client->challenged) {
        send_next(client, now);
        return true;
    }
    /* RFC 7959 2.9.3 */
    if (message->code == COAP_TOO_LARGE && taken.present && taken.size < client->size &&
        !client->received.len) {
        client->size = taken.size;
        send_from_start(client, now);
        return true;
    }
    uint32_t format = 0;
    if (!client->received.len || COAP_CLASS(message->code) != 2)
        client->reply = (struct coap_reply){
            message->code, coap_find_uint(message, COAP_CONTENT_FORMAT, &format) ? (uint16_t)format : -1,
            BYTES_NONE};
    if (COAP_CLASS(message->code) != 2) {
        buf_clear(&client->received);
        buf_add(&client->received, message->payload);
        return finish(client);
    }
    if (!client->received.len && has_more_to_send(client))
        return continue_request(client, taken, now);
    if (message->code == COAP_CONTINUE)
        return error_set(&client->error, "the server asks for more after the request's last block");
    return continue_reply(client, message, block, now);
}

static bool take_message(struct coap_client *client, const struct coap_message *message, millis now)
{
    static const uint16_t known[] = {COAP_BLOCK1, COAP_BLOCK2, 0};
    const bool awaited = client->progress == COAP_UNDER_WAY && COAP_CLASS(message->code) >= 2 &&
                         bytes_equal(message->token, buf_bytes(&client->token));
    const uint16_t unknown = coap_unknown_critical(message, known);
    if (message->type == COAP_CON)
        coap_link_send_empty(client->link, awaited && !unknown ? COAP_ACK : COAP_RST, message->id, now);
    if (message->type == COAP_RST)
        return error_set(&client->error, "the server rejected the request with a reset");
    if (message->type == COAP_ACK && message->code != COAP_EMPTY && !awaited)
        return error_set(&client->error, "the acknowledgement holds no response with the request's token");
    if (!awaited)
        return true;
    /* RFC 7252 5.2.2: a separate response may overtake the acknowledgement. */
    coap_link_settle(client->link);
    return unknown ? error_set(&client->error, "the response has the unknown critical option %u", unknown)
                   : take_response(client, message, now);
}

enum coap_progress coap_client_advance(struct coap_client *client, millis now, struct coap_reply *reply,
                                       struct error *error)
{
    struct coap_message message;
    while (coap_link_receive(client->link, &message, now))
        if (!take_message(client, &message, now))
            client->progress = COAP_FAILED;
    if (client->progress == COAP_UNDER_WAY && coap_link_ended(client->link)) {
        error_format(&client->error, "%s", coap_link_ended(client->link));
        client->progress = COAP_FAILED;
    }
    if (client->progress == COAP_FAILED)
        error_format(error, "%s", client->error.text);
    *reply = client->reply;
    return client->progress;
}

size_t coap_client_steps(const struct coap_client *client)
{
    return client->steps;
}
