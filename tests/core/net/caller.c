#include "tests/core/net/caller.h"

static void note(struct caller *caller, const char *name)
{
    caller->log = arena_printf(test_arena(), "%s%s ", caller->log, name);
}

static void react(struct caller *caller, const char *name)
{
    note(caller, name);
    if (caller->react)
        caller->react(caller);
}

static const char *copy(const char *text)
{
    return arena_text(test_arena(), bytes_of_text(text));
}

static void on_gone(void *context)
{
    struct caller *caller = context;
    caller->dial = NULL;
    note(caller, "gone");
}

static void on_connect(void *context, struct http_dial *dial)
{
    struct caller *caller = context;
    caller->dialled = arena_printf(test_arena(), "%s %u", dial->host, dial->port);
    if (caller->defers) {
        caller->dial = dial;
        http_dial_defer(dial, on_gone, caller);
    } else if (caller->peer.ip_len) {
        http_dial_accept(dial, &caller->peer);
    } else {
        http_dial_refuse(dial, "the test has no peer");
    }
    react(caller, "connect");
}

/* The reaction comes first, to show that what a callback is handed outlasts the client. */
static void on_answered(void *context, const struct http_reply *reply, struct bytes wire)
{
    struct caller *caller = context;
    caller->outcomes++;
    react(caller, "answered");
    struct http_header *headers = ARENA_ARRAY(test_arena(), struct http_header, reply->headers.count);
    for (size_t i = 0; i < reply->headers.count; i++)
        headers[i] =
            (struct http_header){copy(reply->headers.items[i].name), copy(reply->headers.items[i].value)};
    caller->reply = *reply;
    caller->reply.reason = copy(reply->reason);
    caller->reply.headers.items = headers;
    caller->reply.body = arena_copy(test_arena(), reply->body);
    caller->reply_wire = arena_copy(test_arena(), wire);
}

static void on_failed(void *context, const struct http_failure *failure)
{
    struct caller *caller = context;
    caller->outcomes++;
    react(caller, "failed");
    caller->failure = *failure;
}

static void on_hello(void *context, struct bytes hello)
{
    struct caller *caller = context;
    react(caller, "hello");
    caller->hello = arena_copy(test_arena(), hello);
}

static void on_secured(void *context, const struct tls_info *info)
{
    struct caller *caller = context;
    react(caller, "secured");
    caller->info = *info;
}

static void on_sent(void *context, struct bytes wire)
{
    struct caller *caller = context;
    react(caller, "sent");
    caller->request = arena_copy(test_arena(), wire);
}

static void on_traffic(void *context, bool outward, struct bytes bytes)
{
    struct caller *caller = context;
    buf_add(outward ? &caller->outward : &caller->inward, bytes);
}

struct caller *caller_new(struct rig *rig, struct http_client_options options)
{
    static const struct http_client_events events = {on_answered, on_failed, on_hello,
                                                     on_secured,  on_sent,   on_traffic};
    struct caller *caller = ARENA_VALUE(test_arena(), struct caller, .rig = rig, .log = "");
    struct error error;
    options.loop = rig->loop;
    options.host = options.host ? options.host : CERTS_EIM_HOST;
    options.router = (struct http_router){on_connect, caller};
    options.events = &events;
    options.context = caller;
    caller->client = http_client_new(&options, &error);
    if (!caller->client)
        FAIL("%s", error.text);
    return caller;
}

void caller_free(struct caller *caller)
{
    http_client_free(caller->client);
    caller->client = NULL;
    buf_free(&caller->outward);
    buf_free(&caller->inward);
}

void caller_send(struct caller *caller, struct http_call call)
{
    struct error error;
    caller->log = "";
    caller->outcomes = 0;
    caller->reply = (struct http_reply){0};
    caller->failure = (struct http_failure){0};
    if (!http_client_send(caller->client, &call, &error))
        FAIL("%s", error.text);
    assert_string_equal(caller->log, "");
}

void caller_await(struct caller *caller)
{
    RUN_UNTIL(caller->rig, caller->outcomes);
    assert_int_equal(caller->outcomes, 1);
}

void caller_post(struct caller *caller, const char *target, struct bytes body)
{
    caller_send(caller, (struct http_call){.method = "POST", .target = target, .body = body});
    caller_await(caller);
}
