/* TLS as SGP.32 2.6.3 has it, without I/O: feed a connection what arrives, and after each call take what
 * it has to send. The server is always authenticated; a client only as tls_callers.h has it. */
#pragma once

#include "certs/certs.h"
#include "core/base/base.h"

/* One connection. It may outlive the server that made it, but not the client. */
struct tls;

enum tls_versions {
    TLS_1_2_AND_1_3,
    TLS_1_2_ONLY,
    TLS_1_3_ONLY,
};

/* Is handed lines for an SSLKEYLOGFILE, without their newline. */
struct tls_key_log {
    void (*write)(void *context, const char *line);
    void *context;
};

/* What all the clients of a thread share. Making one is slow. */
MUST_CHECK struct tls_client *tls_client_new(struct error *error);
void tls_client_free(struct tls_client *client);

/* Nothing here need outlive tls_connect, but for the key log's context. */
struct tls_options {
    /* A name or an IP address, which the server's certificate must cover. A name is also sent as SNI. */
    const char *host;
    bool omit_sni;
    /* The anchor, in DER; exactly one of the two. Host and dates are checked with either. */
    struct bytes anchor_key; /* the server's SubjectPublicKeyInfo */
    /* The server's certificate, or that of any CA on its chain. Of several in a row, any one will do. */
    struct bytes anchor_certificate;
    /* What dates and the session's age are held against; 0 for a card that does not know the date. */
    millis now;
    enum tls_versions versions;
    /* RFC 6066 max_fragment_length: 512, 1024, 2048 or 4096; 0 not to ask. */
    uint16_t max_fragment;
    /* Asks for a ticket, so that tls_save_session has something to give. */
    bool resumable;
    /* From tls_save_session, or absent. It is passed over if it is damaged or too old, or was made for
     * another host, anchor, choice of versions or fragment length. */
    struct bytes session;
    struct tls_key_log key_log;
};

/* The ClientHello is ready to be taken. */
MUST_CHECK struct tls *tls_connect(struct tls_client *client, const struct tls_options *options,
                                   struct error *error);

/* The server keeps what it needs of this; it stays the caller's. */
struct tls_identity {
    struct bytes certificate;
    const struct certs_key *key; /* brainpoolP256r1 goes with TLS 1.2 only */
    const struct bytes *issuers; /* sent after the certificate, its own issuer first; may be none */
    size_t issuer_count;
};

struct tls_server_options {
    struct tls_identity identity;
    const struct clock *clock; /* tickets last TLS_TICKET_LIFETIME on it */
    enum tls_versions versions;
    struct tls_key_log key_log;
};

#define TLS_TICKET_LIFETIME DAYS(7)

MUST_CHECK struct tls_server *tls_server_new(const struct tls_server_options *options, struct error *error);
/* For connections accepted from now on; earlier tickets become void. On failure the old identity stays. */
MUST_CHECK bool tls_server_set_identity(struct tls_server *server, const struct tls_identity *identity,
                                        struct error *error);
void tls_server_free(struct tls_server *server);
NEVER_NULL struct tls *tls_accept(struct tls_server *server);

enum tls_state {
    TLS_HANDSHAKING,
    TLS_ESTABLISHED,
    TLS_CLOSED, /* the peer sent close_notify */
    TLS_FAILED,
};

/* Takes bytes from the network, split anyhow, and appends the plaintext they complete. After a failure
 * there may be an alert to take. */
MUST_CHECK bool tls_feed(struct tls *tls, struct bytes received, struct buf *plaintext, struct error *error);
/* During the handshake the plaintext is held back until the server is verified. */
MUST_CHECK bool tls_write(struct tls *tls, struct bytes plaintext, struct error *error);
/* Queues close_notify, if the connection got that far. */
void tls_shutdown(struct tls *tls);
/* Appends what is to be sent, if anything. */
void tls_take(struct tls *tls, struct buf *out);
enum tls_state tls_state(const struct tls *tls);
/* Accepts NULL, as do the other two. */
void tls_free(struct tls *tls);

/* The texts are static. */
struct tls_info {
    const char *version; /* "TLSv1.2", "TLSv1.3" or "DTLSv1.2" */
    const char *suite;   /* by its IANA name */
    bool resumed;
    uint16_t max_fragment; /* as agreed; 0 if none was */
};
/* Meaningful once established. */
struct tls_info tls_info(const struct tls *tls);

#define TLS_ALERT_UNRECOGNIZED_NAME 112
/* The number of the fatal alert that the peer sent, or -1. */
int tls_alert_received(const struct tls *tls);
/* Whether the handshake failed because the server's certificate was refused. */
bool tls_server_distrusted(const struct tls *tls);

/* Appends what resumes a client's session: a few hundred bytes, secret. False if there is none. TLS 1.3
 * sends its ticket after the handshake, so ask once a reply has come. */
bool tls_save_session(const struct tls *tls, struct buf *out);

/* As RFC 8446 6 spells them. */
extern const struct text_name tls_alert_names[];
