/* The compact forms of minimizeEsipaBytes (SGP.32 4.1, 5.14): what an IPA leaves out and an eIM puts back.
 * Arguments are decoded values, and results live in the arena. */
#pragma once

#include "core/wire/der_types.h"

/* What the eIM holds, or what the IPA knows it to hold. Any of it may be absent. */
struct compact_context {
    const struct sgp32_euicc_info2 *euicc_info2;
    struct bytes euicc_certificate;
    struct bytes eum_certificate;

    /* The eIM's answers in this session */
    const struct sgp32_initiate_authentication_ok_esipa *initiated;
    const struct sgp32_authenticate_client_ok_dp_esipa *authenticated;
    struct bytes smdp_oid;        /* from the server's certificate */
    struct der_int cancel_reason; /* that the eIM's own refusal calls for */
};

/* Each gives the compact form if restoring that yields the very same bytes, and otherwise `full`. */
const struct sgp32_authenticate_server_response *
compact_authentication(struct arena *arena, const struct compact_context *known,
                       const struct sgp32_authenticate_server_response *full);
const struct sgp32_prepare_download_response *
compact_preparation(struct arena *arena, const struct compact_context *known,
                    const struct sgp32_prepare_download_response *full);
const struct sgp32_cancel_session_response *
compact_cancellation(struct arena *arena, const struct compact_context *known,
                     const struct sgp32_cancel_session_response *full);
/* `eid` is absent if the message around the notification names the card. */
const struct sgp32_pending_notification *compact_notification(struct arena *arena,
                                                              const struct compact_context *known,
                                                              const struct sgp32_pending_notification *full,
                                                              struct bytes eid);

/* Each gives the form that the card made, as if decoded; one that is not compact is returned as it is.
 * NULL if something is neither in the message nor known. */
const struct sgp32_authenticate_server_response *
compact_restore_authentication(struct arena *arena, const struct compact_context *known,
                               const struct sgp32_authenticate_server_response *sent, struct error *error);
const struct sgp32_prepare_download_response *
compact_restore_preparation(struct arena *arena, const struct compact_context *known,
                            const struct sgp32_prepare_download_response *sent, struct error *error);
const struct sgp32_cancel_session_response *
compact_restore_cancellation(struct arena *arena, const struct compact_context *known,
                             const struct sgp32_cancel_session_response *sent, struct error *error);
const struct sgp32_pending_notification *
compact_restore_notification(struct arena *arena, const struct compact_context *known,
                             const struct sgp32_pending_notification *sent, struct error *error);

/* The shortest prefix that only this one of the card's signing CIs has; all of `id` if it is none of them. */
struct bytes compact_key_id(const struct sgp22_euicc_info1 *info, struct bytes id);
/* The one signing CI with that prefix; `prefix` itself if there is none, or several. */
struct bytes compact_restore_key_id(const struct sgp22_euicc_info1 *info, struct bytes prefix);
