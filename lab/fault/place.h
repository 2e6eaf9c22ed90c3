/* The faults in force at one place: a server, or a card with its IPA and modem. Seams ask here. */
#pragma once

#include "lab/fault/catalogue.h"
#include "lab/world/keys.h"
#include "smdp/smdp.h"

struct device;
struct ipa;

/* What the user set, which its plain faults share. */
struct fault_origin {
    json_t *given;
    int64_t strikes;
    size_t settings;
};

struct fault_setting {
    struct fault_setting *next;
    const struct fault_kind *kind;
    json_t *parameters; /* checked, with the defaults: read them with lab/input/validate.h */
    struct fault_origin *origin;
    int64_t times;     /* still to strike */
    int64_t skip;      /* chances to let pass first */
    struct bytes kept; /* for the seam's own use; freed with the setting */
};

/* It starts as {0} with those of the members above the gap that apply; what they point to outlives it. */
struct faults {
    struct lab_keys *keys;
    const struct clock *clock;
    const struct trace *trace;
    /* A server */
    const char *host;
    enum certs_role tls_role;
    struct tls_server *tls;
    struct certs_identity identity; /* its true one */
    struct certs_names tls_names;   /* what that covers, if more than `host` */
    bool own_certificate;           /* the user's, which the lab cannot issue again */
    /* Where it listens; unset for a transport that it lacks. */
    struct net_address stream_address, datagram_address;
    bool outside;     /* somebody else's, so its faults act at the device's sockets */
    bool no_resolver; /* its clients do not ask the lab's */
    struct eim *eim;
    struct smdp *smdp;
    enum smdp_role smdp_role;
    /* A device, or a card alone; fault_apply fills these in */
    struct euicc *euicc;
    struct ipa *ipa;
    struct device *device;
    struct bytes eid; /* a server is told it too */
    uint8_t eid_copy[EID_LEN];

    struct fault_setting *settings; /* the oldest first */
    struct buf signing_keys;        /* struct certs_key, from fault_add_key */
    struct buf seen;                /* the latest signatures and one-time keys that have passed, as TLVs */
    struct bytes last_package;      /* the latest GetEimPackage response that held an eUICC Package */
    struct net_address caller;      /* of the ESipa request being served */
    struct bytes last_poller;       /* the EID that it went to */
    bool iccid_changed;             /* in the download under way */
};

/* The first setting of that name after `after`, or from the start for NULL, that can still strike. */
struct fault_setting *faults_next(const struct faults *faults, const char *name,
                                  const struct fault_setting *after);
/* Gives one setting a chance. If it takes it, that is counted and traced. */
bool faults_offer(const struct faults *faults, struct fault_setting *setting);
/* Gives the chance to each setting of that name until one takes it; NULL if none does. `function` is the one
 * being called, or NULL; a setting that has "function" is kept to that. */
const struct fault_setting *faults_strike(const struct faults *faults, const char *name,
                                          const char *function);

/* For fault.c. */
void faults_add(struct faults *faults, const json_t *plain, struct fault_origin *origin);
/* With `report`, a fault that ends without having struck is a finding. */
void faults_remove(struct faults *faults, struct fault_setting *setting, bool report);

/* Reports the faults that never struck, and frees what is held. It calls no party. */
void faults_finish(struct faults *faults);
