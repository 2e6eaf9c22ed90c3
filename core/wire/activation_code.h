/* The activation code (SGP.22 4.1): 1$ADDRESS$MATCHING-ID[$OID[$1]]. */
#pragma once

#include "core/base/base.h"

/* In a QR code, and never in a ProfileDownloadTriggerRequest. */
#define ACTIVATION_CODE_PREFIX "LPA:"

enum {
    ACTIVATION_CODE_MAX_LEN = 255 /* without the prefix */
};

struct activation_code {
    bool prefixed;
    const char *address;     /* a host name or address, perhaps with a port */
    const char *matching_id; /* may be empty */
    struct bytes oid;        /* the content octets; absent if the code has none */
    bool confirmation_required;
    /* Set by the parser: what it accepted that the standard does not allow, or NULL. */
    const char *deviation;
};

/* Fields count by position, empty ones too; those after the fifth are ignored. What `code` points to lives in
 * the arena. Errors do not quote the matching ID, which is a secret. */
MUST_CHECK bool activation_code_parse(struct arena *arena, struct bytes text, struct activation_code *code,
                                      struct error *error);
/* NULL unless the result is strictly as the standard has it. */
MUST_CHECK const char *activation_code_format(struct arena *arena, const struct activation_code *code,
                                              struct error *error);

/* Only A to Z, 0 to 9 and the hyphen (SGP.22 4.1.1). */
bool activation_code_is_matching_id(struct bytes text);
/* "host", "host:port" or "[IPv6]:port", and nothing that could leave its place in a URL or header. */
bool activation_code_is_address(struct bytes text);

/* RFC 9110 4.2.3: the host in lower case and without a final dot, an IPv6 address in its shortest form, and
 * no port if it is 443. Text that is no address comes back as it is. */
struct bytes server_address_fold(struct arena *arena, struct bytes address);
/* Whether they fold to the same. An absent address equals only another. */
bool server_address_equal(struct bytes a, struct bytes b);
