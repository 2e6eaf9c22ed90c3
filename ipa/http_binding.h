/* Calls over HTTP, whichever client carries them: ESipa in ASN.1 or JSON (SGP.32 6.1, 6.3, 6.4), ES9+ and
 * ES11 likewise (SGP.22 6.2, 6.5, 6.6). */
#pragma once

#include "ipa/cycle.h"
#include "ipa/ipa.h"

#define IPA_DEFAULT_PATH "/gsma/rsp2/asn1"

NEVER_NULL const char *ipa_http_path(const struct ipa_call *call, const struct ipa_config *config,
                                     struct arena *arena);
/* The request points into the other three. */
MUST_CHECK bool ipa_http_call(const struct ipa_call *call, const struct ipa_config *config,
                              const struct hook *hook, struct arena *arena, struct http_call *request,
                              struct error *error);

/* Answers or fails the cycle's call with the server's reply. */
void ipa_http_answer(struct ipa_cycle *cycle, const struct http_reply *reply,
                     const struct ipa_config *config);
