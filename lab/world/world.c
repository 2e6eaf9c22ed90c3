#include "lab/world/world.h"

#include <string.h>

#include "lab/input/validate.h"

enum anchor {
    ANCHOR_CA,
    ANCHOR_CERTIFICATE,
    ANCHOR_KEY
};
static const struct text_name anchor_names[] = {
    {ANCHOR_CA, "ca"}, {ANCHOR_CERTIFICATE, "certificate"}, {ANCHOR_KEY, "key"}, {0, NULL}};

void world_init(struct world *world, const struct world_settings *settings)
{
    const millis start =
        settings->lab.certs_folder || settings->outside ? clock_wall_time() / 1000 * 1000 : LAB_EPOCH;
    *world = (struct world){
        .settings = settings, .clock.now = start, .start = start, .trace.clock = &world->clock};
}

struct world_eim *world_find_eim(struct world *world, const char *id)
{
    for (size_t i = 0; i < world->eim_count; i++)
        if (!id || strcasecmp(world->eims[i].id, id) == 0)
            return &world->eims[i];
    return NULL;
}

/* A name that is no eIM's meets the faults of the first. */
static struct dns_fault at_dns(void *context, const struct dns_question *question)
{
    struct world *world = context;
    struct world_eim *eim = world_find_eim(world, question->name);
    return faults_at_dns(eim ? &eim->faults : &world->eims[0].faults);
}

/* The lab's own name has the PKI's certificate; any other gets one issued. */
static bool identify_server(struct world *world, struct world_eim *eim, struct error *error)
{
    const struct certs_pki *pki = world->keys.pki;
    eim->faults.identity = (struct certs_identity){certs_pki_certificate(pki, CERTS_EIM_TLS),
                                                   *certs_pki_key(pki, CERTS_EIM_TLS)};
    const struct certs_validity validity = {world->start - DAYS(1), world->start + DAYS(36525)};
    return strcmp(eim->id, CERTS_EIM_HOST) == 0 ||
           certs_pki_issue_tls(pki, (struct certs_names){&eim->id, 1}, validity, &world->arena,
                               &eim->faults.identity, error);
}

static bool make_eim(struct world *world, struct world_eim *eim, const json_t *description,
                     struct error *error)
{
    struct eim_config config = lab_keys_eim_config(&world->keys, &world->clock, &world->trace);
    const struct certs_identity *server = &eim->faults.identity;
    const int64_t curve =
        validated_name(description, "curve", certs_curve_names, config.signing_key->public_key.curve);
    const struct certs_pki *pki = lab_keys_on_curve(&world->keys, (enum certs_curve)curve, error);
    if (!pki)
        return false;
    /* Only the lab's own name has a signing certificate. */
    const bool is_own = strcmp(eim->id, CERTS_EIM_HOST) == 0;
    const struct certs_key key = is_own
                                     ? *certs_pki_key(pki, CERTS_EIM_SIGN)
                                     : certs_key_derive((enum certs_curve)curve, world->keys.seed, eim->id);
    const bool by_certificate =
        validated_name(description, "signingKey", anchor_names, ANCHOR_KEY) == ANCHOR_CERTIFICATE;
    if (by_certificate && !is_own)
        return error_set(error, "only %s has a signing certificate", CERTS_EIM_HOST);
    const int64_t anchor = validated_name(description, "tlsAnchor", anchor_names, ANCHOR_CA);
    config.id = eim->id;
    config.signing_key = &key;
    config.signing_certificate = by_certificate ? certs_pki_certificate(pki, CERTS_EIM_SIGN) : BYTES_NONE;
    if (anchor != ANCHOR_CA)
        config.tls_anchor_certificate = anchor == ANCHOR_CERTIFICATE ? server->certificate : BYTES_NONE;
    config.tls_anchor_key =
        anchor == ANCHOR_KEY ? certs_public_key_spki(&world->arena, &server->key.public_key) : BYTES_NONE;
    config.euicc_ci_pk_id = json_object_get(description, "curve") ? certs_pki_ci_key_id(pki) : BYTES_NONE;
    config.rng = is_own ? config.rng : rng_seeded(world->keys.seed, eim->id);
    config.ignore_state_changes = !validated_boolean(description, "listOnStateChange", true);
    config.before_signing = faults_at_signing;
    config.context = &eim->faults;
    eim->eim = eim_new(&config, error);
    return eim->eim != NULL;
}

static bool serve_eim(struct world *world, struct world_eim *eim, const json_t *description,
                      struct error *error)
{
    const struct tls_server_options tls = {
        .identity = {.certificate = eim->faults.identity.certificate, .key = &eim->faults.identity.key},
        .clock = &world->clock,
        .versions = (enum tls_versions)validated_name(description, "tlsVersion", lab_tls_version_names,
                                                      TLS_1_2_AND_1_3),
    };
    eim->tls_server = tls_server_new(&tls, error);
    if (!eim->tls_server)
        return false;
    eim->faults.eim = eim->eim;
    eim->faults.tls = eim->tls_server;
    eim->esipa = (struct eim_http){.eim = eim->eim, .intercept = faults_at_esipa, .context = &eim->faults};
    struct http_server_options http = eim_http_server_options(&eim->esipa);
    http.address = net_loopback(0);
    http.tls = eim->tls_server;
    eim->http_server = http_server_new(world->loop, &http, error);
    if (!eim->http_server)
        return false;
    const struct net_address address = http_server_address(eim->http_server);
    return network_add_host(world->network, eim->id, 443, &address, PARTY_EIM, error);
}

static struct world_eim *add_eim(struct world *world, const char *id)
{
    struct world_eim *eim = &world->eims[world->eim_count++];
    *eim = (struct world_eim){
        .id = id,
        .faults = {.keys = &world->keys, .clock = &world->clock, .trace = &world->trace, .host = id}};
    return eim;
}

static bool start_eims(struct world *world, const json_t *descriptions, struct error *error)
{
    for (size_t i = 0; i < WORLD_MAX_EIMS && (i == 0 || i < json_array_size(descriptions)); i++) {
        const json_t *description = json_array_get(descriptions, i);
        const char *id =
            json_object_get(description, "id") ? document_string(description, "id") : CERTS_EIM_HOST;
        if (world_find_eim(world, id))
            return error_set(error, "two eIMs have the id \"%s\"", id);
        struct world_eim *eim = add_eim(world, id);
        if (!identify_server(world, eim, error) || !make_eim(world, eim, description, error) ||
            !serve_eim(world, eim, description, error))
            return error_wrap(error, "eIM %s", id);
    }
    return true;
}

bool world_start(struct world *world, const json_t *description, struct error *error)
{
    const struct world_settings *settings = world->settings;
    const json_t *network = json_object_get(description, "network");
    certs_random_reseed(settings->lab.seed);
    if (!lab_keys_load(&world->keys, &settings->lab, error))
        return false;
    const bool real_time = settings->outside && !settings->skip_idle_time;
    world->loop = loop_new(&world->clock, real_time ? LOOP_WALL_TIME : LOOP_VIRTUAL_TIME, error);
    world->tls_client = world->loop ? tls_client_new(error) : NULL;
    const struct network_options options = {world->loop,
                                            validated_duration(network, "dnsTtl", NETWORK_DEFAULT_DNS_TTL),
                                            validated_boolean(network, "ipv6", false)};
    world->network = world->tls_client ? network_new(&options, error) : NULL;
    if (!world->network)
        return false;
    dns_server_set_hook(network_dns_server(world->network), at_dns, world);
    if (!settings->outside)
        return start_eims(world, json_object_get(description, "eims"), error);
    add_eim(world, settings->outside->id);
    return outside_eim_join(settings->outside, world->network, error);
}

void world_free(struct world *world)
{
    for (size_t i = 0; i < world->eim_count; i++) {
        faults_finish(&world->eims[i].faults);
        http_server_free(world->eims[i].http_server);
    }
    network_free(world->network);
    loop_free(world->loop);
    for (size_t i = 0; i < world->eim_count; i++) {
        tls_server_free(world->eims[i].tls_server);
        eim_free(world->eims[i].eim);
    }
    tls_client_free(world->tls_client);
    lab_keys_free(&world->keys);
    clock_free(&world->clock);
    arena_free(&world->arena);
}

struct bytes world_eim_configuration(const struct world *world, const struct world_eim *eim,
                                     struct arena *arena, int64_t counter, bool request_token)
{
    return eim->eim ? eim_configuration_data(eim->eim, arena, counter, request_token)
                    : world->settings->outside->configuration;
}

struct device_factory world_device_factory(struct world *world)
{
    return (struct device_factory){
        .cards = {.keys = &world->keys,
                  .clock = &world->clock,
                  .trace = &world->trace,
                  .tls = world->tls_client},
        .loop = world->loop,
        .network = world->network,
    };
}

bool world_run(struct world *world, millis duration, struct error *error)
{
    return loop_run(world->loop, duration, error) != LOOP_FAILED;
}
