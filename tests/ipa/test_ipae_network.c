/* How the IPAe's DNS, TLS and HTTP use BIP. */
#include <string.h>

#include "tests/ipa/rig.h"

#define TCP_TO(port, ip) "3C0302" port " 3E{21" ip "}"
#define UDP_TO(ip) "3C03010035 3E{21" ip "}"
#define ASK_FOR_SERVERS "4009 82028182"

TEST(i007_a_poll_command_by_command)
{
    struct rig *rig = rig_new(NULL);
    first_poll(rig);
    const char *id = text_hex(test_arena(), bytes_slice(rig->commands[8], 13, 2));
    const char *const commands[] = {
        "D011 8103042700 82028182 A40102 A503001000",
        "D010 8103054009 82028182 350103 39020578",
        "D009 8103064100 82028122",
        "D01C 8103074001 82028182 350103 39020578 3C03010035 3E0521C0000235",
        "D011 8103082700 82028182 A40103 A503000050",
        arena_printf(
            test_arena(),
            "D029 8103094301 82028122 B61E %s 0100 0001 0000 0000 0000 03'eim'03'lab'04'test'00 0001 0001",
            id),
        "D00C 81030A4200 82028122 B7012E",
        "D00C 81030B2701 82028182 A40103",
        "D009 81030C4100 82028122",
        "D01C 81030D4001 82028182 350103 39020578 3C030201BB 3E0521C0000201",
    };
    for (size_t i = 0; i < ARRAY_LEN(commands); i++)
        assert_ber(rig->commands[3 + i], commands[i]);
    assert_finished(rig, 1);
    assert_int_equal(rig->close_notify_count, 1);

    const char *request = arena_text(test_arena(), rig->requests[0]);
    assert_true(bytes_starts_with(rig->requests[0], bytes_of_text("POST /gsma/rsp2/asn1 HTTP/1.1\r\n")));
    assert_contains(request, "\r\nHost: eim.lab.test\r\n");
    assert_contains(request, "\r\nUser-Agent: gsma-rsp-ipae\r\n");
    assert_contains(request, "\r\nX-Admin-Protocol: gsma/rsp/v2.1.0\r\n");
    assert_contains(request, "\r\nContent-Type: application/x-gsma-rsp-asn1\r\n");
    assert_ber(rig_body(rig, 0), POLL);
    assert_string_equal(record_names(rig->record, TRACE_ALL),
                        "ipa-started poll-started Query Answer ClientHello Handshake GetEimPackage POST POST "
                        "GetEimPackage poll-finished");
    assert_contains(record_last(rig->record, "Handshake")->text, "TLSv1.3, TLS_AES_");
    assert_string_equal(record_last(rig->record, "Answer")->text, "192.0.2.1, TTL 300 s");
    assert_contains(record_last(rig->record, "poll-finished")->text, "the next poll is in 1h");
    rig_free(rig);
}

TEST(calls_share_one_connection_and_the_device_info_is_the_terminals)
{
    struct rig *rig = rig_new(NULL);
    rig->config.access_name = "iot.lab";
    rig->config.tls_versions = TLS_1_2_ONLY;
    rig->config.tls_max_fragment = 512;
    rig_reply(rig, (struct canned_reply){.body = DATA_REQUEST});
    rig_reply(
        rig,
        (struct canned_reply){
            .raw = REPLY_HEAD(
                "200 OK") "'Transfer-Encoding: chunked\r\n\r\n2\r\n'BF50'\r\n3\r\n'023000'\r\n0\r\n\r\n'"});
    first_poll(rig);
    assert_finished(rig, 3);
    assert_int_equal(rig_count(rig, "39020578 47{03'iot'03'lab'}" TCP_TO("01BB", "C0000201")), 1);
    assert_contains(record_last(rig->record, "Handshake")->text, "TLSv1.2, TLS_ECDHE_ECDSA_WITH_AES_");
    assert_ber(rig_body(rig, 1), PROVIDE("BF52{A0{A9{8004 94104502 A100 8208 941045022373158F}}}"));
    rig_free(rig);
}

TEST(the_buffer_size_of_result_07_is_adopted)
{
    const uint16_t sizes[] = {30, 240, 241, 500};
    for (size_t i = 0; i < ARRAY_LEN(sizes); i++) {
        struct rig *rig = rig_new(NULL);
        rig->buffer_size = sizes[i];
        card_store(rig->card, "01",
                   arena_printf(test_arena(), "30{BF2F{800101 81020640 0C00}5F37{%04000d}3000 3000}", 0));
        rig_reply(rig, (struct canned_reply){.raw = "'HTTP/1.1 204 No Content\r\n\r\n'"});
        first_poll(rig);
        assert_finished(rig, 2);
        assert_string_equal(card_numbers(rig->card), "");
        rig_free(rig);
    }
    struct rig *rig = rig_new(NULL);
    rig->buffer_size = 29;
    first_poll(rig);
    assert_failed(rig, "too small for the datagram");
    rig_free(rig);
}

TEST(an_ip_literal_needs_neither_dns_nor_udp)
{
    const char *const cases[][3] = {
        {"127.0.0.1:8443", TCP_TO("20FB", "7F000001"), "Host: 127.0.0.1:8443\r\n"},
        {"[::1]", "3C030201BB 3E{57 00000000000000000000000000000001}", "Host: [::1]\r\n"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct rig *rig = rig_new(NULL);
        rig->profile = profile_without(17, 0x02);
        rig->card->eims = world_eim(rig->world, cases[i][0]);
        first_poll(rig);
        assert_finished(rig, 1);
        assert_int_equal(rig_count(rig, "350103 39020578"), 1);
        assert_int_equal(rig_count(rig, cases[i][1]), 1);
        assert_contains(arena_text(test_arena(), rig->requests[0]), cases[i][2]);
        rig_free(rig);
    }
}

TEST(an_answer_is_kept_for_its_ttl_and_for_its_name_only)
{
    struct rig *rig = rig_new(NULL);
    rig_answer(rig, (struct canned_answer){"8180 0001", DNS_ADDRESS("00001C20", "C0000207"), false});
    rig_answer(rig, (struct canned_answer){"8180 0001", DNS_ADDRESS("00000000", "C0000208"), false});
    rig_answer(rig, (struct canned_answer){"8180 0001", DNS_ADDRESS("00015180", "C0000209"), false});
    first_poll(rig);
    const size_t queries[] = {1, 2, 3, 3};
    for (size_t i = 0; i < ARRAY_LEN(queries); i++) {
        rig_advance(rig, HOURS(1));
        assert_int_equal(rig->query_count, queries[i]);
    }
    rig->card->eims = world_eim(rig->world, "localhost");
    rig_advance(rig, HOURS(1));
    assert_finished(rig, 6);
    assert_int_equal(rig_count(rig, TCP_TO("01BB", "C0000207")), 2);
    assert_int_equal(rig_count(rig, TCP_TO("01BB", "C0000208")), 1);
    assert_int_equal(rig_count(rig, TCP_TO("01BB", "C0000209")), 2);
    assert_int_equal(rig_count(rig, ASK_FOR_SERVERS), 1);
    rig_free(rig);
}

TEST(the_configured_dns_server_is_used_only_if_the_terminal_names_none)
{
    const struct {
        const char *profile, *servers, *asked, *otherwise;
    } cases[] = {
        {FULL_PROFILE, "40020102 400521C0000235", UDP_TO("C0000235"), NULL},
        {FULL_PROFILE, "", UDP_TO("C0000236"), "names no DNS server, and none is configured"},
        {profile_without(33, 0x01), "400521C0000235", UDP_TO("C0000236"), "cannot name a DNS server"},
    };
    for (size_t i = 0; i < 2 * ARRAY_LEN(cases); i++) {
        const bool configured = i % 2;
        struct rig *rig = rig_new(NULL);
        rig->profile = cases[i / 2].profile;
        rig->dns_servers = cases[i / 2].servers;
        if (configured)
            REQUIRE(net_address_parse("192.0.2.54", 0, &rig->config.dns_server, NULL));
        first_poll(rig);
        if (configured || !cases[i / 2].otherwise) {
            assert_finished(rig, 1);
            assert_int_equal(rig_count(rig, cases[i / 2].asked), 1);
        } else {
            assert_failed(rig, cases[i / 2].otherwise);
        }
        rig_free(rig);
    }
}

TEST(queries_are_sent_again_and_then_to_the_next_server)
{
    struct rig *rig = rig_new(NULL);
    rig->dns_servers = "400521C0000235 400521C0000236";
    rig_answer(rig, SILENCE);
    rig_answer(rig, (struct canned_answer){"8180 0001", DNS_ADDRESS("0000012C", "C00002FF"), true});
    rig_answer(rig, (struct canned_answer){"8180 0001", "C00C 0001", false});
    rig_answer(rig, SILENCE);
    first_poll(rig);
    rig_advance(rig, SECONDS(20));
    assert_finished(rig, 1);
    for (size_t i = 0; i < 5; i++)
        assert_int_equal(rig_time_of(rig, "Query", i), 30 + 5 * i);
    assert_int_equal(rig_count(rig, UDP_TO("C0000235")), 1);
    assert_int_equal(rig_count(rig, UDP_TO("C0000236")), 1);
    assert_int_equal(rig_count(rig, TCP_TO("01BB", "C0000201")), 1);
    rig_free(rig);
}

TEST(no_query_is_sent_without_udp_or_for_a_name_that_dns_cannot_carry)
{
    struct rig *rig = rig_new(NULL);
    rig->profile = profile_without(17, 0x02);
    first_poll(rig);
    assert_failed(rig, "does not offer UDP");
    rig->profile = FULL_PROFILE;
    rig->card->eims = world_eim(rig->world, "eim..test");
    first_poll(rig);
    assert_failed(rig, "DNS look-up of eim..test");
    assert_int_equal(rig->query_count, 0);
    rig_free(rig);
}

static bool only_1_is_reachable(struct rig *rig, const struct toolkit_pdu *command, struct buf *response)
{
    (void)rig;
    const struct bytes to = toolkit_find_destination(command);
    if (to.len == 5 && to.data[4] != 1 && to.data[4] != 53)
        rig_respond(command, response, "83023A07 350103 39020578");
    return response->len > 0;
}

TEST(an_unreachable_address_gives_way_to_the_next_and_then_to_a_new_look_up)
{
    struct rig *rig = rig_new(NULL);
    rig->hook = only_1_is_reachable;
    rig_answer(rig, (struct canned_answer){
                        "8180 0002", DNS_ADDRESS("00015180", "C0000207") DNS_ADDRESS("00015180", "C0000208"),
                        false});
    first_poll(rig);
    assert_failed(rig, "connecting to 192.0.2.7:443: OPEN CHANNEL failed");
    rig_advance(rig, SECONDS(40));
    assert_failed(rig, "connecting to 192.0.2.8:443");
    rig_advance(rig, SECONDS(80));
    assert_int_equal(ipa_status(rig->ipa).polls_finished, 1);
    assert_int_equal(rig->query_count, 2);
    rig_free(rig);
}

RUN_TESTS(cmocka_unit_test(i007_a_poll_command_by_command),
          cmocka_unit_test(calls_share_one_connection_and_the_device_info_is_the_terminals),
          cmocka_unit_test(the_buffer_size_of_result_07_is_adopted),
          cmocka_unit_test(an_ip_literal_needs_neither_dns_nor_udp),
          cmocka_unit_test(an_answer_is_kept_for_its_ttl_and_for_its_name_only),
          cmocka_unit_test(the_configured_dns_server_is_used_only_if_the_terminal_names_none),
          cmocka_unit_test(queries_are_sent_again_and_then_to_the_next_server),
          cmocka_unit_test(no_query_is_sent_without_udp_or_for_a_name_that_dns_cannot_carry),
          cmocka_unit_test(an_unreachable_address_gives_way_to_the_next_and_then_to_a_new_look_up))
