/* Stored notifications, and their way to their receivers (SGP.32 3.7). */
#pragma once

#include "eim/exchange.h"

struct eim_notification {
    struct eim_row row;
    struct bytes eid;
    millis received_at;
    struct bytes signed_data;
    struct bytes pending;  /* a PendingNotification as received, since its receiver verifies it too */
    struct bytes receiver; /* its address in lower case */
    int64_t seq_number;

    enum eim_forwarding_state state;
    /* When it is tried next. Of a device's pending ones for one receiver, only the lowest has this. */
    struct der_int due_at;
    unsigned attempts;
    const char *reason;
    millis finished_at;
};

/* NULL for a damaged row, which fails the transaction. */
struct eim_notification *eim_notification_read(struct eim_exchange *exchange, const struct store_row *row);
/* Of the exchange's device. False if it is stored already. */
MUST_CHECK bool eim_notification_keep(struct eim_exchange *exchange,
                                      const struct sgp22_notification_metadata *metadata,
                                      struct bytes signed_data, struct bytes pending);

/* Posts what is due, for as long as it lives. */
NEVER_NULL struct eim_forwarder *eim_forwarder_new(struct eim *eim);
/* Gives up the posts under way; they are made again after a restart. Accepts NULL. */
void eim_forwarder_free(struct eim_forwarder *forwarder);
