/* TS 102 221 clause 13 and TS 31.102 4.2. */
#include "euicc/uicc/basic_usim.h"

#include <string.h>

/* A string literal as content, without its terminator. */
#define BODY(literal)                                                                                        \
    {                                                                                                        \
        (const uint8_t *)(literal), sizeof(literal) - 1                                                      \
    }

#define USIM_AID "\xA0\x00\x00\x00\x87\x10\x02\xFF\xFF\xFF\xFF\x89\x07\x09\x00\x00"
#define DIR_RECORD "\x61\x18\x4F\x10" USIM_AID "\x50\x04USIM"

/* Expanded access rules (9.2.4), one to a record. */
#define READ "\x80\x01\x01"
#define ALL_MODES "\x80\x01\x7F"
#define OTHER_MODES "\x80\x01\x7E"
#define ALWAYS "\x90\x00"
#define NEVER "\x97\x00"
#define PIN1 "\xA4\x06\x83\x01\x01\x95\x01\x08"
#define RULES                                                                                                \
    ALL_MODES NEVER "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF" READ ALWAYS OTHER_MODES NEVER             \
                    "\xFF\xFF\xFF\xFF\xFF\xFF" READ PIN1 OTHER_MODES NEVER

enum {
    MF_ARR = 0x2F06,
    DF_ARR = 0x6F06,
    RULE_LEN = 16,
    FIXED = 1, /* the records of RULES */
    READ_ALWAYS,
    READ_PIN1,
};

enum {
    MF,
    ICCID,
    DIR,
    PL,
    ARR,
    UMPC,
    TELECOM,
    TELECOM_ARR,
    USIM,
    USIM_ARR,
    ECC,
    AD,
    UST,
    ACC,
    IMSI,
    HPPLMN,
    FILE_COUNT,
};

/* parent, identifier, structure, SFI, record length, EF.ARR, its record, body */
static const struct uicc_file files[FILE_COUNT] = {
    [MF] = {NULL, UICC_MF, UICC_DF, 0, 0, MF_ARR, FIXED, {0}},
    [ICCID] = {&files[MF], 0x2FE2, UICC_TRANSPARENT, 0x02, 0, MF_ARR, READ_ALWAYS,
               BODY("\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF")},
    [DIR] = {&files[MF], 0x2F00, UICC_LINEAR_FIXED, 0x1E, sizeof(DIR_RECORD) - 1, MF_ARR, READ_ALWAYS,
             BODY(DIR_RECORD)},
    [PL] = {&files[MF], 0x2F05, UICC_TRANSPARENT, 0x05, 0, MF_ARR, READ_ALWAYS, BODY("en")},
    [ARR] = {&files[MF], MF_ARR, UICC_LINEAR_FIXED, 0x06, RULE_LEN, MF_ARR, READ_ALWAYS, BODY(RULES)},
    /* 10 mA, 5 s for a command, no suspension. */
    [UMPC] = {&files[MF], 0x2F08, UICC_TRANSPARENT, 0x08, 0, MF_ARR, READ_ALWAYS,
              BODY("\x0A\x05\x00\x00\x00")},

    [TELECOM] = {&files[MF], 0x7F10, UICC_DF, 0, 0, MF_ARR, FIXED, {0}},
    [TELECOM_ARR] = {&files[TELECOM], DF_ARR, UICC_LINEAR_FIXED, 0, RULE_LEN, DF_ARR, READ_ALWAYS,
                     BODY(RULES)},

    [USIM] = {&files[MF], 0, UICC_ADF, 0, 0, MF_ARR, FIXED, BODY(USIM_AID)},
    [USIM_ARR] = {&files[USIM], DF_ARR, UICC_LINEAR_FIXED, 0x17, RULE_LEN, DF_ARR, READ_ALWAYS, BODY(RULES)},
    /* 112, of no particular category. */
    [ECC] = {&files[USIM], 0x6FB7, UICC_LINEAR_FIXED, 0x01, 4, DF_ARR, READ_ALWAYS, BODY("\x11\xF2\xFF\x00")},
    [AD] = {&files[USIM], 0x6FAD, UICC_TRANSPARENT, 0x03, 0, DF_ARR, READ_ALWAYS, BODY("\x00\x00\x00\x02")},
    /* Only service 33, which is always set. */
    [UST] = {&files[USIM], 0x6F38, UICC_TRANSPARENT, 0x04, 0, DF_ARR, READ_PIN1,
             BODY("\x00\x00\x00\x00\x01")},
    [ACC] = {&files[USIM], 0x6F78, UICC_TRANSPARENT, 0x06, 0, DF_ARR, READ_PIN1, BODY("\x00\x00")},
    [IMSI] = {&files[USIM], 0x6F07, UICC_TRANSPARENT, 0x07, 0, DF_ARR, READ_PIN1,
              BODY("\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF")},
    /* No search for a better network. */
    [HPPLMN] = {&files[USIM], 0x6F31, UICC_TRANSPARENT, 0x12, 0, DF_ARR, READ_PIN1, BODY("\x00")},
};

const struct uicc_image uicc_basic_usim_image = {files, FILE_COUNT};

struct uicc_tree uicc_basic_usim(const struct uicc_subscription *subscription)
{
    /* The access classes 0 to 9 are spread by the last digit of the IMSI. */
    const struct identifier_text imsi = imsi_text(BYTES_OF(subscription->imsi));
    const unsigned access_class = 1U << (unsigned)(imsi.text[strlen(imsi.text) - 1] - '0');

    struct uicc_tree tree = {&uicc_basic_usim_image, NULL};
    uicc_write(&tree, &files[ICCID], BYTES_OF(subscription->iccid));
    uicc_write(&tree, &files[IMSI], BYTES_OF(subscription->imsi));
    uicc_write(&tree, &files[AD], BYTES(0x00, 0x00, 0x00, subscription->mnc_digits));
    uicc_write(&tree, &files[ACC], BYTES((uint8_t)(access_class >> 8), (uint8_t)access_class));
    return tree;
}
