/* The real socket at which eIMs reach a simulated device. It stays open through restarts and power cuts, so
 * its address is stable; a caller whom nobody takes is reset. */
#pragma once

#include "ipa/ipa.h"
#include "lab/world/keys.h"

/* The port that the IPA believes it has. */
#define DOORWAY_PORT 4433

/* It starts as {0}, and must not move once open. */
struct doorway {
    struct arena arena;
    struct tcp_listener *listener;  /* NULL unless the device takes injections */
    struct tls_server *tls;         /* if the IPA is the TLS server */
    struct eim_injection injection; /* what an eIM's operator would be told */
    bool (*take)(void *context, struct tcp_socket *tcp);
    void *context;
};

/* Set `take` and `context` first. It does nothing unless the device's description has "injection". Call
 * doorway_close whether or not it succeeded. */
MUST_CHECK bool doorway_open(struct doorway *doorway, struct loop *loop, const struct lab_keys *keys,
                             const json_t *description, struct error *error);
/* After the IPA has gone. */
void doorway_close(struct doorway *doorway);
