/* What the steps of a session share. Each step ends in a call, or with an outcome. */
#pragma once

#include "ipa/download/session.h"

enum {
    NO_REASON = SGP22_CANCEL_SESSION_REASON_UNDEFINED_REASON
};

/* session.c */

/* `request` is of the ESipa type, whose bytes serve for ES9+ and ES11 as well. */
void session_call(struct ipa_session *session, enum session_step step, const void *request);
bool session_is_indirect(const struct ipa_session *session);
/* The first failure is the one that counts. */
PRINTF_LIKE(2, 3) void session_note_failure(struct ipa_session *session, const char *format, ...);
/* The card has answered `function` with that error code. */
void session_note_card_error(struct ipa_session *session, const char *function, struct bytes response,
                             const struct der_type *code_type, int64_t code);
/* Fails, and cancels whatever session the card has. `reason` is an SGP22_CANCEL_SESSION_REASON_...; the
 * server hears of any but undefinedReason. */
void session_give_up(struct ipa_session *session, int64_t reason, const char *cause);
/* An absent one is the session's. */
MUST_CHECK bool session_check_id(const struct ipa_session *session, struct bytes id, struct error *error);

/* authentication.c */
void session_initiate(struct ipa_session *session);
void session_initiated(struct ipa_session *session, const void *response);
void session_authenticated(struct ipa_session *session, const void *response);

/* installation.c */
void session_fetched(struct ipa_session *session, const void *response);

/* policy.c: whether the card may take a profile with those policy rules. If not, it has given up. */
MUST_CHECK bool session_check_policy(struct ipa_session *session,
                                     const struct sgp32_store_metadata_request *metadata);
