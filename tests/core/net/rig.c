#include "tests/core/net/rig.h"

#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "core/net/endpoint.h"

enum loop_mode rig_modes[2] = {LOOP_VIRTUAL_TIME, LOOP_WALL_TIME};

static size_t count_descriptors(void)
{
    size_t count = 0;
    for (int fd = 0; fd < 1024; fd++)
        count += fcntl(fd, F_GETFD) >= 0;
    return count;
}

struct rig *rig_open(void **state)
{
    struct rig *rig = ARENA_NEW(test_arena(), struct rig);
    rig->clock.now = RIG_START;
    rig->mode = state && *state ? *(const enum loop_mode *)*state : LOOP_VIRTUAL_TIME;
    /* libuv keeps a pipe from the first loop on. */
    loop_free(loop_new(&rig->clock, rig->mode, NULL));
    rig->descriptors = count_descriptors();
    rig->loop = loop_new(&rig->clock, rig->mode, NULL);
    REQUIRE(rig->loop);
    return rig;
}

void rig_close(struct rig *rig)
{
    loop_free(rig->loop);
    assert_int_equal(rig->clock.count, 0);
    assert_int_equal(count_descriptors(), rig->descriptors);
    clock_free(&rig->clock);
}

void rig_run(struct rig *rig, millis duration)
{
    struct error error = {""};
    const enum loop_outcome outcome = loop_run(rig->loop, duration, &error);
    if (outcome != LOOP_ELAPSED)
        FAIL("the run ended with outcome %d: %s", outcome, error.text);
}

void rig_turn(struct rig *rig, size_t turns, const char *awaited)
{
    const bool wall = rig->mode == LOOP_WALL_TIME;
    if (turns > (wall ? 60000 : 0))
        FAIL("never true: %s", awaited);
    rig_run(rig, wall ? 1 : 0);
}

static void react(struct end *end)
{
    REQUIRE(end->tcp);
    if (end->react)
        end->react(end);
}

static void on_connected(void *context)
{
    struct end *end = context;
    end->connected++;
    react(end);
}

static void on_received(void *context, struct bytes bytes)
{
    struct end *end = context;
    assert_int_equal(end->ended, 0);
    assert_in_range(bytes.len, 1, SOCKET_RECEIVE_LIMIT);
    buf_add(&end->received, bytes);
    end->receipts++;
    react(end);
}

static void on_drained(void *context)
{
    struct end *end = context;
    assert_int_equal(tcp_queued(end->tcp), 0);
    end->drained++;
    react(end);
}

static void on_ended(void *context, const struct error *error)
{
    struct end *end = context;
    assert_int_equal(end->ended++, 0);
    if (error)
        end->error = *error;
    react(end);
}

const struct tcp_events end_events = {on_connected, on_received, on_drained, on_ended};

void end_connect(struct end *end, struct rig *rig, const struct net_address *to)
{
    end->tcp = tcp_connect(rig->loop, to, &end_events, end, NULL);
    REQUIRE(end->tcp);
}

void end_send(struct end *end, const char *text)
{
    assert_true(tcp_send(end->tcp, bytes_of_text(text), NULL));
}

void end_close(struct end *end)
{
    tcp_close(end->tcp);
    end->tcp = NULL;
}

void end_free(struct end *end)
{
    end_close(end);
    buf_free(&end->received);
    *end = (struct end){0};
}

static void on_accepted(void *context, struct tcp_socket *tcp)
{
    struct pair *pair = context;
    assert_null(pair->server.tcp);
    pair->server.tcp = tcp;
    tcp_adopt(tcp, &end_events, &pair->server);
}

static void on_refused(void *context, const struct error *error)
{
    struct pair *pair = context;
    pair->refusal = *error;
}

void pair_listen(struct pair *pair, struct rig *rig, const char *at)
{
    static const struct tcp_listener_events events = {on_accepted, on_refused};
    struct net_address address;
    REQUIRE(net_address_parse(at, 0, &address, NULL));
    *pair = (struct pair){.listener = tcp_listen(rig->loop, &address, &events, pair, NULL)};
    REQUIRE(pair->listener);
}

void pair_open(struct pair *pair, struct rig *rig)
{
    pair_listen(pair, rig, "127.0.0.1");
    const struct net_address address = tcp_listener_address(pair->listener);
    end_connect(&pair->client, rig, &address);
    RUN_UNTIL(rig, pair->client.connected && pair->server.tcp);
}

void pair_free(struct pair *pair)
{
    end_free(&pair->client);
    end_free(&pair->server);
    tcp_listener_close(pair->listener);
}

int outside_socket(int type, struct net_address *address)
{
    union socket_name name;
    *address = net_loopback(0);
    socklen_t len = socket_name_of(address, &name);
    const int fd = socket(AF_INET, type, 0);
    REQUIRE(fd >= 0 && bind(fd, &name.any, len) == 0 && getsockname(fd, &name.any, &len) == 0);
    *address = socket_name_address(&name);
    return fd;
}

struct deaf_port deaf_port_open(void)
{
    struct deaf_port port = {.waiting = socket(AF_INET, SOCK_STREAM, 0)};
    union socket_name name;
    port.listener = outside_socket(SOCK_STREAM, &port.address);
    const socklen_t len = socket_name_of(&port.address, &name);
    REQUIRE(port.waiting >= 0 && listen(port.listener, 0) == 0 && connect(port.waiting, &name.any, len) == 0);
    REQUIRE(endpoint_poll(&(struct pollfd){.fd = port.listener, .events = POLLIN}, 1, 20000));
    return port;
}

void deaf_port_close(const struct deaf_port *port)
{
    (void)close(port->waiting);
    (void)close(port->listener);
}

void require_ipv6(void)
{
    union socket_name name = {.v6 = {.sin6_family = AF_INET6, .sin6_addr = in6addr_loopback}};
    const int fd = socket(AF_INET6, SOCK_DGRAM, 0);
    const bool works = fd >= 0 && bind(fd, &name.any, sizeof(name.v6)) == 0;
    if (fd >= 0)
        (void)close(fd);
    if (!works)
        skip();
}

struct bytes pattern(size_t len)
{
    struct rng rng = rng_seeded(len, "pattern");
    uint8_t *data = ARENA_ARRAY(test_arena(), uint8_t, len);
    rng_fill(&rng, data, len);
    return (struct bytes){data, len};
}

static struct certs_pki *pkis[CERTS_CURVE_COUNT][3];

static void free_pkis(void)
{
    for (size_t curve = 0; curve < ARRAY_LEN(pkis); curve++) {
        for (size_t seed = 0; seed < ARRAY_LEN(pkis[0]); seed++) {
            certs_pki_free(pkis[curve][seed]);
            pkis[curve][seed] = NULL;
        }
    }
}

const struct certs_pki *rig_pki(enum certs_curve curve, uint64_t seed)
{
    REQUIRE(seed < ARRAY_LEN(pkis[0]));
    const struct certs_pki_options options = {.curve = curve,
                                              .seeded = true,
                                              .seed = seed,
                                              .validity = {RIG_START - DAYS(1), RIG_START + DAYS(365)}};
    if (!pkis[curve][seed]) {
        pkis[curve][seed] = certs_pki_new(&options, NULL);
        /* After OpenSSL's own, so that it runs first. */
        REQUIRE(atexit(free_pkis) == 0);
    }
    REQUIRE(pkis[curve][seed]);
    return pkis[curve][seed];
}

struct tls_identity rig_identity(const struct certs_pki *pki)
{
    return (struct tls_identity){.certificate = certs_pki_certificate(pki, CERTS_EIM_TLS),
                                 .key = certs_pki_key(pki, CERTS_EIM_TLS)};
}

struct tls_options rig_tls_options(const struct certs_pki *pki)
{
    return (struct tls_options){
        .host = CERTS_EIM_HOST, .anchor_certificate = certs_pki_certificate(pki, CERTS_CI), .now = RIG_START};
}
