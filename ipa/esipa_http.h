/* ESipa's ASN.1 binding over HTTP (SGP.32 6.1, 6.3), whichever client carries it. */
#pragma once

#include "ipa/cycle.h"
#include "ipa/ipa.h"

#define IPA_DEFAULT_PATH "/gsma/rsp2/asn1"

/* Points into `call` and `path`. */
struct http_call ipa_http_call(const struct ipa_call *call, enum ipa_kind kind, const char *path);

/* Answers or fails the cycle's call with the server's reply. */
void ipa_http_answer(struct ipa_cycle *cycle, const struct http_reply *reply, const struct trace *trace);
