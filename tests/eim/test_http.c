/* The HTTP binding, called by the curl program over TLS on loopback. */
#include <fcntl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/eim/rig.h"

#define ARGS(...) ((const char *const[]){__VA_ARGS__, NULL})
#define ASN1 "-H", "Content-Type: application/x-gsma-rsp-asn1"
#define AS_IPA ASN1, "-H", "X-Admin-Protocol: gsma/rsp/v2.1.0", "-A", "gsma-rsp-ipad; test"
#define AS_JSON_IPA                                                                                          \
    "-H", "Content-Type: application/json;charset=UTF-8", "-H", "X-Admin-Protocol: gsma/rsp/v2.1.0", "-A",   \
        "gsma-rsp-ipad"
#define JSON_POLL "{\"eidValue\": \"" EID "\"}"
#define OVER_HTTP(name) cmocka_unit_test_setup_teardown(name, start_server, stop_server)

enum {
    CURL_UNTRUSTED = 60,
    MAX_ARGS = 48
};

static const char *const file_names[] = {"ca.pem", "request", "head", "body", "output"};

static struct {
    const char *folder;
    struct loop *loop;
    struct tls_server *tls;
    struct eim_http binding;
    struct http_server *server;
} site;

struct reply {
    int exit_status;
    const char *output; /* "STATUS/NEW CONNECTIONS " for each request */
    const char *head;
    struct bytes body;
};

static const char *path_of(const char *name)
{
    return TEXT("%s/%s", site.folder, name);
}

static void write_anchor(struct bytes certificate)
{
    struct buf pem = {0};
    certs_certificate_put_pem(&pem, certificate);
    REQUIRE(file_write(path_of("ca.pem"), buf_bytes(&pem), 0600, NULL));
    buf_free(&pem);
}

/* curl holds certificates against the real date, so TLS has a PKI of its own. */
static struct tls_server *start_tls(const struct clock *clock)
{
    const millis now = clock_wall_time();
    struct certs_pki *pki =
        certs_pki_new(&(struct certs_pki_options){.validity = {now - DAYS(1), now + DAYS(1)}}, NULL);
    REQUIRE(pki);
    write_anchor(certs_pki_certificate(pki, CERTS_CI));
    const struct tls_server_options options = {
        .identity = {.certificate = certs_pki_certificate(pki, CERTS_EIM_TLS),
                     .key = certs_pki_key(pki, CERTS_EIM_TLS)},
        .clock = clock};
    struct tls_server *tls = tls_server_new(&options, NULL);
    certs_pki_free(pki);
    REQUIRE(tls);
    return tls;
}

static void listen_with(struct tls_server *tls)
{
    struct http_server_options options = eim_http_server_options(&site.binding);
    options.address = net_loopback(0);
    options.tls = tls;
    http_server_free(site.server);
    site.server = http_server_new(site.loop, &options, NULL);
    REQUIRE(site.server);
}

static int start_server(void **state)
{
    rig_setup(state);
    struct rig *rig = *state;
    site.folder = mkdtemp(TEXT("/tmp/eimlab-curl-XXXXXX"));
    site.loop = loop_new(&rig->clock, LOOP_WALL_TIME, NULL);
    REQUIRE(site.folder && site.loop);
    site.tls = start_tls(&rig->clock);
    site.binding = (struct eim_http){.eim = rig->eim};
    listen_with(site.tls);
    return 0;
}

static int stop_server(void **state)
{
    http_server_free(site.server);
    site.server = NULL;
    tls_server_free(site.tls);
    loop_free(site.loop);
    for (size_t i = 0; i < ARRAY_LEN(file_names); i++)
        unlink(path_of(file_names[i]));
    return rig_teardown(state) | rmdir(site.folder);
}

/* Empty if curl did not write it. */
static struct bytes take_file(const char *name)
{
    struct buf content = {0};
    if (file_read(path_of(name), SIZE_MAX, &content, NULL))
        unlink(path_of(name));
    const struct bytes bytes = arena_copy(test_arena(), buf_bytes(&content));
    buf_free(&content);
    return bytes;
}

/* Serves until curl exits. */
static struct reply run_curl(const char **argv)
{
    posix_spawn_file_actions_t actions;
    pid_t child = 0;
    REQUIRE(posix_spawn_file_actions_init(&actions) == 0);
    REQUIRE(posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, path_of("output"), O_WRONLY | O_CREAT,
                                             0600) == 0);
    const int failure = posix_spawnp(&child, "curl", &actions, NULL, (char *const *)argv, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (failure)
        FAIL("these tests need the curl program: %s", strerror(failure));
    int status = 0;
    while (waitpid(child, &status, WNOHANG) == 0)
        REQUIRE(loop_run(site.loop, 2, NULL) == LOOP_ELAPSED);
    REQUIRE(WIFEXITED(status));
    return (struct reply){WEXITSTATUS(status), arena_text(test_arena(), take_file("output")),
                          arena_text(test_arena(), take_file("head")), take_file("body")};
}

static size_t add_request(const char **argv, size_t count, const char *path, const char *const *options)
{
    const struct net_address address = http_server_address(site.server);
    const char *const *lists[] = {
        ARGS("-s", "--noproxy", "*", "--max-time", "120", "--cacert", path_of("ca.pem"), "-D",
             path_of("head"), "-o", path_of("body"), "-w", "%{http_code}/%{num_connects} ", "--data-binary",
             TEXT("@%s", path_of("request")), TEXT("https://%s%s", net_address_format(&address).text, path)),
        options};
    for (size_t i = 0; i < ARRAY_LEN(lists); i++) {
        for (const char *const *word = lists[i]; *word; word++) {
            REQUIRE(count + 2 < MAX_ARGS);
            argv[count++] = *word;
        }
    }
    return count;
}

static struct reply curl(const char *path, struct bytes body, const char *const *options)
{
    const char *argv[MAX_ARGS] = {"curl", "-q"};
    REQUIRE(file_write(path_of("request"), body, 0600, NULL));
    add_request(argv, 2, path, options);
    return run_curl(argv);
}

static struct reply post(const char *request)
{
    return curl("/gsma/rsp2/asn1", hex(request), ARGS(AS_IPA));
}

static void assert_refusal(struct reply reply, const char *output, const char *part)
{
    assert_string_equal(reply.output, output);
    assert_contains(reply.head, "Content-Type: text/plain");
    assert_contains(arena_text(test_arena(), reply.body), part);
}

RIG_TEST(e020_curl_gets_a_package_and_then_no_eim_package_available)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    struct reply reply = post(POLL);
    assert_string_equal(reply.output, "200/1 ");
    assert_contains(reply.head, "Content-Type: application/x-gsma-rsp-asn1\r\n");
    assert_contains(reply.head, "X-Admin-Protocol: gsma/rsp/v2.1.0\r\n");
    const char *package = inside(hex_of(reply.body), 0xBF4F);
    assert_contains(package, "A00EA30C" ICCID_B_TLV);
    assert_hex(post(rig_result_request(rig, rig_load(rig, package, "830100"))).body, ACK("01"));
    assert_state(id, "succeeded");
    reply = post(POLL);
    assert_string_equal(reply.output, "200/1 ");
    assert_hex(reply.body, NO_PACKAGE);
    reply = post("BF4F00");
    assert_string_equal(reply.output, "200/1 ");
    assert_hex(reply.body, "BF4F03020104");
    assert_null(strstr(buf_text(&rig->log), "http-header"));
}

RIG_TEST(curl_refuses_the_eim_under_another_anchor)
{
    write_anchor(certs_pki_certificate(rig->pki, CERTS_CI));
    assert_int_equal(post(POLL).exit_status, CURL_UNTRUSTED);
    assert_device("polls", "0");
}

RIG_TEST(e054_tls_below_1_2_is_refused_and_the_mandatory_suite_accepted)
{
    rig->config.trace_esipa = true;
    rig_restart(rig);
    site.binding.eim = rig->eim;
    struct reply reply =
        curl(EIM_HTTP_PATH, hex(POLL),
             ARGS(AS_IPA, "--tlsv1.1", "--tls-max", "1.1", "--ciphers", "DEFAULT@SECLEVEL=0"));
    assert_string_equal(reply.output, "000/1 ");
    assert_traced("request-refused: ");
    assert_traced("protocol");
    reply = curl(EIM_HTTP_PATH, hex(POLL),
                 ARGS(AS_IPA, "--tls-max", "1.2", "--ciphers", "ECDHE-ECDSA-AES128-GCM-SHA256"));
    assert_hex(reply.body, "BF4F03020102");
}

RIG_TEST(e051_f18_a_notification_and_an_empty_post_are_answered_204)
{
    struct reply reply =
        post(wrap(0xBF3D, wrap(0xA0, card_notification(&rig->card, "81020640", ICCID_B_TLV))));
    assert_string_equal(reply.output, "204/1 ");
    assert_int_equal(reply.body.len, 0);
    assert_contains(reply.head, "X-Admin-Protocol: gsma/rsp/v2.1.0\r\n");
    assert_traced("notification-received: ");
    assert_string_equal(post("").output, "204/1 ");
    assert_traced("empty-request: ");
}

RIG_TEST(f19_the_protocol_version_is_echoed_and_odd_headers_are_findings)
{
    struct reply reply = curl(EIM_HTTP_PATH, hex(POLL),
                              ARGS("-H", "content-type: Application/X-GSMA-RSP-ASN1 ; charset=binary", "-H",
                                   "X-Admin-Protocol: gsma/rsp/v1.3.0", "-A", "gsma-rsp-ipae"));
    assert_hex(reply.body, NO_PACKAGE);
    assert_contains(reply.head, "X-Admin-Protocol: gsma/rsp/v1.3.0\r\n");
    assert_int_equal(rig->findings, 0);
    reply = curl(EIM_HTTP_PATH, hex(POLL), ARGS(ASN1, "-H", "X-Admin-Protocol: gsma/rsp/v1.0.0"));
    assert_contains(reply.head, "X-Admin-Protocol: gsma/rsp/v1.0.0\r\n");
    assert_traced("http-header: X-Admin-Protocol is gsma/rsp/v1.0.0");
    assert_traced("http-header: User-Agent is curl/");
    reply = curl(EIM_HTTP_PATH, hex(POLL), ARGS(ASN1, "-H", "X-Admin-Protocol: gsma/rsp/v<b>"));
    assert_contains(reply.head, "X-Admin-Protocol: gsma/rsp/v2.1.0\r\n");
    assert_hex(curl(EIM_HTTP_PATH, hex(POLL), ARGS(ASN1)).body, NO_PACKAGE);
    assert_traced("X-Admin-Protocol is missing");
}

RIG_TEST(e053_what_never_ran_gets_an_error_status_and_changes_nothing)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    assert_refusal(curl("/gsma/rsp2/asn1/", hex(POLL), ARGS("-A", "a browser")), "404/1 ", "/gsma/rsp2/asn1");
    const struct reply reply = curl(EIM_HTTP_PATH, hex(POLL), ARGS(AS_IPA, "-X", "PUT"));
    assert_refusal(reply, "405/1 ", "only POST");
    assert_contains(reply.head, "Allow: POST\r\n");
    assert_refusal(curl(EIM_HTTP_PATH, hex(POLL), ARGS("-H", "Content-Type: application/x-gsma-rsp-asn12")),
                   "415/1 ", "application/x-gsma-rsp-asn1");
    assert_refusal(post("68656C6C6F"), "400/1 ", "offset 0");
    assert_refusal(post("BF4F125A108904"), "400/1 ", "offset 0");
    assert_refusal(post(POLL "00"), "400/1 ", "offset 21");
    assert_refusal(post(wrap(0xBF4F, TEXT("5A10" EID "%s", nested(200)))), "400/1 ", "offset ");
    assert_refusal(post("BF39128110" EID), "501/1 ", "initiateAuthentication");
    const struct bytes huge = {ARENA_ARRAY(test_arena(), uint8_t, EIM_MAX_REQUEST + 1), EIM_MAX_REQUEST + 1};
    assert_string_equal(curl(EIM_HTTP_PATH, huge, ARGS(AS_IPA)).output, "413/1 ");
    assert_state(id, "queued");
    assert_device("polls", "0");
}

RIG_TEST(e052_one_connection_carries_a_plain_and_a_chunked_request)
{
    const char *argv[2 * MAX_ARGS] = {"curl", "-q"};
    REQUIRE(file_write(path_of("request"), hex(POLL), 0600, NULL));
    const size_t first = add_request(argv, 2, EIM_HTTP_PATH, ARGS(AS_IPA, "--next"));
    add_request(argv + first, 0, EIM_HTTP_PATH, ARGS(AS_IPA, "-H", "Transfer-Encoding: chunked"));
    const struct reply reply = run_curl(argv);
    assert_string_equal(reply.output, "200/1 200/0 ");
    assert_hex(reply.body, NO_PACKAGE);
    assert_device("polls", "2");
}

static struct reply post_json(const char *path, const char *body)
{
    return curl(path, bytes_of_text(body), ARGS(AS_JSON_IPA));
}

static void assert_answer(struct reply reply, const char *part)
{
    assert_string_equal(reply.output, "200/1 ");
    assert_contains(reply.head, "Content-Type: application/json;charset=UTF-8\r\n");
    assert_contains(arena_text(test_arena(), reply.body), part);
}

RIG_TEST(e050_json_has_the_status_codes_and_refusals)
{
    const char *poll = "/gsma/rsp2/esipa/getEimPackage";
    assert_answer(post_json(poll, JSON_POLL), "\"8.1.1\",\"reasonCode\":\"3.7\"");
    assert_answer(post_json(poll, "{\"eidValue\": \"" OTHER_EID "\"}"), "\"3.9\"");
    assert_int_equal(rig->findings, 0);
    assert_answer(post_json(poll, "{\"eidValue\": \"8904\"}"), "\"2.1\"");
    assert_answer(post_json(poll, "{\"eidValue\": \"nonsense\"}"), "\"2.1\"");
    assert_answer(post_json(poll, "{}"), "\"2.2\"");
    assert_string_equal(post_json(poll, "").output, "204/1 ");
    assert_refusal(post_json(poll, "{\"eidValue\": 1}"), "400/1 ", "eidValue: expected a string");
    assert_traced("malformed-request: getEimPackage: eidValue");
    assert_refusal(post_json("/gsma/rsp2/esipa/handleNotification", "{}"), "400/1 ", "offset");
    assert_refusal(post_json("/gsma/rsp2/esipa/getPackage", JSON_POLL), "404/1 ", "/gsma/rsp2/esipa/");
    assert_refusal(post_json(EIM_HTTP_PATH, JSON_POLL), "415/1 ", "application/x-gsma-rsp-asn1");
    assert_refusal(curl(poll, bytes_of_text(JSON_POLL), ARGS("-A", "a form")), "415/1 ", "application/json");
    assert_device("polls", "1");
    assert_answer(curl(poll, bytes_of_text(JSON_POLL), ARGS(AS_JSON_IPA, "-H", "Transfer-Encoding: chunked")),
                  "\"3.7\"");
}

RIG_TEST(another_path_is_served_with_a_finding)
{
    assert_hex(curl("/esipa", hex(POLL), ARGS(AS_IPA)).body, NO_PACKAGE);
    assert_traced("url-path: the request went to /esipa; expected /gsma/rsp2/asn1");
    assert_answer(post_json("/v1/getEimPackage", JSON_POLL), "\"eimPackageError\":1");
    assert_traced("/v1/getEimPackage; expected /gsma/rsp2/esipa/getEimPackage");
    assert_int_equal(rig->findings, 2);
}

static void read_reply(void *reader, struct bytes bytes)
{
    if (http_reader_feed(reader, bytes, NULL) != HTTP_INCOMPLETE)
        loop_stop(site.loop);
}

static void connection_ended(void *reader, const struct error *error)
{
    (void)reader;
    (void)error;
    loop_stop(site.loop);
}

static struct bytes post_without_last_chunk(const char *path, const char *type, struct bytes body)
{
    static const struct tcp_events events = {.received = read_reply, .ended = connection_ended};
    listen_with(NULL);
    const struct net_address address = http_server_address(site.server);
    struct http_reader *reader = http_reader_new(1000);
    struct tcp_socket *tcp = tcp_connect(site.loop, &address, &events, reader, NULL);
    REQUIRE(tcp);
    const char *head = TEXT("POST %s HTTP/1.1\r\nHost: eim\r\nTransfer-Encoding: chunked\r\n"
                            "Content-Type: %s\r\n\r\n%zX\r\n",
                            path, type, body.len);
    REQUIRE(tcp_send(tcp, bytes_of_text(head), NULL));
    REQUIRE(tcp_send(tcp, hex(TEXT("%s0D0A", hex_of(body))), NULL));
    assert_int_equal(loop_run(site.loop, CLOCK_NEVER, NULL), LOOP_STOPPED);
    const struct http_reply *reply = http_reader_reply(reader);
    REQUIRE(reply);
    const struct bytes answer = arena_copy(test_arena(), reply->body);
    tcp_close(tcp);
    http_reader_free(reader);
    return answer;
}

RIG_TEST(an_ipa_that_withholds_its_last_chunk_is_answered)
{
    assert_hex(post_without_last_chunk("/gsma/rsp2/asn1", "application/x-gsma-rsp-asn1", hex(POLL)),
               NO_PACKAGE);
    assert_traced("last-chunk-withheld: ");
    const struct bytes answer = post_without_last_chunk("/gsma/rsp2/esipa/getEimPackage", "application/json",
                                                        bytes_of_text(JSON_POLL));
    assert_contains(arena_text(test_arena(), answer), "\"eimPackageError\":1");
}

enum fault {
    DROP_REQUEST,
    ANSWER_503,
    DROP_RESPONSE,
    REPLACE_RESPONSE,
};

static void commit_fault(void *context, struct bytes request, struct eim_http_answer *answer)
{
    const enum fault fault = *(const enum fault *)context;
    if (fault == DROP_RESPONSE || fault == REPLACE_RESPONSE)
        eim_http_serve(site.binding.eim, request, answer);
    answer->drop = fault == DROP_REQUEST || fault == DROP_RESPONSE;
    if (fault == ANSWER_503)
        answer->status = 503;
    if (fault == REPLACE_RESPONSE) {
        buf_clear(&answer->body);
        buf_add(&answer->body, hex("BF4F0302017F"));
    }
}

RIG_TEST(the_lab_can_sit_between_http_and_the_eim)
{
    const uint64_t id = rig_queue(rig, ENABLE_B);
    enum fault *fault = ARENA_NEW(test_arena(), enum fault);
    site.binding.intercept = commit_fault;
    site.binding.context = fault;
    *fault = DROP_REQUEST;
    assert_string_equal(post(POLL).output, "000/1 ");
    *fault = ANSWER_503;
    assert_string_equal(post(POLL).output, "503/1 ");
    assert_device("polls", "0");
    *fault = DROP_RESPONSE;
    assert_string_equal(post(POLL).output, "000/1 ");
    assert_state(id, "delivered");
    *fault = REPLACE_RESPONSE;
    assert_hex(post(POLL).body, "BF4F0302017F");
    assert_device("polls", "2");
    assert_answer(post_json("/gsma/rsp2/esipa/getEimPackage", JSON_POLL), "\"eimPackageError\":127");
    assert_device("polls", "3");
}

RIG_TEST(strict_mode_refuses_odd_transport_and_serves_a_chunked_request)
{
    rig->trace.strict = true;
    const uint64_t id = rig_queue(rig, ENABLE_B);
    assert_refusal(curl("/esipa", hex(POLL), ARGS(AS_IPA)), "400/1 ", "strict mode refuses url-path: ");
    assert_refusal(post(""), "400/1 ", "refuses empty-request: ");
    assert_refusal(curl(EIM_HTTP_PATH, hex(POLL), ARGS(ASN1)), "400/1 ", "X-Admin-Protocol is missing");
    assert_refusal(curl(EIM_HTTP_PATH, hex(POLL), ARGS(ASN1, "-H", "X-Admin-Protocol: gsma/rsp/v2.1.0")),
                   "400/1 ", "User-Agent is curl");
    assert_refusal(
        post_json("/gsma/rsp2/esipa/getEimPackage", "{\"eidValue\": \"" EID "\", \"rPLMN\": \"APEQ\"}"),
        "400/1 ", "it is spelt rPLMN");
    assert_answer(post_json("/gsma/rsp2/esipa/getEimPackage", "{\"eidValue\": \"nonsense\"}"), "\"2.1\"");
    assert_state(id, "queued");
    assert_device("polls", "0");
    assert_string_equal(
        curl(EIM_HTTP_PATH, hex(POLL), ARGS(AS_IPA, "-H", "Transfer-Encoding: chunked")).output, "200/1 ");
    assert_traced("chunked-request: ");
    assert_state(id, "delivered");
}

RUN_TESTS(OVER_HTTP(strict_mode_refuses_odd_transport_and_serves_a_chunked_request),
          OVER_HTTP(e050_json_has_the_status_codes_and_refusals),
          OVER_HTTP(another_path_is_served_with_a_finding),
          OVER_HTTP(e020_curl_gets_a_package_and_then_no_eim_package_available),
          OVER_HTTP(curl_refuses_the_eim_under_another_anchor),
          OVER_HTTP(e054_tls_below_1_2_is_refused_and_the_mandatory_suite_accepted),
          OVER_HTTP(e051_f18_a_notification_and_an_empty_post_are_answered_204),
          OVER_HTTP(f19_the_protocol_version_is_echoed_and_odd_headers_are_findings),
          OVER_HTTP(e053_what_never_ran_gets_an_error_status_and_changes_nothing),
          OVER_HTTP(e052_one_connection_carries_a_plain_and_a_chunked_request),
          OVER_HTTP(an_ipa_that_withholds_its_last_chunk_is_answered),
          OVER_HTTP(the_lab_can_sit_between_http_and_the_eim))
