#include <openssl/err.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "core/net/tap_private.h"
#include "core/net/tls_private.h"

struct tls_server {
    SSL_CTX *context;          /* one per identity, and with it the keys that protect tickets */
    SSL_CTX *datagram_context; /* the same for DTLS, made on first use */
    uint8_t cookie_secret[SHA256_DIGEST_LENGTH];
    bool brainpool;
    const struct clock *clock;
    enum tls_versions versions;
    struct tls_key_log key_log;
};

/* A ticket holds the time of the full handshake on our clock, which the tickets that follow it inherit. */
static int date_ticket(SSL *ssl, __attribute__((unused)) void *unused)
{
    const struct tls *tls = SSL_get_app_data(ssl);
    /* The system's time would make a ticket's bytes, and so a later signature's length, differ by run. */
    (void)SSL_SESSION_set_time(SSL_get_session(ssl), 1);
    if (SSL_session_reused(ssl))
        return 1;
    struct buf date = {0};
    tls_add_time(&date, tls->clock->now);
    const int stored = SSL_SESSION_set1_ticket_appdata(SSL_get_session(ssl), date.data, date.len);
    buf_free(&date);
    return stored;
}

static SSL_TICKET_RETURN judge_ticket(SSL *ssl, SSL_SESSION *session,
                                      __attribute__((unused)) const unsigned char *key_name,
                                      __attribute__((unused)) size_t key_name_len, SSL_TICKET_STATUS status,
                                      __attribute__((unused)) void *unused)
{
    const struct tls *tls = SSL_get_app_data(ssl);
    void *date = NULL;
    size_t len = 0;
    if ((status != SSL_TICKET_SUCCESS && status != SSL_TICKET_SUCCESS_RENEW) ||
        !SSL_SESSION_get0_ticket_appdata(session, &date, &len) ||
        tls->clock->now - tls_read_time((struct bytes){date, len}) >= TLS_TICKET_LIFETIME)
        return SSL_TICKET_RETURN_IGNORE_RENEW;
    (void)SSL_SESSION_set_time(session, time(NULL));
    /* In TLS 1.3 a ticket is for one use (RFC 8446 C.4). */
    return SSL_version(ssl) == TLS1_3_VERSION ? SSL_TICKET_RETURN_USE_RENEW : SSL_TICKET_RETURN_USE;
}

static bool use_key(SSL_CTX *context, const struct tls_identity *identity, struct error *error)
{
    X509 *certificate = tls_parse_certificate(identity->certificate);
    EVP_PKEY *key = identity->key ? certs_key_to_evp(identity->key) : NULL;
    bool used = false;
    if (!certificate)
        error_format(error, "the TLS certificate is not a certificate in DER");
    else if (!key || X509_check_private_key(certificate, key) != 1)
        error_format(error, "the TLS key does not belong to the TLS certificate");
    else
        used = (SSL_CTX_use_certificate(context, certificate) && SSL_CTX_use_PrivateKey(context, key)) ||
               tls_library_failed("cannot use the TLS certificate", error);
    X509_free(certificate);
    EVP_PKEY_free(key);
    ERR_clear_error();
    return used;
}

static bool use_issuers(SSL_CTX *context, const struct tls_identity *identity, struct error *error)
{
    for (size_t i = 0; i < identity->issuer_count; i++) {
        X509 *issuer = tls_parse_certificate(identity->issuers[i]);
        if (!issuer)
            return error_set(error, "issuer %zu of the TLS certificate is not a certificate in DER", i + 1);
        if (!SSL_CTX_add0_chain_cert(context, issuer)) {
            X509_free(issuer);
            return tls_library_failed("cannot use an issuer of the TLS certificate", error);
        }
    }
    return true;
}

static SSL_CTX *make_context(const SSL_METHOD *method, struct error *error)
{
    /* Most clients guess X25519, and would otherwise need another round trip. */
    SSL_CTX *context = tls_context_new(method, "P-256:brainpoolP256r1:X25519", error);
    if (!context)
        return NULL;
    (void)SSL_CTX_set_timeout(context, TLS_TICKET_LIFETIME / 1000);
    (void)SSL_CTX_set_num_tickets(context, 1);
    (void)SSL_CTX_set_session_ticket_cb(context, date_ticket, judge_ticket, NULL);
    return context;
}

bool tls_server_set_identity(struct tls_server *server, const struct tls_identity *identity,
                             struct error *error)
{
    /* OpenSSL has brainpool in TLS 1.3 (RFC 8734) only from 3.2 on. */
    const bool brainpool = identity->key && identity->key->public_key.curve == CERTS_BRAINPOOL_P256R1;
    if (brainpool && server->versions == TLS_1_3_ONLY)
        return error_set(error, "a key on brainpoolP256r1 needs TLS 1.2");
    SSL_CTX *context = make_context(TLS_server_method(), error);
    if (!context || !use_key(context, identity, error) || !use_issuers(context, identity, error)) {
        SSL_CTX_free(context);
        return false;
    }
    SSL_CTX_free(server->context);
    SSL_CTX_free(server->datagram_context);
    server->datagram_context = NULL;
    server->context = context;
    server->brainpool = brainpool;
    return true;
}

struct tls_server *tls_server_new(const struct tls_server_options *options, struct error *error)
{
    if (!options->clock) {
        error_format(error, "a TLS server needs a clock");
        return NULL;
    }
    struct tls_server *server = mem_alloc(1, sizeof(*server));
    server->clock = options->clock;
    server->versions = options->versions;
    server->key_log = options->key_log;
    if (tls_server_set_identity(server, &options->identity, error))
        return server;
    free(server);
    return NULL;
}

void tap_tls_server(const struct loop *loop, struct tls_server *server)
{
    const struct tls_key_log key_log = tap_key_log(loop);
    if (key_log.write)
        server->key_log = key_log;
}

void tls_server_free(struct tls_server *server)
{
    if (!server)
        return;
    SSL_CTX_free(server->context);
    SSL_CTX_free(server->datagram_context);
    free(server);
}

struct tls *tls_accept(struct tls_server *server)
{
    struct tls *tls =
        tls_new(server->context, server->brainpool ? TLS_1_2_ONLY : server->versions, server->key_log);
    tls->clock = server->clock;
    SSL_set_accept_state(tls->ssl);
    return tls;
}

/* DTLS: a client first proves that it can be reached at its address (RFC 6347 4.2.1). The cookie's first half
 * is for one address and hello. Its second names the connection that the hello may replace, and is zeros for
 * none: so a late copy of a hello cannot end a connection that was made since. */

enum {
    COOKIE_HALF = sizeof(((struct tls *)NULL)->cookie) / 2
};

static void sign_half(const struct tls_server *server, const struct net_address *from, struct bytes random,
                      uint8_t half[COOKIE_HALF])
{
    /* A source port differs from run to run, and the handshake's bytes must not. */
    struct buf text = {0};
    buf_add(&text, net_address_ip(from));
    buf_add(&text, random);
    uint8_t digest[SHA256_DIGEST_LENGTH];
    mem_required(EVP_Q_mac(NULL, "HMAC", NULL, "SHA256", NULL, server->cookie_secret,
                           sizeof(server->cookie_secret), text.data, text.len, digest, sizeof(digest), NULL));
    memcpy(half, digest, COOKIE_HALF);
    buf_free(&text);
}

static int write_cookie(SSL *ssl, unsigned char *cookie, unsigned int *len)
{
    const struct tls *tls = SSL_get_app_data(ssl);
    memcpy(cookie, tls->cookie, sizeof(tls->cookie));
    *len = sizeof(tls->cookie);
    return 1;
}

static int check_cookie(SSL *ssl, const unsigned char *cookie, unsigned int len)
{
    const struct tls *tls = SSL_get_app_data(ssl);
    static const uint8_t none[COOKIE_HALF];
    const bool replaces = CRYPTO_memcmp(tls->cookie + COOKIE_HALF, none, COOKIE_HALF) != 0;
    return len == sizeof(tls->cookie) &&
           CRYPTO_memcmp(cookie, tls->cookie, replaces ? len : COOKIE_HALF) == 0;
}

static SSL_CTX *datagram_context(struct tls_server *server)
{
    if (server->datagram_context)
        return server->datagram_context;
    SSL_CTX *context = mem_required(make_context(DTLS_server_method(), NULL));
    STACK_OF(X509) *issuers = NULL;
    if (!SSL_CTX_get0_chain_certs(server->context, &issuers) ||
        !SSL_CTX_use_cert_and_key(context, SSL_CTX_get0_certificate(server->context),
                                  SSL_CTX_get0_privatekey(server->context), issuers, 1) ||
        RAND_bytes(server->cookie_secret, sizeof(server->cookie_secret)) != 1)
        mem_exhausted();
    SSL_CTX_set_cookie_generate_cb(context, write_cookie);
    SSL_CTX_set_cookie_verify_cb(context, check_cookie);
    server->datagram_context = context;
    return context;
}

struct tls *dtls_listen(struct tls_server *server, struct bytes datagram, const struct net_address *from,
                        const struct tls *earlier, struct buf *reply)
{
    struct tls *tls = tls_new(datagram_context(server), TLS_1_2_ONLY, server->key_log);
    tls->clock = server->clock;
    sign_half(server, from, dtls_hello_random(datagram), tls->cookie);
    uint8_t random[SSL3_RANDOM_SIZE];
    if (earlier && SSL_get_server_random(earlier->ssl, random, sizeof(random)))
        sign_half(server, from, BYTES_OF(random), tls->cookie + COOKIE_HALF);
    dtls_prepare(tls, DTLS_DATAGRAM_MAX);
    SSL_set_accept_state(tls->ssl);
    tls_store(tls, datagram);
    BIO_ADDR *unused = mem_required(BIO_ADDR_new());
    const bool verified = DTLSv1_listen(tls->ssl, unused) == 1;
    BIO_ADDR_free(unused);
    ERR_clear_error();
    if (verified) {
        dtls_feed(tls, BYTES_NONE);
        return tls;
    }
    tls_take(tls, reply);
    tls_free(tls);
    return NULL;
}
