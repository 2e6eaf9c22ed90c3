/* The checks of a profile's metadata (SGP.22 2.9.2.4, 3.1.3, 3.1.3.2), which an IPA or its eIM makes. */
#pragma once

#include "core/wire/der_types.h"

/* It travels in clear. NULL if it is unreadable. */
const struct sgp32_store_metadata_request *
metadata_of_package(const struct sgp22_bound_profile_package *package, struct arena *arena,
                    struct error *error);
MUST_CHECK bool metadata_check_unchanged(const struct sgp32_store_metadata_request *announced,
                                         const struct sgp32_store_metadata_request *packed,
                                         struct error *error);
/* `holds_operational` says whether the card has an operational profile. */
MUST_CHECK bool metadata_check_policy(const struct sgp32_store_metadata_request *metadata,
                                      const struct sgp22_rules_authorisation_table *rat,
                                      bool holds_operational, struct error *error);
