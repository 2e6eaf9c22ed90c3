/* What the IPAe knows of the terminal in this session, and the one command that is outstanding.
 * Clauses are those of TS 102 223. */
#pragma once

#include "core/wire/wire.h"

enum {
    IPAE_PROFILE_LEN = 40, /* no later byte matters here */
    IPAE_IMEI_SIZE = 17,
};

enum ipae_subscription {
    IPAE_SUBSCRIPTION_WANTED,
    IPAE_SUBSCRIBED,
    IPAE_SUBSCRIPTION_REFUSED,
};

struct ipae_terminal {
    const struct trace *trace;
    uint8_t profile[IPAE_PROFILE_LEN];
    uint8_t number;
    struct toolkit_details outstanding; /* type 0: none */
    enum ipae_subscription subscription;
    bool imei_wanted;
    char imei[IPAE_IMEI_SIZE]; /* empty until it is known */
};

/* A terminal response. Even an unreadable one holds the objects that came before the damage. */
struct ipae_reply {
    uint8_t command; /* the type of the command that it was awaited for */
    struct toolkit_pdu pdu;
    bool readable;
    bool performed;
    struct error error; /* unless it was performed */
};

void ipae_terminal_init(struct ipae_terminal *terminal, struct bytes profile, const struct trace *trace);
bool ipae_terminal_can(const struct ipae_terminal *terminal, enum toolkit_facility facility);
/* False, naming what is missing, if no eIM can be reached through this terminal. */
MUST_CHECK bool ipae_terminal_suffices(const struct ipae_terminal *terminal, struct error *error);

/* Numbers a command and notes it as outstanding. Add its objects, then toolkit_end. */
size_t ipae_begin_command(struct ipae_terminal *terminal, struct buf *out, enum toolkit_command type,
                          uint8_t qualifier, uint8_t destination);
/* Ends the outstanding command, whatever the bytes are. False if there was none. */
MUST_CHECK bool ipae_read_reply(struct ipae_terminal *terminal, struct bytes response,
                                struct ipae_reply *reply);

/* SET UP EVENT LIST and the question for the IMEI, while they are wanted. */
bool ipae_terminal_command(struct ipae_terminal *terminal, struct buf *out);
void ipae_terminal_reply(struct ipae_terminal *terminal, const struct ipae_reply *reply);
