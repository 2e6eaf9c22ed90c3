/* A stub resolver's messages (RFC 1035 4.1). No I/O. */
#pragma once

#include "core/net/address.h"

#define DNS_PORT 53
#define DNS_MAX_ADDRESSES 8

enum dns_type {
    DNS_TYPE_A = 1,
    DNS_TYPE_AAAA = 28,
};

enum dns_rcode {
    DNS_NOERROR = 0,
    DNS_FORMERR = 1,
    DNS_SERVFAIL = 2,
    DNS_NXDOMAIN = 3,
    DNS_NOTIMP = 4,
    DNS_REFUSED = 5,
};

/* "NXDOMAIN" and so on. */
extern const struct text_name dns_rcode_names[];

struct dns_question {
    uint16_t id;
    const char *name; /* a final dot is optional */
    enum dns_type type;
};

/* Appends a query that asks for recursion; or nothing, if the name is not a host name. */
MUST_CHECK bool dns_write_query(struct buf *out, const struct dns_question *question, struct error *error);

struct dns_answer {
    enum dns_rcode rcode;
    struct net_address addresses[DNS_MAX_ADDRESSES]; /* with port 0 */
    size_t count;
    uint32_t ttl; /* in seconds: the least among the addresses and the aliases that lead to them */
};

/* All but the first fill the error. */
enum dns_outcome {
    DNS_RESOLVED,   /* at least one address */
    DNS_NO_ADDRESS, /* `rcode` says why; with NOERROR the name has none of that type */
    DNS_UNRELATED,  /* another id or question, or not a response: keep waiting */
    DNS_MALFORMED,  /* or truncated; the error names the offset */
};

MUST_CHECK enum dns_outcome dns_read_answer(struct bytes message, const struct dns_question *question,
                                            struct dns_answer *answer, struct error *error);
