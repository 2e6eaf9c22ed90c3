#include "tests/bip/bench.h"

static void fifo_add(struct fifo *fifo, struct bytes bytes)
{
    REQUIRE(fifo->count < ARRAY_LEN(fifo->items));
    fifo->items[fifo->count++] = arena_copy(test_arena(), bytes);
}

struct bytes fifo_take(struct fifo *fifo)
{
    if (!fifo->count)
        return BYTES_NONE;
    const struct bytes first = fifo->items[0];
    memmove(fifo->items, fifo->items + 1, --fifo->count * sizeof(first));
    return first;
}

static uint16_t success(const struct card *card)
{
    return card->commands.count && !card->outstanding ? 0x9100 | (card->commands.items[0].len & 0xFF)
                                                      : 0x9000;
}

static const char *content(const struct card *card, uint16_t file)
{
    if (file == 0x2FE2)
        return card->iccid;
    if (file == 0x6F07)
        return card->imsi;
    return file == 0x6FAD ? card->ad : NULL;
}

static uint16_t select_file(struct card *card, struct bytes command)
{
    if (command.data[2] == 0x04)
        return bytes_equal(bytes_from(command, 5), hex("A0000000871002FFFFFFFF8907090000")) ? success(card)
                                                                                            : 0x6A82;
    card->selected = (uint16_t)(command.data[5] << 8 | command.data[6]);
    if (card->selected == 0x3F00)
        card->ready = hex("620D 82027821 83023F00 A503870101");
    else if (card->selected == 0x2F00 && card->imsi)
        card->ready = hex("620B 82054221001802 83022F00");
    else
        return content(card, card->selected) ? success(card) : 0x6A82;
    return (uint16_t)(0x6100 | card->ready.len);
}

static uint16_t give(struct card *card, struct bytes command, struct bytes data, struct buf *response)
{
    if (command.data[4] != (data.len & 0xFF))
        return (uint16_t)(0x6C00 | (data.len & 0xFF));
    buf_add(response, data);
    return success(card);
}

static uint16_t take_envelope(struct card *card, struct bytes envelope)
{
    assert_false(card->outstanding);
    if (card->busy) {
        card->busy--;
        return 0x9300;
    }
    fifo_add(&card->envelopes, envelope);
    return success(card);
}

static uint16_t answer(struct card *card, struct bytes command, struct buf *response)
{
    static const char *const directory[] = {"6112 4F10A0000000871004FFFFFFFF8907090000 FFFFFFFF",
                                            "6112 4F10A0000000871002FFFFFFFF8907090000 FFFFFFFF"};
    REQUIRE(command.len >= 5 && (command.len == 5 || command.len == 5U + command.data[4]));
    switch (command.data[1]) {
    case 0xA4:
        return select_file(card, command);
    case 0xC0:
        return give(card, command, card->ready, response);
    case 0xB0:
        return give(card, command, hex(content(card, card->selected)), response);
    case 0xB2:
        return command.data[2] > 2 ? 0x6A83
                                   : give(card, command, hex(directory[command.data[2] - 1]), response);
    case 0x12:
        REQUIRE(card->commands.count && !card->outstanding);
        card->outstanding = true;
        return give(card, command, fifo_take(&card->commands), response);
    case 0x14:
        assert_true(card->outstanding);
        card->outstanding = false;
        fifo_add(&card->responses, bytes_from(command, 5));
        return success(card);
    case 0xC2:
        return take_envelope(card, bytes_from(command, 5));
    case 0xF2:
        card->polls += command.data[2] == 0;
        return success(card);
    default:
        return success(card);
    }
}

static bool card_transmit(void *context, struct bytes command, struct buf *response)
{
    struct card *card = context;
    buf_add_hex(&card->log, command);
    buf_add_u8(&card->log, '\n');
    if (!card->absent && !(card->intercept && card->intercept(card, command, response)))
        buf_add_u16(response, answer(card, command, response));
    return !card->absent;
}

static bool card_reset(void *context, struct buf *atr)
{
    struct card *card = context;
    buf_add_text(&card->log, "reset\n");
    card->outstanding = false;
    buf_add(atr, hex(card->atr));
    return !card->absent;
}

static void card_power_off(void *context)
{
    struct card *card = context;
    buf_add_text(&card->log, "off\n");
}

struct card_link card_link_of(struct card *card)
{
    return (struct card_link){card, card_reset, card_transmit, card_power_off};
}

static void record(void *context, const struct trace_event *event)
{
    struct bench *bench = context;
    if (event->layer == TRACE_NETWORK && event->to == PARTY_MODEM)
        bench->received += event->bytes.len;
    buf_printf(&bench->events, "%s %s>%s %s: %s\n", text_name_of(trace_layer_names, event->layer),
               text_name_of(party_names, event->from), text_name_of(party_names, event->to), event->name,
               event->text ? event->text : "");
}

static bool route(void *context, struct bip_route *route, struct error *error)
{
    struct bench *bench = context;
    buf_printf(&bench->routes, "%s %s '%s'\n", route->protocol == TOOLKIT_TCP_CLIENT ? "TCP" : "UDP",
               net_address_format(&route->dialled).text, route->access_name);
    route->to = bench->peer;
    return bench->peer.ip_len || error_set(error, "the test has no peer");
}

static void note(struct bench *bench, const char *what, const char *detail)
{
    buf_printf(&bench->told, "%s%s;", what, detail);
    if (bench->react)
        bench->react(bench);
}

static void on_service(void *context)
{
    struct bench *bench = context;
    const struct bip_status status = bip_status(bench->modem);
    note(bench, "on ", status.plmn.text);
}

static void on_started(void *context)
{
    struct bench *bench = context;
    bench->started++;
    note(bench, "started", "");
}

static void on_lost(void *context)
{
    struct bench *bench = context;
    bench->lost++;
    note(bench, "lost", "");
}

struct bench *bench_new(struct bip_config config)
{
    return bench_new_in(LOOP_VIRTUAL_TIME, config);
}

struct bench *bench_new_in(enum loop_mode mode, struct bip_config config)
{
    struct bench *bench = ARENA_NEW(test_arena(), struct bench);
    bench->rig = rig_open(&(void *){&mode});
    bench->card = (struct card){.atr = "3B9796803FC7828031E073FE211B1D",
                                .iccid = "98990900000000000041",
                                .imsi = "080910100000000010",
                                .ad = "00000002"};
    bench->trace.clock = &bench->rig->clock;
    bench->reader = (struct trace_reader){.layers = TRACE_ALL, .read = record, .context = bench};
    trace_subscribe(&bench->trace, &bench->reader);
    config.loop = bench->rig->loop;
    config.trace = &bench->trace;
    config.card = card_link_of(&bench->card);
    config.route = route;
    config.card_started = on_started;
    config.card_lost = on_lost;
    config.service_changed = on_service;
    config.context = bench;
    bench->modem = bip_new(&config, NULL);
    REQUIRE(bench->modem);
    return bench;
}

struct bench *bench_start(struct bip_config config)
{
    struct bench *bench = bench_new(config);
    bip_power_on(bench->modem);
    bench_run(bench, SECONDS(2));
    assert_int_equal(bip_status(bench->modem).service, TOOLKIT_SERVICE_NORMAL);
    bench_forget(bench);
    return bench;
}

void bench_run(struct bench *bench, millis duration)
{
    rig_run(bench->rig, duration);
}

void bench_forget(struct bench *bench)
{
    buf_clear(&bench->events);
    buf_clear(&bench->told);
    buf_clear(&bench->card.log);
    bench->card.polls = 0;
}

void bench_free(struct bench *bench)
{
    assert_response(bench, "");
    assert_no_envelope(bench);
    bip_free(bench->modem);
    buf_free(&bench->events);
    buf_free(&bench->told);
    buf_free(&bench->routes);
    buf_free(&bench->card.log);
    rig_close(bench->rig);
}

struct bytes transmit(struct bench *bench, const char *command)
{
    struct buf response = {0};
    struct error error;
    if (!bip_transmit(bench->modem, hex(command), &response, &error))
        FAIL("%s", error.text);
    const struct bytes kept = arena_copy(test_arena(), buf_bytes(&response));
    buf_free(&response);
    return kept;
}

void announce(struct bench *bench, struct bytes command)
{
    fifo_add(&bench->card.commands, command);
    transmit(bench, "80AA0000");
    bench_run(bench, 0);
}

void issue(struct bench *bench, const char *objects)
{
    struct buf command = {0};
    tlv_put(&command, 0xD0, hex(objects));
    announce(bench, buf_bytes(&command));
    buf_free(&command);
}
