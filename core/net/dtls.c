/* OpenSSL repeats a flight only when the system's clock says so, which is of no use in virtual time. A copy
 * of the bytes will not do, since each repetition needs new record numbers. So its timer is made to expire
 * at once, a few times in a row, and what it then writes is kept for when the owner's clock calls for it. */
#include "core/net/dtls.h"

#include <openssl/err.h>
#include <stdlib.h>

#include "core/net/tls_private.h"

enum {
    RECORD_OVERHEAD = DTLS1_RT_HEADER_LENGTH + EVP_GCM_TLS_EXPLICIT_IV_LEN + EVP_GCM_TLS_TAG_LEN,
    EPOCH_OFFSET = 3,
    LENGTH_OFFSET = DTLS1_RT_HEADER_LENGTH - 2,
    FRAGMENT_OFFSET = DTLS1_RT_HEADER_LENGTH + 6,
    RANDOM_OFFSET = DTLS1_RT_HEADER_LENGTH + DTLS1_HM_HEADER_LENGTH + 2,
    /* RFC 6347 4.1.1.1: from this repetition on a server tries short datagrams, as a modem may cut long ones.
     */
    FIRST_SHORT_REPETITION = 2,
    AT_ONCE = 1, /* microseconds */
};

#define NOT_FOR_AN_HOUR 3600000000U

struct dtls {
    size_t datagram_size;
    size_t flight_size; /* the same for the handshake */
    struct buf records; /* to be sent */
    unsigned flight;
    struct buf spares[DTLS_REPETITIONS];
    size_t spare_count;
    size_t spares_used;
    bool writing_spare;
};

static void collect(struct tls *tls)
{
    struct dtls *dtls = tls->dtls;
    tls_take(tls, dtls->writing_spare ? &dtls->spares[dtls->spare_count - 1] : &dtls->records);
}

static void drop_spares(struct dtls *dtls)
{
    for (size_t i = 0; i < DTLS_REPETITIONS; i++)
        buf_free(&dtls->spares[i]);
    dtls->spare_count = dtls->spares_used = 0;
}

/* OpenSSL asks with 0 as a flight begins, and with the last answer before each repetition. */
static unsigned int next_timeout(SSL *ssl, unsigned int last)
{
    struct tls *tls = SSL_get_app_data(ssl);
    struct dtls *dtls = tls->dtls;
    collect(tls);
    if (last == 0) {
        drop_spares(dtls);
        dtls->flight++;
    }
    dtls->writing_spare = last != 0 && dtls->spare_count < DTLS_REPETITIONS;
    dtls->spare_count += dtls->writing_spare;
    if (SSL_is_server(ssl) && dtls->spare_count == FIRST_SHORT_REPETITION)
        SSL_set_mtu(ssl, DTLS_DATAGRAM_MIN);
    return dtls->spare_count < DTLS_REPETITIONS ? AT_ONCE : NOT_FOR_AN_HOUR;
}

void dtls_prepare(struct tls *tls, size_t datagram_size)
{
    tls->dtls = mem_alloc(1, sizeof(*tls->dtls));
    tls->dtls->datagram_size = tls->dtls->flight_size = datagram_size;
    SSL_set_min_proto_version(tls->ssl, DTLS1_2_VERSION);
    SSL_set_max_proto_version(tls->ssl, DTLS1_2_VERSION);
    SSL_set_options(tls->ssl, SSL_OP_NO_QUERY_MTU);
    SSL_clear_mode(tls->ssl, SSL_MODE_RELEASE_BUFFERS);
    DTLS_set_timer_cb(tls->ssl, next_timeout);
}

void dtls_release(struct dtls *dtls)
{
    if (!dtls)
        return;
    drop_spares(dtls);
    buf_free(&dtls->records);
    free(dtls);
}

/* Of a record whose header is whole. */
static uint16_t header_field(struct bytes record, size_t offset)
{
    return (uint16_t)(record.data[offset] << 8 | record.data[offset + 1]);
}

static size_t record_len(struct bytes records)
{
    return DTLS1_RT_HEADER_LENGTH + (size_t)header_field(records, LENGTH_OFFSET);
}

static bool is_plausible(struct bytes record)
{
    const uint8_t type = record.data[0];
    if (type < SSL3_RT_CHANGE_CIPHER_SPEC || type > SSL3_RT_APPLICATION_DATA)
        return false;
    return header_field(record, EPOCH_OFFSET) ? record.len >= RECORD_OVERHEAD
                                              : type != SSL3_RT_APPLICATION_DATA;
}

/* RFC 6347 4.1.2.7. OpenSSL gives up a handshake at a record of an unknown type, or at data in the clear. */
static void store_plausible(struct tls *tls, struct bytes datagram)
{
    struct bytes rest = datagram;
    while (rest.len >= DTLS1_RT_HEADER_LENGTH && rest.len >= record_len(rest)) {
        const struct bytes record = bytes_slice(rest, 0, record_len(rest));
        if (is_plausible(record))
            tls_store(tls, record);
        rest = bytes_from(rest, record.len);
    }
    ERR_clear_error();
}

void dtls_feed(struct tls *tls, struct bytes datagram)
{
    if (tls->state == TLS_CLOSED || tls->state == TLS_FAILED)
        return;
    store_plausible(tls, datagram);
    if (tls->state != TLS_HANDSHAKING)
        return;
    SSL_set_mtu(tls->ssl, (long)tls->dtls->flight_size);
    tls_shake_hands(tls);
    collect(tls);
    tls->dtls->writing_spare = false;
    if (tls->state != TLS_HANDSHAKING)
        drop_spares(tls->dtls);
}

bool dtls_read(struct tls *tls, struct buf *record)
{
    return tls->state == TLS_ESTABLISHED && tls_decrypt_record(tls, record);
}

const char *dtls_failure(const struct tls *tls)
{
    return tls->failure.text;
}

size_t dtls_room(const struct tls *tls)
{
    const size_t room = tls->dtls->datagram_size - RECORD_OVERHEAD;
    const size_t fragment = tls_info(tls).max_fragment;
    return fragment && fragment < room ? fragment : room;
}

static bool is_of_handshake(struct bytes records)
{
    return records.len &&
           (records.data[0] == SSL3_RT_HANDSHAKE || records.data[0] == SSL3_RT_CHANGE_CIPHER_SPEC);
}

/* Only the handshake's records share a datagram, since some peers read one message from each. A peer that
 * asks for short records is taken to have no room for long datagrams. */
bool dtls_take(struct tls *tls, struct buf *datagram)
{
    collect(tls);
    const struct bytes records = buf_bytes(&tls->dtls->records);
    if (!records.len)
        return false;
    const size_t most = dtls_room(tls) + RECORD_OVERHEAD;
    const size_t limit = most < tls->dtls->flight_size ? most : tls->dtls->flight_size;
    size_t len = record_len(records);
    while (is_of_handshake(records) && is_of_handshake(bytes_from(records, len)) &&
           len + record_len(bytes_from(records, len)) <= limit)
        len += record_len(bytes_from(records, len));
    buf_add(datagram, bytes_slice(records, 0, len));
    buf_consume(&tls->dtls->records, len);
    return true;
}

unsigned dtls_flight(const struct tls *tls)
{
    return tls->state == TLS_HANDSHAKING ? tls->dtls->flight : 0;
}

bool dtls_repeat_flight(struct tls *tls)
{
    struct dtls *dtls = tls->dtls;
    if (dtls->spares_used == dtls->spare_count)
        return false;
    buf_add(&dtls->records, buf_bytes(&dtls->spares[dtls->spares_used++]));
    if (SSL_is_server(tls->ssl) && dtls->spares_used == FIRST_SHORT_REPETITION)
        dtls->flight_size = DTLS_DATAGRAM_MIN;
    return true;
}

struct bytes dtls_hello_random(struct bytes datagram)
{
    return bytes_slice(datagram, RANDOM_OFFSET, SSL3_RANDOM_SIZE);
}

bool dtls_starts_afresh(const struct tls *tls, struct bytes datagram)
{
    const struct bytes random = dtls_hello_random(datagram);
    uint8_t known[SSL3_RANDOM_SIZE];
    (void)SSL_get_client_random(tls->ssl, known, sizeof(known));
    return random.len == sizeof(known) && datagram.data[0] == SSL3_RT_HANDSHAKE &&
           bytes_equal(bytes_slice(datagram, EPOCH_OFFSET, 2), BYTES(0, 0)) &&
           datagram.data[DTLS1_RT_HEADER_LENGTH] == SSL3_MT_CLIENT_HELLO &&
           bytes_equal(bytes_slice(datagram, FRAGMENT_OFFSET, 3), BYTES(0, 0, 0)) &&
           !bytes_equal(random, BYTES_OF(known));
}
