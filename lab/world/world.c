#include "lab/world/world.h"

#include "lab/input/validate.h"

/* RFC 5737. */
static const struct net_address resolver_address = {{192, 0, 2, 53}, 4, DNS_PORT};
static const struct net_address eim_address = {{192, 0, 2, 10}, 4, 443};

void world_init(struct world *world, const struct lab_settings *settings)
{
    const millis start = settings->certs_folder ? clock_wall_time() / 1000 * 1000 : LAB_EPOCH;
    *world = (struct world){.clock.now = start, .start = start, .trace.clock = &world->clock};
}

static bool start_resolver(struct world *world, millis ttl, struct error *error)
{
    const struct net_address at = net_loopback(0);
    world->dns = dns_server_new(world->loop, &at, error);
    if (!world->dns)
        return error_wrap(error, "the lab's resolver");
    dns_server_set_hook(world->dns, faults_at_dns, &world->faults);
    const millis seconds = ttl / SECONDS(1);
    return dns_server_set(world->dns, CERTS_EIM_HOST, &eim_address,
                          seconds < INT32_MAX ? (uint32_t)seconds : INT32_MAX, error);
}

static bool start_eim(struct world *world, struct error *error)
{
    struct eim_config config = lab_keys_eim_config(&world->keys, &world->clock, &world->trace);
    config.before_signing = faults_at_signing;
    config.context = &world->faults;
    const struct tls_server_options tls = {
        .identity.certificate = certs_pki_certificate(world->keys.pki, CERTS_EIM_TLS),
        .identity.key = certs_pki_key(world->keys.pki, CERTS_EIM_TLS),
        .clock = &world->clock,
    };
    world->eim = eim_new(&config, error);
    world->tls_server = world->eim ? tls_server_new(&tls, error) : NULL;
    if (!world->tls_server)
        return error_wrap(error, "the eIM");

    world->esipa =
        (struct eim_http){.eim = world->eim, .intercept = faults_at_esipa, .context = &world->faults};
    struct http_server_options http = eim_http_server_options(&world->esipa);
    http.address = net_loopback(0);
    http.tls = world->tls_server;
    world->http_server = http_server_new(world->loop, &http, error);
    return world->http_server || error_wrap(error, "the eIM");
}

bool world_start(struct world *world, const struct lab_settings *settings, millis dns_ttl,
                 struct error *error)
{
    certs_random_reseed(settings->seed);
    if (!lab_keys_load(&world->keys, settings, error))
        return false;
    world->loop = loop_new(&world->clock, LOOP_VIRTUAL_TIME, error);
    world->tls_client = world->loop ? tls_client_new(error) : NULL;
    if (!world->tls_client || !start_resolver(world, dns_ttl, error) || !start_eim(world, error))
        return false;
    world->faults = (struct faults){.keys = &world->keys,
                                    .clock = &world->clock,
                                    .trace = &world->trace,
                                    .eim = world->eim,
                                    .tls = world->tls_server};
    return true;
}

void world_free(struct world *world)
{
    faults_finish(&world->faults);
    http_server_free(world->http_server);
    dns_server_free(world->dns);
    loop_free(world->loop);
    tls_server_free(world->tls_server);
    tls_client_free(world->tls_client);
    eim_free(world->eim);
    lab_keys_free(&world->keys);
    clock_free(&world->clock);
}

bool world_run(struct world *world, millis duration, struct error *error)
{
    return loop_run(world->loop, duration, error) != LOOP_FAILED;
}

/* A device reaches the lab's own servers, and nothing else. */
static bool route(void *context, struct bip_route *route, struct error *error)
{
    const struct world *world = context;
    if (route->protocol == TOOLKIT_UDP_CLIENT && net_address_equal(&route->dialled, &resolver_address))
        route->to = dns_server_address(world->dns);
    else if (route->protocol == TOOLKIT_TCP_CLIENT && net_address_equal(&route->dialled, &eim_address))
        route->to = http_server_address(world->http_server);
    else
        return error_set(error, "%s is not one of the lab's servers",
                         net_address_format(&route->dialled).text);
    return true;
}

static bool register_device(const struct device *device, struct eim *eim, const json_t *association,
                            struct error *error)
{
    struct eim_registration registration = device->card.registration;
    if (!validated_boolean(association, "registered", true))
        return true;
    if (!validated_boolean(association, "certificates", false)) {
        registration.euicc_certificate = BYTES_NONE;
        registration.eum_certificate = BYTES_NONE;
    }
    struct eim_failure failure;
    return eim_register(eim, &registration, &failure) || error_set(error, "%s", failure.error.text);
}

bool device_make(struct device *device, struct world *world, const json_t *description, struct error *error)
{
    const struct lab_card_factory factory = {&world->keys, world->eim, &world->clock, &world->trace,
                                             world->tls_client};
    device->modem = NULL;
    if (!lab_card_make(&device->card, &factory, description, error) ||
        !register_device(device, world->eim, json_object_get(description, "eim"), error))
        return false;
    const json_t *modem = json_object_get(description, "modem");
    const struct bip_config config = {
        .loop = world->loop,
        .trace = &world->trace,
        .card = euicc_link(device->card.euicc),
        .route = route,
        .context = world,
        .dns_servers = {resolver_address},
        .no_profile_state_refresh = !validated_boolean(modem, "profileStateRefresh", true),
        .channels = (uint8_t)validated_integer(modem, "channels", 0),
        .buffer_size = (uint16_t)validated_integer(modem, "bufferSize", 0),
    };
    device->modem = bip_new(&config, error);
    return device->modem != NULL;
}

void device_free(struct device *device)
{
    bip_free(device->modem);
    lab_card_free(&device->card);
    device->modem = NULL;
}
