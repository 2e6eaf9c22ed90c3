/* What the eIM and the SM-DP+ can get wrong as they sign and answer. seams.c is where these strike. */
#include "lab/fault/catalogue.h"

const struct fault_kind fault_server_kinds[] = {
    {"replay", SEAM_EIM, .summary = "A poll is answered with the last eUICC Package again"},
    {"wrong-key", SEAM_EIM, .summary = "A package is signed with another key"},
    {"wrong-token", SEAM_EIM, .summary = "A package is signed with another association token"},
    {"wrong-eid", SEAM_EIM, .summary = "A package names another EID"},
    {"unknown-eim", SEAM_EIM, .summary = "A package names an eIM that the card does not know"},
    {"counter-overflow", SEAM_EIM, .summary = "A package has a counter beyond the card's range"},
    {"eim-notification-200", SEAM_EIM,
     .summary = "The eIM answers HandleNotification with status 200 in place of 204"},
    {"eim-refuses-chunks", SEAM_EIM, .summary = "The eIM answers a chunked request with status 411"},
    {"eim-garbage-500", SEAM_EIM,
     .summary = "The eIM answers a request that does not decode with status 500"},

    {"foreign-auth-certificate", SEAM_SMDP,
     .summary = "The DPauth key is under a CI that the card does not know"},
    {"foreign-binding-certificate", SEAM_SMDP,
     .summary = "The DPpb key is under a CI that the card does not know"},
    {"metadata-mismatch", SEAM_SMDP,
     .summary = "The bound package holds other metadata than was shown before"},
    {"iccid-mismatch", SEAM_SMDP, .summary = "The metadata names another ICCID than the profile has"},
    {"damaged-profile", SEAM_SMDP, .summary = "The profile stops inside an element"},
    {"bad-mac", SEAM_SMDP, .summary = "A segment of the bound package has a wrong MAC"},
    {0},
};
