/* What the files of this folder share: one request on its way through a route. */
#pragma once

#include "lab/api/api.h"
#include "lab/input/document.h"

enum api_status {
    API_OK = 200,
    API_CREATED = 201,
    API_ACCEPTED = 202,
    API_NO_CONTENT = 204,
    API_BAD_REQUEST = 400,
    API_UNAUTHORIZED = 401,
    API_FORBIDDEN = 403,
    API_NOT_FOUND = 404,
    API_METHOD_NOT_ALLOWED = 405,
    API_CONFLICT = 409,
    API_TOO_LARGE = 413,
    API_UNSUPPORTED_TYPE = 415,
    API_UNPROCESSABLE = 422,
    API_UNAVAILABLE = 503,
    API_NOT_STORED = 507,
};

struct api_call {
    struct api *api;
    const struct http_request *request;
    struct arena arena;
    struct bytes eid;     /* the path's {eid}, or absent */
    uint64_t id;          /* the path's {id} */
    const char *name;     /* the path's {name} */
    struct document body; /* for API_JSON_BODY: an object with known keys, none of them null */

    /* The answer: `json`, which the call owns, or else `content`; from 400 on, `error`. */
    enum api_status status;
    json_t *json;
    struct bytes content;
    const char *content_type;
    struct http_header header; /* a further one, if it has a name */
    struct error error;
};

/* False, once the status and error are set. */
typedef bool api_handler(struct api_call *call);

enum api_body {
    API_NO_BODY,
    API_JSON_BODY,
    API_CSV_BODY,
    API_PACKAGE_BODY, /* JSON, or else the bytes or hex of a package */
};

/* Lists of names end with NULL; a list that is NULL is empty. */
struct api_route {
    const char *method;
    const char *path; /* a segment may be {eid}, {id} or {name} */
    api_handler *handle;
    const char *const *query;
    const char *const *members; /* of a JSON body */
    enum api_body body;
    bool open;         /* needs no token */
    bool more_members; /* the handler checks those that are not listed */
};

/* Ended by a NULL method. The first path that matches is the resource. */
extern const struct api_route api_routes[];

api_handler api_list_routes, api_get_openapi, api_get_health, api_get_metrics, api_get_eim;
api_handler api_add_device, api_import_devices, api_list_devices, api_get_device, api_remove_device;
api_handler api_set_injection, api_remove_injection;
api_handler api_queue_operation, api_list_operations, api_get_operation, api_cancel_operation;
api_handler api_list_notifications;
api_handler api_list_faults, api_set_fault, api_clear_faults, api_list_fault_kinds;
api_handler api_set_coverage, api_poll_now, api_get_clock, api_advance_clock;
api_handler api_get_trace, api_list_trace, api_get_trace_event, api_get_capture;
api_handler api_get_console, api_get_console_file;
/* These run only if there is an SM-DP+, and the last line's if there is an SM-DS. */
api_handler api_get_smdp, api_list_profiles, api_put_profile, api_get_profile, api_remove_profile;
api_handler api_place_order, api_list_orders, api_get_order, api_release_order, api_cancel_order;
api_handler api_get_order_qr, api_list_smdp_notifications;
api_handler api_register_event, api_list_events, api_get_event, api_delete_event;

/* Answering */

/* For an error that is in `call->error` already. */
static inline bool api_refuse(struct api_call *call, enum api_status status)
{
    call->status = status;
    return false;
}
#define api_fail(call, status, ...) (error_format(&(call)->error, __VA_ARGS__), api_refuse((call), (status)))
bool api_eim_failed(struct api_call *call, const struct eim_failure *failure);
/* Takes over what the eIM returned, which is NULL if it failed. */
bool api_answer(struct api_call *call, json_t *json, const struct eim_failure *failure);
bool api_smdp_failed(struct api_call *call, const struct smdp_failure *failure);
bool api_smdp_answer(struct api_call *call, json_t *json, const struct smdp_failure *failure);
/* For a change that is stored: a failure to read it back must not pass for a refusal, so without `json` the
 * answer has just that member. Takes over both values. */
bool api_answer_change(struct api_call *call, json_t *json, const char *key, json_t *value);
void api_created(struct api_call *call, const char *location);
/* Gives the eIM's record of a device the member "simulation", if it is simulated. */
void api_add_simulation(struct api_call *call, json_t *known);

/* Guards */

MUST_CHECK bool api_check_site(struct api_call *call);
MUST_CHECK bool api_check_token(struct api_call *call);

/* Input. Each reader leaves its result alone if the value was not given. */

/* Checks the query's names and the body's size and type, and parses a JSON body. */
MUST_CHECK bool api_read_input(struct api_call *call, const struct api_route *route);
const char *api_query(const struct api_call *call, const char *name);
MUST_CHECK bool api_query_number(struct api_call *call, const char *name, int64_t min, int64_t max,
                                 int64_t *number);
MUST_CHECK bool api_query_choice(struct api_call *call, const char *name, const struct text_name *choices,
                                 int64_t *value);
MUST_CHECK bool api_query_flag(struct api_call *call, const char *name, bool *flag);
/* limit, cursor and order. */
MUST_CHECK bool api_query_page(struct api_call *call, struct eim_page *page);
MUST_CHECK bool api_query_smdp_page(struct api_call *call, struct smdp_page *page);
/* Into `call->eid`. */
MUST_CHECK bool api_query_eid(struct api_call *call);

/* It points into the object. NULL, once the call is refused. */
const struct eim_injection *api_read_injection(struct api_call *call, json_t *object);

/* PEM, or DER in hex. */
MUST_CHECK bool api_parse_certificate(struct arena *arena, const char *text, struct bytes *der,
                                      struct error *error);
/* Decimal digits and nothing else. */
MUST_CHECK bool api_parse_number(const char *text, int64_t min, int64_t max, int64_t *number,
                                 struct error *error);
/* Absent on failure. */
MUST_CHECK struct bytes api_parse_eid(struct arena *arena, const char *text, struct error *error);
