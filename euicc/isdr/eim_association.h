/* The list of associated eIMs (SGP.32 2.11.1.1.1, 3.5.1). */
#pragma once

#include "euicc/transaction.h"

/* Checks an eIM's configuration, fills in the defaults and adds it to the draft.
 * Returns an SGP32_ADD_EIM_RESULT_CODE_..., with the reason for a refusal in the transaction's error.
 * `token` is 0 unless one was asked for. */
MUST_CHECK int64_t isdr_associate_eim(struct euicc_transaction *transaction,
                                      const struct sgp32_eim_configuration_data *configuration,
                                      int64_t *token);
/* The same for a change, in which absent members keep their values. Returns an SGP32_UPDATE_EIM_RESULT_... */
MUST_CHECK int64_t isdr_update_eim(struct euicc_transaction *transaction,
                                   const struct sgp32_eim_configuration_data *change);
/* It ends any grant of a rollback, whose result might have nobody to go to. */
void isdr_dissociate_eim(struct euicc_transaction *transaction, struct nvm_eim *eim);

/* Puts back an eIM of a stored state. `shown` was decoded from what the card kept. */
MUST_CHECK bool isdr_restore_eim(struct euicc *card, const struct sgp32_eim_configuration_data *shown,
                                 int64_t counter, struct error *error);
