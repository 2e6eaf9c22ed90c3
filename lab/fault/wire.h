/* Where the faults of TCP and UDP strike, and tls-alert. */
#pragma once

#include "core/net/net.h"
#include "lab/fault/place.h"

/* For a net_judge. False if the passage is none of that server's, or no fault strikes. */
bool wire_judge(const struct faults *server, const struct net_passage *passage, struct net_fate *fate);
