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
/* Starts the stream again; does nothing unless the generator is installed. Make or load the PKI and make
 * each SSL_CTX afterwards, since they keep what they drew. A session ticket holds the wall-clock time, so
 * its bytes repeat only if the server sets the session's time. */
void certs_random_reseed(uint64_t seed);
