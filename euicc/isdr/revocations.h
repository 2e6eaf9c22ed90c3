/* The certificates that CRLs have revoked, for each CI (SGP.22 4.6). */
#pragma once

#include "euicc/transaction.h"

bool isdr_is_revoked(const struct nvm *nvm, struct bytes ci_key_id, struct bytes serial);
size_t isdr_revoked_count(const struct nvm *nvm);

/* Takes in a verified CRL. Returns 0 and the parts that are still missing, with bit 0 for the first; or an
 * SGP22_LOAD_CRL_RESPONSE_ERROR_..., with the reason in the transaction's error. */
MUST_CHECK int64_t isdr_take_crl(struct euicc_transaction *transaction, const struct certs_crl *crl,
                                 uint64_t *missing);
