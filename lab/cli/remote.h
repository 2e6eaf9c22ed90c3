/* What the commands that call a running server share: finding it, calling it, and showing its answers. */
#pragma once

#include "lab/cli/commands.h"
#include "lab/input/document.h"
#include "lab/operator/client.h"

/* --api, --token, --state, --json */
extern const struct cli_option remote_options[];
/* --limit, --all */
extern const struct cli_option remote_list_options[];
extern const struct cli_option remote_eid_option[];

struct remote {
    const struct cli_arguments *arguments;
    struct arena *arena;
    struct operator_client *client;
    struct document input; /* for the verb to load a file or to build a body in */
    json_t *answer;        /* to the last call; it lasts until the next */
    uint16_t status;       /* of the last call; 0 if no answer came */
    struct buf out;        /* for people; printed at the end, unless --json asked for `answer` instead */
    struct error error;
    enum exit_status failure; /* the status if the verb fails; bad usage unless a call says otherwise */
};

/* `verb` returns false once it has set the error. */
enum exit_status remote_run(const struct cli_arguments *arguments, bool (*verb)(struct remote *remote));
/* Defines run_VERB, for a command's `run`. */
#define REMOTE_VERB(verb)                                                                                    \
    static enum exit_status run_##verb(const struct cli_arguments *arguments)                                \
    {                                                                                                        \
        return remote_run(arguments, verb);                                                                  \
    }

MUST_CHECK bool remote_call(struct remote *remote, struct operator_request request);
/* Calls "COLLECTION/ID" followed by `rest`, for the id that is the first operand. */
MUST_CHECK bool remote_call_by_id(struct remote *remote, const char *method, const char *collection,
                                  const char *rest);
/* Makes `remote->input` the JSON object that `operand` is, or the one in the file that it names. */
MUST_CHECK bool remote_read_object(struct remote *remote, const char *operand);
/* The path of the device that the first operand names; NULL on failure. */
MUST_CHECK const char *remote_device_path(struct remote *remote);
/* Appends "name=value&" if `option` was given. */
void remote_add_query(const struct remote *remote, struct buf *path, const char *name, const char *option);

/* Operations */

/* --wait, --timeout */
extern const struct cli_option remote_wait_options[];
extern const struct cli_option remote_expiry_option[];
/* 0 if the user does not want to wait. */
MUST_CHECK bool remote_read_timeout(struct remote *remote, millis *timeout);
/* Queues `remote->input` for the device that the first operand names, follows it if asked to, and shows it.
 */
MUST_CHECK bool remote_queue(struct remote *remote);
/* Only queues it; the answer is the operation. */
MUST_CHECK bool remote_submit(struct remote *remote);
bool remote_operation_is_over(const json_t *operation);
void remote_add_operation(struct buf *out, const json_t *operation);
/* Whether the operation that is the last answer succeeded; the error says why not. */
MUST_CHECK bool remote_judge_operation(struct remote *remote);
/* Between two looks at something that has been awaited for so long. */
void remote_pause(millis waited);

/* Orders */

#define REMOTE_ORDERS "/api/v1/smdp/orders"

/* Queues the trigger in `remote->input` and follows `order`, which it keeps up to date, to its end. True if
 * it is installed. The answer is the last operation, or a call's refusal. `by_eid`: the trigger does not name
 * the order, so it may fetch others. */
MUST_CHECK bool remote_follow_order(struct remote *remote, json_t *order, bool by_eid, millis timeout);

/* Lists */

struct remote_column {
    const char *heading; /* NULL ends a table */
    const char *key;
    /* Optional: appends the cell in place of the member's plain text. */
    void (*show)(struct buf *out, const json_t *member);
};

/* Fetches as many pages as the options ask for, and shows them. `path` ends with ? or &, and is freed. */
MUST_CHECK bool remote_list(struct remote *remote, struct buf *path, const struct remote_column *columns);

/* Whatever these append is safe for a terminal. */

/* A value on one line, without JSON's quotes and brackets. */
void remote_add_value(struct buf *out, const json_t *value);
/* One row for each object of the array. */
void remote_add_table(struct buf *out, const json_t *rows, const struct remote_column *columns);
/* One line for each member, but for those named in `except`, which ends with NULL. */
void remote_add_members(struct buf *out, const json_t *object, const char *const *except);
void remote_add_profiles(struct buf *out, const json_t *profiles);
