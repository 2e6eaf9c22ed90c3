/* The lab's keys and trust, and the eIM that goes with them. */
#pragma once

#include "eim/eim.h"
#include "euicc/euicc.h"

/* 2026-01-01T00:00:00Z. Virtual time starts here, so that runs repeat; with the user's own certificates
 * it starts at the real date instead. */
#define LAB_EPOCH SECONDS(1767225600)

struct lab_settings {
    uint64_t seed;
    const char *certs_folder; /* NULL: a PKI derived from the seed */
    const char *const *trust_files;
    size_t trust_count;
};

struct lab_keys {
    uint64_t seed;
    struct certs_pki *pki;
    struct certs_pki *foreign_pki;     /* see lab_keys_foreign */
    struct certs_pki *other_curve_pki; /* see lab_keys_on_curve */
    struct certs_trust *trust;         /* the PKI's CI and those of `trust_files` */
    struct bytes *further_cis;         /* those of `trust_files` */
    size_t further_ci_count;
    /* Working memory that parties share. */
    struct certs_context *crypto;
    struct euicc_images *images;
};

/* Call lab_keys_free whether or not it succeeded. */
MUST_CHECK bool lab_keys_load(struct lab_keys *keys, const struct lab_settings *settings,
                              struct error *error);
void lab_keys_free(struct lab_keys *keys);
/* A PKI that nobody trusts, made when first asked for. */
MUST_CHECK struct certs_pki *lab_keys_foreign(struct lab_keys *keys, struct error *error);

/* The PKI if it is on that curve; else one from the seed, made and trusted when first asked for. */
MUST_CHECK struct certs_pki *lab_keys_on_curve(struct lab_keys *keys, enum certs_curve curve,
                                               struct error *error);

/* The certificates of the PKI's CI and of the further ones. The list lives in the arena. */
const struct bytes *lab_keys_cis(const struct lab_keys *keys, struct arena *arena, size_t *count);

/* For eim_new. It points into `keys`. */
struct eim_config lab_keys_eim_config(const struct lab_keys *keys, const struct clock *clock,
                                      const struct trace *trace);
