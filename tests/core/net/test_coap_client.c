/* The client against a server that says what the test tells it to. */
#include "tests/core/net/tls_link.h"

#define SIXTEEN "000102030405060708090A0B0C0D0E0F"

/* Messages are in hex, without their id; a NULL ends it. */
struct script {
    size_t request_len;
    uint16_t block_size;
    const char *talk[9]; /* the client and the server in turn */
    const char *body;    /* of the reply */
    const char *error;   /* or why there is none */
};

static void carry(struct tls *from, struct tls *to)
{
    for (struct buf datagram = {0}; dtls_take(from, &datagram); buf_free(&datagram))
        dtls_feed(to, buf_bytes(&datagram));
}

static struct tls *shake_hands(struct link *ends, struct tls *client)
{
    const struct net_address from = net_loopback(9);
    struct tls *server = NULL;
    for (struct buf hello = {0}; !server && dtls_take(client, &hello); buf_free(&hello)) {
        struct buf reply = {0};
        server = dtls_listen(ends->server, buf_bytes(&hello), &from, NULL, &reply);
        dtls_feed(client, buf_bytes(&reply));
        buf_free(&reply);
    }
    REQUIRE(server);
    carry(server, client);
    carry(client, server);
    carry(server, client);
    return server;
}

static void exchange(struct tls *client, struct tls *server, const char *request, const char *response)
{
    struct buf message = {0};
    struct buf reply = {0};
    carry(client, server);
    REQUIRE(dtls_read(server, &message));
    buf_add(&reply, hex(response));
    buf_insert(&reply, 2, bytes_slice(buf_bytes(&message), 2, 2));
    assert_bytes(bytes_slice(buf_bytes(&message), 0, 2), bytes_slice(hex(request), 0, 2));
    assert_bytes(bytes_from(buf_bytes(&message), 4), bytes_from(hex(request), 2));
    assert_true(tls_write(server, buf_bytes(&reply), NULL));
    carry(server, client);
    buf_free(&message);
    buf_free(&reply);
}

static void play(const struct script *script)
{
    const struct certs_pki *pki = rig_pki(CERTS_P256, 0);
    const struct tls_options options = rig_tls_options(pki);
    struct link ends = {0};
    link_open(&ends, (struct tls_server_options){.identity = rig_identity(pki)});
    struct tls *dtls = dtls_connect(ends.client, &options, DTLS_DATAGRAM_MAX, NULL);
    REQUIRE(dtls);
    struct tls *server = shake_hands(&ends, dtls);
    struct coap_link *link = coap_link_new(dtls, &(struct coap_link_options){0}, 0);
    struct coap_client *client = coap_client_new(link);
    const struct coap_post post = {"/", BYTES_EMPTY,
                                   bytes_slice(hex(SIXTEEN SIXTEEN SIXTEEN SIXTEEN), 0, script->request_len),
                                   script->block_size, 20};
    assert_true(coap_client_post(client, &post, 0, NULL));
    struct coap_reply reply = {0};
    struct error error = {""};
    enum coap_progress progress = COAP_UNDER_WAY;
    for (const char *const *line = script->talk; *line; line += 2) {
        assert_int_equal(progress, COAP_UNDER_WAY);
        exchange(dtls, server, line[0], line[1]);
        progress = coap_client_advance(client, 0, &reply, &error);
    }
    assert_int_equal(progress, script->error ? COAP_FAILED : COAP_ANSWERED);
    if (script->error)
        assert_contains(error.text, script->error);
    else
        assert_hex(reply.body, script->body);
    coap_client_free(client);
    coap_link_free(link);
    tls_free(server);
    link_close(&ends);
}

#define FIRST "4102 01 C12A FF00"

TEST(a_challenge_is_echoed_once)
{
    play(&(struct script){
        1, 0, {FIRST, "6181 01 D2EFABCD", "4102 02 C12A D2E3ABCD FF00", "6144 02 FFAA"}, .body = "AA"});
    play(&(struct script){
        1, 0, {FIRST, "6181 01 D1EF01", "4102 02 C12A D1E301 FF00", "6181 02 D1EF02 FFBB"}, .body = "BB"});
}

TEST(the_server_may_ask_for_smaller_blocks)
{
    play(&(struct script){49,
                          32,
                          {"4102 01 C12A D10209 D11431 D0DB FF" SIXTEEN SIXTEEN, "615F 01 D10E08",
                           "4102 02 C12A D10228 D0FC FF" SIXTEEN, "615F 02 D10E28",
                           "4102 03 C12A B0 4130 D0FC FF00", "6144 03"},
                          .body = ""});
    play(&(struct script){17,
                          0,
                          {"4102 01 C12A FF" SIXTEEN "00", "618D 01 D00E",
                           "4102 02 C12A D10208 D11411 D1DB01 FF" SIXTEEN, "615F 02 D10E08",
                           "4102 03 C12A B0 4110 D1FC01 FF00", "6144 03"},
                          .body = ""});
}

TEST(blocks_that_do_not_make_one_reply_are_refused)
{
    static const char *const cases[][2] = {
        {"6145 02 4102 D10610 FFAA", "ETag changes"},
        {"6145 02 4101 D10620 FFAA", "offset 32, where 16"},
        {"6145 02 4101 FFAA", "offset 0, where 16"},
        {"6145 02 4101 D10618 FFAA", "has 1 bytes"},
        {"6145 02 4101 D10610 FF" SIXTEEN, "longer than 20"},
        {"6145 07 4101 D10610 FFAA", "the request's token"},
        {"6145 02 4101 50 D10110 FFAA", "critical option 9"},
        {"615F 02", "asks for more"},
        {"7000", "reset"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        play(&(struct script){1,
                              0,
                              {FIRST, "6145 01 4101 D10608 FF" SIXTEEN, "4102 02 D10A10", cases[i][0]},
                              .error = cases[i][1]});
}

RUN_TESTS(cmocka_unit_test(a_challenge_is_echoed_once),
          cmocka_unit_test(the_server_may_ask_for_smaller_blocks),
          cmocka_unit_test(blocks_that_do_not_make_one_reply_are_refused))
