/* Random identifiers and jitter; never keys. */
#pragma once

#include "core/base/bytes.h"

/* {0} draws from the operating system. */
struct rng {
    uint64_t state;
    bool seeded;
};

/* The same seed and purpose give the same stream. Each user takes a purpose of its own, so that one
 * drawing more does not change what another gets. */
struct rng rng_seeded(uint64_t seed, const char *purpose);

uint64_t rng_next(struct rng *rng);
/* From 0 to bound - 1; 0 if bound is 0. */
uint64_t rng_below(struct rng *rng, uint64_t bound);
void rng_fill(struct rng *rng, uint8_t *out, size_t len);

/* A well-spread digest for tables and seeds; not cryptographic. */
uint64_t rng_hash(struct bytes bytes);
