#include "lab/world/world.h"

#include <string.h>

#include "lab/fault/messages.h"
#include "lab/fault/seams.h"
#include "lab/fault/wire.h"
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

struct world_site *world_find_site(struct world *world, const char *id)
{
    for (size_t i = 0; i < world->site_count; i++)
        if (!id || strcasecmp(world->sites[i].host, id) == 0)
            return &world->sites[i];
    return NULL;
}

/* A name that is no server's meets the faults of the first eIM. */
static struct dns_fault at_dns(void *context, const struct dns_question *question)
{
    struct world *world = context;
    struct world_site *eim = world_find_site(world, question->name);
    return seam_dns(eim ? &eim->faults : &world->sites[0].faults);
}

static bool judge(void *context, const struct net_passage *passage, struct net_fate *fate)
{
    const struct world *world = context;
    for (size_t i = 0; i < world->site_count; i++)
        if (wire_judge(&world->sites[i].faults, passage, fate))
            return true;
    return false;
}

static struct world_site *add_site(struct world *world, const char *host, enum certs_role tls_role)
{
    struct world_site *site = &world->sites[world->site_count++];
    *site = (struct world_site){
        .host = host,
        .faults = {.keys = &world->keys,
                   .clock = &world->clock,
                   .trace = &world->trace,
                   .host = host,
                   .tls_role = tls_role},
    };
    return site;
}

/* The PKI has certificates for the lab's own names; a further eIM gets one issued. */
static bool identify_site(struct world *world, struct world_site *site, struct error *error)
{
    const struct certs_pki *pki = world->keys.pki;
    const enum certs_role role = site->faults.tls_role;
    site->faults.identity =
        (struct certs_identity){certs_pki_certificate(pki, role), *certs_pki_key(pki, role)};
    const struct certs_validity validity = {world->start - DAYS(1), world->start + DAYS(36525)};
    return role != CERTS_EIM_TLS || strcmp(site->host, CERTS_EIM_HOST) == 0 ||
           certs_pki_issue_tls(pki, (struct certs_names){&site->host, 1}, validity, &world->arena,
                               &site->faults.identity, error);
}

static bool open_site(struct world *world, struct world_site *site, struct http_server_options http,
                      enum party party, const json_t *description, struct error *error)
{
    const struct tls_server_options tls = {
        .identity = {.certificate = site->faults.identity.certificate, .key = &site->faults.identity.key},
        .clock = &world->clock,
        .versions = (enum tls_versions)validated_name(description, "tlsVersion", lab_tls_version_names,
                                                      TLS_1_2_AND_1_3),
    };
    site->faults.tls = site->tls_server = tls_server_new(&tls, error);
    http.address = net_loopback(0);
    http.tls = site->tls_server;
    site->http_server = site->tls_server ? http_server_new(world->loop, &http, error) : NULL;
    if (!site->http_server)
        return false;
    const struct net_address address = site->faults.stream_address = http_server_address(site->http_server);
    return network_add_host(world->network, site->host, 443, &address, party, error);
}

/* Sets `eim->eim` only if it succeeds. */
static bool make_eim(struct world *world, struct world_site *eim, struct bytes saved, struct error *error)
{
    const json_t *description = eim->description;
    struct eim_config config = lab_keys_eim_config(&world->keys, &world->clock, &world->trace);
    const struct certs_identity *server = &eim->faults.identity;
    const int64_t curve =
        validated_name(description, "curve", certs_curve_names, config.signing_key->public_key.curve);
    const struct certs_pki *pki = lab_keys_on_curve(&world->keys, (enum certs_curve)curve, error);
    if (!pki)
        return false;
    /* Only the lab's own name has a signing certificate. */
    const bool is_own = strcmp(eim->host, CERTS_EIM_HOST) == 0;
    const struct certs_key key = is_own
                                     ? *certs_pki_key(pki, CERTS_EIM_SIGN)
                                     : certs_key_derive((enum certs_curve)curve, world->keys.seed, eim->host);
    const bool by_certificate =
        validated_name(description, "signingKey", anchor_names, ANCHOR_KEY) == ANCHOR_CERTIFICATE;
    if (by_certificate && !is_own)
        return error_set(error, "only %s has a signing certificate", CERTS_EIM_HOST);
    const int64_t anchor = validated_name(description, "tlsAnchor", anchor_names, ANCHOR_CA);
    config.id = eim->host;
    config.signing_key = &key;
    config.signing_certificate = by_certificate ? certs_pki_certificate(pki, CERTS_EIM_SIGN) : BYTES_NONE;
    if (anchor != ANCHOR_CA)
        config.tls_anchor_certificate = anchor == ANCHOR_CERTIFICATE ? server->certificate : BYTES_NONE;
    config.tls_anchor_key =
        anchor == ANCHOR_KEY ? certs_public_key_spki(&world->arena, &server->key.public_key) : BYTES_NONE;
    config.euicc_ci_pk_id = json_object_get(description, "curve") ? certs_pki_ci_key_id(pki) : BYTES_NONE;
    config.saved = saved;
    config.rng = rng_seeded(world->keys.seed + eim->restarts, is_own ? "eim" : eim->host);
    config.ignore_state_changes = !validated_boolean(description, "listOnStateChange", true);
    config.offers_coap = !json_is_false(json_object_get(description, "coap"));
    config.before_signing = seam_signing;
    config.context = &eim->faults;
    struct eim *made = eim_new(&config, error);
    if (made)
        eim->eim = eim->esipa.eim = eim->faults.eim = made;
    return made != NULL;
}

static bool open_coap(struct world *world, struct world_site *site, const json_t *coap, struct error *error)
{
    if (json_is_false(coap))
        return true;
    site->coap = (struct eim_coap){&site->esipa, document_string(coap, "path")};
    struct coap_server_options options = eim_coap_server_options(&site->coap);
    options.address = net_loopback(0);
    options.tls = site->tls_server;
    options.rng = rng_seeded(world->keys.seed, "coap server");
    site->coap_server = coap_server_new(world->loop, &options, error);
    if (!site->coap_server)
        return false;
    const struct net_address address = site->faults.datagram_address = coap_server_address(site->coap_server);
    return network_add_host(world->network, site->host, (uint16_t)validated_integer(coap, "port", COAPS_PORT),
                            &address, PARTY_EIM, error);
}

static bool start_relay(struct world *world, struct world_site *site, struct error *error)
{
    const json_t *description = site->description;
    struct eim_relay_config relay = {
        .loop = world->loop,
        .tls = world->tls_client,
        .router = network_router(world->network),
        .omit_indirect_flag = !validated_boolean(description, "indirectProfileDownload", true),
        .binding = (enum es9_binding)validated_name(description, "es9Binding", es9_binding_names, ES9_JSON),
    };
    relay.anchors = lab_keys_cis(&world->keys, &world->arena, &relay.anchor_count);
    return eim_relay_start(site->eim, &relay, error);
}

static bool serve_eim(struct world *world, struct world_site *site, const json_t *description,
                      struct error *error)
{
    site->esipa = (struct eim_http){.eim = site->eim, .intercept = seam_esipa, .context = &site->faults};
    return start_relay(world, site, error) &&
           open_site(world, site, eim_http_server_options(&site->esipa), PARTY_EIM, description, error) &&
           open_coap(world, site, json_object_get(description, "coap"), error);
}

static bool start_eims(struct world *world, const json_t *descriptions, struct error *error)
{
    for (size_t i = 0; i < WORLD_MAX_EIMS && (i == 0 || i < json_array_size(descriptions)); i++) {
        const json_t *description = json_array_get(descriptions, i);
        const char *id =
            json_object_get(description, "id") ? document_string(description, "id") : CERTS_EIM_HOST;
        if (world_find_site(world, id) || strcasecmp(id, CERTS_SMDP_HOST) == 0 ||
            strcasecmp(id, CERTS_SMDS_HOST) == 0)
            return error_set(error, "two servers have the name \"%s\"", id);
        struct world_site *site = add_site(world, id, CERTS_EIM_TLS);
        site->description = description;
        if (!identify_site(world, site, error) || !make_eim(world, site, BYTES_NONE, error) ||
            !serve_eim(world, site, description, error))
            return error_wrap(error, "eIM %s", id);
    }
    return true;
}

static bool start_injector(struct world *world, struct world_site *site, struct error *error)
{
    const struct eim_injector_config config = {world->loop,    site->tls_server,      world->tls_client,
                                               seam_injection, seam_injection_status, &site->faults};
    site->injects = true;
    return eim_injector_start(site->eim, &config, error);
}

bool world_restart_eim(struct world *world, struct world_site *eim, struct error *error)
{
    struct eim *killed = eim->eim;
    struct buf saved = {0};
    eim_save(killed, &saved);
    eim->restarts++;
    const bool made = make_eim(world, eim, buf_bytes(&saved), error);
    buf_free(&saved);
    if (!made)
        return error_wrap(error, "restarting eIM %s", eim->host);
    trace_state(&world->trace, PARTY_LAB, "eim-restarted", "%s has only what it had committed", eim->host);
    http_server_drop_all(eim->http_server);
    if (eim->coap_server)
        coap_server_drop_all(eim->coap_server);
    eim_free(killed);
    return messages_connect(&eim->faults, error) && start_relay(world, eim, error) &&
           (!eim->injects || start_injector(world, eim, error));
}

/* Only for a device that can be called, so that other scenarios' eIMs do not state eimInjectHttps. */
static bool start_injectors(struct world *world, const json_t *scenario, struct error *error)
{
    const bool wanted = json_object_get(json_object_get(scenario, "device"), "injection");
    for (size_t i = 0; wanted && i < world->site_count; i++) {
        if (!start_injector(world, &world->sites[i], error))
            return false;
    }
    return true;
}

/* The SM-DP+ signs on each curve that the card has. */
static bool make_smdp(struct world *world, struct world_site *site, const json_t *scenario,
                      struct error *error)
{
    const json_t *curves =
        json_object_get(json_object_get(json_object_get(scenario, "device"), "card"), "curves");
    struct smdp_credentials credentials[CERTS_CURVE_COUNT] = {smdp_credentials_of(world->keys.pki)};
    size_t count = 1;
    for (size_t i = 0; i < json_array_size(curves) && count < CERTS_CURVE_COUNT; i++) {
        int64_t curve = 0;
        if (!text_value_of(certs_curve_names, json_string_value(json_array_get(curves, i)), &curve))
            continue;
        const struct certs_pki *pki = lab_keys_on_curve(&world->keys, (enum certs_curve)curve, error);
        if (!pki)
            return false;
        if (pki != world->keys.pki)
            credentials[count++] = smdp_credentials_of(pki);
    }
    const struct smdp_config config = {
        .dp.address = CERTS_SMDP_HOST,
        .ds.address = CERTS_SMDS_HOST,
        .credentials = credentials,
        .credential_count = count,
        .rng = rng_seeded(world->keys.seed, "smdp"),
        .trust = world->keys.trust,
        .crypto = world->keys.crypto,
        .clock = &world->clock,
        .trace = &world->trace,
        .before_answering = seam_download,
        .context = &site->faults,
    };
    world->smdp = smdp_new(&config, error);
    return world->smdp != NULL;
}

static bool start_smdp(struct world *world, const json_t *scenario, struct error *error)
{
    struct world_site *sites[SMDP_ROLE_COUNT];
    sites[SMDP_ROLE_DP] = add_site(world, CERTS_SMDP_HOST, CERTS_DP_TLS);
    sites[SMDP_ROLE_DS] = add_site(world, CERTS_SMDS_HOST, CERTS_DS_TLS);
    if (!make_smdp(world, sites[SMDP_ROLE_DP], scenario, error))
        return error_wrap(error, "the SM-DP+");
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++) {
        struct world_site *site = sites[role];
        site->faults.smdp = world->smdp;
        site->faults.smdp_role = role;
        site->es9 = (struct smdp_http){
            .smdp = world->smdp, .role = role, .intercept = seam_es9, .context = &site->faults};
        if (!identify_site(world, site, error) ||
            !open_site(world, site, smdp_http_server_options(&site->es9),
                       role == SMDP_ROLE_DP ? PARTY_SMDP : PARTY_SMDS, NULL, error))
            return error_wrap(error, "%s", site->host);
    }
    return true;
}

bool world_start(struct world *world, const json_t *description, struct error *error)
{
    const struct world_settings *settings = world->settings;
    const json_t *network = json_object_get(description, "network");
    world->trace.strict = validated_boolean(description, "strict", settings->strict);
    certs_random_reseed(settings->lab.seed);
    if (!lab_keys_load(&world->keys, &settings->lab, error))
        return false;
    const bool real_time = settings->outside && !settings->skip_idle_time;
    world->loop = loop_new(&world->clock, real_time ? LOOP_WALL_TIME : LOOP_VIRTUAL_TIME, error);
    world->tls_client = world->loop ? tls_client_new(error) : NULL;
    if (!world->tls_client)
        return false;
    tap_attach(world->loop, &world->trace);
    tap_tls_client(world->loop, world->tls_client);
    const struct network_options options = {world->loop,
                                            validated_duration(network, "dnsTtl", NETWORK_DEFAULT_DNS_TTL),
                                            validated_boolean(network, "ipv6", false)};
    world->network = network_new(&options, error);
    if (!world->network)
        return false;
    dns_server_set_hook(network_dns_server(world->network), at_dns, world);
    loop_set_judge(world->loop, judge, world);
    if (!settings->outside)
        return start_eims(world, json_object_get(description, "eims"), error) &&
               start_injectors(world, description, error) && start_smdp(world, description, error);
    struct faults *faults = &add_site(world, settings->outside->id, CERTS_EIM_TLS)->faults;
    faults->outside = true;
    faults->stream_address = faults->datagram_address = settings->outside->address;
    return outside_eim_join(settings->outside, world->network, error);
}

void world_free(struct world *world)
{
    for (size_t i = 0; i < world->site_count; i++) {
        faults_finish(&world->sites[i].faults);
        http_server_free(world->sites[i].http_server);
        coap_server_free(world->sites[i].coap_server);
        eim_free(world->sites[i].eim);
    }
    smdp_free(world->smdp);
    network_free(world->network);
    loop_free(world->loop);
    for (size_t i = 0; i < world->site_count; i++)
        tls_server_free(world->sites[i].tls_server);
    tls_client_free(world->tls_client);
    lab_keys_free(&world->keys);
    clock_free(&world->clock);
    arena_free(&world->arena);
}

struct bytes world_eim_configuration(const struct world *world, const struct world_site *eim,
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
