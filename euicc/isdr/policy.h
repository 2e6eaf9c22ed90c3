/* Profile policy rules, and the Rules Authorisation Table that allows them (SGP.22 2.9). */
#pragma once

#include "core/wire/wire.h"

/* Whether a profile may be installed with the rules and the owner of that metadata. */
MUST_CHECK bool isdr_check_policy_rules(const struct sgp22_rules_authorisation_table *rat,
                                        const struct sgp32_store_metadata_request *metadata,
                                        struct error *error);
/* Those of PPR1 and PPR2 that the table allows to nobody. */
uint64_t isdr_unauthorised_rules(const struct sgp22_rules_authorisation_table *rat);
