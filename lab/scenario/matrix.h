/* One scenario in every combination of IPA, binding and curve. */
#pragma once

#include "lab/input/document.h"

size_t matrix_size(void);

/* Makes combination `index` of a checked scenario, and appends its label, such as "ipad json P-256".
 * False, with nothing made, if the scenario itself asks for something else. */
MUST_CHECK bool matrix_variant(const struct document *scenario, size_t index, struct document *variant,
                               struct buf *label);
