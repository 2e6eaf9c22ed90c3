/* ES9+ and ES11 (SGP.22 5.6, 5.8). Parties work with the ASN.1 values of clause 6.6; the JSON binding of 6.5
 * only translates. A value that was decoded passes as its exact bytes, members of SGP.32 included: to hand
 * over what a card sent, decode it as the sgp22 type; to read SGP.32 members, decode `der.tlv` again.
 * Everything returned lives in the arena, and points into no body. */
#pragma once

#include "core/wire/der_types.h"
#include "core/wire/json_binding.h"

#define ES9_CONTENT_TYPE "application/json"
#define ES9_ASN1_CONTENT_TYPE "application/x-gsma-rsp-asn1"
#define ES9_ASN1_PATH "/gsma/rsp2/asn1"      /* of every function */
#define ES9_ADMIN_PROTOCOL "gsma/rsp/v2.5.0" /* X-Admin-Protocol, both ways */
#define ES9_USER_AGENT "gsma-rsp-lpad"

enum es9_binding {
    ES9_JSON,
    ES9_ASN1,
};
/* "json" and "asn1", as in settings. */
extern const struct text_name es9_binding_names[];
const char *es9_content_type(enum es9_binding binding);

enum es9_function {
    ES9_INITIATE_AUTHENTICATION, /* ES11 too */
    ES9_AUTHENTICATE_CLIENT,
    ES9_GET_BOUND_PROFILE_PACKAGE,
    ES9_HANDLE_NOTIFICATION,
    ES9_CANCEL_SESSION,
    ES11_AUTHENTICATE_CLIENT, /* the request and path of ES9+, with a response of its own */
    ES9_FUNCTION_COUNT,
};

/* "InitiateAuthentication" and so on, as in the trace. */
const char *es9_function_name(enum es9_function function);
/* "/gsma/rsp2/es9plus/initiateAuthentication" and so on. */
const char *es9_function_path(enum es9_function function);
/* Neither gives ES11_AUTHENTICATE_CLIENT. */
MUST_CHECK bool es9_function_at(const char *path, enum es9_function *function);
MUST_CHECK bool es9_function_of(const struct sgp22_remote_profile_provisioning_request *request,
                                enum es9_function *function);

/* The pairs of subject and reason code (SGP.22 5.2.6, and each function's table). */
enum es9_code {
    ES9_SUCCESS,
    ES9_OTHER_FAILURE, /* a pair that is not listed here */
    ES9_INVALID_REQUEST,
    ES9_EXECUTION_ERROR,
    ES9_EUICC_ERROR,
    ES9_ADDRESS_REFUSED,
    ES9_SIGNING_CI_UNSUPPORTED,
    ES9_VERSION_UNSUPPORTED,
    ES9_NO_SERVER_CERTIFICATE,
    ES11_ADDRESS_REFUSED,
    ES11_SIGNING_CI_UNSUPPORTED,
    ES11_VERSION_UNSUPPORTED,
    ES11_NO_SERVER_CERTIFICATE,
    ES11_EVENT_UNKNOWN,
    ES9_TRANSACTION_UNKNOWN,
    ES9_EUICC_SIGNATURE_INVALID,
    ES9_EUM_CERTIFICATE_INVALID,
    ES9_EUM_CERTIFICATE_EXPIRED,
    ES9_EUICC_CERTIFICATE_INVALID,
    ES9_EUICC_CERTIFICATE_EXPIRED,
    ES9_CI_UNKNOWN,
    ES9_MATCHING_ID_REFUSED,
    ES9_EID_REFUSED,
    ES9_NOT_RELEASED,
    ES9_NO_ELIGIBLE_PROFILE,
    ES9_INSUFFICIENT_MEMORY,
    ES9_ORDER_EXPIRED,
    ES9_TOO_MANY_ATTEMPTS,
    ES9_CONFIRMATION_MISSING,
    ES9_CONFIRMATION_REFUSED,
    ES9_CONFIRMATION_RETRIES_EXCEEDED,
    ES9_REBINDING_REFUSED,
    ES9_OID_MISMATCH,
    ES9_CODE_COUNT,
};

struct es9_status {
    enum es9_code code;
    /* Of a failure, never NULL; of a warning, if the server gave them. They may be a peer's text. */
    const char *subject; /* "8.2.6" */
    const char *reason;  /* "3.8" */
    const char *message; /* the server's, or else what the pair means */
};

struct es9_reply {
    /* The function's own alternative is set, holding its result or its error code; 127 where ASN.1 has no
     * code for the status. NULL only for HandleNotification. */
    const struct sgp22_remote_profile_provisioning_response *response;
    struct es9_status status;
};

/* A failure with both forms filled in. `message` may be NULL. */
struct es9_reply es9_failure(struct arena *arena, enum es9_function function, enum es9_code code,
                             const char *message);
/* From the ASN.1 value alone: an error code gets the first status that stands for it. False if the response
 * is not the function's, or has an alternative that is unknown. */
MUST_CHECK bool es9_reply_of(struct arena *arena, enum es9_function function,
                             const struct sgp22_remote_profile_provisioning_response *response,
                             struct es9_reply *reply);
/* "8.2.6/3.8: the matching ID is refused", or "success". */
const char *es9_status_text(struct arena *arena, const struct es9_status *status);

/* The JSON binding. Writers give absent bytes on failure. Readers take a report that starts as {0}: its error
 * is the cause of a failure, and its notes are deviations that were accepted, each worth a finding. */

/* A client */
MUST_CHECK struct bytes es9_write_request(struct arena *arena,
                                          const struct sgp22_remote_profile_provisioning_request *request,
                                          struct error *error);
/* True if the server answered the function, with success or a status. HandleNotification succeeds with 204,
 * or with 200 and a note. */
MUST_CHECK bool es9_read_reply(struct arena *arena, enum es9_function function, uint16_t http_status,
                               struct bytes body, struct es9_reply *reply, struct der_report *report);
/* Whether it is an SM-DS that answered AuthenticateClient, for a caller that followed an event. */
bool es9_body_lists_events(struct bytes body);

/* A server */
MUST_CHECK const struct sgp22_remote_profile_provisioning_request *
es9_read_request(struct arena *arena, enum es9_function function, struct bytes body,
                 struct der_report *report);
/* The body for status 200. A HandleNotification that succeeded has an empty one, for status 204. */
MUST_CHECK struct bytes es9_write_reply(struct arena *arena, enum es9_function function,
                                        const struct es9_reply *reply, struct error *error);

/* The ASN.1 binding (SGP.22 6.6), on the same terms. A body is the request or response in its A2 wrapper, and
 * a failure is an error code alone. */

MUST_CHECK bool es9_asn1_read_reply(struct arena *arena, enum es9_function function, uint16_t http_status,
                                    struct bytes body, struct es9_reply *reply, struct der_report *report);
/* Whether it is the response of ES11 to AuthenticateClient, be it events or an error. */
bool es9_asn1_is_discovery(struct bytes body);
/* `function` is set on success, and never to ES11_AUTHENTICATE_CLIENT. */
MUST_CHECK const struct sgp22_remote_profile_provisioning_request *
es9_asn1_read_request(struct arena *arena, struct bytes body, enum es9_function *function,
                      struct der_report *report);

/* For hooks, which see a message without its A2 wrapper. The readers give NULL or false if it does not
 * decode. */

struct bytes es9_wrap(struct arena *arena, struct bytes message);
/* Both are absent if there is no such value, or it does not encode. */
struct bytes es9_bare_request(struct arena *arena,
                              const struct sgp22_remote_profile_provisioning_request *request);
struct bytes es9_bare_response(struct arena *arena, const struct es9_reply *reply);
MUST_CHECK const struct sgp22_remote_profile_provisioning_request *
es9_read_bare_request(struct arena *arena, struct bytes message, struct error *error);
/* For HandleNotification it is a success, whatever the message. */
MUST_CHECK bool es9_read_bare_response(struct arena *arena, enum es9_function function, struct bytes message,
                                       struct es9_reply *reply, struct error *error);
