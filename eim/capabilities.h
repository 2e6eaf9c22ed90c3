/* What the exchange's device leaves to the eIM (SGP.32 4.1), and the data that the eIM keeps to do it. */
#pragma once

#include "core/wire/wire.h"
#include "eim/download.h"

/* Whether its IPA has reported any of these SGP32_IPA_FEATURES_... */
bool eim_ipa_has(struct eim_exchange *exchange, uint64_t features);
/* Whether EIM_QUERY_DOWNLOAD_DATA is due before the operation is sent. */
bool eim_needs_download_data(struct eim_exchange *exchange, const struct eim_operation *operation);
/* The item of IpaEuiccData that holds the address its trigger leaves to the card; else no member. */
der_members eim_card_address_for(struct eim_exchange *exchange, const struct eim_operation *download);
/* `data` is NULL if the IPA has refused the query. */
void eim_end_download_query(struct eim_exchange *exchange, struct eim_operation *download,
                            const struct sgp32_ipa_euicc_data *data);
void eim_keep_download_data(struct eim_exchange *exchange, const struct sgp32_ipa_euicc_data *data);
/* Its members are absent until the IPA has given them. */
NEVER_NULL const struct sgp32_ipa_euicc_data *eim_download_data(struct eim_exchange *exchange);

/* What eimProfileMetadataVerification rests on, as the card signed it just before the download. */
struct eim_survey {
    const struct sgp22_rules_authorisation_table
        *rat; /* NULL: there is none, and the IPA gets the metadata */
    bool holds_operational;
};

bool eim_needs_survey(struct eim_exchange *exchange, const struct eim_operation *operation);
struct eim_survey eim_survey_for(struct eim_exchange *exchange, const struct eim_operation *download);

/* `session` may be NULL. */
struct compact_context eim_compact_context(struct eim_exchange *exchange, const struct eim_session *session);
/* The session's transactionId as an answer has it: absent with minimizeEsipaBytes. */
struct bytes eim_answered_transaction_id(const struct eim_step *step);
