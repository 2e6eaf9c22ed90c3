/* What an eIM is told of its download triggers (SGP.32 2.11.2.3). The card stores no such result, so it waits
 * in the job's contact until the eIM has taken it. Every `id` is an eimTransactionId, and may be absent. */
#pragma once

#include "ipa/outbox.h"
#include "ipa/package.h"

void ipa_owe_result(const struct ipa_job *job, const struct sgp32_eim_package_result *result);
/* `reason` is an SGP32_PROFILE_DOWNLOAD_ERROR_REASON_...; `response` may be absent. */
void ipa_owe_error(const struct ipa_job *job, struct bytes id, int64_t reason, struct bytes response);

/* From here on an error is owed, unless something better takes its place. */
void ipa_note_download_begun(const struct ipa_job *job, struct bytes id);
/* These two also trace and count the outcome. The second returns whether the profile is installed. */
void ipa_report_failure(const struct ipa_job *job, struct ipa_memory *memory, struct bytes id,
                        const char *cause, struct bytes response);
bool ipa_report_installation(const struct ipa_job *job, struct ipa_memory *memory, struct bytes id,
                             const struct sgp32_profile_installation_result *result);
/* At the start of a poll: settles a download that the last one left unfinished, by what the card holds.
 * One that may be started again is left running. */
void ipa_report_interruption(const struct ipa_job *job, struct ipa_memory *memory,
                             const struct ipa_outbox *outbox);

/* Whether it is the installation result of the record's last session. `notification` may be NULL. */
bool ipa_is_result_of(const struct ipa_download_record *record,
                      const struct sgp32_pending_notification *notification);
/* The eIM has taken that notification. If it is the result of its download, no other need follow. */
void ipa_note_notification_taken(struct ipa_contact *contact, const struct sgp32_pending_notification *taken);

/* True if the trigger has installed a profile before, whose result is now owed again. Otherwise it is noted
 * as the latest. */
bool ipa_answer_repetition(const struct ipa_job *job,
                           const struct sgp32_profile_download_trigger_request *trigger);
