#include "lab/world/device.h"

#include "lab/input/validate.h"

/* The modem and an IPAd report the same device. */
#define IMEISV "0010100000000001"
#define TEST_NETWORK "00101"

static bool route_channel(void *context, struct bip_route *route, struct error *error)
{
    const struct device *device = context;
    return network_route(device->network, &route->dialled, &route->to, &route->peer, error);
}

/* The modem tells the IPA; an IPAe takes no notice. */

static void card_started(void *context)
{
    const struct device *device = context;
    ipa_card_started(device->card.ipa);
}

static void card_lost(void *context)
{
    const struct device *device = context;
    ipa_card_lost(device->card.ipa);
}

static void service_changed(void *context)
{
    const struct device *device = context;
    const struct bip_status status = bip_status(device->modem);
    ipa_service_changed(device->card.ipa, status.plmn.text);
}

/* An IPAd asks the modem. */

static bool transmit(void *context, struct bytes command, struct buf *response, struct error *error)
{
    const struct device *device = context;
    return bip_transmit(device->modem, command, response, error);
}

static bool on_call(void *context)
{
    const struct device *device = context;
    return bip_status(device->modem).on_call;
}

static void reset_card(void *context)
{
    const struct device *device = context;
    bip_request_reset(device->modem);
}

static bool open_bearer(void *context, const struct ipa_access *access, struct error *error)
{
    const struct device *device = context;
    return bip_check_access(device->modem, access->apn, error) == BIP_ACCESS_GRANTED;
}

static bool route_socket(void *context, struct ipa_route *route, struct error *error)
{
    const struct device *device = context;
    enum party peer = PARTY_EIM;
    return network_route(device->network, &route->dialled, &route->to, &peer, error);
}

/* Only one of the two can be listening. */
static bool take_connection(void *context, struct tcp_socket *tcp)
{
    const struct device *device = context;
    return ipa_offer_connection(device->card.ipa, tcp) ||
           bip_offer_connection(device->modem, DOORWAY_PORT, tcp);
}

static struct ipa_config surroundings(struct device *device, const struct device_factory *factory, bool ipad)
{
    const struct net_address resolver = network_resolver(factory->network);
    return (struct ipa_config){
        .kind = ipad ? IPA_IN_DEVICE : IPA_IN_CARD,
        .dns_server = ipad ? dns_server_address(network_dns_server(factory->network)) : resolver,
        .dns_preference = resolver.ip_len == sizeof(resolver.ip) ? DNS_PREFER_IPV6 : DNS_PREFER_IPV4,
        .injection = {device->doorway.listener ? DOORWAY_PORT : 0, device->doorway.tls},
        .device =
            {
                .loop = factory->loop,
                .transmit = transmit,
                .reset_card = reset_card,
                .on_call = on_call,
                .open_bearer = open_bearer,
                .route = route_socket,
                .context = device,
                .imei = IMEISV,
            },
    };
}

static struct bip_config modem_config(struct device *device, const struct device_factory *factory,
                                      const json_t *description, struct card_link card)
{
    const json_t *modem = json_object_get(description, "modem");
    return (struct bip_config){
        .loop = factory->loop,
        .trace = factory->cards.trace,
        .card = card,
        .route = route_channel,
        .card_started = card_started,
        .card_lost = card_lost,
        .service_changed = service_changed,
        .context = device,
        .dns_servers = {network_resolver(factory->network)},
        .ipad = lab_has_ipad(description),
        .no_ipa_capability = !validated_boolean(modem, "ipaCapability", true),
        .no_timers = !validated_boolean(modem, "timers", true),
        .no_dns_server_request = !validated_boolean(modem, "dnsServerRequest", true),
        .no_profile_state_refresh = !validated_boolean(modem, "profileStateRefresh", true),
        .tcp_server = device->doorway.listener != NULL,
        .channels = (uint8_t)validated_integer(modem, "channels", 0),
        .buffer_size = (uint16_t)validated_integer(modem, "bufferSize", 0),
        .imeisv = IMEISV,
    };
}

bool device_make(struct device *device, const struct device_factory *factory, const json_t *description,
                 struct bytes eim_configuration, struct error *error)
{
    *device =
        (struct device){.network = factory->network, .doorway = {.take = take_connection, .context = device}};
    device->factory = *factory;
    device->description = json_incref((json_t *)description);
    if (!doorway_open(&device->doorway, factory->loop, factory->cards.keys, description, error))
        return false;
    const struct ipa_config ipa = surroundings(device, factory, lab_has_ipad(description));
    if (!lab_card_make(&device->card, &factory->cards, description, eim_configuration, &ipa, error))
        return false;
    device->card.registration.injection = device->doorway.listener ? &device->doorway.injection : NULL;
    if (euicc_status(device->card.euicc).traits.consumer)
        return error_set(error, "a consumer card has no eIM to poll; use it with \"eimlab card\"");
    const struct bip_config config = modem_config(device, factory, description, supply_start(device));
    device->modem = bip_new(&config, error);
    return device->modem != NULL;
}

bool device_revive(struct device *device, struct error *error)
{
    const struct ipa_config ipa = surroundings(device, &device->factory, lab_has_ipad(device->description));
    return lab_card_revive(&device->card, &device->factory.cards, device->description, &ipa, error);
}

/* A physical card. Its IPAd has the host's network, whatever profile is enabled and even if none is. */

static void physical_card_started(void *context)
{
    const struct device *device = context;
    ipa_card_started(device->card.ipa);
    ipa_service_changed(device->card.ipa, TEST_NETWORK);
}

/* Its IPAe may have a resolver of its own in mind, and the lab's answers in its place. */
static bool route_physical_channel(void *context, struct bip_route *route, struct error *error)
{
    const struct device *device = context;
    if (route->protocol == TOOLKIT_UDP_CLIENT && route->dialled.port == DNS_PORT)
        route->dialled = network_resolver(device->network);
    return route_channel(context, route, error);
}

static bool attach_ipad(struct device *device, const struct device_factory *factory,
                        const json_t *description, struct error *error)
{
    static const struct text_name route_names[] = {
        {IPA_ROUTE_INDIRECT, "indirect"}, {IPA_ROUTE_DIRECT, "direct"}, {0, NULL}};
    struct arena arena = {0};
    struct ipa_config config = surroundings(device, factory, true);
    config.clock = factory->cards.clock;
    config.trace = factory->cards.trace;
    config.tls = factory->cards.tls;
    config.poll_interval = validated_duration(description, "pollInterval", 0);
    config.first_poll = validated_duration(description, "firstPoll", 0);
    config.path = document_string(description, "path");
    const json_t *download = json_object_get(description, "download");
    config.download.route =
        (enum ipa_download_route)validated_name(download, "route", route_names, IPA_ROUTE_BY_EIM);
    config.download.capabilities = lab_ipa_capabilities(download);
    config.download.es9_binding =
        (enum es9_binding)validated_name(download, "es9Binding", es9_binding_names, ES9_JSON);
    config.download.patience = validated_duration(download, "patience", 0);
    config.download.ci_certificates = lab_keys_cis(factory->cards.keys, &arena, &config.download.ci_count);
    config.download.confirmation_code = document_string(download, "confirmationCode");
    config.fallback_after = config.return_after = CLOCK_NEVER;
    config.device.open_bearer = NULL;
    config.device.isdr_aid = validated_hex(&arena, json_object_get(description, "card"), "isdrAid");
    device->card.ipa = ipa_new(&config, error);
    arena_free(&arena);
    return device->card.ipa != NULL;
}

bool device_attach(struct device *device, const struct device_factory *factory, const json_t *description,
                   struct card_link link, struct error *error)
{
    *device = (struct device){.network = factory->network, .card.faults = lab_card_faults(&factory->cards)};
    struct bip_config config = modem_config(device, factory, description, link);
    config.route = route_physical_channel;
    config.card_started = config.ipad ? physical_card_started : NULL;
    config.card_lost = config.ipad ? card_lost : NULL;
    config.service_changed = NULL;
    if (config.ipad && !attach_ipad(device, factory, description, error))
        return false;
    device->modem = bip_new(&config, error);
    return device->modem != NULL;
}

void device_free(struct device *device)
{
    supply_stop(&device->supply);
    bip_free(device->modem);
    lab_card_free(&device->card);
    doorway_close(&device->doorway);
    json_decref(device->description);
    device->description = NULL;
    device->modem = NULL;
}

void device_power_on(struct device *device)
{
    timer_stop(&device->supply.power_returns);
    if (bip_status(device->modem).state != BIP_RUNNING)
        bip_power_on(device->modem);
}

void device_power_off(struct device *device)
{
    timer_stop(&device->supply.power_returns);
    bip_power_off(device->modem);
    ipa_card_lost(device->card.ipa);
}

void device_poll(struct device *device)
{
    ipa_request_poll(device->card.ipa);
    bip_request_status(device->modem);
}

bool device_call(struct device *device, struct bytes request, ipa_local_done *done, void *context,
                 struct error *error)
{
    if (!ipa_local_call(device->card.ipa, request, done, context, error))
        return false;
    bip_request_status(device->modem);
    return true;
}
