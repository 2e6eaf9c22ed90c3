#pragma once

#include "euicc/transaction.h"

/* Checks an eIM's configuration, fills in the defaults and adds it to the draft (SGP.32 2.11.1.1.1, 3.5.1).
 * Returns an SGP32_ADD_EIM_RESULT_CODE_..., with the reason for a refusal in the transaction's error.
 * `token` is 0 unless one was asked for. */
MUST_CHECK int64_t isdr_associate_eim(struct euicc_transaction *transaction,
                                      const struct sgp32_eim_configuration_data *configuration,
                                      int64_t *token);
