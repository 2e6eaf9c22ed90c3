/* The simulated devices of `serve --devices`: registered with the server's eIM, and polling it. */
#pragma once

#include "lab/server/server.h"
#include "lab/world/device.h"

/* Whatever they dial, they reach `esipa`. NULL on failure. */
MUST_CHECK struct server_devices *server_devices_new(struct server *server, const struct net_address *esipa,
                                                     struct error *error);
/* Accepts NULL. */
void server_devices_free(struct server_devices *devices);
struct device *server_device_at(struct server_devices *devices, size_t index);
/* NULL if it is not one of them. Accepts NULL. */
struct device *server_device_find(const struct server_devices *devices, struct bytes eid);
struct dns_server *server_devices_resolver(const struct server_devices *devices);
/* `index` counts from 0. The same on every start, and never the lab's default EID. */
struct identifier_text server_device_eid(size_t index);
