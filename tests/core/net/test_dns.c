/* Messages are written out from RFC 1035 4.1 and RFC 3596 2. */

#include "tests/core/net/rig.h"

#define EIM_TEST "03 65696D 04 74657374 00 "
#define ASK_A EIM_TEST "0001 0001 "
#define ASK_AAAA EIM_TEST "001C 0001 "
#define QUERY "1234 0100 0001 0000 0000 0000 "
#define REPLY(flags, answers) "1234 " flags " 0001 " answers " 0000 0000 "
#define A_RECORD "C00C 0001 0001 0000012C 0004 C0000201 "
#define V6 "20010DB8000000000000000000000001"
/* eim.test is an alias of lb.test for 60 s; that name starts at offset 26. */
#define ALIAS "C00C 0005 0001 0000003C 0005 02 6C62 C010 "

static const struct dns_question ask_a = {0x1234, "eim.test", DNS_TYPE_A};
static const struct dns_question ask_aaaa = {0x1234, "EIM.test.", DNS_TYPE_AAAA};

TEST(queries)
{
    struct buf out = {0};
    assert_true(dns_write_query(&out, &ask_a, NULL));
    assert_true(dns_write_query(&out, &ask_aaaa, NULL));
    assert_hex(buf_bytes(&out), QUERY ASK_A QUERY ASK_AAAA);
    buf_free(&out);
}

static const char *name_of_length(size_t len, size_t label)
{
    char *name = ARENA_ARRAY(test_arena(), char, len + 1);
    for (size_t i = 0; i < len; i++)
        name[i] = i % (label + 1) == label ? '.' : 'a';
    return name;
}

TEST(only_host_names_are_asked_for)
{
    const char *const bad[] = {"",
                               ".",
                               ".test",
                               "a..test",
                               "a.test..",
                               "a b",
                               "a\\.b",
                               "a:443",
                               NULL,
                               name_of_length(64, 64),
                               name_of_length(254, 63)};
    struct buf out = {0};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        struct error error;
        assert_false(dns_write_query(&out, &(struct dns_question){1, bad[i], DNS_TYPE_A}, &error));
        assert_contains(error.text, "host name");
    }
    assert_int_equal(out.len, 0);
    assert_true(dns_write_query(&out, &(struct dns_question){1, name_of_length(253, 63), DNS_TYPE_A}, NULL));
    assert_int_equal(out.len, 12 + 255 + 4);
    buf_free(&out);
}

/* From an exact heap copy, so that reading beyond it shows. */
static enum dns_outcome read_answer(struct bytes message, const struct dns_question *question,
                                    struct dns_answer *answer, struct error *error)
{
    struct bytes copy = bytes_clone(message);
    const enum dns_outcome outcome = dns_read_answer(copy, question, answer, error);
    bytes_free(&copy);
    return outcome;
}

static const struct {
    const struct dns_question *question;
    const char *message, *last_address;
    size_t count;
    uint32_t ttl;
} answers[] = {
    {&ask_a, REPLY("8180", "0001") ASK_A A_RECORD, "C0000201", 1, 300},
    {&ask_aaaa, REPLY("8580", "0001") ASK_AAAA EIM_TEST "001C 0001 00015180 0010" V6, V6, 1, 86400},
    {&ask_a,
     REPLY("8180", "0002") "03 45694D 04 54455354 00 0001 0001" A_RECORD
                           "C00C 0001 0001 00000005 0004 C0000202",
     "C0000202", 2, 5},
    {&ask_a, REPLY("8180", "0002") ASK_A ALIAS "C026 0001 0001 0000012C 0004 C0000203", "C0000203", 1, 60},
    /* The address before its alias, and one for a name that was not asked about. */
    {&ask_a,
     REPLY("8180", "0003") ASK_A "02 6C62 C010 0001 0001 0000000A 0004 C0000204" ALIAS
                                 "C010 0001 0001 00000001 0004 C0000263",
     "C0000204", 1, 10},
    {&ask_a, REPLY("8180", "0001") ASK_A "C00C 0001 0001 80000001 0004 C0000201", "C0000201", 1, 0},
};

TEST(answers_give_addresses_and_the_least_ttl)
{
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        struct dns_answer answer;
        assert_int_equal(read_answer(hex(answers[i].message), answers[i].question, &answer, NULL),
                         DNS_RESOLVED);
        assert_int_equal(answer.count, answers[i].count);
        assert_hex(net_address_ip(&answer.addresses[answer.count - 1]), answers[i].last_address);
        assert_int_equal(answer.ttl, answers[i].ttl);
    }
}

TEST(addresses_beyond_the_limit_are_left_out)
{
    struct dns_answer answer;
    const struct bytes message =
        hex(REPLY("8180", "0009")
                ASK_A A_RECORD A_RECORD A_RECORD A_RECORD A_RECORD A_RECORD A_RECORD A_RECORD A_RECORD);
    assert_int_equal(read_answer(message, &ask_a, &answer, NULL), DNS_RESOLVED);
    assert_int_equal(answer.count, DNS_MAX_ADDRESSES);
}

TEST(an_answer_cut_at_any_length_is_malformed)
{
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        const struct bytes message = hex(answers[i].message);
        for (size_t len = 0; len < message.len; len++) {
            struct dns_answer answer;
            struct error error;
            assert_int_equal(read_answer(bytes_slice(message, 0, len), answers[i].question, &answer, &error),
                             DNS_MALFORMED);
            assert_contains(error.text, "at offset ");
            assert_int_equal(answer.count, 0);
        }
    }
}

TEST(failures_are_told_apart_and_named)
{
    static const struct {
        const char *message;
        enum dns_outcome outcome;
        const char *text;
    } cases[] = {
        {REPLY("8183", "0000") ASK_A, DNS_NO_ADDRESS, "eim.test: NXDOMAIN"},
        {REPLY("8182", "0001") ASK_A A_RECORD, DNS_NO_ADDRESS, "SERVFAIL"},
        {"1234 8185 0000 0000 0000 0000", DNS_NO_ADDRESS, "REFUSED"},
        {REPLY("818B", "0000") ASK_A, DNS_NO_ADDRESS, "rcode 11"},
        {REPLY("8180", "0000") ASK_A, DNS_NO_ADDRESS, "no A record"},
        {REPLY("8180", "0001") ASK_A ALIAS, DNS_NO_ADDRESS, "no A record"},
        {REPLY("8180", "0001") ASK_A "C00C 001C 0001 00000001 0010" V6, DNS_NO_ADDRESS, "no A record"},
        {REPLY("8180", "0001") ASK_A "C00C 0001 0003 00000001 0004 C0000201", DNS_NO_ADDRESS, "no A record"},
        {"4321 8180 0001 0001 0000 0000" ASK_A A_RECORD, DNS_UNRELATED, "id 4321"},
        {QUERY ASK_A, DNS_UNRELATED, "not a response"},
        {REPLY("8183", "0000") ASK_AAAA, DNS_UNRELATED, "another question"},
        {REPLY("8180", "0001") "08 65696D2E74657374 00 0001 0001" A_RECORD, DNS_UNRELATED,
         "another question"},
        {"1234 8180 0000 0001 0000 0000" A_RECORD, DNS_MALFORMED, "offset 4: it has 0 questions"},
        {REPLY("8380", "0001") ASK_A A_RECORD, DNS_MALFORMED, "truncated"},
        {REPLY("8180", "0001") ASK_A "C01A 0001 0001 00000001 0004 C0000201", DNS_MALFORMED,
         "offset 26: a name"},
        {REPLY("8180", "0001") ASK_A "C0FF 0001 0001 00000001 0004 C0000201", DNS_MALFORMED,
         "offset 26: a name"},
        {REPLY("8180", "0001") ASK_A "C00C 0001 0001 00000001 0010" V6, DNS_MALFORMED,
         "offset 38: an address has 16"},
        {REPLY("8180", "0001") ASK_A "C00C 0005 0001 00000001 0001 C010", DNS_MALFORMED,
         "offset 38: a CNAME"},
        {REPLY("8180", "0001") ASK_A "C00C 0005 0001 00000001 0002 C00C", DNS_MALFORMED,
         "more than 16 aliases"},
        {REPLY("8180", "FFFF") ASK_A A_RECORD, DNS_MALFORMED, "offset 42"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct dns_answer answer;
        struct error error;
        const enum dns_outcome outcome = read_answer(hex(cases[i].message), &ask_a, &answer, &error);
        assert_contains(error.text, cases[i].text);
        assert_int_equal(outcome, cases[i].outcome);
        assert_int_equal(answer.count, 0);
        if (outcome == DNS_NO_ADDRESS)
            assert_int_equal(answer.rcode, hex(cases[i].message).data[3] & 0x0F);
    }
}

struct world {
    struct rig *rig;
    struct dns_server *server;
    struct udp_socket *client;
    struct bytes reply;
};

static void on_reply(void *context, struct bytes datagram,
                     __attribute__((unused)) const struct net_address *from)
{
    struct world *world = context;
    world->reply = arena_copy(test_arena(), datagram);
}

static void open_world(struct world *world)
{
    static const struct udp_events events = {.received = on_reply};
    struct net_address address = net_loopback(0);
    world->rig = rig_open(NULL);
    world->server = dns_server_new(world->rig->loop, &address, NULL);
    REQUIRE(world->server);
    address = dns_server_address(world->server);
    world->client = udp_connect(world->rig->loop, &address, &events, world, NULL);
    REQUIRE(world->client && net_address_from_ip(hex("C0000201"), 0, &address));
    assert_true(dns_server_set(world->server, "Eim.Test.", &address, 300, NULL));
}

static void close_world(struct world *world)
{
    udp_close(world->client);
    dns_server_free(world->server);
    rig_close(world->rig);
}

/* Absent if there was no reply. */
static struct bytes ask(struct world *world, struct bytes query)
{
    world->reply = BYTES_NONE;
    assert_true(udp_send(world->client, query, NULL, NULL));
    rig_run(world->rig, 0);
    return world->reply;
}

TEST(the_resolver_answers_from_its_table_alone)
{
    struct world world;
    struct net_address address;
    open_world(&world);
    assert_hex(ask(&world, hex(QUERY ASK_A)), REPLY("8180", "0001") ASK_A A_RECORD);
    /* Mixed case is echoed, and the EDNS record ignored. */
    assert_hex(ask(&world, hex("1234 0020 0001 0000 0000 0001 03 45694D 04 74657374 00 0001 0001"
                               "00 0029 04D0 00000000 0000")),
               REPLY("8080", "0001") "03 45694D 04 74657374 00 0001 0001" A_RECORD);
    assert_hex(ask(&world, hex(QUERY ASK_AAAA)), REPLY("8180", "0000") ASK_AAAA);
    assert_hex(ask(&world, hex(QUERY "01 78" ASK_A)), REPLY("8183", "0000") "01 78" ASK_A);

    REQUIRE(net_address_from_ip(hex(V6), 0, &address));
    assert_true(dns_server_set(world.server, "eim.test", &address, 0x12345, NULL));
    assert_false(dns_server_set(world.server, "eim.test", &address, 0x80000000, NULL));
    assert_false(dns_server_set(world.server, "eim test", &address, 1, NULL));
    assert_hex(ask(&world, hex(QUERY ASK_AAAA)),
               REPLY("8180", "0001") ASK_AAAA "C00C 001C 0001 00012345 0010" V6);
    assert_hex(ask(&world, hex(QUERY ASK_A)), REPLY("8180", "0001") ASK_A A_RECORD);
    dns_server_remove(world.server, "EIM.TEST");
    assert_hex(ask(&world, hex(QUERY ASK_A)), REPLY("8183", "0000") ASK_A);
    close_world(&world);
}

TEST(the_resolver_refuses_what_is_not_a_query)
{
    struct world world;
    struct error error;
    open_world(&world);
    const struct bytes query = hex(QUERY ASK_A);
    for (size_t len = 0; len < query.len; len++)
        assert_hex(ask(&world, bytes_slice(query, 0, len)), len < 12 ? "" : "1234 8181 0000 0000 0000 0000");
    assert_hex(ask(&world, hex(QUERY "C00C 0001 0001")), "1234 8181 0000 0000 0000 0000");
    assert_hex(ask(&world, hex("1234 1000 0000 0000 0000 0000")), "1234 9084 0000 0000 0000 0000");
    assert_null(ask(&world, hex(REPLY("8180", "0000") ASK_A)).data);

    assert_null(dns_server_new(world.rig->loop, &(struct net_address){{192, 0, 2, 1}, 4, 0}, &error));
    assert_contains(error.text, "loopback only");
    close_world(&world);
}

static struct dns_fault inject(void *context, const struct dns_question *question)
{
    assert_string_equal(question->name, "eim.test");
    assert_int_equal(question->type, DNS_TYPE_A);
    return *(const struct dns_fault *)context;
}

TEST(the_hook_drops_a_query_or_sets_its_rcode)
{
    struct world world;
    struct dns_fault fault = {.drop = true};
    open_world(&world);
    dns_server_set_hook(world.server, inject, &fault);
    assert_null(ask(&world, hex(QUERY ASK_A)).data);
    fault = (struct dns_fault){.rcode = DNS_SERVFAIL};
    assert_hex(ask(&world, hex(QUERY ASK_A)), REPLY("8182", "0000") ASK_A);
    fault = (struct dns_fault){0};
    assert_hex(ask(&world, hex(QUERY ASK_A)), REPLY("8180", "0001") ASK_A A_RECORD);
    close_world(&world);
}

RUN_TESTS(cmocka_unit_test(queries), cmocka_unit_test(only_host_names_are_asked_for),
          cmocka_unit_test(answers_give_addresses_and_the_least_ttl),
          cmocka_unit_test(addresses_beyond_the_limit_are_left_out),
          cmocka_unit_test(an_answer_cut_at_any_length_is_malformed),
          cmocka_unit_test(failures_are_told_apart_and_named),
          cmocka_unit_test(the_resolver_answers_from_its_table_alone),
          cmocka_unit_test(the_resolver_refuses_what_is_not_a_query),
          cmocka_unit_test(the_hook_drops_a_query_or_sets_its_rcode))
