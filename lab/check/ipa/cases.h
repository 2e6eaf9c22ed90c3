/* What the cases of the IPA suite share. */
#pragma once

#include "lab/check/ipa/stand.h"

/* Commands for stand_offer_package. */
#define GET_RAT "{'psmoList': [{'getRAT': {}}]}"
#define ENABLE_SECOND "{'psmoList': [{'enable': {'iccid': '" SECOND_ICCID "'}}]}"
#define DELETE_THIRD "{'psmoList': [{'delete': {'iccid': '" THIRD_ICCID "'}}]}"
/* A card whose second profile is the emergency one, and whose third is the fallback one. */
#define SPECIAL_PROFILES                                                                                     \
    "'profiles': [{'iccid': '" FIRST_ICCID "'}, {'iccid': '" SECOND_ICCID "', 'ecallIndication': true},"     \
    " {'iccid': '" THIRD_ICCID "', 'fallbackAttribute': true}]"

/* Misbehaviours of the IPA. `rest` is further members. */
#define IPA_FAULT(name, function, rest)                                                                      \
    "{'fault': '" name "', 'by': 'ipa', 'function': '" function "', " rest "}"
#define EDITS_REQUEST(function, rest) IPA_FAULT("edit-message", function, "'part': 'request', " rest)
#define EDITS_RESPONSE(function, rest) IPA_FAULT("edit-message", function, "'part': 'response', " rest)
#define READS_INSTEAD(function, hex)                                                                         \
    IPA_FAULT("raw-message", function, "'part': 'response', 'bytes': '" hex "'")
#define ONCE_READS_INSTEAD(function, hex, skip)                                                              \
    IPA_FAULT("raw-message", function, "'part': 'response', 'bytes': '" hex "', 'times': 1, 'skip': " #skip)
#define OMITS(function, rest) IPA_FAULT("swallow-message", function, rest)
#define NEVER_REMOVES                                                                                        \
    "[" OMITS("RemoveNotificationFromList", "'answer': {'deleteNotificationStatus': 'ok'}") "]"
#define HIDES_STATE_CHANGES                                                                                  \
    "[" EDITS_REQUEST(                                                                                       \
        "GetEimPackage",                                                                                     \
        "'when': {'notifyStateChange': null}, 'remove': ['notifyStateChange', 'stateChangeCause']") "]"
/* It reads any answer to a result as the acknowledgement of these. */
#define ASSUMES_ACKNOWLEDGED(numbers) "[" READS_INSTEAD("ProvideEimPackageResult", numbers) "]"
#define NUMBER_1 "BF5006BF5303800101"
#define NUMBERS_1_TO_3 "BF500CBF5309800101800102800103"

/* packages.c */

/* The card's answer to the offered package, which must have reached it unchanged. */
NEVER_NULL const struct arrival *stand_expect_loaded(struct check *check, struct bytes package);
/* Also that the eIM has got that answer, in whatever message. Gives the call to the card. */
NEVER_NULL const struct arrival *stand_expect_sent(struct check *check, const struct offer *offer);
/* Also that the message is sound. Gives the EuiccPackageResult. */
NEVER_NULL json_t *stand_expect_relayed(struct check *check, const struct offer *offer);
/* The signature of a notification or result, by which it is known in any form. */
struct bytes stand_signature_of(struct check *check, const json_t *item);
/* Before the card is put in: runs a package on it and removes the result. Gives the notifications. */
NEVER_NULL json_t *stand_leave_notifications(struct check *check, const char *commands);
/* How many the card holds. */
void stand_expect_stored(struct check *check, size_t results, size_t notifications);
void stand_expect_results_stored(struct check *check, size_t results);
/* Polls, a few times if need be, until the card holds nothing. */
void stand_drain(struct check *check);
/* A poll after the mark has notifyStateChange with that cause. */
void stand_expect_cause(struct check *check, size_t mark, const char *cause);
/* Whatever has happened so far, the IPA has not crashed, and runs a further package. */
void stand_expect_alive(struct check *check);

/* opening.c */

/* After the mark, an IPAd has been declared and the ISD-R selected before ES10 was served. Gives the channel.
 */
uint8_t stand_expect_opening(struct check *check, size_t mark);

/* downloads.c */

struct download {
    uint64_t order;
    const char *matching_id;
    const char *activation_code;
    /* Once it has run: */
    size_t mark;
    const struct arrival *trigger; /* the poll that was answered with it */
    const char *id;                /* its eimTransactionId */
    enum stand_place route;        /* AT_EIM or AT_SMDP, by where InitiateAuthentication went */
};

/* `members` are those of an order at the SM-DP+. */
struct download stand_place_order(struct check *check, const char *members);
/* Has the lab's real eIM trigger it, and polls until that has the outcome. `source` is a ProfileDownloadData,
 * or NULL for the order's activation code. */
void stand_download(struct check *check, struct download *download, const char *source);
/* The profile is on the card, and the SM-DP+ has verified the installation result. */
void stand_expect_installed(struct check *check, const struct download *download);
/* The EimPackageResult that reports it; shown. */
NEVER_NULL json_t *stand_trigger_result(struct check *check, const struct download *download);
/* The trigger for an injection. The data that the eIM wants first is asked for by injection too. */
struct bytes stand_fetch_trigger(struct check *check, const struct download *download);
