#include "lab/check/eim/rsp.h"

#include <string.h>

#include "lab/input/document.h"
#include "lab/scenario/match.h"

#define OTHER_ADDRESS "elsewhere.check.invalid"

/* Serving */

static struct bytes write_reply(struct arena *arena, enum es9_binding binding, enum es9_function function,
                                const struct es9_reply *reply)
{
    return binding == ES9_JSON
               ? es9_write_reply(arena, function, reply, NULL)
               : DER_ENCODE(sgp22_remote_profile_provisioning_response, arena, reply->response, NULL);
}

/* The server signs the address by which it is called. */
static struct bytes readdress(struct arena *arena, enum es9_binding binding,
                              const struct sgp22_initiate_authentication_request *original)
{
    struct sgp22_initiate_authentication_request changed = *original;
    changed.smdp_address = bytes_of_text(OTHER_ADDRESS);
    const struct sgp22_remote_profile_provisioning_request request = {.initiate_authentication_request =
                                                                          &changed};
    return binding == ES9_JSON ? es9_write_request(arena, &request, NULL)
                               : DER_ENCODE(sgp22_remote_profile_provisioning_request, arena, &request, NULL);
}

static void serve(void *context, enum es9_function function, struct bytes body,
                  struct smdp_http_answer *answer)
{
    struct rsp_site *site = context;
    const struct rsp *rsp = &site->bench->rsp;
    struct arena *arena = check_arena(site->bench->check);
    struct der_report report = {0};
    enum es9_function named = function;
    const struct sgp22_remote_profile_provisioning_request *request =
        answer->binding == ES9_JSON ? es9_read_request(arena, function, body, &report)
                                    : es9_asn1_read_request(arena, body, &named, &report);
    if (request)
        document_append(site->requests, der_to_json(&sgp22_remote_profile_provisioning_request_type, request,
                                                    DER_JSON_PRINTED));
    loop_stop(site->bench->world.loop);
    if (site->down) {
        answer->status = 503;
    } else if (request && request->handle_notification &&
               request->handle_notification->pending_notification->other_signed_notification) {
        /* It is about a profile from the factory, for which the SM-DP+ has no order. */
        answer->status = 204;
    } else if (rsp->refusals[function] != ES9_SUCCESS) {
        const struct es9_reply reply = es9_failure(arena, function, rsp->refusals[function], NULL);
        answer->status = 200;
        buf_add(&answer->body, write_reply(arena, answer->binding, function, &reply));
    } else {
        if (rsp->signs_other_address && request && request->initiate_authentication_request)
            body = readdress(arena, answer->binding, request->initiate_authentication_request);
        smdp_http_serve(rsp->smdp, site->binding.role, function, body, answer);
    }
}

static void before_answering(void *context, struct smdp_draft *draft)
{
    const struct rsp *rsp = context;
    if (draft->step != SMDP_STEP_BIND || !rsp->changes_metadata)
        return;
    struct sgp32_store_metadata_request *metadata =
        arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
    metadata->profile_name = bytes_of_text("Another than was shown");
    draft->metadata = metadata;
}

/* Setting up */

static struct certs_identity identify(struct check *check, enum rsp_place place,
                                      enum rsp_certificate certificate)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct error error;
    const struct certs_pki *pki =
        certificate == RSP_FORGED ? lab_keys_foreign(&bench->world.keys, &error) : bench->world.keys.pki;
    const millis now = bench->world.clock.now;
    const struct certs_server_request request = {
        .role = place == RSP_SMDS ? CERTS_DS_TLS : CERTS_DP_TLS,
        .validity = {now - DAYS(30), certificate == RSP_EXPIRED ? now - DAYS(2) : now + DAYS(30)},
        .names = {&bench->target->server_host, 1},
    };
    struct certs_identity identity;
    if (!pki || !certs_pki_issue_server(pki, &request, check_arena(check), &identity, &error))
        check_abort(check, "a TLS certificate for the lab's server: %s", error.text);
    return identity;
}

void rsp_present(struct check *check, enum rsp_place place, enum rsp_certificate certificate)
{
    const struct certs_identity identity = identify(check, place, certificate);
    struct error error;
    if (!tls_server_set_identity(
            eim_bench_of(check)->rsp.sites[place].tls,
            &(struct tls_identity){.certificate = identity.certificate, .key = &identity.key}, &error))
        check_abort(check, "%s", error.text);
}

static bool open_site(struct check *check, enum rsp_place place, struct error *error)
{
    enum {
        FIRST_OWN_PORT = 8444
    };
    struct eim_bench *bench = eim_bench_of(check);
    const struct eim_target *target = bench->target;
    struct rsp_site *site = &bench->rsp.sites[place];
    const struct certs_identity identity = identify(check, place, RSP_GENUINE);
    const struct tls_server_options tls = {
        .identity = {.certificate = identity.certificate, .key = &identity.key},
        .clock = &bench->world.clock};
    *site = (struct rsp_site){
        .bench = bench,
        .binding = {.role = place == RSP_SMDS ? SMDP_ROLE_DS : SMDP_ROLE_DP,
                    .intercept = serve,
                    .context = site},
        .tls = tls_server_new(&tls, error),
        .requests = check_json(check, "[]"),
    };
    struct http_server_options http = smdp_http_server_options(&site->binding);
    http.address = target->listen;
    http.address.port = (uint16_t)(http.address.port ? http.address.port + place : 0);
    http.tls = site->tls;
    site->http = site->tls ? http_server_new(bench->world.loop, &http, error) : NULL;
    if (!site->http)
        return false;
    /* The lab's own eIM dials ports that are the same on every run. */
    const struct net_address real = http_server_address(site->http);
    const uint16_t port = target->settings.outside ? real.port : (uint16_t)(FIRST_OWN_PORT + place);
    site->address = arena_printf(check_arena(check), "%s:%u", target->server_host, port);
    return network_add_host(bench->world.network, target->server_host, port, &real,
                            place == RSP_SMDS ? PARTY_SMDS : PARTY_SMDP, error);
}

void rsp_start(struct check *check)
{
    static const char *const aliases[] = {OTHER_ADDRESS};
    struct eim_bench *bench = eim_bench_of(check);
    struct world *world = &bench->world;
    struct rsp *rsp = &bench->rsp;
    struct error error;
    for (enum rsp_place place = 0; place < RSP_PLACE_COUNT; place++)
        if (!open_site(check, place, &error))
            check_abort(check, "the lab's SM-DP+ and SM-DS cannot listen: %s", error.text);
    const struct smdp_credentials credentials = smdp_credentials_of(world->keys.pki);
    const struct smdp_config config = {
        .dp = {rsp->sites[RSP_SMDP].address, {aliases, ARRAY_LEN(aliases)}},
        .ds.address = rsp->sites[RSP_SMDS].address,
        .credentials = &credentials,
        .credential_count = 1,
        .rng = rng_seeded(rng_next(&bench->rng), "smdp"),
        .trace_es9 = bench->target->settings.outside != NULL,
        .trust = world->keys.trust,
        .crypto = world->keys.crypto,
        .clock = &world->clock,
        .trace = &world->trace,
        .before_answering = before_answering,
        .context = rsp,
    };
    rsp->smdp = smdp_new(&config, &error);
    if (!rsp->smdp)
        check_abort(check, "the lab's SM-DP+: %s", error.text);
    for (enum rsp_place place = 0; place < RSP_PLACE_COUNT; place++)
        rsp->sites[place].binding.smdp = rsp->smdp;
}

void rsp_stop(struct rsp *rsp)
{
    for (enum rsp_place place = 0; place < RSP_PLACE_COUNT; place++) {
        http_server_free(rsp->sites[place].http);
        tls_server_free(rsp->sites[place].tls);
    }
    smdp_free(rsp->smdp);
}

/* Ordering and observing */

uint64_t rsp_order(struct check *check, const char *members)
{
    struct eim_bench *bench = eim_bench_of(check);
    const json_t *json =
        check_json(check, "{'eid': '%s'%s%s}", bench->chip.eid, *members ? ", " : "", members);
    struct smdp_order order;
    struct smdp_failure failure;
    const uint64_t id = smdp_order_parse(check_arena(check), json, "order", &order, &failure.error)
                            ? smdp_place_order(bench->rsp.smdp, &order, &failure)
                            : 0;
    if (!id)
        check_abort(check, "the lab's SM-DP+ refuses the order: %s", failure.error.text);
    return id;
}

json_t *rsp_view(struct check *check, uint64_t order)
{
    struct smdp_failure failure;
    json_t *view = smdp_order_json(eim_bench_of(check)->rsp.smdp, order, false, &failure);
    if (!view)
        check_abort(check, "%s", failure.error.text);
    return check_keep(check, view);
}

size_t rsp_count(struct check *check, enum rsp_place place, const char *function)
{
    const json_t *requests = eim_bench_of(check)->rsp.sites[place].requests;
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(requests); i++)
        count += json_object_get(json_array_get(requests, i), function) != NULL;
    return count;
}

bool rsp_await(struct check *check, enum rsp_place place, const json_t *pattern, millis deadline)
{
    const json_t *requests = eim_bench_of(check)->rsp.sites[place].requests;
    const json_t *some = eim_bench_pack(check, "{sO}", "contains", pattern);
    while (!match(some, requests, NULL, NULL))
        if (!eim_bench_wait(check, deadline))
            return false;
    return true;
}

void rsp_expect_notification(struct check *check, enum rsp_place place, const json_t *notification,
                             millis deadline)
{
    const json_t *request =
        eim_bench_pack(check, "{s{sO}}", "handleNotification", "pendingNotification", notification);
    check_show(check, &sgp32_pending_notification_type,
               eim_bench_encode(check, &sgp32_pending_notification_type, notification));
    CHECK_THAT(check, rsp_await(check, place, request, deadline),
               arena_printf(check_arena(check), "what %s got", eim_bench_of(check)->rsp.sites[place].address),
               "the notification, as the card signed it", "%zu others",
               rsp_count(check, place, "handleNotification"));
}
