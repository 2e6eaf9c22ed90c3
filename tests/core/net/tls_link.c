#include "tests/core/net/tls_link.h"

void link_open(struct link *link, struct tls_server_options options)
{
    *link = (struct link){.clock.now = RIG_START, .client = tls_client_new(NULL)};
    options.clock = &link->clock;
    link->server = tls_server_new(&options, NULL);
    REQUIRE(link->client && link->server);
}

void link_close(struct link *link)
{
    tls_client_free(link->client);
    tls_server_free(link->server);
}

struct side {
    struct tls *tls;
    struct buf wire;
    struct buf plaintext;
    struct error *error;
};

static bool carry(const struct link *link, struct side *from, struct side *to)
{
    const size_t start = from->wire.len;
    tls_take(from->tls, &from->wire);
    const size_t piece = link->piece ? link->piece : from->wire.len;
    for (size_t at = start; at < from->wire.len; at += piece) {
        const bool fed =
            tls_feed(to->tls, bytes_slice(buf_bytes(&from->wire), at, piece), &to->plaintext, to->error);
        assert_int_equal(fed, tls_state(to->tls) != TLS_FAILED);
    }
    return from->wire.len > start;
}

static void settle(const struct link *link, struct side *client, struct side *server)
{
    while (carry(link, client, server) || carry(link, server, client))
        continue;
}

static struct bytes retire(struct side *side)
{
    const struct bytes wire = arena_copy(test_arena(), buf_bytes(&side->wire));
    tls_free(side->tls);
    buf_free(&side->wire);
    buf_free(&side->plaintext);
    return wire;
}

static void reply_and_close(const struct link *link, struct side *client, struct side *server,
                            struct talk *talk)
{
    struct buf session = {0};
    assert_true(tls_write(server->tls, pattern(20000), NULL));
    tls_shutdown(server->tls);
    assert_false(tls_write(server->tls, BYTES(1), NULL));
    settle(link, client, server);
    assert_bytes(buf_bytes(&client->plaintext), pattern(20000));
    assert_int_equal(tls_state(client->tls), TLS_CLOSED);
    talk->info = tls_info(client->tls);
    assert_int_equal(tls_info(server->tls).resumed, talk->info.resumed);
    if (tls_save_session(client->tls, &session))
        talk->session = arena_copy(test_arena(), buf_bytes(&session));
    buf_free(&session);
}

struct talk link_talk(struct link *link, struct tls_options options)
{
    struct talk talk = {0};
    struct side client = {.tls = tls_connect(link->client, &options, NULL), .error = &talk.client_error};
    struct side server = {.tls = tls_accept(link->server), .error = &talk.server_error};
    REQUIRE(client.tls);
    assert_true(tls_write(client.tls, pattern(3000), NULL));
    settle(link, &client, &server);
    talk.succeeded = tls_state(client.tls) == TLS_ESTABLISHED;
    talk.alert = tls_alert_received(server.tls);
    assert_bytes(buf_bytes(&server.plaintext), talk.succeeded ? pattern(3000) : BYTES_EMPTY);
    if (talk.succeeded)
        reply_and_close(link, &client, &server, &talk);
    talk.client_wire = retire(&client);
    talk.server_wire = retire(&server);
    return talk;
}
