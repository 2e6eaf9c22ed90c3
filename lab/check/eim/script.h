/* The scripted IPA: package retrieval in steps, between which a case can do what no IPA would. */
#pragma once

#include "lab/check/eim/calls.h"
#include "lab/check/eim/chip.h"
#include "lab/check/eim/desk.h"

#define ORDER_ENABLE "{'psmoList': [{'enable': {'iccid': '" ICCID_B "'}}]}"
#define ORDER_LIST "{'psmoList': [{'listProfileInfo': {}}]}"
#define SIGNED_DATA "euiccPackageResultSigned.euiccPackageResultDataSigned"

/* What a poll has brought. */
struct work {
    json_t *response;     /* the GetEimPackageResponse */
    struct bytes package; /* the EuiccPackageRequest as it came, if that is what it is */
};

/* One order on its way. */
struct job {
    json_t *operation;
    struct work work;
    json_t *package; /* its EuiccPackageSigned */
    json_t *result;  /* the card's EuiccPackageResult */
};

struct work script_read_work(struct check *check, struct call_reply reply);
struct work script_poll(struct check *check);
/* An eIM may ask for data, or list what is on the card, whenever it likes. This answers such a request, and
 * is false for any other. */
bool script_serve_errand(struct check *check, struct work work);
/* Polls until the response matches, serving errands. */
struct work script_await(struct check *check, const char *what, const json_t *pattern);
/* The same until there is something else than an errand, or nothing. */
struct work script_drain(struct check *check);

/* The IpaEuiccData for a request. */
NEVER_NULL json_t *script_data(struct check *check, const json_t *request);
/* The card's EuiccPackageResult. */
NEVER_NULL json_t *script_load(struct check *check, struct bytes package);
/* A ProvideEimPackageResult with that alternative of EimPackageResult. */
NEVER_NULL json_t *script_result(struct check *check, const char *alternative, const json_t *content);
/* Sends that, expects it to be taken, and removes from the card what is acknowledged. */
NEVER_NULL json_t *script_provide(struct check *check, const char *alternative, const json_t *content);
void script_expect_acknowledged(struct check *check, const json_t *response, const json_t *seq_number);

/* Expects the operation's package, and has the card run it. */
struct job script_run(struct check *check, json_t *operation);
/* That and the result's delivery. */
struct job script_complete(struct check *check, json_t *operation);
/* script_run of a new order, as a case's preparation. */
struct job script_prepare(struct check *check, const char *order);
/* Provides the job's result along with the card's pending notifications, and gives those. */
NEVER_NULL json_t *script_provide_with_notifications(struct check *check, const struct job *job,
                                                     json_t **notifications);
/* A copy of the result's signed data, with those members replaced. */
NEVER_NULL json_t *script_altered(struct check *check, const struct job *job, const json_t *members);
/* Signs that as the card would. */
NEVER_NULL json_t *script_forged(struct check *check, const struct job *job, const json_t *members);
