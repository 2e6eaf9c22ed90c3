/* The client over TLS, against our server. */
#include "tests/core/net/caller.h"

#define FULL_LOG "connect hello secured sent answered "
#define HELLO bytes_of_text("hello")

struct site {
    struct rig *rig;
    const struct certs_pki *pki;
    struct tls_server *tls;
    struct http_server *server;
    struct http_client_options options; /* for a client that trusts it */
    size_t handled;
};

static void echo(void *context, struct http_request *request)
{
    struct site *site = context;
    site->handled++;
    if (strcmp(request->path, "/drop") == 0)
        http_drop(request);
    else
        assert_true(http_respond(request, &(struct http_response){200, {0}, request->body}, NULL));
}

static struct site *open_site(void **state, enum tls_versions versions)
{
    struct site *site = ARENA_VALUE(test_arena(), struct site, .pki = rig_pki(CERTS_P256, 0));
    certs_random_reseed(1);
    site->rig = rig_open(state);
    const struct tls_server_options tls = {
        .identity = rig_identity(site->pki), .clock = &site->rig->clock, .versions = versions};
    site->tls = tls_server_new(&tls, NULL);
    const struct http_server_options options = {.address = net_loopback(0),
                                                .tls = site->tls,
                                                .limits.body = 3000000,
                                                .handle = echo,
                                                .context = site};
    site->server = http_server_new(site->rig->loop, &options, NULL);
    site->options.tls = tls_client_new(NULL);
    site->options.tls_options.anchor_certificate = certs_pki_certificate(site->pki, CERTS_CI);
    REQUIRE(site->tls && site->server && site->options.tls);
    return site;
}

static void close_site(struct site *site)
{
    http_server_free(site->server);
    tls_server_free(site->tls);
    tls_client_free(site->options.tls);
    rig_close(site->rig);
}

static struct caller *visit(const struct site *site)
{
    struct caller *caller = caller_new(site->rig, site->options);
    caller->peer = http_server_address(site->server);
    return caller;
}

/* One request by a new client, which is freed. */
static const struct caller *call_once(const struct site *site)
{
    struct caller *caller = visit(site);
    caller_post(caller, "/", HELLO);
    caller_free(caller);
    return caller;
}

static bool holds(struct bytes bytes, const char *text)
{
    return memmem(bytes.data, bytes.len, text, strlen(text)) != NULL;
}

TEST(one_handshake_carries_requests_of_any_size)
{
    static const size_t sizes[] = {0, 1, 65536, 2500000, 5};
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    site->options.body_limit = 2500000;
    struct caller *caller = visit(site);
    for (size_t i = 0; i < ARRAY_LEN(sizes); i++) {
        const struct bytes body = sizes[i] ? pattern(sizes[i]) : BYTES_EMPTY;
        caller_post(caller, "/", body);
        assert_answered(caller, 200, body);
        assert_string_equal(caller->log, i ? "sent answered " : FULL_LOG);
    }
    assert_string_equal(caller->dialled, "eim.lab.test 443");
    assert_string_equal(caller->info.version, "TLSv1.3");
    assert_true(holds(caller->request, "Host: eim.lab.test\r\n") && holds(caller->hello, "eim.lab.test"));
    assert_true(bytes_starts_with(buf_bytes(&caller->outward), caller->hello));
    assert_false(holds(buf_bytes(&caller->outward), "Host: ") ||
                 holds(buf_bytes(&caller->inward), "HTTP/1.1"));
    caller_free(caller);
    close_site(site);
}

/* The seventh member of the TBSCertificate (RFC 5280 4.1). */
static struct bytes key_of(struct bytes certificate)
{
    struct tlv_reader members = tlv_reader_of(tlv_find(tlv_find(certificate, 0x30), 0x30));
    struct tlv member = {0};
    for (size_t i = 0; i < 7; i++)
        REQUIRE(tlv_read(&members, &member, NULL));
    return member.whole;
}

TEST(each_form_of_anchor_admits_its_server_and_no_other)
{
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    for (uint64_t stranger = 0; stranger < 2; stranger++) {
        const struct certs_pki *pki = rig_pki(CERTS_P256, stranger);
        const struct tls_options anchors[] = {
            {.anchor_certificate = certs_pki_certificate(pki, CERTS_CI)},
            {.anchor_certificate = certs_pki_certificate(pki, CERTS_EIM_TLS)},
            {.anchor_key = key_of(certs_pki_certificate(pki, CERTS_EIM_TLS))},
        };
        for (size_t i = 0; i < ARRAY_LEN(anchors); i++) {
            site->options.tls_options = anchors[i];
            const struct caller *caller = call_once(site);
            assert_string_equal(caller->log, stranger ? "connect hello failed " : FULL_LOG);
            assert_contains(caller->failure.error.text, stranger ? "TLS handshake failed: " : "");
        }
    }
    site->options.tls_options = (struct tls_options){0};
    const struct caller *caller = call_once(site);
    assert_failed(caller, HTTP_CLIENT_HANDSHAKING, "TLS cannot start: TLS needs exactly one anchor");
    assert_int_equal(site->handled, 3);
    close_site(site);
}

TEST(the_certificate_is_held_against_the_host_and_the_loops_date)
{
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    struct caller *caller = visit(site);
    site->options.host = "other.test";
    const struct caller *misnamed = call_once(site);
    assert_failed(misnamed, HTTP_CLIENT_HANDSHAKING, "name mismatch");
    caller_post(caller, "/", HELLO);
    rig_run(site->rig, DAYS(366));
    caller_post(caller, "/", HELLO);
    assert_failed(caller, HTTP_CLIENT_HANDSHAKING, "expired");
    assert_int_equal(site->handled, 1);
    caller_free(caller);
    close_site(site);
}

static void count_line(void *context, const char *line)
{
    assert_contains(line, "CLIENT_RANDOM ");
    *(size_t *)context += 1;
}

TEST(the_tls_options_reach_the_handshake)
{
    struct site *site = open_site(state, TLS_1_2_ONLY);
    struct tls_options *options = &site->options.tls_options;
    size_t lines = 0;
    options->omit_sni = true;
    options->max_fragment = 512;
    options->key_log = (struct tls_key_log){count_line, &lines};
    const struct caller *caller = call_once(site);
    assert_answered(caller, 200, HELLO);
    assert_string_equal(caller->info.version, "TLSv1.2");
    assert_int_equal(caller->info.max_fragment, 512);
    assert_false(holds(caller->hello, "eim.lab.test"));
    assert_int_equal(lines, 1);

    options->versions = TLS_1_3_ONLY;
    caller = call_once(site);
    assert_failed(caller, HTTP_CLIENT_HANDSHAKING, "the server sent the alert protocol_version (70)");
    assert_int_equal(caller->failure.alert, 70);
    close_site(site);
}

TEST(a_session_is_resumed_by_the_same_client_and_by_a_later_one)
{
    for (size_t old = 0; old < 2; old++) {
        struct site *site = open_site(state, old ? TLS_1_2_ONLY : TLS_1_3_ONLY);
        for (size_t resumable = 0; resumable < 2; resumable++) {
            site->options.tls_options.resumable = resumable;
            struct caller *caller = visit(site);
            for (size_t i = 0; i < 3; i++) {
                caller_post(caller, "/", HELLO);
                assert_string_equal(caller->log, FULL_LOG);
                assert_int_equal(caller->info.resumed, resumable && i);
                rig_run(site->rig, HOURS(1)); /* the server closes an idle connection */
            }
            site->options.tls_options.session = arena_copy(test_arena(), http_client_session(caller->client));
            site->options.tls_options.resumable = false;
            caller_free(caller);
            assert_int_equal(call_once(site)->info.resumed, resumable);
        }
        close_site(site);
    }
}

TEST(a_dropped_request_is_handled_once)
{
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    struct caller *caller = visit(site);
    caller_post(caller, "/", HELLO);
    caller_post(caller, "/drop", HELLO);
    assert_failed(caller, HTTP_CLIENT_AWAITING, "no reply: the server closed the connection");
    assert_true(caller->failure.stale);
    caller_post(caller, "/", HELLO);
    assert_string_equal(caller->log, FULL_LOG);
    assert_int_equal(site->handled, 3);
    caller_free(caller);
    close_site(site);
}

static void speak_first(struct end *end)
{
    end_send(end, "HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n");
    end->react = NULL;
}

TEST(a_server_that_is_silent_closes_or_speaks_plainly_gets_no_request)
{
    static const struct {
        void (*react)(struct end *end);
        const char *words;
    } cases[] = {
        {NULL, "timed out after 1m, waiting for the TLS handshake"},
        {end_close, "TLS handshake failed: the server closed the connection"},
        {speak_first, "is not TLS"},
    };
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct pair pair;
        struct caller *caller = visit(site);
        pair_listen(&pair, site->rig, "127.0.0.1");
        pair.server.react = cases[i].react;
        caller->peer = tcp_listener_address(pair.listener);
        caller_send(caller, (struct http_call){.method = "GET", .target = "/"});
        rig_run(site->rig, MINUTES(1));
        assert_failed(caller, HTTP_CLIENT_HANDSHAKING, cases[i].words);
        assert_string_equal(caller->log, "connect hello failed ");
        caller_free(caller);
        pair_free(&pair);
    }
    close_site(site);
}

static void greet(void *context, struct tcp_socket *tcp)
{
    struct end *end = context;
    end->tcp = tcp;
    tcp_adopt(tcp, &end_events, end);
    speak_first(end);
}

TEST(plain_text_before_the_handshake_is_never_taken_for_the_reply)
{
    static const struct tcp_listener_events events = {.accepted = greet};
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    struct caller *caller = visit(site);
    struct end end = {0};
    const struct net_address at = net_loopback(0);
    struct tcp_listener *listener = tcp_listen(site->rig->loop, &at, &events, &end, NULL);
    REQUIRE(listener);
    caller->peer = tcp_listener_address(listener);
    caller_post(caller, "/", HELLO);
    assert_failed(caller, HTTP_CLIENT_HANDSHAKING, "the server spoke before the ClientHello");
    end_free(&end);
    tcp_listener_close(listener);
    caller_free(caller);
    close_site(site);
}

struct interruption {
    const char *log; /* when it has come to this */
    void (*act)(struct http_client *client);
};

static void interrupt(struct caller *caller)
{
    const struct interruption *interruption = caller->context;
    if (strcmp(caller->log, interruption->log) != 0)
        return;
    interruption->act(caller->client);
    caller->react = NULL;
    if (interruption->act == http_client_free)
        caller->client = NULL;
}

TEST(any_callback_may_close_abort_or_free_the_client)
{
    static void (*const acts[])(struct http_client *) = {http_client_close, http_client_abort,
                                                         http_client_free};
    static const char *const logs[] = {"connect ",
                                       "connect hello ",
                                       "connect hello secured ",
                                       "connect hello secured sent ",
                                       FULL_LOG,
                                       "connect hello secured sent failed "};
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    for (size_t i = 0; i < ARRAY_LEN(acts) * ARRAY_LEN(logs); i++) {
        struct interruption interruption = {logs[i / ARRAY_LEN(acts)], acts[i % ARRAY_LEN(acts)]};
        struct caller *caller = visit(site);
        caller->react = interrupt;
        caller->context = &interruption;
        const char *target = strstr(interruption.log, "failed") ? "/drop" : "/";
        caller_send(caller, (struct http_call){.method = "POST", .target = target, .body = HELLO});
        rig_run(site->rig, HOURS(1));
        assert_string_equal(caller->log, interruption.log);
        if (caller->client) {
            caller_post(caller, "/", HELLO);
            assert_string_equal(caller->log, FULL_LOG);
        }
        caller_free(caller);
    }
    close_site(site);
}

static void send_next(struct caller *caller)
{
    if (caller->outcomes == 1 && strcmp(caller->log, FULL_LOG) == 0)
        REQUIRE(http_client_send(caller->client, &(struct http_call){"POST", NULL, "/", {0}, HELLO}, NULL));
}

/* Three clients at once, each of which sends its second request from the first one's callback. */
static struct bytes record_run(void **state)
{
    struct site *site = open_site(state, TLS_1_2_AND_1_3);
    struct caller *callers[3];
    struct buf wire = {0};
    for (size_t i = 0; i < ARRAY_LEN(callers); i++) {
        callers[i] = visit(site);
        callers[i]->react = send_next;
        caller_send(callers[i], (struct http_call){.method = "POST", .target = "/", .body = pattern(100000)});
    }
    rig_run(site->rig, 0);
    for (size_t i = 0; i < ARRAY_LEN(callers); i++) {
        assert_string_equal(callers[i]->log, FULL_LOG "sent answered ");
        assert_answered(callers[i], 200, HELLO);
        buf_add(&wire, buf_bytes(&callers[i]->outward));
        buf_add(&wire, buf_bytes(&callers[i]->inward));
        caller_free(callers[i]);
    }
    close_site(site);
    const struct bytes copy = arena_copy(test_arena(), buf_bytes(&wire));
    buf_free(&wire);
    return copy;
}

/* It runs before any other, so that libcurl's first use is in one of its runs only. */
TEST(a_seeded_run_repeats_byte_for_byte_in_no_time)
{
    REQUIRE(certs_random_install(1, NULL));
    const struct bytes first = record_run(state);
    assert_true(bytes_equal(first, record_run(state)));
}

RUN_TESTS(cmocka_unit_test(a_seeded_run_repeats_byte_for_byte_in_no_time),
          IN_BOTH_MODES(one_handshake_carries_requests_of_any_size),
          cmocka_unit_test(each_form_of_anchor_admits_its_server_and_no_other),
          cmocka_unit_test(the_certificate_is_held_against_the_host_and_the_loops_date),
          IN_BOTH_MODES(the_tls_options_reach_the_handshake),
          cmocka_unit_test(a_session_is_resumed_by_the_same_client_and_by_a_later_one),
          IN_BOTH_MODES(a_dropped_request_is_handled_once),
          cmocka_unit_test(a_server_that_is_silent_closes_or_speaks_plainly_gets_no_request),
          cmocka_unit_test(plain_text_before_the_handshake_is_never_taken_for_the_reply),
          cmocka_unit_test(any_callback_may_close_abort_or_free_the_client))
