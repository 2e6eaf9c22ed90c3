/* The pieces of a DNS message that the stub and the server both read (RFC 1035 4.1). */
#pragma once

#include "core/net/dns.h"

#define DNS_HEADER_LEN 12
#define DNS_CLASS_IN 1
#define DNS_FLAG_RESPONSE 0x8000
#define DNS_FLAG_OPCODE 0x7800
#define DNS_FLAG_TRUNCATED 0x0200
#define DNS_FLAG_RECURSION_DESIRED 0x0100
#define DNS_FLAG_RECURSION_AVAILABLE 0x0080
#define DNS_FLAG_RCODE 0x000F

/* In lower case, with no final dot. Odd bytes from the wire are escaped, in up to four characters each. */
struct dns_name {
    char text[1024];
};

/* Accepts only host names: labels of letters, digits, - and _, within the limits of RFC 1035 2.3.4. */
MUST_CHECK bool dns_name_parse(const char *text, struct dns_name *name, struct error *error);

struct dns_cursor {
    struct bytes message;
    size_t offset;
};

struct dns_header {
    uint16_t id;
    uint16_t flags;
    uint16_t questions;
    uint16_t answers;
};

/* How both a question and a record begin. */
struct dns_subject {
    struct dns_name name;
    uint16_t type;
    uint16_t class;
};

MUST_CHECK bool dns_read_header(struct dns_cursor *cursor, struct dns_header *header, struct error *error);
MUST_CHECK bool dns_read_subject(struct dns_cursor *cursor, struct dns_subject *subject, struct error *error);
