/* Servers outside the lab that the user has named, and so allowed. Looking one up blocks. */
#pragma once

#include "lab/world/network.h"

struct reach_server {
    const char *host; /* this and `port` are what is dialled */
    uint16_t port;
    struct net_address address; /* where that leads */
};

struct reach_list {
    const struct reach_server *servers;
    size_t count;
};

/* Each text is "HOST[:PORT]" or "HOST[:PORT]=ADDRESS:PORT". The list lives in the arena. */
MUST_CHECK bool reach_parse(struct arena *arena, const char *const *texts, size_t count,
                            struct reach_list *list, struct error *error);
MUST_CHECK bool reach_join(struct reach_list list, struct network *network, struct error *error);

/* "[::1]:443" gives "::1". */
const char *reach_host_of(struct arena *arena, const char *authority);
/* 443 if it names none; 0 unless it is "host", "host:port", "[IPv6]" or "[IPv6]:port". */
uint16_t reach_port_of(const char *authority);
MUST_CHECK bool reach_look_up(const char *host, uint16_t port, struct net_address *address,
                              struct error *error);
