/* The parts of injection: where a device is, what it is sent, when it is called, and the connection. */
#pragma once

#include "eim/exchange.h"
#include "eim/injection.h"

/* injection_address.c */

/* In the exchange's arena; NULL if the device has none. */
const struct eim_injection *eim_injection_find(struct eim_exchange *exchange, struct bytes eid);
/* Refuses the call if it is unfit. NULL removes it. */
void eim_injection_save(struct eim_exchange *exchange, struct bytes eid,
                        const struct eim_injection *injection);
/* Adds "injection" to a device's view, if it has one. */
void eim_injection_describe(struct eim_exchange *exchange, struct bytes eid, json_t *device);

/* transfer.c: TransferEimPackage for the exchange's device, as bytes */

/* What a call that has ended leaves for the next. It starts as {0}. */
struct eim_transfer {
    int64_t operation_id;          /* that the call was for; 0 for acknowledgements */
    bool unanswered;               /* it may have run */
    struct bytes acknowledgements; /* the request that is owed, or absent; its owner frees it */
};

/* Absent if there is nothing to send. */
struct bytes eim_transfer_request(struct eim_exchange *exchange, struct eim_transfer *transfer);

enum eim_transfer_outcome {
    EIM_TRANSFER_UNREADABLE, /* see the error */
    EIM_TRANSFER_DONE,
    EIM_TRANSFER_PENDING,   /* the outcome follows in a call by the IPA */
    EIM_TRANSFER_SWITCHING, /* the card is about to restart */
};

MUST_CHECK enum eim_transfer_outcome eim_transfer_answered(struct eim_exchange *exchange,
                                                           struct eim_transfer *transfer,
                                                           struct bytes response, struct error *error);
/* The IPA has turned the call away unread, so it was no delivery. */
void eim_transfer_refused(struct eim_exchange *exchange, struct eim_transfer *transfer);

/* injector.c. All accept an eIM that does not inject, and a device that is not called. */

/* An operator has changed the device's queue or address; or its IPA has made a call. They act from the loop.
 */
void eim_injector_wake(struct eim *eim, struct bytes eid);
void eim_injector_hear(struct eim *eim, struct bytes eid);
/* After a commit: the device's address is no longer what it was. */
void eim_injector_forget(struct eim *eim, struct bytes eid);
/* Whether a request of the eIM's own awaits that device's response. */
bool eim_injector_awaits(const struct eim *eim, struct bytes eid);
/* Adds "failures" and "reason" while the device cannot be reached. */
void eim_injector_describe(const struct eim *eim, struct bytes eid, json_t *injection);
void eim_injector_free(struct eim *eim);

/* injection_link.c: one connection. Its callbacks come from the loop, and may free it. */

struct eim_link_events {
    /* TLS is established, and eim_link_send may be called. */
    void (*ready)(void *context);
    /* In ASN.1. Another request may follow if the connection is `kept`. */
    void (*answered)(void *context, struct bytes response, bool kept);
    /* The link is of no further use. Any request `may_have_run`, or is known not to have. */
    void (*failed)(void *context, const char *cause, bool may_have_run);
};

/* Copies `eid` and `injection`. */
MUST_CHECK struct eim_link *eim_link_open(struct eim *eim, const struct eim_injector_config *config,
                                          struct bytes eid, const struct eim_injection *injection,
                                          const struct eim_link_events *events, void *context,
                                          struct error *error);
void eim_link_send(struct eim_link *link, struct bytes request);
/* Accepts NULL. */
void eim_link_free(struct eim_link *link);
