/* From a short description to a profile package (SAIP 2.3): an MF, DF.TELECOM and one USIM. */
#pragma once

#include "core/base/base.h"

/* What is NULL, absent or zero takes the default. */
struct saip_description {
    const char *iccid; /* as printed; required */
    const char *imsi;  /* required */
    const char *name;  /* the header's profileType and EF.SPN; default "eimlab" */
    struct bytes gid1; /* default: no such file */
    struct bytes gid2;

    int64_t algorithm; /* SAIP_ALGORITHM_ID_...; default Milenage */
    struct bytes k;    /* default 000102..0F */
    struct bytes opc;  /* TOPc for TUAK; default zeros */

    /* The connectivity parameters; with all three NULL it has none. */
    const char *apn;
    const char *login;
    const char *password;

    /* A PIN has 4 to 8 digits, a PUK 8, and the administrative key 4 to 8 ASCII characters. */
    const char *pin1; /* default 0000 */
    const char *puk1; /* default 11111111 */
    const char *pin2; /* default 9999 */
    const char *puk2; /* default 22222222 */
    const char *adm1; /* default 55555555 */
    bool pin1_enabled;

    unsigned mnc_digits; /* 2 or 3, for EF.AD; default 2 */
};

enum {
    SAIP_TEMPLATE_RULES = 14,
    SAIP_TEMPLATE_RULE_LEN = 33, /* of the longest */
};

/* Appends the record of EF.ARR that the templates mean by `number`, 1 to SAIP_TEMPLATE_RULES, padded with FF.
 */
void saip_put_template_rule(struct buf *out, unsigned number);

/* Appends the package. On failure `out` is as it was. */
MUST_CHECK bool saip_build(struct buf *out, const struct saip_description *description, struct error *error);
