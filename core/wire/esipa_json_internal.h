/* What the parts of esipa_json.h share. */
#pragma once

#include "core/wire/es9.h"
#include "core/wire/esipa_json.h"
#include "core/wire/json_binding.h"

/* clang-format off */
#define SPELT(how, name, asn1_name) {.key = (name), .form = BINDING_##how, .field = (asn1_name)}
/* clang-format on */
#define EID_KEY "eidValue"
#define RESULT_KEY "eimPackageResult"
#define NOTIFIED_KEY "provideEimPackageResult"
#define PACKAGE_ERROR_KEY "eimPackageError"
#define TRANSFER_RESPONSE (&sgp32_transfer_eim_package_response_type)

enum {
    UNDEFINED_ERROR = 127,
    MAX_RESULTS = 2,
};

/* One form of a successful response. */
struct esipa_json_result {
    const char
        *alternative; /* the SEQUENCE that holds the members; NULL if they are alternatives themselves */
    const struct binding_member *members;
    const char *telling_key; /* of two forms, the first is meant if the body has this key */
};

/* Members are in the schema's order. The last INTEGER of every response is its error code. */
struct esipa_json_function {
    const char *name;
    const struct der_type *request;
    const struct der_type *response;
    const struct binding_member *members;
    struct esipa_json_result results[MAX_RESULTS];
};

/* esipa_json.c */

NEVER_NULL const struct der_field *esipa_json_error_field(const struct der_type *response);
/* NULL if the result's members stand in the response itself. */
const struct der_field *esipa_json_holder_of(const struct der_type *response,
                                             const struct esipa_json_result *result);

/* esipa_json_status.c. `field` is the response's error code. */

/* Adds statusCodeData to `execution`, if the code has any. */
void esipa_json_put_status(struct arena *arena, const struct der_field *field, int64_t code,
                           json_t *execution);
/* The code that statusCodeData stands for. Sets `*remark` to that data as text, if there is any. */
int64_t esipa_json_code_of(struct arena *arena, const struct der_field *field, const json_t *data,
                           const char **remark);
