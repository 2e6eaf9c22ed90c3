#include "lab/server/faults.h"

#include <string.h>

#include "lab/fault/seams.h"
#include "lab/fault/wire.h"
#include "lab/server/devices.h"

static bool judge(void *context, const struct net_passage *passage, struct net_fate *fate)
{
    const struct server *server = context;
    for (size_t i = 0; i < server->fault_place_count; i++)
        if (wire_judge(&server->fault_places[i], passage, fate))
            return true;
    return false;
}

/* The simulated devices know the SM-DP+ and SM-DS by the lab's names. */
static struct dns_fault at_dns(void *context, const struct dns_question *question)
{
    struct server *server = context;
    size_t at = server->fault_place_count - 1;
    while (at > 0 && strcmp(server->fault_places[at].host, question->name) != 0)
        at--;
    return seam_dns(&server->fault_places[at]);
}

static struct faults *add_place(struct server *server, const char *host, const struct server_tls *tls,
                                const struct http_server *listener)
{
    struct faults *place = &server->fault_places[server->fault_place_count++];
    *place = (struct faults){
        .keys = &server->credentials.keys,
        .clock = &server->clock,
        .trace = &server->trace,
        .host = host,
        .tls_role = tls->role,
        .tls = tls->server,
        .identity = {tls->identity.certificate, *tls->identity.key},
        .tls_names = tls->names,
        .own_certificate = tls->is_users,
        .stream_address = http_server_address(listener),
        .no_resolver = !server->devices,
    };
    return place;
}

static void add_places(struct server *server)
{
    const char *id = server->settings->eim_id ? server->settings->eim_id : CERTS_EIM_HOST;
    struct faults *eim = add_place(server, id, &server->credentials.tls, server->esipa_server);
    eim->eim = server->eim;
    eim->own_certificate = eim->own_certificate || server->settings->anchor_is_key;
    if (server->coap_server)
        eim->datagram_address = coap_server_address(server->coap_server);
    server->esipa.intercept = seam_esipa;
    server->esipa.context = eim;
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++) {
        struct server_site *site = &server->downloads.sites[role];
        if (!site->listener)
            continue;
        struct faults *place = add_place(server, role == SMDP_ROLE_DP ? CERTS_SMDP_HOST : CERTS_SMDS_HOST,
                                         &site->tls, site->listener);
        place->smdp = server->downloads.smdp;
        place->smdp_role = role;
        site->binding.intercept = seam_es9;
        site->binding.context = place;
    }
}

/* Those that are not of the server's PKI. */
static void add_keys(const struct server *server, const struct fault_targets *targets)
{
    static const enum certs_role roles[] = {CERTS_DP_AUTH, CERTS_DP_PB, CERTS_DS_AUTH};
    fault_add_key(targets, &server->credentials.signing.key);
    for (size_t i = 0; server->credentials.default_pki && i < ARRAY_LEN(roles); i++)
        fault_add_key(targets, certs_pki_key(server->credentials.default_pki, roles[i]));
}

static bool find_targets(void *context, struct bytes eid, struct fault_targets *targets)
{
    struct server *server = context;
    if (!eid.data) {
        *targets = (struct fault_targets){.servers = server->fault_places,
                                          .server_count = server->fault_place_count};
        return true;
    }
    *targets = (struct fault_targets){.device = server_device_find(server->devices, eid)};
    if (targets->device && !targets->device->card.faults.signing_keys.len)
        add_keys(server, targets);
    return targets->device != NULL;
}

/* Whether any part of it acts in a device, or else at a server. */
static bool has_part(const json_t *fault, bool in_device)
{
    json_t *plain = fault_expand(fault, NULL);
    bool found = false;
    for (size_t i = 0; i < json_array_size(plain); i++)
        found = found || fault_is_of_device(fault_seam_of(json_array_get(plain, i))) == in_device;
    json_decref(plain);
    return found;
}

/* A device's fault is for each simulated one. */
static bool set_at_start(struct server *server, const json_t *fault, struct error *error)
{
    const size_t count = has_part(fault, true) ? server->settings->device_count : 0;
    struct fault_targets targets = {.servers = server->fault_places,
                                    .server_count = server->fault_place_count};
    if (count > 1 && has_part(fault, false))
        return error_set(error, "%s acts in a device and at a server together, so it needs --devices 1",
                         document_string(fault, "fault"));
    bool ok = count || fault_apply(&targets, fault, error);
    for (size_t i = 0; ok && i < count; i++) {
        targets.device = server_device_at(server->devices, i);
        if (!targets.device->card.faults.signing_keys.len)
            add_keys(server, &(struct fault_targets){.device = targets.device});
        ok = fault_apply(&targets, fault, error);
    }
    return ok;
}

bool server_faults_start(struct server *server, struct error *error)
{
    add_places(server);
    add_keys(server, &(struct fault_targets){.servers = server->fault_places,
                                             .server_count = server->fault_place_count});
    loop_set_judge(server->loop, judge, server);
    if (server->devices)
        dns_server_set_hook(server_devices_resolver(server->devices), at_dns, server);
    server->api.find_targets = find_targets;
    for (size_t i = 0; i < json_array_size(server->settings->faults); i++)
        if (!set_at_start(server, json_array_get(server->settings->faults, i), error))
            return error_wrap(error, "--fault");
    return true;
}

void server_faults_finish(struct server *server)
{
    for (size_t i = 0; i < server->fault_place_count; i++)
        faults_finish(&server->fault_places[i]);
}
