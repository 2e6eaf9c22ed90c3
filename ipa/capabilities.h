/* IpaCapabilities (SGP.32 4.1): what the IPA leaves to an eIM. It leaves out only what that eIM has read. */
#pragma once

#include "core/wire/wire.h"
#include "ipa/package.h"

/* In a contact's `told`. Saved, so only ever added to. */
enum {
    IPA_TOLD_CAPABILITIES = 1,
    IPA_TOLD_INFO1 = 2,
    IPA_TOLD_INFO2 = 4,
    IPA_TOLD_CERTIFICATES = 8, /* of a card that has no others */
};

/* The SGP32_IPA_FEATURES_... that the job's eIM is offered. */
uint64_t ipa_features(const struct ipa_job *job);
/* Whether that eIM knows of minimizeEsipaBytes, and has read all of `told`. */
bool ipa_minimizes(const struct ipa_job *job, unsigned told);
void ipa_note_told(const struct ipa_job *job, const struct sgp32_ipa_euicc_data *data);
/* The form in which the eIM gets it. `known` is from the session that has just ended, or NULL. */
const struct sgp32_pending_notification *ipa_notification_form(const struct ipa_job *job,
                                                               const struct compact_context *known,
                                                               const struct sgp32_pending_notification *full,
                                                               struct bytes eid);
