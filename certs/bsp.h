/* The protection of a Bound Profile Package: SCP03t (SGP.22 2.5.3, 2.5.4, 2.6.4). */
#pragma once

#include "certs/key.h"
#include "core/wire/wire.h"

enum {
    CERTS_BSP_KEY_TYPE = 0x88, /* AES */
    CERTS_BSP_KEY_LEN = 16,
    CERTS_BSP_MAX_HOST_ID = 16,
    CERTS_BSP_MAX_SEGMENT = 1020, /* with tag, length and MAC */
};

enum certs_bsp_tag {
    CERTS_BSP_PROFILE = 0x86,  /* encrypted */
    CERTS_BSP_COMMAND = 0x87,  /* encrypted */
    CERTS_BSP_METADATA = 0x88, /* in clear, with a MAC */
};

/* One end of the channel, a plain value. Both ends must see the same segments in the same order. */
struct certs_bsp {
    uint8_t chain[CERTS_BSP_KEY_LEN]; /* the MAC chaining value */
    uint8_t enc[CERTS_BSP_KEY_LEN];
    uint8_t mac[CERTS_BSP_KEY_LEN];
    uint32_t counter; /* of the next segment, whatever its tag */
};

/* The session keys, from one side's one-time key and the other's one-time point. */
MUST_CHECK bool certs_bsp_start(struct certs_bsp *bsp, const struct certs_key *own, struct bytes peer_point,
                                struct bytes host_id, const uint8_t eid[EID_LEN], struct error *error);
/* What ReplaceSessionKeys does, at both ends, after its own segment. On failure `bsp` is as it was. */
MUST_CHECK bool certs_bsp_replace_keys(struct certs_bsp *bsp, struct bytes chain, struct bytes enc,
                                       struct bytes mac, struct error *error);

/* Appends as many segments of at most CERTS_BSP_MAX_SEGMENT bytes as `data` needs. */
void certs_bsp_protect(struct certs_bsp *bsp, enum certs_bsp_tag tag, struct bytes data, struct buf *out);
/* Appends exactly one, however long. */
void certs_bsp_protect_segment(struct certs_bsp *bsp, enum certs_bsp_tag tag, struct bytes data,
                               struct buf *out);

/* The values are those of ErrorReason. */
enum certs_bsp_verdict {
    CERTS_BSP_VALID = 0,
    CERTS_BSP_STRUCTURE_ERROR = 7,
    CERTS_BSP_SECURITY_ERROR = 8,
};

/* Appends the data of one whole segment, which must have that tag. On failure `bsp` and `out` are as they
 * were. */
MUST_CHECK enum certs_bsp_verdict certs_bsp_unprotect(struct certs_bsp *bsp, enum certs_bsp_tag tag,
                                                      struct bytes segment, struct buf *out,
                                                      struct error *error);
