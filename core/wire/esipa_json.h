/* The JSON binding of ESipa (SGP.32 6.4), as a translation to and from the messages of the ASN.1 binding.
 * Objects pass as their exact bytes, and are left for the receiver to decode and judge.
 * Results live in the arena, and are absent on failure. A report starts as {0}: its error is the cause of a
 * failure, and its notes are deviations that were accepted, each worth a finding. */
#pragma once

#include "core/wire/der.h"

#define ESIPA_JSON_PATH "/gsma/rsp2/esipa" /* a slash and the function's name follow */
#define ESIPA_JSON_MEDIA_TYPE "application/json"
#define ESIPA_JSON_CONTENT_TYPE ESIPA_JSON_MEDIA_TYPE ";charset=UTF-8"

struct esipa_json_function;

/* By its name in a path, such as "getEimPackage", or by the type of its request. NULL if there is none. */
const struct esipa_json_function *esipa_json_named(const char *name);
const struct esipa_json_function *esipa_json_for(const struct der_type *request);
const char *esipa_json_name(const struct esipa_json_function *function);

MUST_CHECK struct bytes esipa_json_write_request(struct arena *arena,
                                                 const struct esipa_json_function *function,
                                                 struct bytes request, struct error *error);
MUST_CHECK struct bytes esipa_json_read_request(struct arena *arena,
                                                const struct esipa_json_function *function, struct bytes body,
                                                struct der_report *report);

/* Both fail for HandleNotification, which has no response. */
MUST_CHECK struct bytes esipa_json_write_response(struct arena *arena,
                                                  const struct esipa_json_function *function,
                                                  struct bytes response, struct error *error);
/* A failure becomes the function's error code. `*remark` is then its statusCodeData in the peer's words, if
 * it has any; otherwise NULL. */
MUST_CHECK struct bytes esipa_json_read_response(struct arena *arena,
                                                 const struct esipa_json_function *function,
                                                 struct bytes body, const char **remark,
                                                 struct der_report *report);
