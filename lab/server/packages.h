/* The profile packages of `serve --profiles`. */
#pragma once

#include "lab/server/server.h"

/* Gives the SM-DP+ each file of the folder, under a name made from the file's. */
MUST_CHECK bool server_offer_packages(struct server *server, const char *folder, struct error *error);
