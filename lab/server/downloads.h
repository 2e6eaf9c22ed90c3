/* What a server has for profile downloads: its SM-DP+ and SM-DS, and the eIM's way to them and to others. */
#pragma once

#include "lab/server/settings.h"
#include "lab/server/tls.h"
#include "lab/world/network.h"

struct server;

/* The SM-DP+ or the SM-DS. All {0} if it is switched off. */
struct server_site {
    struct server_tls tls;
    struct smdp_http binding;
    struct http_server *listener;
    const char *url;             /* where clients on this machine find it */
    struct smdp_addresses names; /* what it answers to */
};

/* Starts as {0}, and must not move. */
struct server_downloads {
    struct trace trace; /* apart from the eIM's, which has the relayed calls too */
    struct trace_reader log;
    struct smdp *smdp; /* NULL if it is switched off */
    struct server_site sites[SMDP_ROLE_COUNT];
    struct network *network; /* all that the eIM may reach */
    struct tls_client *tls;
};

/* Once ESipa and the API listen, and the eIM is made. */
MUST_CHECK bool server_downloads_start(struct server *server, struct error *error);
/* Adds the hosts of --reach, and then the SM-DP+ and SM-DS under all their names. */
MUST_CHECK bool server_downloads_join(struct server *server, struct network *network, struct error *error);
/* After the eIM, and before the loop. */
void server_downloads_free(struct server_downloads *downloads);
