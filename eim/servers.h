/* How the core reaches SM-DP+ and SM-DS servers: ASN.1 values out and back, whatever carries them. */
#pragma once

#include "core/wire/wire.h"

struct eim_server_answer {
    const char *failure;    /* why there is no reply, or NULL */
    bool hopeless;          /* the call could not be made at all, so another try is of no use */
    bool has_own_status;    /* the reply's subject and reason are codes that the server gave */
    struct es9_reply reply; /* to AuthenticateClient, in the form of the kind of server that answered */
};

struct eim_server_call {
    enum es9_function function;
    bool to_smds; /* as far as the caller knows; an event may lead to a further one */
    struct bytes address;
    struct bytes eid; /* on whose behalf, for the trace */
    const struct sgp22_remote_profile_provisioning_request *request;
    /* Called once, from the loop, unless the call is abandoned. The answer lasts until it returns. */
    void (*answered)(void *context, const struct eim_server_answer *answer);
    void *context;
};

struct eim_servers {
    /* Keeps nothing that `call` points to. What it returns lasts until `answered` or `abandon`. */
    void *(*start)(void *context, const struct eim_server_call *call);
    void (*abandon)(void *started);
    void (*release)(void *context);
    void *context;
    struct clock *clock;
};

struct eim;

/* Turns on relaying and forwarding. eim_free releases the servers. */
void eim_attach_servers(struct eim *eim, struct eim_servers servers);
