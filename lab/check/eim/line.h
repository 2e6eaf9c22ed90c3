/* Connections with the eIM, used one step after the other: each call runs the loop until it is done. */
#pragma once

#include "core/net/net.h"
#include "lab/check/check.h"

/* Starts as {0}. */
struct line {
    struct loop *loop;
    struct tcp_socket *tcp;
    struct tls *tls;
    struct buf received;
    struct http_reader *reader;
    struct buf fed; /* what the reader has been given */
    bool ended;
    struct error why; /* it ended, or a message could not be read */
};

/* TCP alone. Both end what the line had before. */
void line_dial(struct check *check, struct line *line);
void line_adopt(struct line *line, struct loop *loop, struct tcp_socket *tcp);
/* Makes the handshake as the client, and verifies the eIM. */
MUST_CHECK bool line_secure(struct check *check, struct line *line);
/* Through TLS, if the line has it. */
void line_send(struct line *line, struct bytes bytes);
/* False if the line ends first, or patience does. */
MUST_CHECK bool line_await_bytes(struct check *check, struct line *line, size_t count);
/* The next reply, or request. It lasts until the next call; with NULL, see `why`. */
const struct http_reply *line_read(struct check *check, struct line *line, bool request);
/* Puts an HTTP message into the trace, as it is; line_read does so for what it reads. */
void line_trace(struct check *check, bool outward, struct bytes wire);
/* Leaves `why`. */
void line_close(struct line *line);

/* Starts as {0}. */
struct coap_line {
    struct loop *loop;
    struct udp_socket *udp;
    struct coap_link *link;
    struct coap_client *client;
};

/* Connects if it has to. */
struct coap_reply coap_line_post(struct check *check, struct coap_line *line, struct bytes body);
void coap_line_close(struct coap_line *line);
