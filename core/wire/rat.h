/* The Rules Authorisation Table (SGP.22 2.9.2), which both the IPA and the card apply. */
#pragma once

#include "core/wire/der_types.h"

/* The PprIds that the table allows to a profile's owner; none if `owner` is NULL. Both are as decoded. */
uint64_t rat_allowed_rules(const struct sgp22_rules_authorisation_table *rat,
                           const struct sgp22_operator_id *owner);
