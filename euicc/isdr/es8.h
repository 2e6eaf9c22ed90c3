/* The commands inside a Bound Profile Package (SGP.22 5.5). Each returns 0, or an SGP22_ERROR_REASON_... with
 * the cause in the transaction's error. */
#pragma once

#include "euicc/isdr/session.h"

#define ISDR_REASON(name) SGP22_ERROR_REASON_##name
#define ISDR_FAIL(call, reason, ...)                                                                         \
    (error_format(&(call)->transaction.error, __VA_ARGS__), ISDR_REASON(reason))

/* `data` is the command, or a segment's share of it, in clear. */
typedef int64_t isdr_es8_command(struct isdr_call *call, struct bytes data);

isdr_es8_command isdr_initialise_secure_channel;
isdr_es8_command isdr_configure_isdp;
isdr_es8_command isdr_store_metadata;
isdr_es8_command isdr_replace_session_keys;
isdr_es8_command isdr_load_profile_elements;

/* Into the session's arena, so that it lasts. NULL, with the cause in the transaction's error, on failure. */
MUST_CHECK const void *isdr_decode_command(struct isdr_call *call, const struct der_type *type,
                                           struct bytes data);
#define ISDR_DECODE_COMMAND(call, name, data)                                                                \
    ((const struct name *)isdr_decode_command(call, &name##_type, data))

/* Answers with the signed result, stores it, and ends the session. With `reason` 0 it also adds the profile.
 * Returns a status word. */
uint16_t isdr_conclude_installation(struct isdr_call *call, int64_t command_id, int64_t reason);
