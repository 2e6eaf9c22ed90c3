#pragma once

#include <openssl/sha.h>
#include <openssl/ssl.h>

#include "core/net/dtls.h"

/* What a client holds the server to. */
struct tls_trust {
    EVP_PKEY *key;
    STACK_OF(X509) * certificates;
    bool of_client; /* the chain is that of a TLS client */
    bool refused;
    char *host;
    millis now;
    millis valid_until; /* the first of the verified certificates expires, or sessions do */
};

struct tls {
    SSL *ssl;
    enum tls_state state;
    struct buf held; /* plaintext that waits for the handshake */
    size_t received;
    int alert;
    struct error failure;
    struct tls_key_log key_log;
    struct tls_callers *callers; /* after tls_admit; they take the place of `trust` */

    struct dtls *dtls; /* NULL over a stream */

    const struct clock *clock;                /* a server's */
    uint8_t cookie[SHA256_DIGEST_LENGTH / 2]; /* that a DTLS server expects */

    struct tls_trust trust; /* the rest is a client's */
    bool resumable;
    uint8_t terms[SHA256_DIGEST_LENGTH]; /* a digest of what a session may be resumed under */
};

/* With the settings that both sides share. */
SSL_CTX *tls_context_new(const SSL_METHOD *method, const char *groups, struct error *error);
NEVER_NULL struct tls *tls_new(SSL_CTX *context, enum tls_versions versions, struct tls_key_log key_log);
/* The parts of tls_feed. The last appends one record, and is false if there is none. */
void tls_store(struct tls *tls, struct bytes received);
void tls_shake_hands(struct tls *tls);
bool tls_decrypt_record(struct tls *tls, struct buf *plaintext);
/* Turns a new connection of a DTLS context into one that dtls.h can be used on. */
void dtls_prepare(struct tls *tls, size_t datagram_size);
void dtls_release(struct dtls *dtls);

/* Sets the error to `what` with OpenSSL's reason, and returns false. */
bool tls_library_failed(const char *what, struct error *error);
/* NULL unless `der` is exactly one certificate. */
X509 *tls_parse_certificate(struct bytes der);

void tls_add_time(struct buf *out, millis time);
/* Big-endian, of the first eight bytes or as many as there are. */
millis tls_read_time(struct bytes bytes);

/* OpenSSL's callback for the peer's chain; and its two cases, which set the connection's failure. */
int tls_verify_peer(X509_STORE_CTX *store, void *unused);
bool tls_verify_chain(struct tls *tls, X509_STORE_CTX *store);
bool tls_verify_caller(struct tls *tls, X509_STORE_CTX *store);
/* Accepts NULL. */
void tls_callers_free(struct tls_callers *callers);
/* Notes the terms, and offers the session if it fits them. */
void tls_prepare_session(struct tls *tls, const struct tls_options *options);
