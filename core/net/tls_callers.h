/* TLS on a connection that an eIM has opened to an IPA (SGP.32 3.1.1.2). The eIM is verified in either role.
 */
#pragma once

#include "core/net/tls.h"

/* For the IPA: the peer must be one of the callers, of whom there is at least one, as tls_connect would
 * verify a server. With a `server` this side is the TLS server, and demands a client certificate; with NULL
 * it is the client, and its ClientHello is ready. Versions and fragment length are the first caller's.
 * Nothing is resumed. */
MUST_CHECK struct tls *tls_admit(struct tls_client *client, struct tls_server *server,
                                 const struct tls_options *callers, size_t count, struct error *error);
/* Once established: the first of them that the peer's certificate fits. */
size_t tls_caller(const struct tls *tls);

/* For the eIM: tls_connect, with the certificate of `identity` for a server that asks for one. */
MUST_CHECK struct tls *tls_connect_as(struct tls_client *client, const struct tls_options *options,
                                      struct tls_server *identity, struct error *error);
/* Whether the peer has sent an alert about this side's certificate. */
bool tls_refused_by_peer(const struct tls *tls);
