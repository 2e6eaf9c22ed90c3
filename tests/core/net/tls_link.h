/* A TLS client and server joined in memory. */
#pragma once

#include "tests/core/net/rig.h"

struct link {
    struct clock clock;
    struct tls_client *client;
    struct tls_server *server;
    size_t piece; /* feeds this many bytes at a time; 0 for all at once */
};

/* What came of one connection with a request and a reply. Its bytes live in the test's arena. */
struct talk {
    bool succeeded;
    struct tls_info info;
    struct error client_error;
    struct error server_error;
    int alert; /* that the server received */
    struct bytes session;
    struct bytes client_wire;
    struct bytes server_wire;
};

void link_open(struct link *link, struct tls_server_options options);
void link_close(struct link *link);
/* Fails the test if plaintext is changed, or reaches a server that the client refuses. */
struct talk link_talk(struct link *link, struct tls_options options);
