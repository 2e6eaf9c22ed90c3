/* An eIM that is not the lab's: where it is, and what a card must hold to be managed by it. */
#pragma once

#include "lab/operator/client.h"
#include "lab/world/reach.h"

/* As the user gave them; NULL if not. */
struct outside_options {
    const char *url;
    const char *configuration_file;
    const char *signing_file; /* a certificate; with the next two it stands in for a configuration */
    const char *id;
    const char *anchor_file;
    const char *api_url;
    const char *api_token;
    const char *const *further_servers; /* "HOST[:PORT]" or "HOST[:PORT]=ADDRESS:PORT" */
    size_t further_count;
};

struct outside_eim {
    struct arena arena;
    const char *url_host;
    const char *card_host; /* the one that the configuration names */
    const char *id;
    const char *path; /* NULL for the standard's */
    bool coap;
    struct net_address address;
    struct bytes configuration;  /* an EimConfigurationData */
    struct reach_list further;   /* SM-DP+ and SM-DS servers for direct downloads */
    struct operator_client *api; /* NULL unless it is an eimlab server whose API was given */
};

/* Looks up the URL's host, which blocks. Call outside_eim_free whether or not it succeeded. */
MUST_CHECK bool outside_eim_load(struct outside_eim *eim, const struct outside_options *options,
                                 struct error *error);
void outside_eim_free(struct outside_eim *eim);

/* Whichever of the two hosts a device dials, it reaches the URL's address. */
MUST_CHECK bool outside_eim_join(const struct outside_eim *eim, struct network *network, struct error *error);
/* Adds to a device's description what it needs there, unless it says so itself: the URL's transport and path;
 * a sequence number above those of any earlier run, since the eIM remembers them; and with `fresh_eid` a
 * random EID. */
void outside_eim_describe(const struct outside_eim *eim, json_t *description, bool fresh_eid);
