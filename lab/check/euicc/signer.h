/* The eIMs that a case signs as, and how they get onto the card. */
#pragma once

#include "lab/check/euicc/slot.h"

/* Every eIM that the suite adds has an id that ends so, by which it is found and removed. */
#define SIGNER_DOMAIN "check.lab.test"
#define GUEST "guest." SIGNER_DOMAIN
#define SECOND_GUEST "second." SIGNER_DOMAIN
#define STRANGER "nobody." SIGNER_DOMAIN

struct signer {
    const char *id;
    struct certs_key key;
    int64_t counter;     /* the last that was used */
    int64_t token;       /* 0 for none */
    const char *ci;      /* its euiccCiPKId in hex, or NULL for the card's first */
    bool outlasts_cases; /* the card had it before the run, and keeps it */
};

/* The eIM that the card has and whose key is known; on a card without any, one that AddInitialEim adds. A
 * case spends only single counters of it, and tries all else on a guest. */
struct signer *signer_main(struct check *check);
/* Not on the card yet. It has the lab's signing key. */
struct signer *signer_new(struct check *check, const char *id);
/* The same, added by the main eIM. */
struct signer *signer_guest(struct check *check, const char *id, bool with_token);
struct certs_key signer_other_key(struct check *check, enum certs_curve curve);

/* The JSON member eimPublicKeyData, and a whole EimConfigurationData. `further` starts with a comma. */
const char *signer_key_member(struct check *check, const struct certs_key *key);
const char *signer_configuration(struct check *check, const struct signer *signer, const char *further);
#define ASK_FOR_TOKEN ", 'associationToken': -1"

/* What GetEimConfigurationData lists. */
json_t *signer_list(struct check *check);
/* NULL if the list has no such eIM. */
json_t *signer_find(const json_t *list, const char *id);
bool signer_is_the_suites(const json_t *entry);
/* Whether the card has no eIM, after a memory reset if that may be tried. */
bool signer_none_left(struct check *check, bool may_remove);
/* Leaves the card without an eIM, or skips the case. */
void signer_require_none(struct check *check);
