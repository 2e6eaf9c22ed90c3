/* What the tests of certs share. Bytes that are returned live in test_arena(). */
#pragma once

#include <openssl/x509v3.h>

#include "certs/certs.h"
#include "tests/support/support.h"

#define START_2026 SECONDS(1767225600)
#define START_2036 SECONDS(2082758400)
#define TEN_YEARS ((struct certs_validity){START_2026, START_2036})

/* A call that fills a local `error` must fail with that text, and leave OpenSSL's error queue empty. */
#define assert_refused(call, part)                                                                           \
    do {                                                                                                     \
        struct error error = {""};                                                                           \
        REQUIRE(!(call));                                                                                    \
        assert_contains(error.text, (part));                                                                 \
        assert_no_openssl_error();                                                                           \
    } while (0)
#define assert_accepted(call)                                                                                \
    do {                                                                                                     \
        struct error error = {""};                                                                           \
        if (!(call))                                                                                         \
            FAIL("%s", error.text);                                                                          \
        assert_no_openssl_error();                                                                           \
    } while (0)
void assert_no_openssl_error(void);

/* `role` is as in the file's name: "CI", "EUM", "EUICC", "S_SM_DPauth". */
struct certs_identity sgp26(const char *role, enum certs_curve curve);

struct certs_pki *seeded_pki(enum certs_curve curve, uint64_t seed);
struct certs_identity identity_of(const struct certs_pki *pki, enum certs_role role);
/* Validates a card under the PKI's CI in 2026, and checks its EID and key. */
void assert_card_validates(const struct certs_pki *pki, const struct certs_euicc *card, const char *eid);
struct certs_euicc issue_card(struct certs_pki *pki, const char *eid);

X509 *x509_of(struct bytes der);
/* Signs what was changed, and frees `x509`. */
struct bytes sign_again(X509 *x509, const struct certs_key *issuer, const EVP_MD *digest);
/* In the notation of x509v3_config(5); NULL removes it. */
void set_extension(X509 *x509, const char *name, const char *value);

/* Frees the memory BIO. */
struct bytes take_bio(BIO *bio);
struct bytes join(struct bytes first, struct bytes second);
/* A copy with the lowest bit of one byte changed. */
struct bytes flipped(struct bytes bytes, size_t offset);
/* That many SEQUENCEs inside each other. */
struct bytes nested(size_t depth);
