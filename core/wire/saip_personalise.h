/* What makes a profile package one subscriber's: reading it, and replacing it. */
#pragma once

#include "core/base/base.h"

/* Each may be absent. */
struct saip_subscriber {
    struct bytes iccid; /* as in EF.ICCID */
    struct bytes imsi;  /* as in EF.IMSI */
    struct bytes k;
    struct bytes opc;
    unsigned mnc_digits; /* 2 or 3, as in EF.AD; 0 is absent */
    struct bytes gid1;   /* a survey leaves out the padding, and a file that EF.UST does not offer */
    struct bytes gid2;
};

struct saip_survey {
    int64_t major_version;
    int64_t minor_version;
    struct bytes profile_type;
    struct saip_subscriber subscriber; /* the header's ICCID, the first USIM's IMSI, the first keys */
    int64_t algorithm;                 /* of those keys; 0 without any */
};

/* Refuses what is not a run of elements from a header to an end. Bytes point into the arena or the package.
 */
MUST_CHECK bool saip_survey_package(struct arena *arena, struct bytes package, struct saip_survey *survey,
                                    struct error *error);

/* Without the bytes FF at its end. */
struct bytes saip_gid_unpadded(struct bytes gid);

/* The package with those values that are present put into the header, EF.ICCID, EF.IMSI of the first USIM and
 * of DF.GSM, and each akaParameter that has the same keys as the first. Files may be in template or generic
 * form. All other elements keep their bytes. Absent if a value has no place in the package or does not fit.
 * The MNC's length and the GIDs go into the first USIM only where it has a place for them; a survey of the
 * result tells.
 */
MUST_CHECK struct bytes saip_personalise(struct arena *arena, struct bytes package,
                                         const struct saip_subscriber *subscriber, struct error *error);
