/* Requests that wait for a server, as the HTTP binding serves them. */
#include "tests/eim/relay_rig.h"

#define OVER_HTTP(name) cmocka_unit_test_setup_teardown(name, start_binding, stop_binding)

struct ipa {
    struct http_client *client;
    const char *outcome; /* "STATUS BODY" or "dropped"; "" until then */
};

static struct {
    struct eim_http binding;
    struct http_server *server;
    struct ipa ipas[2];
    struct eim_http_answer change; /* what the intercept sets */
} front;

static void answered(void *context, const struct http_reply *reply, struct bytes wire)
{
    (void)wire;
    ((struct ipa *)context)->outcome = TEXT("%u %s", reply->status, hex_of(reply->body));
}

static void failed(void *context, const struct http_failure *failure)
{
    ((struct ipa *)context)->outcome = failure->timed_out ? "timed out" : "dropped";
}

static void route(void *context, struct http_dial *dial)
{
    const struct net_address address = http_server_address(context);
    http_dial_accept(dial, &address);
}

static int start_binding(void **state)
{
    static const struct http_client_events events = {.answered = answered, .failed = failed};
    relay_setup(state);
    front.binding = (struct eim_http){.eim = ((struct rig *)*state)->eim};
    struct http_server_options options = eim_http_server_options(&front.binding);
    options.address = net_loopback(0);
    front.server = http_server_new(site.loop, &options, NULL);
    REQUIRE(front.server);
    for (size_t i = 0; i < ARRAY_LEN(front.ipas); i++)
        front.ipas[i].client = http_client_new(&(struct http_client_options){.loop = site.loop,
                                                                             .host = EIM_ID,
                                                                             .router = {route, front.server},
                                                                             .events = &events,
                                                                             .context = &front.ipas[i]},
                                               NULL);
    return 0;
}

static int stop_binding(void **state)
{
    for (size_t i = 0; i < ARRAY_LEN(front.ipas); i++)
        http_client_free(front.ipas[i].client);
    http_server_free(front.server);
    return relay_teardown(state);
}

/* Each on a new connection. */
static const char *post_as(struct ipa *ipa, const char *path, const char *type, struct bytes body)
{
    const struct http_call call = {
        .method = "POST", .target = path, .headers = HTTP_HEADERS({"Content-Type", type}), .body = body};
    ipa->outcome = "";
    http_client_close(ipa->client);
    REQUIRE(http_client_send(ipa->client, &call, NULL));
    relay_run(0);
    return ipa->outcome;
}

static const char *post(struct ipa *ipa, const char *request)
{
    return post_as(ipa, EIM_HTTP_PATH, EIM_HTTP_CONTENT_TYPE, hex(request));
}

static const char *expected(enum call call)
{
    return TEXT("%d %s", call == NOTIFY ? 204 : 200, expected_response(call));
}

RECORDED_TEST(f13_each_step_may_come_on_a_new_connection)
{
    const uint64_t id = relay_order(rig, RECORDED_ORDER, INITIATE);
    for (enum call call = INITIATE; call <= NOTIFY; call++)
        assert_string_equal(post(&front.ipas[call % 2], ipa_request(call)), expected(call));
    assert_state(id, "succeeded");
}

RECORDED_TEST(a_silent_server_delays_no_poll_and_the_ipa_may_leave_meanwhile)
{
    relay_order(rig, RECORDED_ORDER, INITIATE);
    site.silent_host = SMDP;
    assert_string_equal(post(&front.ipas[0], ipa_request(INITIATE)), "");
    assert_string_equal(post(&front.ipas[1], POLL), "200 " NO_PACKAGE);
    http_client_abort(front.ipas[0].client);
    relay_run(SECONDS(1));
    release_held();
    assert_string_equal(post(&front.ipas[0], ipa_request(INITIATE)), expected(INITIATE));
    assert_int_equal(site.post_count, 1);
    site.silent_host = SMDP;
    assert_string_equal(post(&front.ipas[0], ipa_request(AUTHENTICATE)), ""); /* and so it is torn down */
}

static void serve_then_change(void *context, struct bytes request, struct eim_http_answer *answer)
{
    eim_http_serve(context, request, answer);
    answer->drop = front.change.drop;
    if (front.change.status)
        answer->status = front.change.status;
}

RECORDED_TEST(the_lab_can_drop_or_replace_a_response_that_comes_later)
{
    relay_order(rig, RECORDED_ORDER, INITIATE);
    front.binding.intercept = serve_then_change;
    front.binding.context = rig->eim;
    front.change = (struct eim_http_answer){.drop = true};
    site.silent_host = SMDP;
    assert_string_equal(post(&front.ipas[0], ipa_request(INITIATE)), "");
    release_held();
    assert_string_equal(front.ipas[0].outcome, "dropped");
    front.change = (struct eim_http_answer){.status = 503};
    assert_string_equal(post(&front.ipas[0], ipa_request(AUTHENTICATE)), "503 ");
    front.change = (struct eim_http_answer){0};
    assert_string_equal(post(&front.ipas[0], ipa_request(AUTHENTICATE)), expected(AUTHENTICATE));
    assert_int_equal(site.post_count, 2);
}

RECORDED_TEST(a_json_ipa_gets_the_servers_own_status_also_when_it_asks_again)
{
    static const char *const pairs[][2] = {{"8.8.4", "3.7"}, {"8.2", "1.2"}, {"9.9", "4.2"}};
    const struct bytes request = esipa_json_write_request(
        test_arena(), esipa_json_named("initiateAuthentication"), hex(ipa_request(INITIATE)), NULL);
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
        relay_order(rig, RECORDED_ORDER, INITIATE);
        reply_failure(rig, INITIATE, pairs[i][0], pairs[i][1]);
        for (int again = 0; again < 2; again++) {
            const char *outcome = post_as(&front.ipas[0], ESIPA_JSON_PATH "/initiateAuthentication",
                                          ESIPA_JSON_MEDIA_TYPE, request);
            assert_contains(
                arena_text(test_arena(), hex(outcome + sizeof("200"))),
                TEXT("\"Failed\",\"statusCodeData\":{\"subjectCode\":\"%s\",\"reasonCode\":\"%s\"",
                     pairs[i][0], pairs[i][1]));
            relay_restart(rig);
            front.binding.eim = rig->eim;
        }
        assert_int_equal(site.post_count, i + 1);
    }
}

RUN_TESTS(OVER_HTTP(a_json_ipa_gets_the_servers_own_status_also_when_it_asks_again),
          OVER_HTTP(f13_each_step_may_come_on_a_new_connection),
          OVER_HTTP(a_silent_server_delays_no_poll_and_the_ipa_may_leave_meanwhile),
          OVER_HTTP(the_lab_can_drop_or_replace_a_response_that_comes_later))
