#pragma once

#include "core/base/base.h"

/* What eimSignature, euiccSignEPR and euiccSignEPE cover (SGP.32 2.11.1.1, 2.11.2.1): the signed object
 * exactly as transmitted, then the association token, which is 0 when none is configured. */
struct bytes sgp32_signed_data(struct arena *arena, struct bytes signed_object, int64_t association_token);
