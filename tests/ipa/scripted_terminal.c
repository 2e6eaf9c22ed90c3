/* The rig's terminal, for an IPAe. It fails the test on any command that a card must not send. */
#include "tests/ipa/rig_private.h"

/* The one channel is number 2, so that a card that assumes 1 is found out. */
#define LINK_UP "8200"

/* The commands */

void rig_respond(const struct toolkit_pdu *command, struct buf *response, const char *rest)
{
    const struct toolkit_details details = command->details;
    buf_add(response,
            BYTES(0x81, 0x03, details.number, details.type, details.qualifier, 0x82, 0x02, 0x82, 0x81));
    buf_add(response, ber(rest));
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
        return arena_printf(test_arena(), "830100 9408%s", rig->imei ? rig->imei : "4A09512430325701");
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

void terminal_stop(struct rig *rig)
{
    forget_channel(rig);
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++)
        timer_stop(&rig->timers[i].timer);
    rig->applet.stop(rig->applet.self);
}

static void begin_session(struct rig *rig)
{
    terminal_stop(rig);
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
            rig_offer_refresh(rig);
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

static void timer_expired(void *context)
{
    const struct rig_timer *timer = context;
    rig_envelope(timer->rig,
                 ber(arena_printf(test_arena(), "D70C 82028281 A401%02tX A503%s",
                                  timer - timer->rig->timers + 1, text_hex(test_arena(), timer->value))));
}

void terminal_attach(struct rig *rig)
{
    for (size_t i = 0; i < ARRAY_LEN(rig->timers); i++) {
        rig->timers[i].rig = rig;
        timer_init(&rig->timers[i].timer, &rig->clock, timer_expired, &rig->timers[i]);
    }
}

void terminal_start(struct rig *rig)
{
    rig->applet = *ipa_applet(rig->ipa);
    begin_session(rig);
    serve(rig);
}
