/* Shared by the files of ES9+. */
#pragma once

#include "core/wire/es9.h"

/* The function's alternative in the request and in the response; NULL for the response of a notification. */
const struct der_field *es9_request_field(enum es9_function function);
const struct der_field *es9_response_field(enum es9_function function);

/* Every response is a CHOICE of these two, in this order. */
enum es9_alternative {
    ES9_RESULT,
    ES9_ERROR_CODE
};

/* `value` is the result's struct, or the int64_t. */
const struct sgp22_remote_profile_provisioning_response *es9_response(struct arena *arena,
                                                                      enum es9_function function,
                                                                      enum es9_alternative alternative,
                                                                      const void *value);
/* ES9_OTHER_FAILURE if the pair is not listed. */
enum es9_code es9_code_of(const char *subject, const char *reason);

enum {
    ES9_HTTP_OK = 200,
    ES9_HTTP_NO_CONTENT = 204
};
/* Whether the status says that the function ran (SGP.22 6.3). */
MUST_CHECK bool es9_check_http_status(struct arena *arena, enum es9_function function, uint16_t status,
                                      struct der_report *report);
