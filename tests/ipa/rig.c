#include "tests/ipa/rig.h"

#include <stdlib.h>
#include <string.h>

#include "tests/ipa/rig_private.h"

bool holds(struct bytes whole, struct bytes part)
{
    return memmem(whole.data, whole.len, part.data, part.len) != NULL;
}

struct world *world_new(void)
{
    struct world *world = ARENA_VALUE(test_arena(), struct world, .clock.now = RIG_EPOCH);
    static const char *const smdp = "testsmdpplus1.example.com";
    const struct certs_pki_options options = {.validity = {RIG_EPOCH - DAYS(1), RIG_EPOCH + DAYS(365)},
                                              .tls_names = {&smdp, 1}};
    world->pki = certs_pki_new(&options, NULL);
    REQUIRE(world->pki);
    world->client = tls_client_new(NULL);
    const struct tls_server_options server = {
        .identity.certificate = certs_pki_certificate(world->pki, CERTS_EIM_TLS),
        .identity.key = certs_pki_key(world->pki, CERTS_EIM_TLS),
        .clock = &world->clock,
    };
    world->server = tls_server_new(&server, NULL);
    REQUIRE(world->client && world->server);
    return world;
}

void world_free(struct world *world)
{
    tls_server_free(world->server);
    tls_client_free(world->client);
    certs_pki_free(world->pki);
}

const char *world_eim(const struct world *world, const char *fqdn)
{
    const struct bytes ci = certs_pki_certificate(world->pki, CERTS_CI);
    return arena_printf(test_arena(), "30{" EIM_ID "81{'%s'}A6{A1%s}}", fqdn,
                        text_hex(test_arena(), bytes_from(ci, 1)));
}

const char *profile_without(size_t byte, uint8_t mask)
{
    struct buf profile = {0};
    buf_add(&profile, hex(FULL_PROFILE));
    profile.data[byte - 1] &= (uint8_t)~mask;
    const char *text = text_hex(test_arena(), buf_bytes(&profile));
    buf_free(&profile);
    return text;
}

/* The network */

static void arrive(struct rig *rig, struct bytes bytes)
{
    rig->announce_data = rig->announce_data || (bytes.len && !rig->inbox.len);
    buf_add(&rig->inbox, bytes);
}

void rig_drop_link(struct rig *rig)
{
    rig->announce_drop = rig->channel_open && !rig->dropped;
    rig->dropped = true;
}

void serve_dns(struct rig *rig, struct bytes query)
{
    const struct canned_answer answer =
        rig->query_count < rig->answer_count
            ? rig->answers[rig->query_count]
            : (struct canned_answer){"8180 0001", DNS_ADDRESS("0000012C", "C0000201"), false};
    rig->query_count++;
    if (!answer.flags_and_count)
        return;
    const struct bytes head = ber(answer.flags_and_count);
    REQUIRE(query.len > 12 && head.len == 4);
    arrive(rig, BYTES(query.data[0], (uint8_t)(query.data[1] ^ answer.wrong_id), head.data[0], head.data[1],
                      0, 1, head.data[2], head.data[3], 0, 0, 0, 0));
    arrive(rig, bytes_from(query, 12));
    arrive(rig, ber(answer.records));
}

static void flush_server(struct rig *rig)
{
    struct buf records = {0};
    tls_take(rig->tls, &records);
    arrive(rig, buf_bytes(&records));
    buf_free(&records);
}

static void serve_request(struct rig *rig)
{
    const char *text = buf_text(&rig->plaintext);
    const char *end = strstr(text, "\r\n\r\n");
    const char *length = strstr(text, "Content-Length: ");
    if (!end || !length || rig->plaintext.len < (size_t)(end + 4 - text) + strtoul(length + 16, NULL, 10))
        return;
    const size_t index = rig->request_count++;
    if (index < ARRAY_LEN(rig->requests))
        rig->requests[index] = arena_copy(test_arena(), buf_bytes(&rig->plaintext));
    const bool is_result = bytes_starts_with(bytes_of_text(end + 4), BYTES(0xBF, 0x50));
    buf_clear(&rig->plaintext);
    struct canned_reply reply =
        index < rig->reply_count
            ? rig->replies[index]
            : (struct canned_reply){.body = is_result ? "BF50{BF53{800101}}" : NO_PACKAGE};
    if (index >= rig->reply_count && rig->standing_reply)
        reply = *rig->standing_reply;
    if (reply.body)
        reply.raw = arena_printf(test_arena(), REPLY_HEAD("200 OK") "'Content-Length: %zu\r\n\r\n'%s",
                                 ber(reply.body).len, reply.body);
    if (reply.raw)
        REQUIRE(tls_write(rig->tls, ber(reply.raw), NULL));
    if (reply.then == THEN_CLOSE)
        tls_shutdown(rig->tls);
    flush_server(rig);
    if (reply.then == THEN_CORRUPT)
        rig->inbox.data[rig->inbox.len - 1] ^= 1;
    else if (reply.then != THEN_KEEP_OPEN)
        rig_drop_link(rig);
}

void serve_tls(struct rig *rig, struct bytes records)
{
    if (!rig->tls && rig->handshake_reply &&
        holds(records, ber(rig->handshake_trigger ? rig->handshake_trigger : "16"))) {
        arrive(rig, ber(rig->handshake_reply));
        return;
    }
    if (!rig->tls && !bytes_starts_with(records, BYTES(0x16)))
        return;
    if (!rig->tls)
        rig->tls = tls_accept(rig->world->server);
    const bool sound = tls_feed(rig->tls, records, &rig->plaintext, NULL);
    flush_server(rig);
    rig->close_notify_count += tls_state(rig->tls) == TLS_CLOSED;
    if (sound)
        serve_request(rig);
}

void forget_channel(struct rig *rig)
{
    tls_free(rig->tls);
    rig->tls = NULL;
    buf_free(&rig->stored);
    buf_free(&rig->inbox);
    buf_free(&rig->plaintext);
    rig->channel_open = rig->dropped = rig->announce_data = rig->announce_drop = rig->data_announced = false;
}

/* The session */

enum ipa_kind rig_kinds[] = {IPA_IN_CARD, IPA_IN_DEVICE};

static bool in_device(const struct rig *rig)
{
    return rig->config.kind == IPA_IN_DEVICE;
}

void rig_set_service(struct rig *rig, bool service)
{
    rig->no_service = !service;
    if (in_device(rig))
        device_tell_service(rig);
    else
        rig_envelope(rig, ber(service ? "D615 990103 82028281 9B0100 930900F11000010000101F"
                                      : "D60A 990103 82028281 9B0102"));
}

void rig_advance(struct rig *rig, millis duration)
{
    if (in_device(rig))
        assert_int_equal(loop_run(rig->device.loop, duration, NULL), LOOP_ELAPSED);
    else
        clock_advance(&rig->clock, duration);
}

void rig_nudge(struct rig *rig)
{
    if (!in_device(rig))
        rig_status(rig);
    rig_advance(rig, 0);
}

void rig_send(struct rig *rig, struct bytes plaintext)
{
    REQUIRE(rig->tls && tls_write(rig->tls, plaintext, NULL));
    flush_server(rig);
    if (in_device(rig)) {
        REQUIRE(tcp_send(rig->device.tcp, buf_bytes(&rig->inbox), NULL));
        buf_clear(&rig->inbox);
    }
    rig_nudge(rig);
}

static void restart(void *context)
{
    struct rig *rig = context;
    rig->restarts++;
    if (rig->on_restart)
        rig->on_restart(rig);
    rig_start(rig);
    if (!in_device(rig))
        rig_set_service(rig, !rig->no_service);
}

void rig_offer_refresh(struct rig *rig)
{
    if (rig->card->refresh_pending && rig->serves_refresh && !timer_running(&rig->restart))
        timer_start(&rig->restart, 0);
}

struct rig *rig_new(struct world *world)
{
    struct rig *rig = mem_alloc(1, sizeof(*rig));
    rig->owns_world = !world;
    rig->world = world = world ? world : world_new();
    rig->clock.now = RIG_EPOCH;
    rig->record = record_new(&rig->clock);
    rig->card = card_new(world_eim(world, "eim.lab.test"));
    rig->host = card_host(rig->card);
    rig->config = (struct ipa_config){.clock = &rig->clock,
                                      .trace = &rig->record->trace,
                                      .rng = rng_seeded(1, "ipae"),
                                      .tls = world->client};
    rig->profile = FULL_PROFILE;
    rig->dns_servers = "400521C0000235";
    rig->buffer_size = 1400;
    timer_init(&rig->restart, &rig->clock, restart, rig);
    terminal_attach(rig);
    return rig;
}

struct rig *rig_for(void **state, struct world *world)
{
    struct rig *rig = rig_new(world);
    if (*(const enum ipa_kind *)*state == IPA_IN_DEVICE)
        device_attach(rig);
    return rig;
}

void rig_start(struct rig *rig)
{
    struct error error;
    if (!rig->ipa)
        rig->ipa = ipa_new(&rig->config, &error);
    if (!rig->ipa)
        FAIL("%s", error.text);
    rig->card->refresh_pending = false;
    (in_device(rig) ? device_start : terminal_start)(rig);
}

void first_poll(struct rig *rig)
{
    rig_start(rig);
    rig_advance(rig, SECONDS(30));
}

void rig_power_off(struct rig *rig)
{
    timer_stop(&rig->restart);
    if (in_device(rig))
        ipa_card_lost(rig->ipa);
    else
        terminal_stop(rig);
}

static void keep_saved(void *context, struct bytes state)
{
    struct rig *rig = context;
    rig->config.saved = arena_copy(test_arena(), state);
    rig->save_count++;
}

void rig_keep_memory(struct rig *rig)
{
    rig->config.save = keep_saved;
    rig->config.save_context = rig;
}

void rig_kill(struct rig *rig)
{
    const struct bytes saved = rig->config.saved;
    rig_power_off(rig);
    ipa_free(rig->ipa);
    rig->ipa = NULL;
    rig->config.saved = saved;
}

void rig_free(struct rig *rig)
{
    if (rig->ipa)
        rig_kill(rig);
    if (in_device(rig))
        device_detach(rig);
    forget_channel(rig);
    clock_free(&rig->clock);
    if (rig->owns_world)
        world_free(rig->world);
    free(rig);
}

static void note_answer(void *context, uint16_t sw, struct bytes response)
{
    struct local_answer *answer = context;
    *answer = (struct local_answer){answer->count + 1, sw, arena_copy(test_arena(), response)};
}

struct local_answer *rig_call(struct rig *rig, const char *request)
{
    struct local_answer *answer = ARENA_NEW(test_arena(), struct local_answer);
    REQUIRE(ipa_local_call(rig->ipa, ber(request), note_answer, answer, NULL));
    assert_int_equal(answer->count, 0);
    return answer;
}

struct bytes rig_body(const struct rig *rig, size_t index)
{
    REQUIRE(index < rig->request_count && index < ARRAY_LEN(rig->requests));
    const struct bytes request = rig->requests[index];
    const uint8_t *end = memmem(request.data, request.len, "\r\n\r\n", 4);
    REQUIRE(end);
    return bytes_from(request, (size_t)(end - request.data) + 4);
}

void rig_reply(struct rig *rig, struct canned_reply reply)
{
    REQUIRE(rig->reply_count < ARRAY_LEN(rig->replies));
    rig->replies[rig->reply_count++] = reply;
}

void rig_answer(struct rig *rig, struct canned_answer answer)
{
    REQUIRE(rig->answer_count < ARRAY_LEN(rig->answers));
    rig->answers[rig->answer_count++] = answer;
}

size_t rig_count(const struct rig *rig, const char *part)
{
    REQUIRE(rig->command_count <= ARRAY_LEN(rig->commands));
    const struct bytes wanted = ber(part);
    size_t count = 0;
    for (size_t i = 0; i < rig->command_count; i++)
        count += holds(rig->commands[i], wanted);
    return count;
}

int64_t rig_time_of(const struct rig *rig, const char *name, size_t nth)
{
    for (size_t i = 0; i < rig->record->count; i++)
        if (strcmp(rig->record->events[i].name, name) == 0 && nth-- == 0)
            return (rig->record->events[i].time - RIG_EPOCH) / SECONDS(1);
    FAIL("too few events \"%s\"", name);
}

void assert_idle(const struct rig *rig)
{
    const struct ipa_status status = ipa_status(rig->ipa);
    assert_false(status.polling);
    assert_int_equal(status.polls_started, status.polls_finished + status.polls_failed);
    assert_false(rig->channel_open);
    assert_false(rig->device.channel_open);
    for (size_t i = 0; !in_device(rig) && i < ARRAY_LEN(rig->timers); i++)
        assert_int_equal(timer_running(&rig->timers[i].timer), i == 0);
}

void assert_finished(const struct rig *rig, size_t requests)
{
    if (ipa_status(rig->ipa).polls_failed)
        FAIL("%s", record_last(rig->record, "poll-failed")->text);
    assert_int_equal(rig->request_count, requests);
    assert_idle(rig);
}

void assert_failed(const struct rig *rig, const char *cause)
{
    const struct trace_event *failure = record_last(rig->record, "poll-failed");
    assert_contains(failure->text, cause);
    assert_contains(failure->text, "; retrying in ");
    assert_ptr_equal(failure, &rig->record->events[rig->record->count - 1]);
    assert_idle(rig);
}
