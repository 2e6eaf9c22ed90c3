/* Fallback (SGP.32 3.4.6, 5.9.20, 5.9.21): using the fallback profile while the enabled one has no service.
 */
#pragma once

#include "ipa/es10.h"
#include "ipa/memory.h"

/* After a return is ordered or put off, the card is looked at again this much later. */
#define IPA_RETURN_RECHECK MINUTES(10)

/* The outage has lasted long enough. `return_due` is for the case that the card falls back. */
enum ipa_order ipa_fall_back(struct ipa_memory *memory, const struct ipa_card *card,
                             const struct trace *trace, millis return_due);
/* The time of return has come, or the outage on the fallback profile has lasted long enough. Unless the
 * matter is closed, it sets a later time. */
enum ipa_order ipa_return_from_fallback(struct ipa_memory *memory, const struct ipa_card *card,
                                        const struct trace *trace, millis now);
