/* The device's card: a simulated one, which verifies and signs, and what only a broken one would sign. */
#pragma once

#include "lab/check/eim/bench.h"

#define ICCID_A "8999900000000000014" /* enabled; it notifies RSP_SMDP */
#define ICCID_B "8999900000000000022" /* it notifies RSP_RECEIVER, and may be the fallback profile */
#define ICCID_UNKNOWN "8999900000000000998"
#define OTHER_EIM "other.check.invalid"
/* For a data request to find. Nothing is ordered from there. */
#define ROOT_SMDS "root.check.invalid"

enum {
    CHIP_TOKEN_AS_CONFIGURED = -1,
    CHIP_FIRST_SEQ_NUMBER = 41,
};

/* Replaces the bench's device with one that has a fresh EID and that association token, or none for 0. */
void chip_make(struct check *check, int64_t token);
/* The EimConfigurationData of OTHER_EIM, and that eIM's association with the card. */
NEVER_NULL json_t *chip_other_eim(struct check *check);
void chip_associate_other_eim(struct check *check);
/* It completes a profile switch. */
void chip_restart(struct check *check);

/* An ES10 call. The first may get an empty answer. */
struct bytes chip_send(struct check *check, struct bytes request);
NEVER_NULL json_t *chip_call(struct check *check, const struct der_type *request_type, const json_t *request,
                             const struct der_type *response_type);
/* The stored results, or the pending notifications, that meet any criteria. */
NEVER_NULL json_t *chip_stored(struct check *check, bool results, const json_t *criteria);
void chip_remove(struct check *check, const json_t *seq_numbers);
NEVER_NULL json_t *chip_device_info(struct check *check);

/* The card's signature over the value, and over the token unless that is negative. */
NEVER_NULL json_t *chip_sign(struct check *check, const struct der_type *type, const json_t *value,
                             int64_t token);
/* An EuiccPackageResult for an EuiccPackageResultDataSigned. */
NEVER_NULL json_t *chip_signed_result(struct check *check, const json_t *data, int64_t token);
