/* Reproducible runs. The length of a TLS record depends on ECDSA nonces, so the same seed gives the same
 * APDUs only if OpenSSL's random numbers follow from it too.
 *
 * This acts on the whole process and makes new keys and TLS secrets predictable: a server never calls it.
 * Existing signing keys stay safe, since OpenSSL hashes the key and the message into each nonce. */
#pragma once

#include "core/base/base.h"

/* Replaces OpenSSL's random generator for good. Call it before any other use of OpenSSL; it fails once a
 * random number has been drawn. Calling it again only reseeds. */
MUST_CHECK bool certs_random_install(uint64_t seed, struct error *error);
/* Starts the stream again. Make SSL_CTX objects afterwards: they draw their ticket keys when made.
 * Does nothing unless the generator is installed. */
void certs_random_reseed(uint64_t seed);
