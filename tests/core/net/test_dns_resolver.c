#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "tests/core/net/rig.h"

struct world {
    struct rig *rig;
    struct dns_server *server;
    struct dns_resolver *resolver;
    struct dns_fault fault;
    const char *seen; /* by the observer, a line each */
    size_t outcomes;
    const char *outcome; /* the addresses and the TTL, or the error */
    bool frees;          /* the resolver, from the callback */
};

static struct dns_fault hook(void *context, __attribute__((unused)) const struct dns_question *question)
{
    const struct world *world = context;
    return world->fault;
}

static void observe(void *context, bool outward, const char *text, struct bytes message)
{
    struct world *world = context;
    REQUIRE(message.len >= 12);
    assert_int_equal(message.data[2] >> 7, !outward);
    world->seen = arena_printf(test_arena(), "%s%c %s\n", world->seen, outward ? '>' : '<', text);
}

static void done(void *context, const struct dns_answer *answer, const struct error *error)
{
    struct world *world = context;
    if (world->frees) {
        dns_resolver_free(world->resolver);
        world->resolver = NULL;
    }
    world->outcomes++;
    world->outcome = answer ? "" : arena_printf(test_arena(), "%s", error->text);
    for (size_t i = 0; answer && i < answer->count; i++)
        world->outcome = arena_printf(test_arena(), "%s%s for %u;", world->outcome,
                                      net_address_format(&answer->addresses[i]).text, answer->ttl);
}

static void set(const struct world *world, const char *name, const char *ip, uint32_t ttl)
{
    struct net_address address;
    REQUIRE(net_address_parse(ip, 0, &address, NULL) &&
            dns_server_set(world->server, name, &address, ttl, NULL));
}

static void use(struct world *world, struct dns_resolver_options options)
{
    options.loop = world->rig->loop;
    options.server = options.server.ip_len ? options.server : dns_server_address(world->server);
    options.rng = rng_seeded(1, "dns");
    options.observe = observe;
    options.context = world;
    dns_resolver_free(world->resolver);
    world->resolver = dns_resolver_new(&options, NULL);
    REQUIRE(world->resolver);
}

static struct world *open_world(void **state)
{
    struct world *world = ARENA_VALUE(test_arena(), struct world, .rig = rig_open(state));
    const struct net_address at = net_loopback(0);
    world->server = dns_server_new(world->rig->loop, &at, NULL);
    REQUIRE(world->server);
    dns_server_set_hook(world->server, hook, world);
    set(world, "both.test", "192.0.2.1", 60);
    set(world, "both.test", "2001:db8::1", 60);
    set(world, "four.test", "192.0.2.4", 0);
    set(world, "six.test", "2001:db8::6", INT32_MAX);
    use(world, (struct dns_resolver_options){0});
    return world;
}

static void close_world(struct world *world)
{
    dns_resolver_free(world->resolver);
    dns_server_free(world->server);
    rig_close(world->rig);
}

static struct dns_lookup *begin(struct world *world, const char *name)
{
    world->seen = "";
    world->outcomes = 0;
    struct dns_lookup *lookup = dns_resolve(world->resolver, name, done, world, NULL);
    REQUIRE(lookup && !world->outcomes);
    return lookup;
}

static const char *resolve(struct world *world, const char *name)
{
    begin(world, name);
    RUN_UNTIL(world->rig, world->outcomes);
    return world->outcome;
}

TEST(the_other_kind_of_address_is_asked_for_only_if_the_first_is_missing)
{
    static const struct {
        enum dns_preference preference;
        const char *name, *outcome, *seen;
    } cases[] = {
        {DNS_PREFER_IPV4, "both.test", "192.0.2.1 for 60;", "> both.test A\n< 192.0.2.1, TTL 60 s\n"},
        {DNS_PREFER_IPV6, "both.test", "2001:db8::1 for 60;", "> both.test AAAA\n< 2001:db8::1, TTL 60 s\n"},
        {DNS_PREFER_IPV4, "six.test", "2001:db8::6 for 2147483647;",
         "> six.test A\n< DNS answer for six.test: the name has no A record\n> six.test AAAA\n< 2001:db8::6, "
         "TTL 2147483647 s\n"},
        {DNS_PREFER_IPV6, "four.test", "192.0.2.4 for 0;",
         "> four.test AAAA\n< DNS answer for four.test: the name has no AAAA record\n> four.test A\n< "
         "192.0.2.4, TTL 0 s\n"},
        {DNS_IPV4_ONLY, "six.test",
         "DNS look-up of six.test: DNS answer for six.test: the name has no A record",
         "> six.test A\n< DNS answer for six.test: the name has no A record\n"},
        {DNS_IPV6_ONLY, "four.test",
         "DNS look-up of four.test: DNS answer for four.test: the name has no AAAA record",
         "> four.test AAAA\n< DNS answer for four.test: the name has no AAAA record\n"},
        {DNS_PREFER_IPV4, "none.test",
         "DNS look-up of none.test: DNS answer for none.test: NXDOMAIN (rcode 3)",
         "> none.test A\n< DNS answer for none.test: NXDOMAIN (rcode 3)\n"},
    };
    struct world *world = open_world(state);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        use(world, (struct dns_resolver_options){.preference = cases[i].preference});
        assert_string_equal(resolve(world, cases[i].name), cases[i].outcome);
        assert_string_equal(world->seen, cases[i].seen);
    }
    close_world(world);
}

TEST(an_answer_is_kept_for_its_ttl_and_a_week_at_most)
{
    static const struct {
        const char *name, *alias, *last;
        millis kept;
    } cases[] = {
        {"both.test", "BOTH.test.", "192.0.2.1 for 1;", SECONDS(60)},
        {"six.test", "six.test", "2001:db8::6 for 1;", DAYS(7)},
    };
    struct world *world = open_world(state);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        resolve(world, cases[i].name);
        rig_run(world->rig, cases[i].kept - SECONDS(1));
        assert_string_equal(resolve(world, cases[i].alias), cases[i].last);
        assert_string_equal(world->seen, "");
        rig_run(world->rig, SECONDS(1));
        resolve(world, cases[i].name);
        assert_contains(world->seen, "> ");
    }
    resolve(world, "four.test");
    world->fault.rcode = DNS_SERVFAIL;
    assert_contains(resolve(world, "four.test"), "SERVFAIL");
    world->fault.rcode = DNS_NOERROR;
    assert_string_equal(resolve(world, "four.test"), "192.0.2.4 for 0;");
    close_world(world);
}

TEST(only_so_many_names_are_kept)
{
    struct world *world = open_world(state);
    resolve(world, "both.test");
    for (size_t i = 0; i < 256; i++) {
        resolve(world, "both.test");
        assert_string_equal(world->seen, "");
        const char *name = arena_printf(test_arena(), "n%zu.test", i);
        set(world, name, "192.0.2.9", 60);
        resolve(world, name);
    }
    resolve(world, "both.test");
    assert_contains(world->seen, "> both.test A");
    close_world(world);
}

TEST(a_silent_server_is_asked_three_times_on_the_loops_clock)
{
    struct world *world = open_world(state);
    world->fault.drop = true;
    begin(world, "both.test");
    rig_run(world->rig, SECONDS(15) - 1);
    assert_string_equal(world->seen, "> both.test A\n> both.test A\n> both.test A\n");
    assert_int_equal(world->outcomes, 0);
    rig_run(world->rig, 1);
    assert_string_equal(world->outcome, "DNS look-up of both.test: no answer to 3 queries");

    use(world, (struct dns_resolver_options){.timeout = HOURS(1), .attempts = 2});
    begin(world, "both.test");
    rig_run(world->rig, HOURS(1) - 1);
    world->fault.drop = false;
    rig_run(world->rig, 1);
    assert_string_equal(world->outcome, "192.0.2.1 for 60;");
    close_world(world);
}

/* Answers each query with all of `replies`, whose ids are XORed with the query's. */
struct script {
    struct udp_socket *udp;
    const char *replies[2];
};

static void play(void *context, struct bytes query, const struct net_address *from)
{
    const struct script *script = context;
    for (size_t i = 0; i < ARRAY_LEN(script->replies) && script->replies[i]; i++) {
        const struct bytes reply = hex(script->replies[i]);
        uint8_t *message = arena_dup(test_arena(), reply.data, reply.len);
        message[0] ^= query.data[0];
        message[1] ^= query.data[1];
        REQUIRE(udp_send(script->udp, (struct bytes){message, reply.len}, from, NULL));
    }
}

#define HEAD(id, answers) id "8180 0001" answers "0000 0000 0161 0474657374 00 0001 0001"
#define RECORD(last) "C00C 0001 0001 0000003C 0004 C00002" last

TEST(stray_and_damaged_answers_are_waited_out_and_addresses_are_used_in_turn)
{
    static const struct udp_events events = {.received = play};
    struct world *world = open_world(state);
    const struct net_address at = net_loopback(0);
    struct script script = {.replies = {HEAD("0000", "0001") "C00C 0001"}};
    script.udp = udp_bind(world->rig->loop, &at, &events, &script, NULL);
    REQUIRE(script.udp);
    use(world, (struct dns_resolver_options){.server = udp_local_address(script.udp)});
    begin(world, "a.test");
    rig_run(world->rig, SECONDS(15));
    assert_contains(world->outcome,
                    "DNS look-up of a.test: the answer is unreadable: DNS answer for a.test: at offset 26");

    script.replies[0] = HEAD("0001", "0001") RECORD("63");
    script.replies[1] = HEAD("0000", "0002") RECORD("01") RECORD("02");
    assert_string_equal(resolve(world, "a.test"), "192.0.2.1 for 60;192.0.2.2 for 60;");
    assert_contains(world->seen, "it has the id ");
    dns_resolver_discard(world->resolver, "b.test");
    dns_resolver_discard(world->resolver, "A.test");
    assert_string_equal(resolve(world, "a.test"), "192.0.2.2 for 60;");
    dns_resolver_discard(world->resolver, "a.test");
    dns_resolver_discard(world->resolver, "a.test");
    assert_string_equal(resolve(world, "a.test"), "192.0.2.1 for 60;192.0.2.2 for 60;");
    udp_close(script.udp);
    close_world(world);
}

TEST(a_server_that_is_not_there_fails_the_look_up_at_once)
{
    struct world *world = open_world(state);
    struct net_address address;
    /* Connected to itself, it holds the port and takes nobody else's datagrams. */
    const int fd = outside_socket(SOCK_DGRAM, &address);
    struct sockaddr_storage name;
    socklen_t len = sizeof(name);
    REQUIRE(getsockname(fd, (struct sockaddr *)&name, &len) == 0 &&
            connect(fd, (struct sockaddr *)&name, len) == 0);
    use(world, (struct dns_resolver_options){.server = address});
    assert_contains(resolve(world, "both.test"), "DNS look-up of both.test: a datagram to 127.0.0.1:");
    (void)close(fd);
    close_world(world);
}

TEST(look_ups_can_be_cancelled_and_the_resolver_freed_from_a_callback)
{
    struct world *world = open_world(state);
    world->fault.drop = true;
    dns_lookup_cancel(begin(world, "both.test"));
    struct dns_lookup *lookup = begin(world, "six.test");
    rig_run(world->rig, 0);
    dns_lookup_cancel(lookup);
    rig_run(world->rig, HOURS(1));
    assert_string_equal(world->seen, "> six.test A\n");
    assert_int_equal(world->outcomes, 0);

    world->fault.drop = false;
    world->frees = true;
    begin(world, "both.test");
    begin(world, "six.test");
    rig_run(world->rig, HOURS(1));
    assert_int_equal(world->outcomes, 1);
    assert_string_equal(world->outcome, "192.0.2.1 for 60;");
    close_world(world);
}

TEST(wrong_names_and_options_are_refused)
{
    struct world *world = open_world(state);
    struct error error;
    assert_null(dns_resolve(world->resolver, "a b", done, world, &error));
    assert_contains(error.text, "not a host name");
    struct dns_resolver_options options = {
        .loop = world->rig->loop, .timeout = -1, .preference = DNS_IPV6_ONLY + 1};
    assert_null(dns_resolver_new(&options, &error));
    assert_contains(error.text, "a server's address and port");
    options.server = dns_server_address(world->server);
    assert_null(dns_resolver_new(&options, &error));
    assert_contains(error.text, "cannot be negative");
    options.timeout = 0;
    assert_null(dns_resolver_new(&options, &error));
    assert_contains(error.text, "no preference 4");
    close_world(world);
}

RUN_TESTS(IN_BOTH_MODES(the_other_kind_of_address_is_asked_for_only_if_the_first_is_missing),
          cmocka_unit_test(an_answer_is_kept_for_its_ttl_and_a_week_at_most),
          cmocka_unit_test(only_so_many_names_are_kept),
          cmocka_unit_test(a_silent_server_is_asked_three_times_on_the_loops_clock),
          cmocka_unit_test(stray_and_damaged_answers_are_waited_out_and_addresses_are_used_in_turn),
          IN_BOTH_MODES(a_server_that_is_not_there_fails_the_look_up_at_once),
          cmocka_unit_test(look_ups_can_be_cancelled_and_the_resolver_freed_from_a_callback),
          cmocka_unit_test(wrong_names_and_options_are_refused))
