/* The procedures between a scripted card and a test that plays the eIM. */
#pragma once

#include "ipa/cycle.h"
#include "tests/ipa/scripted_card.h"

struct script {
    struct script *next;
    struct scripted_card *card;
    struct record *record;
    struct ipa_memory memory;
    const char *imei;
    millis now;
    struct ipa_download download; /* indirect */
    struct bytes confirmation_code;
    struct clock clock;
    struct ipa_cycle *cycle;
};

/* With one eIM, eim.example.test, whose id is its name. */
struct script *script_new(void);
void script_start(struct script *script);
/* A cycle for the eIMs that failed in the last. */
void script_retry(struct script *script);
/* Checks the next request, and sends it. */
void script_expect(struct script *script, const char *request);
/* The same, and answers it. */
void script_exchange(struct script *script, const char *request, const char *response);
/* Checks that the cycle is over, and frees it. */
void script_end(struct script *script, enum ipa_outcome outcome, const char *reason);
/* The last poll, which finds nothing. */
void script_finish(struct script *script);
/* A whole cycle in which the eIM has one package, expects that result, and acknowledges nothing. */
void script_run(struct script *script, const char *package, const char *result);
