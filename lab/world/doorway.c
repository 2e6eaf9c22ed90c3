#include "lab/world/doorway.h"

#include <string.h>

#include "lab/input/validate.h"

#define DEVICE_HOST "device.lab.test"

static void accepted(void *context, struct tcp_socket *tcp)
{
    const struct doorway *doorway = context;
    if (!doorway->take(doorway->context, tcp))
        tcp_abort(tcp);
}

/* The certificate covers the IP address too, so that any HTTPS client can call it. */
static bool become_tls_server(struct doorway *doorway, struct loop *loop, const struct lab_keys *keys,
                              struct net_address at, struct error *error)
{
    at.port = 0;
    const struct net_address_text ip = net_address_format(&at);
    const char *const names[] = {DEVICE_HOST, ip.text};
    const struct certs_validity validity = {LAB_EPOCH - DAYS(365), LAB_EPOCH + DAYS(36525)};
    struct certs_identity identity;
    if (!certs_pki_issue_tls(keys->pki, (struct certs_names){names, ARRAY_LEN(names)}, validity,
                             &doorway->arena, &identity, error))
        return error_wrap(error, "the IPA's TLS certificate");
    doorway->injection.anchor = certs_pki_certificate(keys->pki, CERTS_CI);
    doorway->injection.server_name = DEVICE_HOST;
    const struct tls_server_options options = {
        .identity = {.certificate = identity.certificate, .key = &identity.key}, .clock = loop_clock(loop)};
    doorway->tls = tls_server_new(&options, error);
    if (doorway->tls)
        tap_tls_server(loop, doorway->tls);
    return doorway->tls != NULL;
}

bool doorway_open(struct doorway *doorway, struct loop *loop, const struct lab_keys *keys,
                  const json_t *description, struct error *error)
{
    static const struct tcp_listener_events events = {.accepted = accepted};
    const json_t *given = json_object_get(description, "injection");
    const char *listen = document_string(given, "listen");
    struct net_address at = net_loopback(0);
    if (!given)
        return true;
    if (listen && !net_address_parse(listen, 0, &at, error))
        return error_wrap(error, "injection.listen");
    doorway->listener = tcp_listen(loop, &at, &events, doorway, error);
    if (!doorway->listener)
        return error_wrap(error, "injection");
    at = tcp_listener_address(doorway->listener);
    /* On every address, this machine at least finds it on loopback. */
    static const uint8_t everywhere[sizeof(at.ip)];
    if (memcmp(at.ip, everywhere, at.ip_len) == 0) {
        at.ip[0] = at.ip_len == sizeof(at.ip) ? 0 : 127;
        at.ip[at.ip_len - 1] = 1;
    }
    const int64_t polled_in = validated_name(description, "binding", eim_binding_names, EIM_BINDING_ASN1);
    doorway->injection = (struct eim_injection){
        .address = arena_printf(&doorway->arena, "%s", net_address_format(&at).text),
        .binding = (enum eim_binding)validated_name(given, "binding", eim_binding_names, polled_in),
        .role = (enum eim_tls_role)validated_name(given, "tlsServer", eim_tls_server_names, EIM_TLS_SERVER),
    };
    return doorway->injection.role == EIM_TLS_SERVER || become_tls_server(doorway, loop, keys, at, error);
}

void doorway_close(struct doorway *doorway)
{
    tcp_listener_close(doorway->listener);
    tls_server_free(doorway->tls);
    arena_free(&doorway->arena);
    *doorway = (struct doorway){0};
}
