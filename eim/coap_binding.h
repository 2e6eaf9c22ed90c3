/* ESipa over CoAP (SGP.32 6.2). It serves what the HTTP binding does, and answers with the code that is
 * written like the status: 4.22 for 422. */
#pragma once

#include "eim/http_binding.h"

/* Lives inside its owner, for as long as the server does. */
struct eim_coap {
    const struct eim_http *http; /* its eIM, and its `intercept` */
    const char *path;            /* NULL for EIM_HTTP_PATH */
};

/* For coap_server_new, once the caller has set `address` and `tls`. */
struct coap_server_options eim_coap_server_options(struct eim_coap *binding);
