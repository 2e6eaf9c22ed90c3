/* Where faults act: hooks for the servers' configurations. Each takes a `struct faults` as its context. */
#pragma once

#include "lab/fault/place.h"

struct dns_fault seam_dns(struct faults *faults);
void seam_esipa(void *faults, struct bytes request, struct eim_http_answer *answer);
bool seam_injection(void *faults, bool response);
uint16_t seam_injection_status(void *faults);
void seam_signing(void *faults, struct eim_draft *draft);
void seam_es9(void *faults, enum es9_function function, struct bytes request,
              struct smdp_http_answer *answer);
void seam_download(void *faults, struct smdp_draft *draft);
