/* What an eIM is checked with: a device, the servers of a download, and a way to give it orders. */
#pragma once

#include "lab/check/eim/adapter.h"
#include "lab/check/eim/line.h"
#include "lab/check/suite.h"
#include "lab/world/world.h"

/* For a case's `needs`. */
enum {
    NEEDS_DEVICE = 1, /* it is registered, if there is a way to */
    NEEDS_ORDERS = 2, /* that too, and an adapter, and the eIM's signing key */
};

enum {
    MOST_INJECTIONS = 16
};

/* What lasts for a run. */
struct eim_target {
    struct world_settings settings;
    struct outside_eim outside;
    struct adapter adapter;
    bool key_known;
    uint16_t coap_port;        /* 0 if none was named */
    struct net_address listen; /* of the first of the lab's servers */
    const char *server_host;
    millis patience;
};

enum rsp_place {
    RSP_SMDP,
    RSP_SMDS,
    RSP_RECEIVER, /* a second SM-DP+, which only takes notifications */
    RSP_PLACE_COUNT,
};

struct rsp_site {
    struct eim_bench *bench;
    const char *address; /* as orders and profiles name it */
    struct smdp_http binding;
    struct tls_server *tls;
    struct http_server *http;
    json_t *requests; /* each RemoteProfileProvisioningRequest that it has got */
    bool down;        /* it answers 503 */
};

/* The lab's SM-DP+ and SM-DS, and what a case has them do wrong. */
struct rsp {
    struct smdp *smdp;
    struct rsp_site sites[RSP_PLACE_COUNT];
    enum es9_code refusals[ES9_FUNCTION_COUNT];
    bool signs_other_address;
    bool changes_metadata;
};

/* The device of the moment. */
struct chip {
    struct euicc *card;
    const char *eid;
    struct certs_euicc credential;
    int64_t token;
    uint8_t channel;
    bool registered;
    const char *features; /* its IpaCapabilities, as the items of a JSON array */
    json_t *told;         /* the members of IpaEuiccData that the eIM has been given */
};

struct eim_bench {
    struct check *check;
    struct eim_target *target;
    struct world world;
    struct rng rng;
    struct net_address address;
    const char *host;
    const char *authority;
    const char *path;
    json_t *configuration; /* the eIM's EimConfigurationData */
    struct line line;      /* for ESipa */
    struct tcp_listener *door;
    struct line injections[MOST_INJECTIONS]; /* what has come to the door */
    size_t injection_count;
    struct coap_line coap;
    bool json_binding;
    bool over_coap;
    struct chip chip;
    struct rsp rsp;
};

static inline struct eim_bench *eim_bench_of(const struct check *check)
{
    return check_bench(check);
}

/* As json_pack, and the check keeps it. */
NEVER_NULL json_t *eim_bench_pack(struct check *check, const char *format, ...);
struct bytes eim_bench_encode(struct check *check, const struct der_type *type, const json_t *json);
/* For a failure's text. */
NEVER_NULL const char *eim_bench_text(struct check *check, const json_t *json);
/* The member, which has to be there. */
NEVER_NULL json_t *eim_bench_member(struct check *check, const char *what, const json_t *json,
                                    const char *path);

/* A time on the bench's clock, as long from now as the eIM is given for anything. */
millis eim_bench_deadline(const struct check *check);
/* Runs the loop until one of the bench's sockets has news, or for a moment. False once the deadline has
 * passed. */
bool eim_bench_wait(struct check *check, millis deadline);
/* Gives the eIM time to do what it should not. */
void eim_bench_linger(struct check *check);
