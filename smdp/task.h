/* One call to the server: its memory, its transaction, and the events that are emitted once that commits. */
#pragma once

#include "smdp/records.h"

struct smdp_task {
    struct smdp *smdp;
    struct store *store;
    struct arena *arena;
    struct arena own_memory;
    millis now;
    enum smdp_role role;  /* who speaks in the trace */
    struct bytes subject; /* the EID that the next events are about, or absent */
    struct smdp_held_event *events;
    struct smdp_held_event **events_end;
    bool refused;
    struct smdp_failure failure;
};

/* First ends the orders and sessions whose time is up. `arena` is NULL for one of the task's own. */
void smdp_begin(struct smdp_task *task, struct smdp *smdp, struct arena *arena);
/* The same, and ends nothing. */
void smdp_task_init(struct smdp_task *task, struct smdp *smdp, struct arena *arena);
/* Commits, or rolls back if the task was refused, and releases it. */
MUST_CHECK bool smdp_conclude(struct smdp_task *task, struct smdp_failure *failure);
/* Passes on `json`, or releases it. */
json_t *smdp_conclude_with(struct smdp_task *task, json_t *json, struct smdp_failure *failure);

/* An operator's call fails. As a macro it has the value false. */
PRINTF_LIKE(3, 4)
void smdp_refuse(struct smdp_task *task, enum smdp_failure_kind kind, const char *format, ...);
#define SMDP_REFUSE(...) (smdp_refuse(__VA_ARGS__), error_false())

PRINTF_LIKE(5, 6)
void smdp_note(struct smdp_task *task, enum trace_layer layer, enum party party, const char *name,
               const char *format, ...);
enum party smdp_party(enum smdp_role role);
#define SMDP_STATE(task, name, ...)                                                                          \
    smdp_note((task), TRACE_STATE, smdp_party((task)->role), (name), __VA_ARGS__)
#define SMDS_STATE(task, name, ...) smdp_note((task), TRACE_STATE, PARTY_SMDS, (name), __VA_ARGS__)
#define SMDP_FINDING(task, culprit, name, ...)                                                               \
    smdp_note((task), TRACE_FINDING, (culprit), (name), __VA_ARGS__)

/* Rows (rows.c). `clause` follows "SELECT * FROM table". A damaged row fails the transaction and is left out.
 */

struct smdp_rows {
    void **items;
    size_t count;
};

struct smdp_rows smdp_select(struct smdp_task *task, const struct smdp_table *table, const char *clause,
                             struct store_values values);
/* The first record, or NULL. */
void *smdp_find(struct smdp_task *task, const struct smdp_table *table, const char *clause,
                struct store_values values);
/* Inserts a record whose id is 0 and sets that; else writes it again. */
void smdp_save(struct smdp_task *task, const struct smdp_table *table, void *record);
/* Of a table, or of the orders in a state. */
uint64_t smdp_total(struct smdp_task *task, struct store_value item);
/* NULL, failing the transaction, if stored bytes do not decode. */
const void *smdp_decode_stored(struct smdp_task *task, const struct der_type *type, struct bytes der);
#define SMDP_STORED(task, name, der) ((const struct name *)smdp_decode_stored((task), &name##_type, (der)))

/* Profiles (profiles.c) */

/* Refuses the task if there is none. */
const struct smdp_profile *smdp_require_profile(struct smdp_task *task, const char *name);
MUST_CHECK bool smdp_survey(struct smdp_task *task, const struct smdp_profile *profile,
                            struct saip_survey *survey);

/* Orders (orders.c, subscriber.c) */

struct smdp_order_record *smdp_find_order(struct smdp_task *task, int64_t id);
/* Refuses the task if there is none. */
struct smdp_order_record *smdp_require_order(struct smdp_task *task, uint64_t id);
const char *smdp_state_name(const struct smdp_order_record *order);
bool smdp_order_is_open(const struct smdp_order_record *order);
/* These save the order. `state` is one in which it is over; `reason` is NULL only for SMDP_INSTALLED. */
void smdp_finish_order(struct smdp_task *task, struct smdp_order_record *order, enum smdp_order_state state,
                       const char *reason);
/* An attempt failed, and another may follow. */
void smdp_postpone_order(struct smdp_task *task, struct smdp_order_record *order, const char *reason);
const char *smdp_order_code(struct smdp_task *task, const struct smdp_order_record *order,
                            struct error *error);

/* Gives a new record its ICCID, IMSI, keys and metadata. */
MUST_CHECK bool smdp_assign_subscriber(struct smdp_task *task, const struct smdp_order *order,
                                       struct smdp_order_record *record);
/* Each fails the transaction if it gives nothing. */
const struct sgp32_store_metadata_request *
smdp_order_metadata(struct smdp_task *task, const struct smdp_order_record *order, const char *own_address);
struct bytes smdp_order_package(struct smdp_task *task, const struct smdp_order_record *order);
/* From OpenSSL's generator. */
struct bytes smdp_secret(struct arena *arena, size_t len);

/* Events (events.c) */

/* Gives the event its id. */
MUST_CHECK bool smdp_add_event(struct smdp_task *task, struct smdp_event_record *event);
void smdp_remove_events_of(struct smdp_task *task, const struct smdp_order_record *order);
/* Refuses the task if there is none. */
const struct smdp_event_record *smdp_require_event(struct smdp_task *task, uint64_t id);

/* Notifications (handle_notification.c) */

/* The metadata in a notification's signed data, and the whole of that if it is an installation's result. */
const struct sgp22_notification_metadata *
smdp_read_notification(struct smdp_task *task, struct bytes signed_data,
                       const struct sgp22_profile_installation_result_data **result);
