/* Explains what people paste: a message in any spelling, a log or a capture. docs/decode.md lists the forms.
 */
#pragma once

#include <jansson.h>

#include "certs/certs.h"
#include "core/wire/wire.h"

enum decode_form {
    FORM_ANY,
    /* How bytes are spelt */
    FORM_BINARY,
    FORM_HEX,
    FORM_BASE64,
    FORM_PEM,
    /* What bytes are */
    FORM_DER,
    FORM_CERTIFICATE,
    FORM_APDU,
    FORM_RESPONSE,
    FORM_TOOLKIT,
    FORM_ATR,
    /* Text */
    FORM_ACTIVATION_CODE,
    FORM_ES9,
    FORM_ESIPA,
    /* Many messages */
    FORM_LPAC,
    FORM_AT,
    FORM_TRANSCRIPT,
    FORM_CAPTURE,
};
extern const struct text_name decode_form_names[];

struct decode_options {
    enum decode_form form;
    const struct der_type *type; /* NULL to guess */
    bool json;
    bool verbose;
    bool verify;                     /* a single message too; logs and captures always are */
    const char *const *certificates; /* paths */
    size_t certificate_count;
    struct der_int token;
    void (*note)(const char *text); /* for remarks beside the result; the text is not escaped */
};

/* Starts as {0}. It has `text` or `json`, as asked for. */
struct decode_result {
    struct buf text;
    json_t *json;
    size_t bad_signatures;
    bool unrecognised; /* it failed because the text is in no known form */
};

/* On failure the result is empty, except for a log or capture: it then holds all that could be read. */
MUST_CHECK bool decode_input(struct bytes input, const struct decode_options *options,
                             struct decode_result *result, struct error *error);
void decode_result_free(struct decode_result *result);
