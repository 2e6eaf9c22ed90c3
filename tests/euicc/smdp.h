/* An SM-DP+ and an IPA just clever enough to test the card. Messages are put together by hand from SGP.22. */
#pragma once

#include "tests/euicc/toolkit.h"

#define ICCID_F "8999900000000000063"
#define RAW_F "989909000000000060F3"
#define TRANSACTION "800401020304"
#define DP_TEST "64702E74657374"
#define SMDP_OID "88370A"
#define SERVER_CHALLENGE "8410000102030405060708090A0B0C0D0E0F"
#define CONTEXT "A00E 80024142 A108 800435290611 A100"
#define METADATA_START "5A0A" RAW_F "91034C6162 920146"

enum {
    MAX_PIECES = 40
};

/* smdp_start fills in a sound download of profile F; a test then changes what it is about. */
struct smdp {
    const char *(*send)(const char *request);
    size_t card_ci; /* under which the card is to sign */
    struct certs_identity auth;
    struct certs_identity binder;
    const char *address;
    const char *signed1_extra;
    const char *signed2;   /* the content of smdpSigned2 */
    const char *hash_cc;   /* the object, or "" */
    const char *channel;   /* the first three members of InitialiseSecureChannel */
    const char *configure; /* each of these three is a whole command */
    const char *metadata;
    const char *replace_keys; /* NULL for none */
    const char *package;
    size_t metadata_segment;
    size_t segment;
    bool damage_point;
    bool skip_metadata_count; /* as if a segment without encryption did not use up a counter value */

    /* What the session has brought. */
    const char *challenge;
    const char *card_signature;
    const char *smdp_signature;
    const char *card_point;
    const char *pieces[MAX_PIECES];
    size_t piece_count;
};
extern struct smdp smdp;

struct certs_identity smdp_identity(size_t ci, enum certs_role role, const char *owner);
/* `config`, or the usual one, with both CIs and a credential under each; personalised, reset and with ES10
 * open unless it has an IPAe. Then smdp_start under the first CI. */
void bench_for_download(const struct euicc_config *config);
void smdp_start(size_t ci);
const char *package_of(struct saip_description description);
/* The object 5F37 over `data`. */
const char *signature_over(const char *data, const struct certs_key *key);
/* Fails unless the card has signed `data`, with the value of that 5F37. */
void assert_card_signed(const char *data, const char *signature);

/* Requests, from what the session has brought so far. The first asks the card for a challenge. */
const char *authentication_request(void);
const char *preparation_request(void);
/* Each must succeed, and verifies the card's signature. */
void authenticate(void);
void prepare(void);
/* Makes the pieces. */
void bind_package(void);
/* Sends pieces until one is answered, and returns that answer, or "". */
const char *load(size_t first, size_t end);
/* The final result of a ProfileInstallationResult, once its signature is verified. */
const char *outcome_of(const char *result);
/* All of the above. */
const char *download(void);

#define INSTALLED(isdp) "A01D 4F10A0000005591010FFFFFFFF8900" isdp "00 04093007A0053003800100"
#define FAILED(command, reason) "A106 8001" command "8101" reason
