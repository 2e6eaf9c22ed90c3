/* Injection (SGP.32 3.1.1.2, 5.14.4): the eIM calls a device whose address it has been given, over HTTPS. */
#pragma once

#include "core/net/net.h"
#include "eim/manager.h"

enum eim_binding {
    EIM_BINDING_ASN1,
    EIM_BINDING_JSON,
};

/* The eIM opens the TCP connection either way. */
enum eim_tls_role {
    EIM_TLS_SERVER, /* as in 2.6.3.2 */
    EIM_TLS_CLIENT, /* with its TLS certificate as a client certificate */
};

/* "asn1" and "json"; and "eim" and "ipa", for who is the TLS server. */
extern const struct text_name eim_binding_names[];
extern const struct text_name eim_tls_server_names[];

/* How a device is called. NULL and absent bytes stand for the default. */
struct eim_injection {
    const char *address; /* an IP address and a port. Names are not looked up */
    enum eim_binding binding;
    const char *path; /* the binding's own; in JSON, /transferEimPackage is added */
    enum eim_tls_role role;
    /* Only for EIM_TLS_CLIENT, which needs the first: the IPA's certificate or that of a CA on its chain, and
     * the host that it must cover in place of the IP address. */
    struct bytes anchor;
    const char *server_name;
};

/* As in a device's view, with the anchor in hex. The caller owns the reference. */
NEVER_NULL json_t *eim_injection_json(const struct eim_injection *injection);

/* Replaces the device's, and keeps nothing of `injection`. With NULL the device is no longer called. */
MUST_CHECK bool eim_set_injection(struct eim *eim, struct bytes eid, const struct eim_injection *injection,
                                  struct eim_failure *failure);

/* What it points to outlives the eIM. */
struct eim_injector_config {
    struct loop *loop;           /* on the eIM's clock */
    struct tls_server *identity; /* that of ESipa */
    struct tls_client *tls;
    /* Optional. Asked before a request leaves, and again when its response has come. True loses that message,
     * and the connection with it. */
    bool (*lose)(void *context, bool response);
    /* Optional. Asked before a request that is not lost leaves. Other than 0, it is the HTTP status that
     * answers the request in the IPA's place. */
    uint16_t (*turn_away)(void *context);
    void *context;
};

/* From now on the eIM calls devices, and its configuration states eimInjectHttps. Call it once, before
 * eim_configuration_data. It lasts until eim_free, which must then come before loop_free. */
MUST_CHECK bool eim_injector_start(struct eim *eim, const struct eim_injector_config *config,
                                   struct error *error);
