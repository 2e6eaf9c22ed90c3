/* The file system templates (SAIP annex A). */
#pragma once

#include "euicc/uicc/files.h"

/* What is 0, the profile must supply, or does without. */
struct saip_template_file {
    const char *name; /* the member of the profile element; NULL ends a table */
    uint16_t id;
    enum uicc_structure structure;
    uint16_t count; /* of records, or else of bytes */
    uint8_t record_len;
    uint8_t sfi;
    uint8_t rule; /* the record of EF.ARR */
    /* Of the file, or of each record, in hex. "0A" is followed by FF; in "00..01" the byte before the dots
     * runs on to what follows them; "FF00*" repeats. NULL is all FF. */
    const char *content;
};

/* Where a template's files go. */
enum saip_base {
    SAIP_NO_BASE, /* it makes the MF */
    SAIP_IN_MF,
    SAIP_IN_USIM, /* the latest application, which must be of this kind */
    SAIP_IN_ISIM,
    SAIP_IN_CSIM,
    SAIP_IN_ANY_APPLICATION,
};

enum saip_template_trait {
    SAIP_BY_DEFAULT = 1 << 0, /* files that the element does not mention are created too */
    SAIP_IOT = 1 << 1,        /* of the IoT minimal profile */
    SAIP_PARTIAL = 1 << 2,    /* the table lacks figures, so a transparent file may take its content's size */
};

struct saip_template {
    const char *element;
    uint8_t number; /* 2.23.143.1.2.number, and then .version from the second on */
    uint8_t version;
    enum saip_base base;
    unsigned traits;
    const struct saip_template_file *tables[4]; /* an earlier one's rows take precedence */
};

/* Any version of the template of that element; NULL if there is none. */
const struct saip_template *saip_template_of(const char *element);
/* NULL if there is none. */
const struct saip_template *saip_find_template(struct bytes oid);
const struct saip_template_file *saip_template_file(const struct saip_template *template, const char *name);

/* An IoT minimal profile has fewer rules, under other numbers. */
enum {
    SAIP_IOT_RULES = 8
};
extern const uint8_t saip_iot_rules[SAIP_IOT_RULES];
uint8_t saip_template_rule(const struct saip_template *template, const struct saip_template_file *file);
