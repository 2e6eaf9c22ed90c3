/* What seams.c hands on to the faults of encoding_kinds.c and procedure_kinds.c. */
#pragma once

#include "lab/fault/place.h"

void mistake_in_download(const struct faults *faults, struct smdp_draft *draft);
void mistake_in_es9_answer(struct faults *faults, enum es9_function function,
                           struct smdp_http_answer *answer);
