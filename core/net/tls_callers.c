#include "core/net/tls_callers.h"

#include <stdlib.h>

#include "core/net/tls_private.h"

/* Each caller is a client's connection that is never used, but holds an anchor and a host. */
struct tls_callers {
    size_t count;
    size_t admitted;
    struct tls *items[];
};

void tls_callers_free(struct tls_callers *callers)
{
    for (size_t i = 0; callers && i < callers->count; i++)
        tls_free(callers->items[i]);
    free(callers);
}

/* Returns an X509_V_ code. A store serves for one verification only. */
static int verify_as(struct tls *caller, X509_STORE_CTX *presented)
{
    X509_STORE_CTX *store = mem_required(X509_STORE_CTX_new());
    if (!X509_STORE_CTX_init(store, NULL, X509_STORE_CTX_get0_cert(presented),
                             X509_STORE_CTX_get0_untrusted(presented)) ||
        !X509_STORE_CTX_set_default(store, caller->trust.of_client ? "ssl_client" : "ssl_server") ||
        !X509_VERIFY_PARAM_set1(X509_STORE_CTX_get0_param(store), SSL_get0_param(caller->ssl)))
        mem_exhausted();
    X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(store), SSL_get_security_level(caller->ssl));
    const bool valid = tls_verify_chain(caller, store);
    const int code = X509_STORE_CTX_get_error(store);
    X509_STORE_CTX_free(store);
    if (valid)
        return X509_V_OK;
    return code == X509_V_OK ? X509_V_ERR_UNSPECIFIED : code;
}

bool tls_verify_caller(struct tls *tls, X509_STORE_CTX *store)
{
    struct tls_callers *callers = tls->callers;
    int first = X509_V_ERR_UNSPECIFIED;
    for (size_t i = 0; i < callers->count; i++) {
        const int code = verify_as(callers->items[i], store);
        callers->admitted = i;
        if (code == X509_V_OK)
            return true;
        first = i ? first : code;
    }
    X509_STORE_CTX_set_error(store, first);
    return error_set(&tls->failure, "the caller is not %s%s: %s", callers->items[0]->trust.host,
                     callers->count > 1 ? ", nor any other that may call" : "",
                     callers->items[0]->failure.text);
}

static struct tls *connect_afresh(struct tls_client *client, struct tls_options options, bool omit_sni,
                                  struct error *error)
{
    options.omit_sni = omit_sni;
    options.resumable = false;
    options.session = BYTES_NONE;
    return tls_connect(client, &options, error);
}

/* A resumed session would show no certificate, so no ticket is given or taken. */
static struct tls *accept_demanding(struct tls_server *server)
{
    struct tls *tls = tls_accept(server);
    SSL_set_verify(tls->ssl, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
    (void)SSL_set_options(tls->ssl, SSL_OP_NO_TICKET);
    (void)SSL_set_num_tickets(tls->ssl, 0);
    return tls;
}

struct tls *tls_admit(struct tls_client *client, struct tls_server *server, const struct tls_options *callers,
                      size_t count, struct error *error)
{
    struct tls_callers *list = mem_alloc(1, sizeof(*list) + count * sizeof(struct tls *));
    for (; list->count < count; list->count++) {
        struct tls *caller = connect_afresh(client, callers[list->count], true, error);
        if (!caller) {
            tls_callers_free(list);
            return NULL;
        }
        caller->trust.of_client = server != NULL;
        list->items[list->count] = caller;
    }
    /* Of several, there is no telling whose name to send. */
    struct tls *tls =
        server ? accept_demanding(server) : connect_afresh(client, callers[0], count > 1, error);
    if (tls)
        tls->callers = list;
    else
        tls_callers_free(list);
    return tls;
}

size_t tls_caller(const struct tls *tls)
{
    return tls->callers->admitted;
}

struct tls *tls_connect_as(struct tls_client *client, const struct tls_options *options,
                           struct tls_server *identity, struct error *error)
{
    struct tls *own = tls_accept(identity);
    struct tls_options fitting = *options;
    /* The key may be one that goes with TLS 1.2 only. */
    if (SSL_get_max_proto_version(own->ssl) == TLS1_2_VERSION)
        fitting.versions = TLS_1_2_ONLY;
    struct tls *tls = tls_connect(client, &fitting, error);
    STACK_OF(X509) *issuers = NULL;
    if (tls && (!SSL_get0_chain_certs(own->ssl, &issuers) ||
                !SSL_use_cert_and_key(tls->ssl, SSL_get_certificate(own->ssl), SSL_get_privatekey(own->ssl),
                                      issuers, 1))) {
        (void)tls_library_failed("cannot use the TLS certificate as a client's", error);
        tls_free(tls);
        tls = NULL;
    }
    tls_free(own);
    return tls;
}

bool tls_refused_by_peer(const struct tls *tls)
{
    return (tls->alert >= SSL_AD_BAD_CERTIFICATE && tls->alert <= SSL_AD_CERTIFICATE_UNKNOWN) ||
           tls->alert == SSL_AD_UNKNOWN_CA || tls->alert == SSL_AD_CERTIFICATE_REQUIRED;
}
