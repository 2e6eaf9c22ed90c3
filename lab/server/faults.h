/* The faults of a server and of its simulated devices. */
#pragma once

#include "lab/server/server.h"

/* Once all listen and the devices are made: joins the seams, and sets the faults of the settings. */
MUST_CHECK bool server_faults_start(struct server *server, struct error *error);
/* Before anything else is freed. */
void server_faults_finish(struct server *server);
