/* A small download for scripted cycles, with eimTransactionId DD and transactionId 0102. Nothing in it is
 * signed in earnest, since the IPA verifies no signature. */
#pragma once

#include "tests/ipa/scripted_cycle.h"

#define TRIGGER_OF(data) "BF54{A0{" data "}8201DD}"
#define CODE(text) TRIGGER_OF("80{'" text "'}")
#define TRIGGER CODE("1$dp.test$ABC")
#define OUTCOME(data) PROVIDE("BF54{8201DD" data "}")
#define DOWNLOAD_ERROR OUTCOME("30{80017F}")
#define DOWNLOAD_ERROR_WITH(response) OUTCOME("30{80017F 04{" response "}}")

#define SESSION "80{0102}"
#define CHALLENGE "000102030405060708090A0B0C0D0E0F"
#define CERTIFICATE "30{020101}"
#define INFO1 "BF20{8203020202 A9{04{AA}} AA{04{AA}}}"
#define INFO2 "BF22{8103020301 8203020202 8303010000 8400 850100 880100 A900 AA00 0403010000 0C00}"
#define SIGNED1_BY(address) "30{" SESSION "81{" CHALLENGE "}83{'" address "'}84{" CHALLENGE "}}"
#define INITIATED_BY(address, certificate)                                                                   \
    "BF39{A0{" SESSION SIGNED1_BY(address) SIGNATURE "04{AA}" certificate "}}"
#define INITIATED INITIATED_BY("dp.test", CERTIFICATE)
#define CONTEXT(matching_id) "A0{" matching_id "A1{80{00000000}A100}}"
#define AUTHENTICATE_SERVER_AT(address, certificate, matching_id)                                            \
    "BF38{" SIGNED1_BY(address) SIGNATURE "04{AA}" certificate CONTEXT(matching_id) "}"
#define AUTHENTICATE_SERVER AUTHENTICATE_SERVER_AT("dp.test", CERTIFICATE, "80{'ABC'}")
#define SERVER_ACCEPTED                                                                                      \
    "BF38{A0{30{" SESSION "83{'dp.test'}84{" CHALLENGE                                                       \
    "}" INFO2 CONTEXT("") "}" SIGNATURE CERTIFICATE CERTIFICATE "}}"
#define AUTHENTICATE_CLIENT "BF3B{" SESSION SERVER_ACCEPTED "}"

#define ICCID "5A{98881111111111111192}"
#define METADATA(more) "BF25{" ICCID "91{'P'}92{'N'}" more "}"
#define SIGNED2(flag) "30{" SESSION "0101" flag "}" SIGNATURE
#define OFFER_OF(metadata, flag) "BF3B{A0{" SESSION metadata SIGNED2(flag) CERTIFICATE "}}"
#define OFFER OFFER_OF(METADATA(""), "00")
#define PREPARE "BF21{" SIGNED2("00") CERTIFICATE "}"
#define PREPARED "BF21{A0{30{" SESSION "5F49{04}}" SIGNATURE "}}"
#define GET_PACKAGE "BF3A{" SESSION PREPARED "}"

#define SECURE_CHANNEL "BF23{820101" SESSION "A6{800188 810110 8401AA}5F49{04}" SIGNATURE "}"
#define MAC "1122334455667788"
#define PACKAGE_WITH(segments)                                                                               \
    "BF3A{A0{" SESSION "BF36{" SECURE_CHANNEL "A0{87{01}}A1{" segments "}A3{86{02}86{03}86{04}}}}}"
#define PACKAGE_OF(metadata) PACKAGE_WITH("88{" metadata MAC "}")
#define BOUND_PACKAGE PACKAGE_OF(METADATA(""))
#define PIR(result)                                                                                          \
    "BF37{BF27{" SESSION "BF2F{800105 81020780 0C{'dp.test'}" ICCID "}060388370A A2{" result "}}" SIGNATURE  \
    "}"
#define INSTALLED PIR("A0{4F{A000000559}04{3007A0053003800100}}")
#define BAD_MAC PIR("A1{800105 810108}")
#define NOTIFY(notification) "BF3D{A0{" notification "}}"

#define CANCEL(reason) "BF41{" SESSION "8101" reason "}"
#define CANCELLATION(reason) "A0{30{" SESSION "810388370A 8201" reason "}" SIGNATURE "}"
#define CANCELLED(reason) "BF41{" CANCELLATION(reason) "}"
/* An automatic tag takes the place of the card's BF41. */
#define CANCEL_AT_SERVER(reason) "BF41{" SESSION "A1{" CANCELLATION(reason) "}}"
#define ENABLE_NOW "BF5A{8001FF}"

/* The test is run once for each route. */
extern enum ipa_download_route download_routes[];
#define FOR_ROUTES(test)                                                                                     \
    {.name = #test " (indirect)", .test_func = (test), .initial_state = &download_routes[0]},                \
    {                                                                                                        \
        .name = #test " (direct)", .test_func = (test), .initial_state = &download_routes[1]                 \
    }

/* The card takes the download above, and stores its result as number 5. */
struct script *download_new(enum ipa_download_route route);
struct script *download_for(void **state);
bool download_is_direct(const struct script *script);
/* Starts a cycle, in which the eIM has that trigger. */
void download_trigger(struct script *script, const char *trigger);
/* The InitiateAuthentication of the script's route. */
const char *download_initiate(const struct script *script, const char *address);
/* Starts a cycle with TRIGGER, and answers that many of the three calls. */
void download_run(struct script *script, size_t calls);
/* Expects the result to go where the route has it, and takes it. */
void download_take_result(struct script *script, const char *result);
/* Expects the session to be cancelled with that reason, at the card and, unless it is 7F, at the server. */
void download_take_cancellation(struct script *script, const char *reason);
/* Expects that report to the eIM, then the end of the cycle, and that cause in the trace. */
void download_end_failed(struct script *script, const char *report, const char *cause);
