#include <limits.h>
#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>

#include "core/net/dns_private.h"
#include "core/net/tap_private.h"
#include "core/net/tls_private.h"
#include "core/wire/wire.h"

#define MOST_ANCHORS 64

struct tls_client {
    SSL_CTX *context;
    SSL_CTX *datagram_context; /* made on first use */
    /* Parsed anchors by their bytes, since parsing one costs a quarter of a handshake. */
    struct map keys;
    struct map certificates;
    struct tls_key_log key_log; /* for connections that bring none */
};

static SSL_CTX *make_context(const SSL_METHOD *method, struct error *error)
{
    SSL_CTX *context = tls_context_new(method, "P-256:brainpoolP256r1", error);
    if (!context)
        return NULL;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    /* Bytes that only serve old middleboxes (RFC 8446 D.4) are dear over BIP. */
    SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT);
    return context;
}

struct tls_client *tls_client_new(struct error *error)
{
    SSL_CTX *context = make_context(TLS_client_method(), error);
    if (!context)
        return NULL;
    struct tls_client *client = mem_alloc(1, sizeof(*client));
    client->context = context;
    return client;
}

void tap_tls_client(const struct loop *loop, struct tls_client *client)
{
    client->key_log = tap_key_log(loop);
}

static void release_key(void *key)
{
    EVP_PKEY_free(key);
}

static void release_certificate(void *certificate)
{
    X509_free(certificate);
}

static void forget_anchors(struct tls_client *client)
{
    map_free(&client->keys, release_key);
    map_free(&client->certificates, release_certificate);
}

void tls_client_free(struct tls_client *client)
{
    if (!client)
        return;
    forget_anchors(client);
    SSL_CTX_free(client->context);
    SSL_CTX_free(client->datagram_context);
    free(client);
}

static EVP_PKEY *parse_key(struct bytes der)
{
    const uint8_t *at = der.data;
    EVP_PKEY *key = der.len <= INT_MAX ? d2i_PUBKEY(NULL, &at, (long)der.len) : NULL;
    if (key && at == der.data + der.len)
        return key;
    EVP_PKEY_free(key);
    ERR_clear_error();
    return NULL;
}

static bool trust_key(struct tls_client *client, struct bytes der, struct tls_trust *trust,
                      struct error *error)
{
    EVP_PKEY *key = map_get(&client->keys, der);
    if (!key)
        key = parse_key(der);
    if (!key || !EVP_PKEY_up_ref(key))
        return error_set(error, "the TLS anchor is not a SubjectPublicKeyInfo");
    map_put(&client->keys, der, key);
    trust->key = key;
    return true;
}

static bool trust_certificate(struct tls_client *client, struct bytes der, struct tls_trust *trust,
                              struct error *error)
{
    X509 *certificate = map_get(&client->certificates, der);
    if (!certificate)
        certificate = tls_parse_certificate(der);
    if (!certificate || !X509_up_ref(certificate))
        return error_set(error, "the TLS anchor is not a certificate");
    map_put(&client->certificates, der, certificate);
    if (!sk_X509_push(trust->certificates, certificate))
        mem_exhausted();
    return true;
}

static bool trust_certificates(struct tls_client *client, struct bytes row, struct tls_trust *trust,
                               struct error *error)
{
    trust->certificates = mem_required(sk_X509_new_null());
    for (struct tlv_reader reader = tlv_reader_of(row); reader.rest.len;) {
        struct tlv one;
        if (!tlv_read(&reader, &one, NULL))
            return error_set(error, "the TLS anchor is not a certificate");
        if (!trust_certificate(client, one.whole, trust, error))
            return false;
    }
    return true;
}

static bool set_anchor(struct tls_client *client, const struct tls_options *options, struct tls_trust *trust,
                       struct error *error)
{
    if (!options->anchor_key.len == !options->anchor_certificate.len)
        return error_set(error, "TLS needs exactly one anchor: a public key or a certificate");
    if (client->keys.count + client->certificates.count >= MOST_ANCHORS)
        forget_anchors(client);
    if (options->anchor_key.len)
        return trust_key(client, options->anchor_key, trust, error);
    return trust_certificates(client, options->anchor_certificate, trust, error);
}

/* The name is checked first, as OpenSSL takes "" for any host and ".test" for any below it. */
static bool set_host(struct tls *tls, const struct tls_options *options, struct error *error)
{
    X509_VERIFY_PARAM *checks = SSL_get0_param(tls->ssl);
    struct net_address address;
    struct dns_name name;
    bool set = false;
    if (options->host && net_address_parse(options->host, 0, &address, NULL) && address.port == 0) {
        /* An address is never sent as SNI (RFC 6066 3). */
        set = X509_VERIFY_PARAM_set1_ip(checks, address.ip, address.ip_len);
    } else if (dns_name_parse(options->host, &name, error)) {
        X509_VERIFY_PARAM_set_hostflags(checks, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
        set = X509_VERIFY_PARAM_set1_host(checks, name.text, 0) &&
              (options->omit_sni || SSL_set_tlsext_host_name(tls->ssl, name.text));
    } else {
        return false;
    }
    tls->trust.host = mem_strdup(options->host);
    return set || tls_library_failed("cannot set the TLS host", error);
}

static bool set_max_fragment(struct tls *tls, uint16_t len, struct error *error)
{
    for (uint8_t code = TLSEXT_max_fragment_length_512; code <= TLSEXT_max_fragment_length_4096; code++) {
        if (len == 256U << code)
            return SSL_set_tlsext_max_fragment_length(tls->ssl, code) ||
                   tls_library_failed("cannot set max_fragment_length", error);
    }
    return len == 0 || error_set(error, "max_fragment_length is 512, 1024, 2048 or 4096, not %u", len);
}

/* Frees the connection if it cannot start. */
static struct tls *say_hello(struct tls_client *client, struct tls *tls, const struct tls_options *options,
                             struct error *error)
{
    tls->trust.now = options->now;
    if (!tls->key_log.write)
        tls->key_log = client->key_log;
    SSL_set_connect_state(tls->ssl);
    if (set_anchor(client, options, &tls->trust, error) && set_host(tls, options, error) &&
        set_max_fragment(tls, options->max_fragment, error)) {
        struct buf none = {0};
        tls_prepare_session(tls, options);
        if (tls->dtls)
            dtls_feed(tls, BYTES_NONE);
        if (tls->dtls ? tls->state != TLS_FAILED || error_set(error, "%s", tls->failure.text)
                      : tls_feed(tls, BYTES_NONE, &none, error))
            return tls;
    }
    tls_free(tls);
    return NULL;
}

struct tls *tls_connect(struct tls_client *client, const struct tls_options *options, struct error *error)
{
    return say_hello(client, tls_new(client->context, options->versions, options->key_log), options, error);
}

struct tls *dtls_connect(struct tls_client *client, const struct tls_options *options, size_t datagram_size,
                         struct error *error)
{
    if (datagram_size < DTLS_DATAGRAM_MIN) {
        error_format(error, "DTLS needs datagrams of at least %d bytes, not %zu", DTLS_DATAGRAM_MIN,
                     datagram_size);
        return NULL;
    }
    if (!client->datagram_context)
        client->datagram_context = make_context(DTLS_client_method(), error);
    if (!client->datagram_context)
        return NULL;
    struct tls *tls = tls_new(client->datagram_context, TLS_1_2_ONLY, options->key_log);
    dtls_prepare(tls, datagram_size < DTLS_DATAGRAM_MAX ? datagram_size : DTLS_DATAGRAM_MAX);
    return say_hello(client, tls, options, error);
}
