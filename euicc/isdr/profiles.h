/* Listing profiles, and changing their states. */
#pragma once

#include "euicc/transaction.h"

/* The list or its error code, in the arena; NULL if the card failed. */
MUST_CHECK const struct sgp32_profile_info_list_response *
isdr_list_profiles(struct euicc_transaction *transaction,
                   const struct sgp22_profile_info_list_request *request);
NEVER_NULL const struct sgp32_profile_info_list_response *
isdr_profile_list_error(struct euicc_transaction *transaction, int64_t code);

struct bytes isdr_isdp_aid(struct arena *arena, const struct nvm_profile *profile);

/* Does what the marks say, and makes the notifications. False if the card failed. */
MUST_CHECK bool isdr_apply_marks(struct euicc_transaction *transaction);
/* The same for the marks of deletion alone. */
MUST_CHECK bool isdr_apply_deletions(struct euicc_transaction *transaction);
void isdr_end_rollback_grant(struct nvm *nvm);
