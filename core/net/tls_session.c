/* A client's session as bytes: a seal, when it was saved, when it lapses, and OpenSSL's own form.
 *
 * Resuming skips every check of the certificate. So the seal, a digest of the rest and of the terms that
 * the certificate was checked under, ties the session to those terms. */
#include <openssl/err.h>
#include <time.h>

#include "core/net/tls_private.h"
#include "core/wire/wire.h"

#define SEAL_LEN SHA256_DIGEST_LENGTH
#define TIME_LEN ((size_t)8)
#define TAG_INTEGER 0x02
#define TAG_SEQUENCE 0x30
#define TAG_PEER_CERTIFICATE 0xA3
#define TAG_TICKET_AGE_ADD 0xAE

/* Frees `content`. */
static void digest(struct buf *content, uint8_t out[SHA256_DIGEST_LENGTH])
{
    mem_required(SHA256(content->data, content->len, out));
    buf_free(content);
}

static void seal(const struct tls *tls, struct bytes rest, uint8_t out[SEAL_LEN])
{
    struct buf content = {0};
    buf_add(&content, BYTES_OF(tls->terms));
    buf_add(&content, rest);
    digest(&content, out);
}

static void note_terms(struct tls *tls, const struct tls_options *options)
{
    struct buf terms = {0};
    buf_printf(&terms, "%s%s %d %d %u %u %zu ", tls->dtls ? "DTLS " : "", options->host, options->omit_sni,
               options->now != 0, options->versions, options->max_fragment, options->anchor_key.len);
    buf_add(&terms, options->anchor_key);
    buf_add(&terms, options->anchor_certificate);
    digest(&terms, tls->terms);
}

static void put_age_add(struct buf *out, uint32_t value)
{
    const uint8_t padded[] = {0, (uint8_t)(value >> 24), (uint8_t)(value >> 16), (uint8_t)(value >> 8),
                              (uint8_t)value};
    struct bytes integer = BYTES_OF(padded);
    while (integer.len > 1 && integer.data[0] == 0 && integer.data[1] < 0x80)
        integer = bytes_from(integer, 1);
    const size_t start = out->len;
    tlv_put(out, TAG_INTEGER, integer);
    tlv_wrap(out, start, TAG_TICKET_AGE_ADD);
}

/* A ClientHello holds the sum of the ticket's age and its ticket_age_add (RFC 8446 4.2.11.1). OpenSSL takes
 * the age from the system's clock, so a second that ends meanwhile would change the transcript, and with it
 * the length of a signature. It takes both 0 and 1 s for no age, though. So it is given a session that is
 * new, with the age on our clock in the other term. */
static SSL_SESSION *load(struct bytes der, millis age)
{
    struct tlv_reader members = tlv_reader_of(tlv_find(der, TAG_SEQUENCE));
    const struct bytes integer = tlv_find(tlv_find(members.rest, TAG_TICKET_AGE_ADD), TAG_INTEGER);
    struct buf aged = {0};
    struct tlv member;
    struct bytes later = BYTES_EMPTY;
    while (!later.len && members.rest.len && tlv_read(&members, &member, NULL)) {
        if (member.tag < TAG_TICKET_AGE_ADD)
            buf_add(&aged, member.whole);
        else if (member.tag > TAG_TICKET_AGE_ADD)
            later = member.whole;
    }
    put_age_add(&aged, (uint32_t)(tls_read_time(integer) + age));
    buf_add(&aged, later);
    buf_add(&aged, members.rest);
    tlv_wrap(&aged, 0, TAG_SEQUENCE);
    const uint8_t *at = aged.data;
    SSL_SESSION *session = d2i_SSL_SESSION(NULL, &at, (long)aged.len);
    buf_free(&aged);
    return session;
}

/* RFC 8446 4.6.1. In TLS 1.2 the lifetime is only a hint. */
static bool has_lapsed(const SSL_SESSION *session, millis age)
{
    return SSL_SESSION_get_protocol_version(session) == TLS1_3_VERSION &&
           age > SECONDS(SSL_SESSION_get_ticket_lifetime_hint(session));
}

static void offer(struct tls *tls, struct bytes saved)
{
    const struct bytes rest = bytes_from(saved, SEAL_LEN);
    uint8_t expected[SEAL_LEN];
    seal(tls, rest, expected);
    if (!bytes_starts_with(saved, BYTES_OF(expected)))
        return;
    const millis saved_at = tls_read_time(rest);
    const millis valid_until = tls_read_time(bytes_from(rest, TIME_LEN));
    if (tls->trust.now < saved_at || tls->trust.now >= valid_until)
        return;
    const millis age = tls->trust.now - saved_at;
    SSL_SESSION *session = load(bytes_from(rest, 2 * TIME_LEN), age);
    if (session && !has_lapsed(session, age) && SSL_SESSION_set_time(session, time(NULL)) &&
        SSL_set_session(tls->ssl, session))
        tls->trust.valid_until = valid_until;
    SSL_SESSION_free(session);
    ERR_clear_error();
}

void tls_prepare_session(struct tls *tls, const struct tls_options *options)
{
    tls->resumable = options->resumable || options->session.len;
    if (!tls->resumable) {
        SSL_set_options(tls->ssl, SSL_OP_NO_TICKET);
        return;
    }
    note_terms(tls, options);
    if (options->session.len)
        offer(tls, options->session);
}

/* The server's certificate is most of a session, and parsing it again would cost more than resuming. */
static bool add_without_certificate(struct buf *out, struct bytes der)
{
    struct tlv_reader members = tlv_reader_of(tlv_find(der, TAG_SEQUENCE));
    const size_t start = out->len;
    while (members.rest.len) {
        struct tlv member;
        if (!tlv_read(&members, &member, NULL))
            return false;
        if (member.tag != TAG_PEER_CERTIFICATE)
            buf_add(out, member.whole);
    }
    tlv_wrap(out, start, TAG_SEQUENCE);
    return true;
}

bool tls_save_session(const struct tls *tls, struct buf *out)
{
    const SSL_SESSION *session = SSL_get_session(tls->ssl);
    const bool open = tls->state == TLS_ESTABLISHED || tls->state == TLS_CLOSED;
    if (!tls->resumable || !open || !session || !SSL_SESSION_is_resumable(session))
        return false;
    uint8_t *der = NULL;
    const int len = i2d_SSL_SESSION(session, &der);
    struct buf rest = {0};
    tls_add_time(&rest, tls->trust.now);
    tls_add_time(&rest, tls->trust.valid_until);
    const bool saved = len > 0 && add_without_certificate(&rest, (struct bytes){der, (size_t)len});
    if (saved) {
        seal(tls, buf_bytes(&rest), buf_extend(out, SEAL_LEN));
        buf_add(out, buf_bytes(&rest));
    }
    OPENSSL_free(der);
    buf_free(&rest);
    return saved;
}
