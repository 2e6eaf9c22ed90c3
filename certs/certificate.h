/* Single certificates, of any key type. Bytes that are returned live in the arena, and are absent on failure.
 */
#pragma once

#include "core/base/base.h"

/* Exactly one certificate, as DER or as PEM with any text around it, to DER. */
MUST_CHECK struct bytes certs_certificate_parse(struct arena *arena, struct bytes content,
                                                struct error *error);
MUST_CHECK struct bytes certs_certificate_load(struct arena *arena, const char *path, struct error *error);
void certs_certificate_put_pem(struct buf *out, struct bytes certificate);

/* Its subjectKeyIdentifier: of a CI certificate, the "CI key id". */
MUST_CHECK struct bytes certs_certificate_key_id(struct arena *arena, struct bytes certificate,
                                                 struct error *error);
/* Its authorityKeyIdentifier: of an EUM certificate, the CI key id. */
MUST_CHECK struct bytes certs_certificate_issuer_key_id(struct arena *arena, struct bytes certificate,
                                                        struct error *error);
