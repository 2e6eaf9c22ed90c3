/* One ESipa request being served, and the procedures that take part. */
#pragma once

#include "eim/messages.h"
#include "eim/records.h"

struct eim_exchange {
    struct eim *eim;
    struct arena *arena;
    struct eim_device *device; /* once it is known */
    int64_t *acknowledged;
    size_t acknowledged_count;
    size_t acknowledged_capacity;
};

#define EIM_STATE(exchange, name, ...) trace_state((exchange)->eim->trace, PARTY_EIM, (name), __VA_ARGS__)
#define EIM_FINDING(exchange, culprit, name, ...)                                                            \
    trace_finding((exchange)->eim->trace, PARTY_EIM, (culprit), (name), __VA_ARGS__)

/* The values are the error codes of GetEimPackage and of ProvideEimPackageResult alike. */
enum eim_eid_verdict {
    EIM_EID_KNOWN = 0,
    EIM_EID_NOT_FOUND = SGP32_EIM_PACKAGE_ERROR_EID_NOT_FOUND,
    EIM_EID_INVALID = SGP32_EIM_PACKAGE_ERROR_INVALID_EID,
    EIM_EID_MISSING = SGP32_EIM_PACKAGE_ERROR_MISSING_EID,
};

/* Sets the exchange's device. */
MUST_CHECK enum eim_eid_verdict eim_identify(struct eim_exchange *exchange, struct bytes eid);
/* Tells the IPA that the card may drop this result or notification. */
void eim_acknowledge(struct eim_exchange *exchange, int64_t seq_number);
/* What a delivered operation went out as. */
const struct sgp32_get_eim_package_response *eim_sent(struct arena *arena,
                                                      const struct eim_operation *operation);

/* The ESipa functions. Each takes its decoded request and returns its response, if it has one. */

const void *eim_get_eim_package(struct eim_exchange *exchange, const void *request);
const void *eim_refuse_poll(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
const void *eim_provide_eim_package_result(struct eim_exchange *exchange, const void *request);
const void *eim_refuse_result(struct eim_exchange *exchange, enum eim_eid_verdict verdict);
const void *eim_handle_notification(struct eim_exchange *exchange, const void *request);

/* What they carry. All need the exchange's device, but for a notification, which may name its own. */

void eim_take_package_result(struct eim_exchange *exchange, const struct sgp32_euicc_package_result *result);
/* Applies a verified result to the records and ends the operation. */
void eim_take_entries(struct eim_exchange *exchange, struct eim_operation *operation,
                      const struct sgp32_euicc_package_result *result);
void eim_take_data_response(struct eim_exchange *exchange,
                            const struct sgp32_ipa_euicc_data_response *response);
void eim_take_trigger_result(struct eim_exchange *exchange,
                             const struct sgp32_profile_download_trigger_result *result);
void eim_take_ipa_error(struct eim_exchange *exchange,
                        const struct sgp32_eim_package_result_response_error *error);
void eim_take_notification(struct eim_exchange *exchange,
                           const struct sgp32_pending_notification *notification);
void eim_take_notifications(struct eim_exchange *exchange,
                            const struct sgp32_pending_notification_list *list);
/* NULL for a form that carries none. */
const struct sgp22_notification_metadata *
eim_notification_metadata(const struct sgp32_pending_notification *notification);
