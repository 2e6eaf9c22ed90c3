/* httpParams (SGP.32 5.9.24): how a profile reaches the network. It is a run of the toolkit objects that OPEN
 * CHANNEL takes: bearer description, network access name, login and password. */
#pragma once

#include "core/wire/toolkit_values.h"

enum {
    /* The most that connectivity_put writes: what leaves OPEN CHANNEL room for an IPv6 destination. */
    CONNECTIVITY_MAX_LEN = 200
};

/* The bytes are values for toolkit_put. They point into the input, and are absent if it has none. */
struct connectivity {
    struct bytes bearer;
    struct bytes access_name;
    const char *apn;    /* the access name with dots, or NULL; a peer's text, so escape it */
    struct bytes login; /* text strings: the coding scheme comes first */
    struct bytes password;
};

/* Appends the default bearer and whichever of the three is not NULL; a password alone follows an empty login.
 * Login and password are printable ASCII. On failure `out` is as it was. */
MUST_CHECK bool connectivity_put(struct buf *out, const char *apn, const char *login, const char *password,
                                 struct error *error);

/* Skips unknown objects. Also takes a profile header's whole connectivityParameters, which some cards return.
 * `apn` lives in the arena. On failure `parameters` is as it was. */
MUST_CHECK bool connectivity_parse(struct arena *arena, struct bytes http_params,
                                   struct connectivity *parameters, struct error *error);

/* The characters of a login or password; absent if there is none, or if they are not coded a byte each. */
struct bytes connectivity_text(struct bytes text_string);
