/* CoAP messages (RFC 7252 3), with the options of block-wise transfer (RFC 7959) and of RFC 9175. */
#pragma once

#include "core/base/base.h"

enum {
    COAP_HEADER_LEN = 4,
    COAP_TOKEN_MAX = 8,
    COAP_MAX_OPTIONS = 32,
    COAP_BLOCK_MIN = 16,
    COAP_BLOCK_MAX = 1024,
    COAP_FORMAT_OCTETS = 42,
    COAPS_PORT = 5684,
};

enum coap_type {
    COAP_CON,
    COAP_NON,
    COAP_ACK,
    COAP_RST,
};

/* COAP_CODE(4, 13) is what is written 4.13. */
#define COAP_CODE(class, detail) ((class) << 5 | (detail))
#define COAP_CLASS(code) ((code) >> 5)

enum coap_code {
    COAP_EMPTY = 0,
    COAP_POST = 2,
    COAP_CHANGED = COAP_CODE(2, 4),
    COAP_CONTENT = COAP_CODE(2, 5),
    COAP_CONTINUE = COAP_CODE(2, 31),
    COAP_BAD_REQUEST = COAP_CODE(4, 0),
    COAP_UNAUTHORIZED = COAP_CODE(4, 1),
    COAP_BAD_OPTION = COAP_CODE(4, 2),
    COAP_NOT_FOUND = COAP_CODE(4, 4),
    COAP_METHOD_NOT_ALLOWED = COAP_CODE(4, 5),
    COAP_NOT_ACCEPTABLE = COAP_CODE(4, 6),
    COAP_INCOMPLETE = COAP_CODE(4, 8),
    COAP_TOO_LARGE = COAP_CODE(4, 13),
    COAP_UNSUPPORTED_FORMAT = COAP_CODE(4, 15),
    COAP_SERVER_ERROR = COAP_CODE(5, 0),
    COAP_PROXYING_NOT_SUPPORTED = COAP_CODE(5, 5),
};

/* An odd one is critical: whoever does not know it must refuse the message. */
enum coap_option_number {
    COAP_URI_HOST = 3,
    COAP_ETAG = 4,
    COAP_URI_PORT = 7,
    COAP_URI_PATH = 11,
    COAP_CONTENT_FORMAT = 12,
    COAP_URI_QUERY = 15,
    COAP_ACCEPT = 17,
    COAP_BLOCK2 = 23,
    COAP_BLOCK1 = 27,
    COAP_SIZE2 = 28,
    COAP_PROXY_URI = 35,
    COAP_PROXY_SCHEME = 39,
    COAP_SIZE1 = 60,
    COAP_ECHO = 252,
    COAP_REQUEST_TAG = 292,
    COAP_ESIPA_VERSION = 2056, /* SGP.32 v1.3 6.2 */
};

struct coap_option {
    uint16_t number;
    struct bytes value;
};

/* Its bytes are somebody else's. */
struct coap_message {
    enum coap_type type;
    uint8_t code;
    uint16_t id;
    struct bytes token;
    struct coap_option options[COAP_MAX_OPTIONS]; /* by rising number */
    size_t option_count;
    struct bytes payload;
};

/* False if it is shorter than a header or of another version. It sets type, code and id. */
MUST_CHECK bool coap_read_header(struct bytes bytes, struct coap_message *message);
MUST_CHECK bool coap_read(struct bytes bytes, struct coap_message *message, struct error *error);
void coap_write(struct buf *out, const struct coap_message *message);

/* After any with the same number. The caller sees to it that there is room. */
void coap_add(struct coap_message *message, uint16_t number, struct bytes value);
void coap_add_uint(struct coap_message *message, struct arena *arena, uint16_t number, uint32_t value);
/* The first with that number, or absent. */
struct bytes coap_find(const struct coap_message *message, uint16_t number);
/* False if it is absent or longer than four bytes. */
MUST_CHECK bool coap_find_uint(const struct coap_message *message, uint16_t number, uint32_t *value);
/* The first critical option that is not among `known`, which ends with 0, or is too long or repeated; or 0.
 */
uint16_t coap_unknown_critical(const struct coap_message *message, const uint16_t *known);

/* "/a/b%20c?d&e" as Uri-Path and Uri-Query (RFC 7252 6.4). It leaves room for eight more options. */
MUST_CHECK bool coap_add_target(struct coap_message *message, struct arena *arena, const char *target,
                                struct error *error);
/* The path alone, percent-encoded (RFC 7252 6.5). */
void coap_write_path(struct buf *out, const struct coap_message *message);

/* RFC 7959 2.2 */
struct coap_block {
    bool present;
    uint32_t number;
    bool more;
    uint16_t size; /* a power of two from COAP_BLOCK_MIN to COAP_BLOCK_MAX */
};

MUST_CHECK bool coap_read_block(const struct coap_message *message, uint16_t number, struct coap_block *block,
                                struct error *error);
void coap_add_block(struct coap_message *message, struct arena *arena, uint16_t number,
                    struct coap_block block);
size_t coap_block_offset(struct coap_block block);
/* The largest size that is at most `room`; the smallest if none is. */
uint16_t coap_block_size(size_t room);

/* "POST" or "4.04 Not Found". */
void coap_write_code(struct buf *out, uint8_t code);
/* "CON POST, id 7, Block1 0+/1024, 1024 bytes". */
void coap_describe(struct buf *out, const struct coap_message *message);
