/* The tests run in order: the generator cannot be taken out again. */
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <openssl/rand.h>
#include <openssl/ssl.h>

#include "tests/certs/fixtures.h"

static uint64_t draw(void)
{
    uint64_t value = 0;
    REQUIRE(RAND_bytes((uint8_t *)&value, sizeof(value)) == 1);
    return value;
}

TEST(installing_late_fails_and_leaves_the_real_generator)
{
    const pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        struct error error;
        (void)draw();
        const bool refused =
            !certs_random_install(1, &error) && strstr(error.text, "drawn random numbers already");
        certs_random_reseed(1);
        const uint64_t first = draw();
        certs_random_reseed(1);
        _exit(refused && draw() != first ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    int status = -1;
    REQUIRE(waitpid(child, &status, 0) == child);
    assert_int_equal(status, 0);
}

static int fix_session_time(SSL *ssl, void *unused)
{
    (void)unused;
    return SSL_SESSION_set_time(SSL_get_session(ssl), START_2026 / 1000) != 0;
}

/* Lets `from` work, and carries what it wrote to `to` and into the record. */
static void step(SSL *from, SSL *to, BIO *record)
{
    uint8_t data[4096];
    const int result = SSL_do_handshake(from);
    REQUIRE(result == 1 || SSL_get_error(from, result) == SSL_ERROR_WANT_READ);
    for (int len; (len = BIO_read(SSL_get_wbio(from), data, sizeof(data))) > 0;)
        REQUIRE(BIO_write(SSL_get_rbio(to), data, len) == len && BIO_write(record, data, len) == len);
}

static SSL *endpoint(SSL_CTX *context)
{
    SSL *ssl = SSL_new(context);
    REQUIRE(ssl);
    SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
    SSL_CTX_free(context);
    return ssl;
}

static void record_handshake(const struct certs_pki *pki, int version, BIO *record)
{
    const struct certs_identity identity = identity_of(pki, CERTS_EIM_TLS);
    EVP_PKEY *key = certs_key_to_evp(&identity.key);
    SSL_CTX *context = SSL_CTX_new(TLS_server_method());
    REQUIRE(SSL_CTX_use_certificate_ASN1(context, (int)identity.certificate.len, identity.certificate.data) ==
                1 &&
            SSL_CTX_use_PrivateKey(context, key) == 1 &&
            SSL_CTX_set_max_proto_version(context, version) == 1 &&
            SSL_CTX_set_session_ticket_cb(context, fix_session_time, NULL, NULL) == 1);
    EVP_PKEY_free(key);
    SSL *server = endpoint(context);
    SSL *client = endpoint(SSL_CTX_new(TLS_client_method()));
    SSL_set_accept_state(server);
    SSL_set_connect_state(client);
    for (int flight = 0; flight < 3; flight++) {
        step(client, server, record);
        step(server, client, record);
    }
    REQUIRE(SSL_is_init_finished(client) && SSL_is_init_finished(server) && SSL_version(client) == version);
    SSL_free(client);
    SSL_free(server);
}

static struct bytes signature_of(struct certs_context *context, const struct certs_key *key, const char *text)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    assert_accepted(certs_sign(context, key, CERTS_MESSAGE(bytes_of_text(text)), signature, &error));
    return arena_copy(test_arena(), BYTES_OF(signature));
}

static void record_bytes(BIO *record, struct bytes bytes)
{
    REQUIRE(BIO_write(record, bytes.data, (int)bytes.len) == (int)bytes.len);
}

/* Every byte of a PKI with random keys on each curve, of signatures, and of both kinds of handshake. */
static struct bytes run(struct certs_context *context)
{
    BIO *record = BIO_new(BIO_s_mem());
    const struct certs_key same_key = certs_key_derive(CERTS_BRAINPOOL_P256R1, 1, "first and last");
    record_bytes(record, signature_of(context, &same_key, "first"));
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        struct certs_pki *pki;
        assert_accepted(
            pki = certs_pki_new(&(struct certs_pki_options){.curve = curve, .validity = TEN_YEARS}, &error));
        for (enum certs_role role = 0; role < CERTS_ROLE_COUNT; role++)
            record_bytes(record, certs_pki_certificate(pki, role));
        record_bytes(record, signature_of(context, certs_pki_key(pki, CERTS_EUICC), "result"));
        if (curve == CERTS_P256) {
            record_handshake(pki, TLS1_2_VERSION, record);
            record_handshake(pki, TLS1_3_VERSION, record);
        }
        certs_pki_free(pki);
    }
    record_bytes(record, signature_of(context, &same_key, "last"));
    return take_bio(record);
}

TEST(a_seed_gives_the_same_bytes_whatever_ran_before)
{
    assert_accepted(certs_random_install(7, &error));
    struct certs_context *context = certs_context_new();
    const struct bytes first = run(context);
    REQUIRE(!bytes_equal(run(context), first));
    certs_random_reseed(8);
    REQUIRE(!bytes_equal(run(context), first));
    (void)draw();
    certs_random_reseed(7);
    assert_bytes(run(context), first);
    assert_accepted(certs_random_install(7, &error));
    assert_bytes(run(NULL), first);
    certs_context_free(context);
}

/* r follows from the nonce alone. */
static struct bytes first_r(const struct certs_key *key, const char *text)
{
    certs_random_reseed(7);
    return bytes_slice(signature_of(NULL, key, text), 0, CERTS_SCALAR_LEN);
}

TEST(nonces_still_depend_on_key_and_message)
{
    assert_accepted(certs_random_install(7, &error));
    for (enum certs_curve curve = 0; curve < CERTS_CURVE_COUNT; curve++) {
        const struct certs_key one = certs_key_derive(curve, 1, "user");
        const struct certs_key other = certs_key_derive(curve, 2, "user");
        assert_bytes(first_r(&one, "a"), first_r(&one, "a"));
        REQUIRE(!bytes_equal(first_r(&one, "a"), first_r(&one, "b")));
        REQUIRE(!bytes_equal(first_r(&one, "a"), first_r(&other, "a")));
    }
}

RUN_TESTS(cmocka_unit_test(installing_late_fails_and_leaves_the_real_generator),
          cmocka_unit_test(a_seed_gives_the_same_bytes_whatever_ran_before),
          cmocka_unit_test(nonces_still_depend_on_key_and_message))
