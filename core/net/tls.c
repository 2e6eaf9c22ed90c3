/* A connection, on either side. */
#include <limits.h>
#include <openssl/err.h>
#include <stdlib.h>

#include "core/net/tls_private.h"

/* SGP.32 2.6.3. */
#define SUITES_1_2 "ECDHE-ECDSA-AES128-GCM-SHA256:ECDHE-ECDSA-AES256-GCM-SHA384"
#define SUITES_1_3 "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384"

/* RFC 8446 6. */
const struct text_name tls_alert_names[] = {
    {10, "unexpected_message"},
    {20, "bad_record_mac"},
    {22, "record_overflow"},
    {40, "handshake_failure"},
    {42, "bad_certificate"},
    {43, "unsupported_certificate"},
    {44, "certificate_revoked"},
    {45, "certificate_expired"},
    {46, "certificate_unknown"},
    {47, "illegal_parameter"},
    {48, "unknown_ca"},
    {49, "access_denied"},
    {50, "decode_error"},
    {51, "decrypt_error"},
    {70, "protocol_version"},
    {71, "insufficient_security"},
    {80, "internal_error"},
    {86, "inappropriate_fallback"},
    {90, "user_canceled"},
    {109, "missing_extension"},
    {110, "unsupported_extension"},
    {112, "unrecognized_name"},
    {113, "bad_certificate_status_response"},
    {115, "unknown_psk_identity"},
    {116, "certificate_required"},
    {120, "no_application_protocol"},
    {0, NULL},
};

static const char *library_reason(void)
{
    const char *reason = ERR_reason_error_string(ERR_peek_error());
    return reason ? reason : "no reason given";
}

bool tls_library_failed(const char *what, struct error *error)
{
    error_format(error, "%s: %s", what, library_reason());
    ERR_clear_error();
    return false;
}

X509 *tls_parse_certificate(struct bytes der)
{
    const uint8_t *at = der.data;
    X509 *certificate = der.len && der.len <= INT_MAX ? d2i_X509(NULL, &at, (long)der.len) : NULL;
    if (certificate && at == der.data + der.len)
        return certificate;
    X509_free(certificate);
    ERR_clear_error();
    return NULL;
}

void tls_add_time(struct buf *out, millis time)
{
    for (int shift = 48; shift >= 0; shift -= 16)
        buf_add_u16(out, (uint16_t)((uint64_t)time >> shift));
}

millis tls_read_time(struct bytes bytes)
{
    uint64_t time = 0;
    for (size_t i = 0; i < 8 && i < bytes.len; i++)
        time = time << 8 | bytes.data[i];
    return (millis)time;
}

static void log_key(const SSL *ssl, const char *line)
{
    const struct tls *tls = SSL_get_app_data(ssl);
    if (tls->key_log.write)
        tls->key_log.write(tls->key_log.context, line);
}

SSL_CTX *tls_context_new(const SSL_METHOD *method, const char *groups, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(method);
    if (!context || !SSL_CTX_set_cipher_list(context, SUITES_1_2) ||
        !SSL_CTX_set_ciphersuites(context, SUITES_1_3) || !SSL_CTX_set1_groups_list(context, groups) ||
        !SSL_CTX_set1_sigalgs_list(context, "ECDSA+SHA256:ECDSA+SHA384")) {
        SSL_CTX_free(context);
        (void)tls_library_failed("cannot set up TLS", error);
        return NULL;
    }
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_COMPRESSION);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS | SSL_MODE_NO_AUTO_CHAIN);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_keylog_callback(context, log_key);
    SSL_CTX_set_cert_verify_callback(context, tls_verify_peer, NULL);
    return context;
}

struct tls *tls_new(SSL_CTX *context, enum tls_versions versions, struct tls_key_log key_log)
{
    struct tls *tls = mem_alloc(1, sizeof(*tls));
    tls->ssl = mem_required(SSL_new(context));
    tls->alert = -1;
    tls->key_log = key_log;
    SSL_set_bio(tls->ssl, mem_required(BIO_new(BIO_s_mem())), mem_required(BIO_new(BIO_s_mem())));
    if (!SSL_set_app_data(tls->ssl, tls))
        mem_exhausted();
    SSL_set_min_proto_version(tls->ssl, versions == TLS_1_3_ONLY ? TLS1_3_VERSION : TLS1_2_VERSION);
    SSL_set_max_proto_version(tls->ssl, versions == TLS_1_2_ONLY ? TLS1_2_VERSION : TLS1_3_VERSION);
    return tls;
}

void tls_free(struct tls *tls)
{
    if (!tls)
        return;
    SSL_free(tls->ssl);
    tls_callers_free(tls->callers);
    dtls_release(tls->dtls);
    EVP_PKEY_free(tls->trust.key);
    sk_X509_pop_free(tls->trust.certificates, X509_free);
    free(tls->trust.host);
    buf_free(&tls->held);
    free(tls);
}

static void explain_failure(struct tls *tls, int kind)
{
    const char *peer = SSL_is_server(tls->ssl) ? "client" : "server";
    const unsigned long code = ERR_peek_error();
    const int reason = ERR_GET_LIB(code) == ERR_LIB_SSL ? ERR_GET_REASON(code) : 0;
    const size_t offset = tls->received - BIO_ctrl_pending(SSL_get_rbio(tls->ssl));
    if (kind == SSL_ERROR_ZERO_RETURN) {
        error_format(&tls->failure, "the %s sent close_notify", peer);
    } else if (reason >= SSL_AD_REASON_OFFSET && reason <= SSL_AD_REASON_OFFSET + UINT8_MAX) {
        tls->alert = reason - SSL_AD_REASON_OFFSET;
        const char *name = text_name_of(tls_alert_names, tls->alert);
        error_format(&tls->failure, "the %s sent the alert %s (%d)", peer, name ? name : "unassigned",
                     tls->alert);
    } else if (reason == SSL_R_WRONG_VERSION_NUMBER || reason == SSL_R_HTTP_REQUEST) {
        error_format(&tls->failure, "what the %s sent before offset %zu is not TLS (%s)", peer, offset,
                     library_reason());
    } else {
        error_format(&tls->failure, "%s, before offset %zu of what the %s sent", library_reason(), offset,
                     peer);
    }
}

/* Takes the result of an SSL call that did not succeed. False if it is worse than "not yet". */
static bool survive(struct tls *tls, int result)
{
    const int kind = SSL_get_error(tls->ssl, result);
    if (kind == SSL_ERROR_WANT_READ)
        return true;
    if (kind == SSL_ERROR_ZERO_RETURN && tls->state != TLS_HANDSHAKING) {
        tls->state = TLS_CLOSED;
        return true;
    }
    /* A refused certificate has been explained already. */
    if (!tls->failure.text[0])
        explain_failure(tls, kind);
    error_prefix(&tls->failure, "%s %sfailed", tls->dtls ? "DTLS" : "TLS",
                 tls->state == TLS_HANDSHAKING ? "handshake " : "");
    ERR_clear_error();
    tls->state = TLS_FAILED;
    return false;
}

static bool report(const struct tls *tls, struct error *error)
{
    return tls->state != TLS_FAILED || error_set(error, "%s", tls->failure.text);
}

static void encrypt(struct tls *tls, struct bytes plaintext)
{
    size_t written = 0;
    if (plaintext.len && !SSL_write_ex(tls->ssl, plaintext.data, plaintext.len, &written))
        (void)survive(tls, 0);
}

void tls_shake_hands(struct tls *tls)
{
    const int result = SSL_do_handshake(tls->ssl);
    if (result != 1) {
        (void)survive(tls, result);
        return;
    }
    tls->state = TLS_ESTABLISHED;
    encrypt(tls, buf_bytes(&tls->held));
    buf_free(&tls->held);
}

bool tls_decrypt_record(struct tls *tls, struct buf *plaintext)
{
    uint8_t piece[SSL3_RT_MAX_PLAIN_LENGTH];
    size_t len = 0;
    ERR_clear_error();
    if (!SSL_read_ex(tls->ssl, piece, sizeof(piece), &len)) {
        (void)survive(tls, 0);
        return false;
    }
    buf_add(plaintext, (struct bytes){piece, len});
    return true;
}

void tls_store(struct tls *tls, struct bytes received)
{
    size_t stored = 0;
    if (received.len && !BIO_write_ex(SSL_get_rbio(tls->ssl), received.data, received.len, &stored))
        mem_exhausted();
    tls->received += received.len;
    /* SSL_get_error would take another caller's leftovers for ours. */
    ERR_clear_error();
}

bool tls_feed(struct tls *tls, struct bytes received, struct buf *plaintext, struct error *error)
{
    if (tls->state == TLS_CLOSED || tls->state == TLS_FAILED)
        return report(tls, error);
    tls_store(tls, received);
    if (tls->state == TLS_HANDSHAKING)
        tls_shake_hands(tls);
    for (bool more = tls->state == TLS_ESTABLISHED; more;)
        more = tls_decrypt_record(tls, plaintext);
    return report(tls, error);
}

bool tls_write(struct tls *tls, struct bytes plaintext, struct error *error)
{
    if (tls->state == TLS_FAILED)
        return report(tls, error);
    if (SSL_get_shutdown(tls->ssl) & SSL_SENT_SHUTDOWN)
        return error_set(error, "cannot write to a TLS connection after shutting it down");
    ERR_clear_error();
    if (tls->state == TLS_HANDSHAKING)
        buf_add(&tls->held, plaintext);
    else
        encrypt(tls, plaintext);
    return report(tls, error);
}

void tls_shutdown(struct tls *tls)
{
    const bool open = tls->state == TLS_ESTABLISHED || tls->state == TLS_CLOSED;
    if (open && !(SSL_get_shutdown(tls->ssl) & SSL_SENT_SHUTDOWN))
        (void)SSL_shutdown(tls->ssl);
}

void tls_take(struct tls *tls, struct buf *out)
{
    BIO *pending = SSL_get_wbio(tls->ssl);
    const size_t len = BIO_ctrl_pending(pending);
    size_t taken = 0;
    if (len)
        (void)BIO_read_ex(pending, buf_extend(out, len), len, &taken);
}

enum tls_state tls_state(const struct tls *tls)
{
    return tls->state;
}

int tls_alert_received(const struct tls *tls)
{
    return tls->alert;
}

struct tls_info tls_info(const struct tls *tls)
{
    const SSL_SESSION *session = SSL_get_session(tls->ssl);
    const unsigned code = session ? SSL_SESSION_get_max_fragment_length(session) : 0;
    const bool limited = code >= TLSEXT_max_fragment_length_512 && code <= TLSEXT_max_fragment_length_4096;
    return (struct tls_info){
        .version = SSL_get_version(tls->ssl),
        .suite = SSL_CIPHER_standard_name(SSL_get_current_cipher(tls->ssl)),
        .resumed = SSL_session_reused(tls->ssl) == 1,
        .max_fragment = (uint16_t)(limited ? 256U << code : 0),
    };
}
