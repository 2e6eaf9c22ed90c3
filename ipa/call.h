/* One call to a server, as the procedures hand it to a carrier. */
#pragma once

#include "ipa/association.h"

struct ipa_function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response; /* NULL if the function has none */
};

/* In its ASN.1 form; another binding translates by the types. It is of ESipa if the server is an eIM, else of
 * ES9+ or ES11. */
struct ipa_call {
    const struct ipa_eim *eim;       /* on whose visit it is made, if on any */
    const struct ipa_server *server; /* both live as long as the cycle; the next call may have others */
    const struct ipa_function *function;
    struct bytes request;
    millis pause; /* to wait first, with no connection */
};

enum ipa_failure {
    IPA_NO_ANSWER,
    IPA_UNUSABLE, /* nothing was sent, and trying again will not help: the server cannot be trusted, say */
    IPA_REFUSED,  /* the server answered that the function did not run */
};
