/* A loop, and TCP ends that record what happens to them. */
#pragma once

#include "core/net/net.h"
#include "tests/support/support.h"

#define RIG_START SECONDS(1767225600) /* 2026-01-01 */

/* IN_BOTH_MODES(name) lists a TEST twice; rig_open then takes the mode from its state. */
extern enum loop_mode rig_modes[2];
#define IN_MODE(name, label, index) ((struct CMUnitTest){#name label, name, NULL, NULL, &rig_modes[index]})
#define IN_BOTH_MODES(name) IN_MODE(name, " in virtual time", 0), IN_MODE(name, " in wall time", 1)

struct rig {
    struct clock clock;
    struct loop *loop;
    enum loop_mode mode;
    size_t descriptors; /* open before the loop was made */
};

/* In virtual time unless the state says otherwise. */
NEVER_NULL struct rig *rig_open(void **state);
/* Also fails the test if a descriptor or a timer was left behind. */
void rig_close(struct rig *rig);
void rig_run(struct rig *rig, millis duration);

/* In virtual time the condition must hold with no time passing. */
#define RUN_UNTIL(rig, condition)                                                                            \
    for (size_t turns = 0; !(condition); turns++)                                                            \
    rig_turn((rig), turns, #condition)
void rig_turn(struct rig *rig, size_t turns, const char *awaited);

struct end {
    struct tcp_socket *tcp;
    struct buf received;
    size_t connected;
    size_t receipts;
    size_t drained;
    size_t ended;
    struct error error; /* empty after an orderly end */
    /* Optional: runs inside every callback, once it is recorded. */
    void (*react)(struct end *end);
    void *context;
};

extern const struct tcp_events end_events;
void end_connect(struct end *end, struct rig *rig, const struct net_address *to);
void end_send(struct end *end, const char *text);
void end_close(struct end *end);
/* Closes it and forgets what it recorded. */
void end_free(struct end *end);

/* Two connected ends. */
struct pair {
    struct tcp_listener *listener;
    struct end client;
    struct end server;
    struct error refusal;
};

void pair_listen(struct pair *pair, struct rig *rig, const char *at);
void pair_open(struct pair *pair, struct rig *rig);
void pair_free(struct pair *pair);

/* A blocking socket that the loop knows nothing of, bound to a free loopback port. */
int outside_socket(int type, struct net_address *address);
/* A listener whose backlog is full, so that the kernel answers no further connect. */
struct deaf_port {
    struct net_address address;
    int listener, waiting;
};
struct deaf_port deaf_port_open(void);
void deaf_port_close(const struct deaf_port *port);
/* Skips the test on a machine without ::1. Call it before acquiring anything. */
void require_ipv6(void);
/* Bytes in which a loss, a repeat or a swap shows. */
struct bytes pattern(size_t len);

/* A PKI that is valid from a day before RIG_START for a year. It is freed when the program ends. */
const struct certs_pki *rig_pki(enum certs_curve curve, uint64_t seed);
struct tls_identity rig_identity(const struct certs_pki *pki);
/* For CERTS_EIM_HOST at RIG_START, anchored in the CI. */
struct tls_options rig_tls_options(const struct certs_pki *pki);
