/* Profile policy rules, and the Rules Authorisation Table that allows them (SGP.22 2.9). */
#pragma once

#include "euicc/nvm.h"

/* Whether a profile may be installed with the rules and the owner of that metadata. */
MUST_CHECK bool isdr_check_policy_rules(const struct sgp22_rules_authorisation_table *rat,
                                        const struct sgp32_store_metadata_request *metadata,
                                        struct error *error);
/* What no further profile may have: those of PPR1 and PPR2 that the table allows to nobody, and PPR1 if it
 * would keep an operational profile from being enabled again. */
uint64_t isdr_forbidden_rules(const struct nvm *nvm, const struct sgp22_rules_authorisation_table *rat);
