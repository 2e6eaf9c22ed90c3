/* ES9+ and ES11 over HTTP in both bindings (SGP.22 6.2 to 6.6). */
#pragma once

#include "core/net/net.h"
#include "smdp/server.h"

/* It starts as {0} but for `binding`; the listener frees the body. */
struct smdp_http_answer {
    enum es9_binding binding; /* of the request, and so of the answer */
    uint16_t status;
    struct buf body; /* in that binding with status 200, ignored with 204, otherwise text */
    bool drop;       /* close the connection instead of answering */
};

/* One for each listener. It lives inside its owner for as long as that does. `smdp` may be set after the
 * listener is made, when its port is known, but before the loop runs. */
struct smdp_http {
    struct smdp *smdp;
    enum smdp_role role;
    /* Optional. Gets every request whose path, method and content type are right, and that decodes if it is
     * ASN.1, in place of smdp_http_serve. So it may drop the request or answer it itself, or call
     * smdp_http_serve and then drop or change that. */
    void (*intercept)(void *context, enum es9_function function, struct bytes request,
                      struct smdp_http_answer *answer);
    void *context;
};

/* For http_server_new, once the caller has set `address` and `tls`. */
struct http_server_options smdp_http_server_options(struct smdp_http *binding);

/* Runs the request and sets status and body. */
void smdp_http_serve(struct smdp *smdp, enum smdp_role role, enum es9_function function, struct bytes request,
                     struct smdp_http_answer *answer);
