/* Settings that both a package and an ES10 function can change. */
#pragma once

#include "euicc/transaction.h"

/* An empty address removes it. False, with the reason in the transaction's error, if it cannot be kept. */
MUST_CHECK bool isdr_set_default_smdp(struct euicc_transaction *transaction, struct bytes address);

/* An OID or address that is absent stays as it is. Returns an SGP32_CONFIGURE_IMMEDIATE_ENABLE_RESULT_...,
 * with the reason for a refusal in the transaction's error. */
MUST_CHECK int64_t isdr_configure_immediate_enable(struct euicc_transaction *transaction, bool on,
                                                   struct bytes oid, struct bytes address);
