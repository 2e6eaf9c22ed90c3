/* The listeners of the stand, and the SM-DP+ and SM-DS behind two of them. */
#include <string.h>

#include "lab/check/ipa/stand.h"

enum {
    HTTPS_PORT = 443,
};

static const char *const own_hosts[STAND_SERVER_COUNT] = {CERTS_EIM_HOST, "moved.lab.test", CERTS_SMDP_HOST,
                                                          CERTS_SMDS_HOST};
static const enum party parties[STAND_SERVER_COUNT] = {PARTY_EIM, PARTY_EIM, PARTY_SMDP, PARTY_SMDS};

/* ESipa */

static void handle_esipa(void *context, struct http_request *request)
{
    static const char *const names[] = {"Content-Type", "User-Agent", "X-Admin-Protocol"};
    const struct stand_site *site = context;
    struct stand *stand = site->stand;
    stand->serving = site->place;
    stand->http = check_keep(stand->check, mem_required(json_object()));
    document_set(stand->http, "method", document_text(request->method));
    document_set(stand->http, "path", document_text(request->path));
    for (size_t i = 0; i < ARRAY_LEN(names); i++)
        if (http_header_value(request->headers, names[i]))
            document_set(stand->http, names[i], document_text(http_header_value(request->headers, names[i])));
    const size_t before = stand->count;
    const struct bytes body = arena_copy(stand->arena, request->body);
    eim_http_server_options(&stand->esipa).handle(&stand->esipa, request);
    if (stand->count == before)
        stand_record(stand, site->place, "a request outside the bindings", NULL, body)->http = stand->http;
    stand->http = NULL;
    stand->serving = AT_EIM;
}

/* ES9+ and ES11 */

static struct arrival *record_es9(const struct stand_site *site, enum es9_function function,
                                  struct bytes body, enum es9_binding binding)
{
    struct stand *stand = site->stand;
    struct der_report report = {0};
    const struct sgp22_remote_profile_provisioning_request *request =
        binding == ES9_ASN1 ? es9_asn1_read_request(stand->arena, body, &function, &report)
                            : es9_read_request(stand->arena, function, body, &report);
    const struct der_field *field =
        request ? der_chosen(&sgp22_remote_profile_provisioning_request_type, request) : NULL;
    struct arrival *arrival =
        stand_record(stand, site->place, es9_function_name(function), field ? field->type : NULL,
                     field ? der_encode(field->type, stand->arena, der_member(field, request), NULL) : body);
    if (stand->target->outside)
        trace_emit(&stand->trace, (struct trace_event){.from = PARTY_IPA,
                                                       .to = parties[site->place],
                                                       .layer = TRACE_ES9,
                                                       .name = arrival->function,
                                                       .bytes = arrival->request,
                                                       .type = arrival->type});
    return arrival;
}

static void serve_es9(void *context, enum es9_function function, struct bytes request,
                      struct smdp_http_answer *answer)
{
    const struct stand_site *site = context;
    struct arrival *arrival = record_es9(site, function, request, answer->binding);
    if (function == ES9_HANDLE_NOTIFICATION && site->stand->conduct.notification_status)
        answer->status = site->stand->conduct.notification_status;
    else
        smdp_http_serve(site->es9.smdp, site->es9.role, function, request, answer);
    arrival->taken = answer->status == HTTP_OK || answer->status == HTTP_NO_CONTENT;
}

static void spoil_download(void *context, struct smdp_draft *draft)
{
    const struct stand *stand = context;
    if (draft->step == SMDP_STEP_BIND && stand->conduct.change_metadata) {
        struct sgp32_store_metadata_request *metadata =
            arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
        metadata->profile_name = bytes_of_text("Another name");
        draft->metadata = metadata;
    }
    if (draft->step == SMDP_STEP_BOUND && stand->conduct.damage_package &&
        !smdp_draft_damage_mac(draft, CERTS_BSP_PROFILE, 0))
        check_note(stand->check, "the lab's package has no segment to damage");
}

/* The eIM reaches the two servers, and no other that an IPA may name. */
static void route_relay(void *context, struct http_dial *dial)
{
    const struct stand *stand = context;
    for (enum stand_place place = AT_SMDP; place <= AT_SMDS; place++) {
        const struct stand_site *site = &stand->sites[place];
        if (strcasecmp(dial->host, site->host) == 0 &&
            dial->port == (stand->target->outside ? site->address.port : HTTPS_PORT)) {
            const struct net_address address = http_server_address(site->relay);
            http_dial_accept(dial, &address);
            return;
        }
    }
    http_dial_refuse(dial, "it is no server of the lab");
}

/* Listening */

struct certs_identity stand_issue(struct check *check, const struct certs_pki *pki, const char *name,
                                  millis until)
{
    const struct certs_validity validity = {stand_of(check)->target->start - DAYS(30), until};
    struct certs_identity identity;
    struct error error;
    STAND_MUST(check,
               certs_pki_issue_tls(pki, (struct certs_names){&name, 1}, validity, check_arena(check),
                                   &identity, &error),
               error);
    return identity;
}

void stand_listen(struct stand *stand, enum stand_place place)
{
    struct stand_site *site = &stand->sites[place];
    struct http_server_options options = smdp_http_server_options(&site->es9);
    if (parties[place] == PARTY_EIM)
        options = (struct http_server_options){.handle = handle_esipa,
                                               .is_whole = eim_http_server_options(&stand->esipa).is_whole,
                                               .context = site};
    options.address = site->address;
    options.tls = site->tls;
    struct error error;
    http_server_free(site->http);
    site->http = http_server_new(stand->loop, &options, &error);
    STAND_MUST(stand->check, site->http, error);
    site->address = http_server_address(site->http);
}

void stand_present(struct check *check, enum stand_place place, const struct certs_identity *identity)
{
    const struct tls_identity presented = {.certificate = identity->certificate, .key = &identity->key};
    struct error error;
    STAND_MUST(check, tls_server_set_identity(stand_of(check)->sites[place].tls, &presented, &error), error);
    stand_listen(stand_of(check), place);
}

static void open_site(struct stand *stand, enum stand_place place)
{
    static const enum certs_role roles[] = {CERTS_EIM_TLS, CERTS_EIM_TLS, CERTS_DP_TLS, CERTS_DS_TLS};
    struct stand_target *target = stand->target;
    struct stand_site *site = &stand->sites[place];
    *site = (struct stand_site){.stand = stand,
                                .place = place,
                                .host = target->outside ? target->host : own_hosts[place],
                                .address = target->listen};
    site->address.port = target->ports[place];
    site->es9 = (struct smdp_http){
        .role = place == AT_SMDS ? SMDP_ROLE_DS : SMDP_ROLE_DP, .intercept = serve_es9, .context = site};
    const struct certs_server_request request = {
        .role = roles[place],
        .validity = {target->start - DAYS(30), target->start + DAYS(365)},
        .names = {&site->host, 1}};
    struct error error;
    STAND_MUST(stand->check,
               certs_pki_issue_server(target->keys.pki, &request, stand->arena, &site->identity, &error),
               error);
    const struct tls_server_options tls = {
        .identity = {.certificate = site->identity.certificate, .key = &site->identity.key},
        .clock = &stand->clock};
    site->tls = tls_server_new(&tls, &error);
    STAND_MUST(stand->check, site->tls, error);
    stand_listen(stand, place);
    site->authority = site->host;
    if (target->outside) {
        target->ports[place] = site->address.port;
        site->authority = arena_printf(stand->arena, strchr(site->host, ':') ? "[%s]:%u" : "%s:%u",
                                       site->host, site->address.port);
    } else {
        STAND_MUST(
            stand->check,
            network_add_host(stand->network, site->host, HTTPS_PORT, &site->address, parties[place], &error),
            error);
    }
}

static bool start_smdp(struct stand *stand, struct error *error)
{
    const struct lab_keys *keys = &stand->target->keys;
    const struct smdp_credentials credentials = smdp_credentials_of(keys->pki);
    const struct smdp_config config = {
        .dp.address = stand->sites[AT_SMDP].authority,
        .ds.address = stand->sites[AT_SMDS].authority,
        .credentials = &credentials,
        .credential_count = 1,
        .rng = rng_seeded((uint64_t)stand->clock.now, "smdp"),
        .trust = keys->trust,
        .crypto = keys->crypto,
        .clock = &stand->clock,
        .trace = &stand->trace,
        .before_answering = spoil_download,
        .context = stand,
    };
    stand->smdp = smdp_new(&config, error);
    for (struct stand_site *site = &stand->sites[AT_SMDP]; stand->smdp && site <= &stand->sites[AT_SMDS];
         site++) {
        site->es9.smdp = stand->smdp;
        site->relay_es9 = (struct smdp_http){.smdp = stand->smdp, .role = site->es9.role};
        struct http_server_options options = smdp_http_server_options(&site->relay_es9);
        options.address = net_loopback(0);
        options.tls = site->tls;
        site->relay = http_server_new(stand->loop, &options, error);
        if (!site->relay)
            return false;
    }
    return stand->smdp != NULL;
}

static bool start_eim(struct stand *stand, struct error *error)
{
    const struct lab_keys *keys = &stand->target->keys;
    struct eim_config config = lab_keys_eim_config(keys, &stand->clock, &stand->trace);
    config.rng = rng_seeded((uint64_t)stand->clock.now, "eim");
    config.ignore_state_changes = true;
    stand->eim = eim_new(&config, error);
    stand->esipa = (struct eim_http){.eim = stand->eim, .intercept = stand_serve_esipa, .context = stand};
    struct eim_relay_config relay = {
        .loop = stand->loop, .tls = stand->target->tls, .router = {route_relay, stand}};
    relay.anchors = lab_keys_cis(keys, stand->arena, &relay.anchor_count);
    return stand->eim && eim_relay_start(stand->eim, &relay, error);
}

/* An outside IPA finds it under the number of the HTTPS port. */
static bool open_coap(struct stand *stand, struct error *error)
{
    const struct stand_site *site = &stand->sites[AT_EIM];
    stand->coap = (struct eim_coap){.http = &stand->esipa};
    struct coap_server_options options = eim_coap_server_options(&stand->coap);
    options.address = stand->target->outside ? site->address : net_loopback(0);
    options.tls = site->tls;
    options.rng = rng_seeded((uint64_t)stand->clock.now, "coap server");
    stand->coap_server = coap_server_new(stand->loop, &options, error);
    if (!stand->coap_server || stand->target->outside)
        return stand->coap_server != NULL;
    const struct net_address address = coap_server_address(stand->coap_server);
    return network_add_host(stand->network, site->host, COAPS_PORT, &address, PARTY_EIM, error);
}

void stand_open_servers(struct stand *stand)
{
    struct error error;
    for (enum stand_place place = 0; place < STAND_SERVER_COUNT; place++)
        open_site(stand, place);
    STAND_MUST(stand->check,
               start_smdp(stand, &error) && start_eim(stand, &error) && open_coap(stand, &error), error);
}

void stand_close_servers(struct stand *stand)
{
    for (enum stand_place place = 0; place < STAND_SERVER_COUNT; place++) {
        http_server_free(stand->sites[place].http);
        http_server_free(stand->sites[place].relay);
    }
    coap_server_free(stand->coap_server);
    eim_free(stand->eim);
    smdp_free(stand->smdp);
}
