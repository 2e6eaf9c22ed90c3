/* The seeded generator is SplitMix64; the digest is FNV-1a through the same mixer. */
#include "core/base/rng.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static uint64_t mix(uint64_t z)
{
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9U;
    z = (z ^ z >> 27) * 0x94D049BB133111EBU;
    return z ^ z >> 31;
}

uint64_t rng_hash(struct bytes bytes)
{
    uint64_t hash = 0xCBF29CE484222325U;
    for (size_t i = 0; i < bytes.len; i++)
        hash = (hash ^ bytes.data[i]) * 0x100000001B3U;
    return mix(hash);
}

struct rng rng_seeded(uint64_t seed, const char *purpose)
{
    return (struct rng){.state = mix(seed) ^ rng_hash(bytes_of_text(purpose)), .seeded = true};
}

uint64_t rng_next(struct rng *rng)
{
    if (rng->seeded) {
        rng->state += 0x9E3779B97F4A7C15U;
        return mix(rng->state);
    }
    uint64_t value = 0;
    if (getentropy(&value, sizeof(value)) != 0) {
        perror("eimlab: no random numbers from the system");
        abort();
    }
    return value;
}

uint64_t rng_below(struct rng *rng, uint64_t bound)
{
    return bound ? rng_next(rng) % bound : 0;
}

void rng_fill(struct rng *rng, uint8_t *out, size_t len)
{
    uint64_t word = 0;
    for (size_t i = 0; i < len; i++, word >>= 8) {
        if (i % 8 == 0)
            word = rng_next(rng);
        out[i] = (uint8_t)word;
    }
}
