#include "tests/ipa/scripted_terminal.h"

#include <stdlib.h>
#include <string.h>

/* The one channel is number 2, so that a card that assumes 1 is found out. */
#define LINK_UP "8200"

static bool holds(struct bytes whole, struct bytes part)
{
    return memmem(whole.data, whole.len, part.data, part.len) != NULL;
}

struct world *world_new(void)
{
    struct world *world = ARENA_VALUE(test_arena(), struct world, .clock.now = RIG_EPOCH);
    const struct certs_pki_options options = {.validity = {RIG_EPOCH - DAYS(1), RIG_EPOCH + DAYS(365)}};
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

static void serve_dns(struct rig *rig, struct bytes query)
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

static void serve_tls(struct rig *rig, struct bytes records)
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

/* The commands */

void rig_respond(const struct toolkit_pdu *command, struct buf *response, const char *rest)
{
    const struct toolkit_details details = command->details;
    buf_add(response,
            BYTES(0x81, 0x03, details.number, details.type, details.qualifier, 0x82, 0x02, 0x82, 0x81));
    buf_add(response, ber(rest));
}

static void forget_channel(struct rig *rig)
{
    tls_free(rig->tls);
    rig->tls = NULL;
    buf_free(&rig->stored);
    buf_free(&rig->inbox);
    buf_free(&rig->plaintext);
    rig->channel_open = rig->dropped = rig->announce_data = rig->announce_drop = rig->data_announced = false;
}

static const char *open_channel(struct rig *rig, const struct toolkit_pdu *command)
{
    REQUIRE(!rig->channel_open);
    if (rig->no_service)
        return "83022004 350103 39020578";
    forget_channel(rig);
    rig->channel_open = true;
    rig->udp = bytes_starts_with(toolkit_find(command, TOOLKIT_TAG_TRANSPORT_LEVEL), BYTES(0x01));
    return arena_printf(test_arena(), "8301%02X 3802" LINK_UP " 350103 3902%04X %s",
                        rig->buffer_size == 1400 ? 0 : 7, rig->buffer_size,
                        command->details.qualifier & 0x08 ? rig->dns_servers : "");
}

static const char *send_data(struct rig *rig, const struct toolkit_pdu *command)
{
    if (rig->dropped)
        return "83023A02";
    buf_add(&rig->stored, toolkit_find(command, TOOLKIT_TAG_CHANNEL_DATA));
    REQUIRE(rig->stored.len > 0 && rig->stored.len <= rig->buffer_size);
    if (command->details.qualifier & 0x01) {
        (rig->udp ? serve_dns : serve_tls)(rig, buf_bytes(&rig->stored));
        buf_clear(&rig->stored);
    }
    return "830100 B701FF";
}

static const char *receive_data(struct rig *rig, const struct toolkit_pdu *command)
{
    uint8_t wanted = 0;
    REQUIRE(toolkit_find_u8(command, TOOLKIT_TAG_CHANNEL_DATA_LENGTH, &wanted) && wanted && wanted <= 237);
    REQUIRE(rig->data_announced && wanted <= rig->inbox.len);
    const char *data = text_hex(test_arena(), bytes_slice(buf_bytes(&rig->inbox), 0, wanted));
    buf_consume(&rig->inbox, wanted);
    rig->data_announced = rig->inbox.len > 0;
    return arena_printf(test_arena(), "830100 B6{%s} B701%02zX", data,
                        rig->inbox.len < 255 ? rig->inbox.len : 255);
}

static const char *manage_timer(struct rig *rig, const struct toolkit_pdu *command)
{
    uint8_t id = 0;
    REQUIRE(toolkit_find_u8(command, TOOLKIT_TAG_TIMER_ID, &id) && id >= 1 && id <= 8);
    struct rig_timer *timer = &rig->timers[id - 1];
    timer_stop(&timer->timer);
    if (command->details.qualifier == 0x00) {
        millis duration = 0;
        timer->value = arena_copy(test_arena(), toolkit_find(command, TOOLKIT_TAG_TIMER_VALUE));
        REQUIRE(toolkit_read_timer_value(timer->value, &duration) && duration > 0);
        timer_start(&timer->timer, duration);
    }
    return arena_printf(test_arena(), "830100 A401%02X", id);
}

static const char *answer_to(struct rig *rig, const struct toolkit_pdu *command)
{
    const bool to_channel = command->details.type >= 0x41 && command->details.type <= 0x43;
    assert_int_equal(command->destination, to_channel ? 0x22 : 0x82);
    REQUIRE(rig->channel_open || !to_channel || command->details.type == 0x41);
    const bool was_open = rig->channel_open;
    switch (command->details.type) {
    case 0x05:
        return "830100";
    case 0x26:
        return "830100 94084A09512430325701";
    case 0x27:
        return manage_timer(rig, command);
    case 0x40:
        return open_channel(rig, command);
    case 0x41:
        forget_channel(rig);
        return was_open ? "830100" : "83023A02";
    case 0x42:
        return receive_data(rig, command);
    case 0x43:
        return send_data(rig, command);
    case 0x44:
        return rig->channel_open ? "830100 B8020100 B802" LINK_UP : "830100 B8020000";
    default:
        FAIL("command %02X is not expected", command->details.type);
    }
}

void rig_perform(struct rig *rig, const struct toolkit_pdu *command, struct buf *response)
{
    rig_respond(command, response, answer_to(rig, command));
}

/* The session */

static void begin_session(struct rig *rig)
{
    forget_channel(rig);
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++)
        timer_stop(&rig->timers[i].timer);
    rig->applet.stop(rig->applet.self);
    rig->resetting = false;
    rig->card->refresh_pending = false;
    rig->applet.start(rig->applet.self, &rig->host, hex(rig->profile));
}

static bool serve_command(struct rig *rig)
{
    struct buf bytes = {0};
    struct buf response = {0};
    const bool any = rig->applet.next_command(rig->applet.self, &bytes);
    assert_int_equal(any, bytes.len > 0);
    if (any) {
        struct toolkit_pdu command;
        REQUIRE(bytes.len <= 255 && toolkit_parse(buf_bytes(&bytes), &command, NULL) && command.kind == 0xD0);
        REQUIRE(command.details.number >= 1 && command.details.number <= 0xFE);
        if (rig->command_count < ARRAY_LEN(rig->commands))
            rig->commands[rig->command_count] = arena_copy(test_arena(), buf_bytes(&bytes));
        rig->command_count++;
        if (!rig->hook || !rig->hook(rig, &command, &response))
            rig_perform(rig, &command, &response);
        if (rig->resetting)
            begin_session(rig);
        else
            rig->applet.terminal_response(rig->applet.self, buf_bytes(&response));
    }
    buf_free(&bytes);
    buf_free(&response);
    return any;
}

static void serve(struct rig *rig)
{
    for (size_t steps = 0;; steps++) {
        REQUIRE(steps < 100000);
        if (serve_command(rig))
            continue;
        const char *event = "D6{99010A 82028281 B8020205}";
        if (rig->announce_data) {
            rig->announce_data = false;
            rig->data_announced = true;
            event = arena_printf(test_arena(), "D6{990109 82028281 B802" LINK_UP " B701%02zX}",
                                 rig->inbox.len < 255 ? rig->inbox.len : 255);
        } else if (rig->announce_drop) {
            rig->announce_drop = false;
        } else {
            return;
        }
        rig->applet.envelope(rig->applet.self, ber(event));
    }
}

void rig_envelope(struct rig *rig, struct bytes envelope)
{
    rig->applet.envelope(rig->applet.self, envelope);
    serve(rig);
}

void rig_status(struct rig *rig)
{
    rig->applet.status(rig->applet.self);
    serve(rig);
}

void rig_set_service(struct rig *rig, bool service)
{
    rig->no_service = !service;
    rig_envelope(rig, ber(service ? "D615 990103 82028281 9B0100 930900F11000010000101F"
                                  : "D60A 990103 82028281 9B0102"));
}

static void timer_expired(void *context)
{
    const struct rig_timer *timer = context;
    rig_envelope(timer->rig,
                 ber(arena_printf(test_arena(), "D70C 82028281 A401%02tX A503%s",
                                  timer - timer->rig->timers + 1, text_hex(test_arena(), timer->value))));
}

void rig_advance(struct rig *rig, millis duration)
{
    clock_advance(&rig->clock, duration);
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
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++) {
        rig->timers[i].rig = rig;
        timer_init(&rig->timers[i].timer, &rig->clock, timer_expired, &rig->timers[i]);
    }
    return rig;
}

void rig_start(struct rig *rig)
{
    if (!rig->ipa) {
        rig->ipa = ipa_new(&rig->config, NULL);
        REQUIRE(rig->ipa);
        rig->applet = *ipa_applet(rig->ipa);
    }
    begin_session(rig);
    serve(rig);
}

void rig_free(struct rig *rig)
{
    forget_channel(rig);
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++)
        timer_stop(&rig->timers[i].timer);
    ipa_free(rig->ipa);
    clock_free(&rig->clock);
    if (rig->owns_world)
        world_free(rig->world);
    free(rig);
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
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++)
        assert_int_equal(timer_running(&rig->timers[i].timer), i == 0);
}

void assert_failed(const struct rig *rig, const char *cause)
{
    const struct trace_event *failure = record_last(rig->record, "poll-failed");
    assert_contains(failure->text, cause);
    assert_contains(failure->text, "; retrying in ");
    assert_ptr_equal(failure, &rig->record->events[rig->record->count - 1]);
    assert_idle(rig);
}
