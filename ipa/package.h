/* What the IPA does with each kind of eIM package (SGP.32 2.11.1). */
#pragma once

#include "ipa/association.h"
#include "ipa/ipa.h"

/* Each list in an IpaEuiccData holds the lowest numbers that fit in this, and at least one. */
#define IPA_DATA_LIST_LIMIT 24576

/* What the IPA says about itself, and what it downloads with. */
struct ipa_device {
    uint64_t protocols; /* SGP32_IPA_SUPPORTED_PROTOCOLS_... */
    const char *imei;   /* its first 14 digits count; NULL if it is unknown */
    struct ipa_download download;
    const struct bytes *confirmation_code; /* as it is at the time, in place of the one above */
    const struct clock *clock;
};

/* Whether downloads and notifications go by way of that eIM. */
bool ipa_is_indirect(const struct ipa_device *device, const struct ipa_eim *eim);
/* With no IMEI it has a type allocation code of zeros, since a download needs one. */
NEVER_NULL const struct sgp22_device_info *ipa_device_info(struct arena *arena, const char *imei);

/* What a package is run with. Results live in the arena, and point into the package and the eIM. */
struct ipa_job {
    const struct ipa_card *card;
    const struct ipa_eim *eim;
    const struct ipa_device *device;
    const struct trace *trace;
    struct arena *arena;
};

/* Whatever goes wrong, each of these has a result for the eIM. */
NEVER_NULL const struct sgp32_eim_package_result *
ipa_load_euicc_package(const struct ipa_job *job, const struct sgp32_euicc_package_request *request);
NEVER_NULL const struct sgp32_eim_package_result *
ipa_euicc_data(const struct ipa_job *job, const struct sgp32_ipa_euicc_data_request *request);

/* For a GetEimPackageResponse or TransferEimPackageRequest that holds nothing to run. NULL unless it is whole
 * and holds something that the eIM may have meant as a package. `cause` is for the trace. */
const struct sgp32_eim_package_result *ipa_reject_package(const struct ipa_job *job,
                                                          const struct der_type *type, struct bytes response,
                                                          const char *cause);

/* `code` is an SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_...; the id may be absent. */
NEVER_NULL const struct sgp32_eim_package_result *
ipa_package_error(struct arena *arena, struct bytes eim_transaction_id, int64_t code);
