/* Rollback (SGP.32 3.3.2, 5.9.16): going back to the earlier profile when the result of an enable with
 * rollbackFlag cannot be delivered. */
#pragma once

#include "ipa/memory.h"
#include "ipa/outbox.h"

/* Before a package is loaded. It does nothing unless that holds an enable with rollbackFlag. */
void ipa_rollback_arm(struct ipa_memory *memory, const struct sgp32_euicc_package_signed *package);
/* The grant is gone, or was never given. A rollback that has been ordered is not affected. */
void ipa_rollback_disarm(struct ipa_memory *memory);
/* Whether a result that concerns a rollback waits for that eIM. */
bool ipa_rollback_is_for(const struct ipa_memory *memory, struct bytes eim_id);
/* The eIM has taken that result. */
void ipa_rollback_delivered(struct ipa_memory *memory,
                            const struct sgp32_euicc_package_result_data_signed *result);

/* As a cycle begins: holds the memory against the card, and puts a rollback's result in place of the first.
 */
void ipa_rollback_review(struct ipa_memory *memory, struct ipa_outbox *outbox, bool results_known);

/* The time is up. */
enum ipa_order ipa_roll_back(struct ipa_memory *memory, const struct ipa_card *card,
                             const struct trace *trace);
/* The card has accepted a ProfileRollback, whoever asked. */
void ipa_rollback_ordered(struct ipa_memory *memory, const struct sgp32_profile_rollback_response *response);
