/* Making a Bound Profile Package (SGP.22 2.5.4). */
#pragma once

#include "smdp/functions.h"

/* From a draft of SMDP_STEP_BIND, for the session's eUICC and its one-time key. Absent if it was refused. */
MUST_CHECK struct bytes smdp_bind(struct smdp_exchange *exchange, const struct smdp_draft *draft,
                                  struct bytes euicc_otpk);
