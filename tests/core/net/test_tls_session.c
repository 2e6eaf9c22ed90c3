/* Resumption, and what makes a seeded run repeat. */
#include <time.h>

#include "core/net/tls_private.h"
#include "tests/core/net/tls_link.h"

static enum tls_versions versions[] = {TLS_1_2_ONLY, TLS_1_3_ONLY};
#define IN_VERSION(name, label, index) ((struct CMUnitTest){#name label, name, NULL, NULL, &versions[index]})
#define IN_BOTH_VERSIONS(name) IN_VERSION(name, " in TLS 1.2", 0), IN_VERSION(name, " in TLS 1.3", 1)

/* This program's `time` stands in for the C library's, for OpenSSL too. */
static time_t system_time = 1800000000;
static size_t calls_until_tick; /* 0 for never */

time_t time(time_t *timer)
{
    if (calls_until_tick && --calls_until_tick == 0)
        system_time++;
    if (timer)
        *timer = system_time;
    return system_time;
}

/* Options with a fresh session in them. */
static struct tls_options open_with_session(struct link *link, void **state, millis now)
{
    struct tls_options options = rig_tls_options(rig_pki(CERTS_P256, 0));
    link_open(link, (struct tls_server_options){.identity = rig_identity(rig_pki(CERTS_P256, 0))});
    options.versions = *(const enum tls_versions *)*state;
    options.now = link->clock.now = now;
    options.resumable = true;
    const struct talk talk = link_talk(link, options);
    assert_true(talk.succeeded && !talk.info.resumed);
    assert_in_range(talk.session.len, 100, 500);
    options.session = talk.session;
    return options;
}

static bool resumes(struct link *link, struct tls_options options)
{
    const struct talk talk = link_talk(link, options);
    assert_string_equal(talk.client_error.text, "");
    return talk.info.resumed;
}

TEST(sessions_follow_each_other_until_a_week_after_the_full_handshake)
{
    /* First by the client's clock alone, then by the server's. */
    for (size_t by_server = 0; by_server < 2; by_server++) {
        struct link link;
        struct tls_options options = open_with_session(&link, state, RIG_START);
        for (size_t day = 1; day <= 15; day++) {
            *(by_server ? &link.clock.now : &options.now) += DAYS(1);
            const struct talk talk = link_talk(&link, options);
            assert_true(talk.succeeded);
            assert_int_equal(talk.info.resumed, day % 7 != 0);
            options.session = talk.session;
        }
        link_close(&link);
    }
}

TEST(a_session_never_stands_in_for_a_check_that_would_fail)
{
    struct link link;
    const struct tls_options usual = open_with_session(&link, state, RIG_START + DAYS(364));
    assert_true(resumes(&link, usual));
    struct tls_options options = usual;
    options.host = "other.test";
    assert_contains(link_talk(&link, options).client_error.text, "name mismatch");
    options = usual;
    options.anchor_certificate = certs_pki_certificate(rig_pki(CERTS_P256, 1), CERTS_CI);
    assert_contains(link_talk(&link, options).client_error.text, "unknown issuer");
    options = usual;
    options.now += DAYS(2);
    assert_contains(link_talk(&link, options).client_error.text, "expired");
    options.now = RIG_START - DAYS(2);
    assert_contains(link_talk(&link, options).client_error.text, "not valid before");

    const struct tls_identity stranger = rig_identity(rig_pki(CERTS_P256, 1));
    assert_true(tls_server_set_identity(link.server, &stranger, NULL));
    assert_contains(link_talk(&link, usual).client_error.text, "unknown issuer");
    link_close(&link);
}

TEST(a_damaged_session_is_passed_over)
{
    struct link link;
    struct tls_options options = open_with_session(&link, state, RIG_START);
    const struct bytes sound = options.session;
    for (size_t at = 1; at < sound.len; at += 19) {
        uint8_t *changed = arena_dup(test_arena(), sound.data, sound.len);
        changed[at] ^= 0x80;
        options.session = (struct bytes){changed, sound.len};
        assert_false(resumes(&link, options));
        options.session = bytes_slice(sound, 0, at);
        assert_false(resumes(&link, options));
    }
    link_close(&link);
}

/* A full handshake, a resumed one, and one whose ticket is void. */
static struct bytes record_run(void **state, uint64_t seed, time_t start, time_t step)
{
    const struct tls_identity identity = rig_identity(rig_pki(CERTS_P256, 0));
    struct link link;
    struct buf wire = {0};
    certs_random_reseed(seed);
    system_time = start;
    struct tls_options options = open_with_session(&link, state, RIG_START);
    for (size_t i = 0; i < 2; i++) {
        system_time += step;
        options.now = link.clock.now += HOURS(1);
        const struct talk talk = link_talk(&link, options);
        assert_int_equal(talk.info.resumed, i == 0);
        buf_add(&wire, talk.client_wire);
        buf_add(&wire, talk.server_wire);
        options.session = talk.session;
        assert_true(tls_server_set_identity(link.server, &identity, NULL));
    }
    link_close(&link);
    const struct bytes copy = arena_copy(test_arena(), buf_bytes(&wire));
    buf_free(&wire);
    return copy;
}

TEST(the_bytes_follow_from_the_seed_whatever_the_systems_time_does)
{
    const struct bytes first = record_run(state, 1, 1800000000, 0);
    assert_true(bytes_equal(first, record_run(state, 1, 1900000000, 30000000)));
    assert_true(bytes_equal(first, record_run(state, 1, 1000000000, -5000)));
    assert_false(bytes_equal(first, record_run(state, 2, 1800000000, 0)));
}

TEST(the_bytes_do_not_depend_on_where_a_real_second_ends)
{
    const struct bytes first = record_run(state, 1, 1800000000, 0);
    for (size_t call = 1; !calls_until_tick; call++) {
        calls_until_tick = call;
        if (!bytes_equal(first, record_run(state, 1, 1800000000, 0)))
            FAIL("they differ if it ends before call %zu of time()", call);
    }
    calls_until_tick = 0;
}

/* RFC 8446 4.2.11: the ClientHello ends with the obfuscated age and the binders, here one of SHA-256. */
static uint32_t obfuscated_age(const struct link *link, struct tls_options options, millis age)
{
    struct buf hello = {0};
    options.now += age;
    struct tls *tls = tls_connect(link->client, &options, NULL);
    REQUIRE(tls);
    tls_take(tls, &hello);
    const struct bytes end = bytes_from(buf_bytes(&hello), hello.len - 39);
    assert_hex(bytes_slice(end, 4, 3), "0021 20");
    const uint32_t obfuscated =
        (uint32_t)end.data[0] << 24 | (uint32_t)end.data[1] << 16 | (uint32_t)end.data[2] << 8 | end.data[3];
    tls_free(tls);
    buf_free(&hello);
    return obfuscated;
}

TEST(a_ticket_ages_by_the_millisecond_on_our_clock)
{
    static const millis ages[] = {1, 1500, HOURS(1), DAYS(7) - 1};
    struct link link;
    const struct tls_options options = open_with_session(&link, state, RIG_START);
    const uint32_t fresh = obfuscated_age(&link, options, 0);
    for (size_t i = 0; i < ARRAY_LEN(ages); i++)
        assert_int_equal(obfuscated_age(&link, options, ages[i]) - fresh, ages[i]);
    link_close(&link);
}

TEST(a_shorter_lifetime_binds_in_tls_1_3_only)
{
    struct link link;
    struct tls_options options = open_with_session(&link, state, RIG_START);
    struct tls *handle = tls_accept(link.server);
    (void)SSL_CTX_set_timeout(SSL_get_SSL_CTX(handle->ssl), 3600);
    tls_free(handle);
    options.session = BYTES_NONE;
    options.session = link_talk(&link, options).session;
    options.now += HOURS(1);
    assert_true(resumes(&link, options));
    options.now += 1;
    assert_int_equal(resumes(&link, options), options.versions == TLS_1_2_ONLY);
    link_close(&link);
}

TEST(the_seeded_generator_installs_before_anything_else)
{
    assert_true(certs_random_install(1, NULL));
}

RUN_TESTS(cmocka_unit_test(the_seeded_generator_installs_before_anything_else),
          IN_BOTH_VERSIONS(sessions_follow_each_other_until_a_week_after_the_full_handshake),
          IN_BOTH_VERSIONS(a_session_never_stands_in_for_a_check_that_would_fail),
          IN_BOTH_VERSIONS(a_damaged_session_is_passed_over),
          IN_VERSION(a_ticket_ages_by_the_millisecond_on_our_clock, "", 1),
          IN_BOTH_VERSIONS(the_bytes_do_not_depend_on_where_a_real_second_ends),
          IN_BOTH_VERSIONS(a_shorter_lifetime_binds_in_tls_1_3_only),
          IN_BOTH_VERSIONS(the_bytes_follow_from_the_seed_whatever_the_systems_time_does))
