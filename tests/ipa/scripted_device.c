/* The rig's device, for an IPAd: the card's APDU layer, and the servers' sockets. It fails the test on any
 * APDU that an IPAd must not send. */
#include "tests/ipa/rig_private.h"

/* The card */

static const char *declare(struct rig_device *device, struct bytes command)
{
    const bool on_channel = command.data[0] == 0xC1;
    assert_hex(bytes_from(command, 1), "AA000005A903840101");
    if (device->capability == CAPABILITY_ON_CHANNEL
            ? !on_channel
            : device->capability == CAPABILITY_ONCE_OPEN && !device->channel_open)
        return "6985";
    device->declared = true;
    return "9000";
}

static const char *store_data(struct rig *rig, const struct apdu *apdu, struct buf *response)
{
    struct rig_device *device = &rig->device;
    REQUIRE(device->selected && apdu->cla == 0xC1 && !apdu->extended && apdu->data.len);
    if (!device->declared || device->stuck)
        return "6985";
    if (apdu->p2 == 0) {
        buf_clear(&device->request);
        device->next_block = 0;
    }
    assert_int_equal(apdu->p2, device->next_block++);
    buf_add(&device->request, apdu->data);
    if (apdu->p1 == 0x11)
        return "9000";
    assert_int_equal(apdu->p1, 0x91);
    const uint16_t sw = rig->host.es10(rig->card, buf_bytes(&device->request), response);
    rig_offer_refresh(rig);
    return sw == 0x9000 && rig->card->refresh_pending ? "910B" : arena_printf(test_arena(), "%04X", sw);
}

/* The channel is number 5, whose class bytes are of the second kind. */
static const char *answer_to(struct rig *rig, struct bytes command, struct buf *response)
{
    struct rig_device *device = &rig->device;
    struct apdu apdu;
    REQUIRE(apdu_parse(command, &apdu, NULL));
    if (device->rigged_command && bytes_starts_with(command, hex(device->rigged_command)))
        return device->rigged_response;
    if (bytes_equal(command, BYTES(0x00, 0x70, 0x00, 0x00, 0x01))) {
        REQUIRE(!device->channel_open);
        device->channel_open = true;
        return "05 9000";
    }
    if (bytes_equal(command, BYTES(0x00, 0x70, 0x80, 0x05))) {
        device->channel_open = device->selected = false;
        return "9000";
    }
    if (apdu.ins == 0xAA)
        return declare(device, command);
    if (apdu.ins == 0xE2)
        return store_data(rig, &apdu, response);
    REQUIRE(device->channel_open && bytes_starts_with(command, BYTES(0x41, 0xA4, 0x04, 0x00)));
    device->selected = bytes_equal(apdu.data, hex(device->aid));
    return device->selected ? "6F00 9000" : "6A82";
}

static bool transmit(void *context, struct bytes command, struct buf *response, struct error *error)
{
    struct rig *rig = context;
    struct rig_device *device = &rig->device;
    if (device->apdu_count < ARRAY_LEN(device->apdus))
        device->apdus[device->apdu_count] = arena_copy(test_arena(), command);
    device->apdu_count++;
    const bool mute = device->mute_from && device->apdu_count >= device->mute_from;
    if (!mute || (device->answer_is_lost && device->apdu_count == device->mute_from)) {
        const char *rest = answer_to(rig, command, response);
        buf_add(response, hex(rest));
    }
    return !mute || error_set(error, "+CME ERROR: 13");
}

static void reset_card(void *context)
{
    struct rig *rig = context;
    rig->device.reset_count++;
    if (rig->device.ignores_reset)
        return;
    rig->device.stuck = false;
    timer_start(&rig->restart, 0);
}

static bool on_call(void *context)
{
    const struct rig *rig = context;
    return rig->device.on_call;
}

/* The network */

static void hang_up(struct rig *rig)
{
    tcp_close(rig->device.tcp);
    rig->device.tcp = NULL;
    forget_channel(rig);
}

static void received(void *context, struct bytes bytes)
{
    struct rig *rig = context;
    serve_tls(rig, bytes);
    REQUIRE(!rig->inbox.len || tcp_send(rig->device.tcp, buf_bytes(&rig->inbox), NULL));
    buf_clear(&rig->inbox);
    if (rig->dropped)
        hang_up(rig);
}

static void ended(void *context, const struct error *error)
{
    (void)error;
    hang_up(context);
}

static void accepted(void *context, struct tcp_socket *tcp)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    struct rig *rig = context;
    hang_up(rig);
    rig->device.tcp = tcp;
    rig->channel_open = true;
    tcp_adopt(tcp, &events, rig);
}

static void queried(void *context, struct bytes datagram, const struct net_address *from)
{
    struct rig *rig = context;
    serve_dns(rig, datagram);
    REQUIRE(!rig->inbox.len || udp_send(rig->device.udp, buf_bytes(&rig->inbox), from, NULL));
    buf_clear(&rig->inbox);
}

static bool open_bearer(void *context, const struct ipa_access *access, struct error *error)
{
    struct rig *rig = context;
    rig->device.access =
        arena_printf(test_arena(), "%s/%s/%s", access->apn ? access->apn : "-",
                     access->login ? access->login : "-", access->password ? access->password : "-");
    return !rig->device.bearer_refusal || error_set(error, "%s", rig->device.bearer_refusal);
}

/* Wherever the IPAd wants to go, it reaches the rig's own listener or nothing. */
static bool route(void *context, struct ipa_route *route, struct error *error)
{
    struct rig *rig = context;
    rig->device.route =
        arena_printf(test_arena(), "%s %s", route->host,
                     route->dialled.ip_len ? net_address_format(&route->dialled).text
                                           : arena_printf(test_arena(), "port %u", route->dialled.port));
    route->to = tcp_listener_address(rig->device.listener);
    return route->dialled.ip_len != 4 || route->dialled.ip[3] == 1 || error_set(error, "nobody is there");
}

void device_attach(struct rig *rig)
{
    static const struct tcp_listener_events listener_events = {.accepted = accepted};
    static const struct udp_events udp_events = {.received = queried};
    struct rig_device *device = &rig->device;
    const struct net_address at = net_loopback(0);
    device->aid = "A0000005591010FFFFFFFF8900000100";
    device->loop = loop_new(&rig->clock, LOOP_VIRTUAL_TIME, NULL);
    REQUIRE(device->loop);
    device->listener = tcp_listen(device->loop, &at, &listener_events, rig, NULL);
    device->udp = udp_bind(device->loop, &at, &udp_events, rig, NULL);
    REQUIRE(device->listener && device->udp);
    rig->config.kind = IPA_IN_DEVICE;
    rig->config.dns_server = udp_local_address(device->udp);
    rig->config.device = (struct ipa_in_device){.loop = device->loop,
                                                .transmit = transmit,
                                                .reset_card = reset_card,
                                                .on_call = on_call,
                                                .open_bearer = open_bearer,
                                                .route = route,
                                                .context = rig,
                                                .imei = "490154203237518"};
}

void device_tell_service(struct rig *rig)
{
    ipa_service_changed(rig->ipa, rig->no_service ? NULL : "00101");
}

void device_start(struct rig *rig)
{
    rig->device.channel_open = rig->device.selected = false;
    rig->device.declared = rig->device.capability == CAPABILITY_KNOWN;
    ipa_card_started(rig->ipa);
    device_tell_service(rig);
}

void device_detach(struct rig *rig)
{
    hang_up(rig);
    tcp_listener_close(rig->device.listener);
    udp_close(rig->device.udp);
    loop_free(rig->device.loop);
    buf_free(&rig->device.request);
}
