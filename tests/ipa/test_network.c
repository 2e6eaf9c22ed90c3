/* DNS and HTTP, which both IPAs do alike and report in the same words. */
#include <string.h>

#include "tests/ipa/rig.h"

#define IPV6 "20010DB8000000000000000000000001"
#define AAAA ((struct canned_answer){"8180 0001", "C00C 001C 0001 0000012C 0010" IPV6, false})
#define NO_ADDRESS ((struct canned_answer){"8180 0000", "", false})

static bool in_device(const struct rig *rig)
{
    return rig->config.kind == IPA_IN_DEVICE;
}

TEST(i007_f19_a_request_has_the_path_and_the_headers_of_the_binding)
{
    const char *const paths[] = {NULL, "/esipa/v1?tenant=a%20b"};
    for (size_t i = 0; i < ARRAY_LEN(paths); i++) {
        struct rig *rig = rig_for(state, NULL);
        rig->config.path = paths[i];
        rig_start(rig);
        rig_set_service(rig, true);
        rig_advance(rig, SECONDS(30));
        assert_finished(rig, 1);
        const char *request = arena_text(test_arena(), rig->requests[0]);
        assert_contains(request,
                        i ? "POST /esipa/v1?tenant=a%20b HTTP/1.1\r\n" : "POST /gsma/rsp2/asn1 HTTP/1.1\r\n");
        assert_contains(request, "\r\nHost: eim.lab.test\r\n");
        assert_contains(request, in_device(rig) ? "\r\nUser-Agent: gsma-rsp-ipad\r\n"
                                                : "\r\nUser-Agent: gsma-rsp-ipae\r\n");
        assert_contains(request, "\r\nX-Admin-Protocol: gsma/rsp/v2.1.0\r\n");
        assert_contains(request, "\r\nContent-Type: application/x-gsma-rsp-asn1\r\n");
        assert_ber(rig_body(rig, 0), POLL_WITH(RPLMN));
        assert_string_equal(
            record_names(rig->record, TRACE_ALL & ~TRACE_BIT(TRACE_NETWORK)),
            "ipa-started poll-started Query Answer ClientHello Handshake GetEimPackage POST POST "
            "GetEimPackage poll-finished");
        rig_free(rig);
    }
}

TEST(the_preference_decides_which_addresses_are_asked_for)
{
    const struct {
        struct canned_answer first;
        const char *last_query;
        size_t queries;
        enum dns_preference preference;
        bool reached, by_ipv6;
    } cases[] = {
        {NO_ADDRESS, "eim.lab.test AAAA", 2, DNS_PREFER_IPV4, true, true},
        {AAAA, "eim.lab.test AAAA", 1, DNS_PREFER_IPV6, true, true},
        {NO_ADDRESS, "eim.lab.test A", 2, DNS_PREFER_IPV6, true, false},
        {NO_ADDRESS, "eim.lab.test A", 1, DNS_IPV4_ONLY, false, false},
        {NO_ADDRESS, "eim.lab.test AAAA", 1, DNS_IPV6_ONLY, false, false},
    };
    struct world *world = world_new();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, world);
        rig->config.dns_preference = cases[i].preference;
        rig->dns_servers = "401157 20010DB8000000000000000000000035";
        rig_answer(rig, cases[i].first);
        if (cases[i].by_ipv6)
            rig_answer(rig, AAAA);
        first_poll(rig);
        assert_int_equal(rig->query_count, cases[i].queries);
        assert_string_equal(record_last(rig->record, "Query")->text, cases[i].last_query);
        assert_int_equal(rig->request_count, cases[i].reached);
        if (!in_device(rig)) {
            assert_int_equal(rig_count(rig, "3C03010035 3E{57 20010DB8000000000000000000000035}"), 1);
            assert_int_equal(rig_count(rig, "3C030201BB 3E{57" IPV6 "}"), cases[i].by_ipv6);
        } else if (cases[i].reached) {
            assert_string_equal(rig->device.route, cases[i].by_ipv6 ? "eim.lab.test [2001:db8::1]:443"
                                                                    : "eim.lab.test 192.0.2.1:443");
        }
        rig_free(rig);
    }
    world_free(world);
}

TEST(each_eims_address_is_kept_for_its_ttl)
{
    struct rig *rig = rig_for(state, NULL);
    const char *second = world_eim(rig->world, "localhost");
    rig->card->eims =
        arena_printf(test_arena(), "%s 30{80{'second'}%s", rig->card->eims, strstr(second, "81{"));
    rig->config.poll_interval = MINUTES(2);
    first_poll(rig);
    rig_advance(rig, MINUTES(4));
    assert_int_equal(rig->query_count, 2);
    rig_advance(rig, MINUTES(2));
    assert_int_equal(rig->query_count, 4);
    assert_finished(rig, 8);
    rig_free(rig);
}

TEST(the_profiles_access_parameters_come_before_the_configured_apn)
{
    const struct {
        const char *answer, *objects, *access;
        size_t findings;
    } cases[] = {
        {"A0{81{350702030403041F02 47{03'm2m'}0D{04'me'}0D{04'pw'}}}",
         "350702030403041F02 39020578 47{03'm2m'}0D{04'me'}0D{04'pw'}3C03", "m2m/me/pw", 0},
        {"A0{81{0D{04'me'}}}", "350103 39020578 47{03'own'}0D{04'me'}3C03", "own/me/-", 0},
        {"A000", "350103 39020578 47{03'own'}3C03", "own/-/-", 0},
        {"810101", "350103 39020578 47{03'own'}3C03", "own/-/-", 0},
        {"A0{81{4705 03'm2m'}}", "350103 39020578 47{03'own'}3C03", "own/-/-", 1},
        {arena_printf(test_arena(), "A0{81{47{03'm2m'}0D{04%0400d}}}", 0), "350103 39020578 47{03'own'}3C03",
         "own/-/-", 1},
    };
    struct world *world = world_new();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, world);
        rig->config.access_name = "own";
        card_answer(rig->card, "BF5F00", arena_printf(test_arena(), "BF5F{%s}", cases[i].answer), 0x9000);
        first_poll(rig);
        assert_finished(rig, 1);
        if (in_device(rig))
            assert_string_equal(rig->device.access, cases[i].access);
        else
            assert_int_equal(rig_count(rig, cases[i].objects), 2);
        assert_int_equal(record_count(rig->record, "bad-connectivity-parameters"), cases[i].findings);
        rig_free(rig);
    }
    world_free(world);
}

TEST(without_service_nothing_leaves_and_its_return_brings_a_poll)
{
    struct rig *rig = rig_for(state, NULL);
    rig_start(rig);
    rig_set_service(rig, false);
    rig_advance(rig, MINUTES(5));
    assert_failed(rig, "no service");
    assert_int_equal(rig->query_count, 0);
    rig_set_service(rig, true);
    rig_advance(rig, SECONDS(5));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    rig_free(rig);
}

TEST(a_failed_look_up_names_its_cause)
{
    const struct {
        struct canned_answer answer;
        size_t queries;
        const char *cause;
    } cases[] = {
        {SILENCE, 3, "DNS look-up of eim.lab.test: no answer to 3 queries"},
        {{"8183 0000", "", false}, 1, "NXDOMAIN"},
        {{"8182 0000", "", false}, 1, "SERVFAIL"},
        {{"8180 0000", "", false}, 2, "DNS look-up of eim.lab.test"},
        {{"8180 0001", "C0", false}, 3, "offset"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, NULL);
        for (size_t query = 0; query < cases[i].queries; query++)
            rig_answer(rig, cases[i].answer);
        first_poll(rig);
        rig_advance(rig, SECONDS(15));
        assert_failed(rig, cases[i].cause);
        assert_int_equal(rig->query_count, cases[i].queries);
        rig_advance(rig, MINUTES(1));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        rig_free(rig);
    }
}

TEST(a_connection_that_the_server_closes_is_made_again)
{
    const struct canned_reply closings[] = {
        {.raw = REPLY_HEAD("200 OK") "'Connection: close\r\nContent-Length: 9\r\n\r\n'" DATA_REQUEST},
        {.raw = REPLY_HEAD("200 OK") "'\r\n'" DATA_REQUEST, .then = THEN_CLOSE},
        {.raw = REPLY_HEAD("200 OK") "'Content-Length: 9\r\n\r\n'" DATA_REQUEST "'more'"},
        {.body = DATA_REQUEST, .then = THEN_CLOSE},
        {.body = DATA_REQUEST, .then = THEN_DROP},
    };
    for (size_t i = 0; i < ARRAY_LEN(closings); i++) {
        struct rig *rig = rig_for(state, NULL);
        rig_reply(rig, closings[i]);
        rig_reply(rig, (struct canned_reply){.body = EMPTY_RESPONSE});
        first_poll(rig);
        assert_finished(rig, 3);
        assert_int_equal(record_count(rig->record, "Handshake"), 2);
        rig_free(rig);
    }
}

TEST(a_request_that_crosses_the_close_is_repeated_once)
{
    struct rig *rig = rig_for(state, NULL);
    rig_reply(rig, (struct canned_reply){.body = DATA_REQUEST});
    rig_reply(rig, (struct canned_reply){.then = THEN_DROP});
    rig_reply(rig, (struct canned_reply){.then = THEN_DROP});
    first_poll(rig);
    assert_failed(rig, "no reply to ProvideEimPackageResult");
    assert_int_equal(rig->request_count, 3);
    assert_bytes(rig->requests[2], rig->requests[1]);
    rig_free(rig);
}

TEST(i019_a_bad_reply_fails_the_poll_and_the_next_works)
{
    const struct {
        struct canned_reply reply;
        const char *cause;
    } cases[] = {
        {{.raw = "'HTTP/1.1 503 Busy\r\nContent-Length: 0\r\n\r\n'"}, "GetEimPackage with HTTP status 503"},
        {{.raw = "'SSH-2.0\r\n\r\n'"}, "offset"},
        {{.raw = REPLY_HEAD("200 OK") "'Content-Length: 7\r\n\r\n'" NO_PACKAGE, .then = THEN_CLOSE},
         "offset"},
        {{.raw = REPLY_HEAD("200 OK") "'Content-Length: 1048577\r\n\r\n'"}, "1048576"},
        {{.body = "BF4F030201"}, "offset"},
        {{.body = NO_PACKAGE, .then = THEN_CORRUPT}, "no reply to GetEimPackage"},
        {{.then = THEN_CLOSE}, "the server closed the connection"},
        {{.then = THEN_DROP}, "no reply to GetEimPackage: the "},
        {{.raw = REPLY_HEAD("200 OK")}, "the eIM's reply timed out: GetEimPackage did not end within 20s"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_for(state, NULL);
        rig->config.watchdog = SECONDS(20);
        rig_reply(rig, cases[i].reply);
        first_poll(rig);
        rig_advance(rig, SECONDS(20));
        assert_failed(rig, cases[i].cause);
        rig_advance(rig, MINUTES(1));
        assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
        rig_free(rig);
    }
}

TEST(the_watchdog_ends_a_stalled_look_up_or_handshake)
{
    struct rig *rig = rig_for(state, NULL);
    rig->config.watchdog = SECONDS(3);
    rig_answer(rig, SILENCE);
    rig->handshake_reply = "1603030050 02";
    first_poll(rig);
    rig_advance(rig, SECONDS(3));
    assert_failed(rig, "the DNS look-up timed out");
    rig_advance(rig, SECONDS(45));
    assert_failed(rig, "the TLS handshake timed out");
    assert_int_equal(rig_time_of(rig, "watchdog", 1), rig_time_of(rig, "ClientHello", 0) + 3);
    rig_free(rig);
}

RUN_TESTS(FOR_BOTH(i007_f19_a_request_has_the_path_and_the_headers_of_the_binding),
          FOR_BOTH(the_preference_decides_which_addresses_are_asked_for),
          FOR_BOTH(each_eims_address_is_kept_for_its_ttl),
          FOR_BOTH(the_profiles_access_parameters_come_before_the_configured_apn),
          FOR_BOTH(without_service_nothing_leaves_and_its_return_brings_a_poll),
          FOR_BOTH(a_failed_look_up_names_its_cause),
          FOR_BOTH(a_connection_that_the_server_closes_is_made_again),
          FOR_BOTH(a_request_that_crosses_the_close_is_repeated_once),
          FOR_BOTH(i019_a_bad_reply_fails_the_poll_and_the_next_works),
          FOR_BOTH(the_watchdog_ends_a_stalled_look_up_or_handshake))
