/* The toolkit side of the bench: a terminal's answers, and an applet to host. */
#pragma once

#include "tests/euicc/terminal.h"

#define STATUS "80F2000C00"
#define FETCH "801200000B"
#define REFRESH_09 "D009 8103010109 82028182"
#define REFRESH_04 "D009 8103010104 82028182"
#define MORE_TIME "D009 8103050200 82028182"
#define TIMER_EXPIRY "D70C82028281A40101A503001003"
#define ENVELOPE "80C200000E" TIMER_EXPIRY

/* An applet that notes every call, and sends what it is told to. */
struct script {
    const struct applet_host *host;
    const char *calls;
    const char *command;
    const char *es10_request; /* made on the next envelope */
    const char *es10_response;
};
extern struct script script;

/* The usual configuration, with that applet started afresh. */
struct euicc_config config_with_ipae(void);
/* The calls since it was last asked. */
const char *calls(void);
/* An ES10 call as the running applet makes it: the response, or the status word. */
const char *applet_es10(const char *request);

/* TERMINAL RESPONSE. */
const char *respond(const char *details, const char *result);
/* Fetches REFRESH in mode 09, and answers it with that result. */
const char *answer_refresh(const char *result);
