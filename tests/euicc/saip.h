/* Profile packages put together by hand, as hex text in test_arena(). */
#pragma once

#include "tests/euicc/terminal.h"

#define TEMPLATE(number) "810667810F0102" number
#define ADF_AID "A0000000871002AA"
#define SELECT_ADF "00A4040C08" ADF_AID
#define KEY16 "000102030405060708090A0B0C0D0E0F"
#define PIN_1234 "31323334FFFFFFFF"
#define PIN_9999 "39393939FFFFFFFF"
#define PUK_1 "3131313131313131"
#define END "AA06 A004 81027FFF"
#define KEY_CONDITION(reference) "A4068301" reference "950108"

/* Version 2.3. `services` and `templates` are the contents of their lists; `rest` follows them. */
const char *saip_header(const char *services, const char *templates, const char *rest);
/* With an identification that the last few thousand elements do not have. */
const char *mandated(const char *tag, const char *members);
const char *not_mandated(const char *tag, const char *members);
/* A member of a template's element: an Fcp unless that is NULL, then fills. */
const char *member(const char *tag, const char *fcp, const char *fills);
/* One run of generic file management, and its createFCP. */
const char *generic(const char *commands);
const char *create(const char *fcp);

/* The header and an MF with ICCID A. Its EF.ARR has 14 records: `rules`, each of which is padded to 40 bytes
 * by `rule`, and then records that let anyone read. */
const char *saip_start(const char *rules);
const char *rule(const char *bytes);
/* ADF_AID, as 7FF0, with IMSI 001010000000001. `adf` is added to the ADF's Fcp. */
const char *saip_usim(const char *adf);
/* Milenage, with `more` after the algorithm. */
const char *saip_aka(const char *more);
const char *pin_codes(const char *configurations);

struct euicc_package_report examine(const char *package);
/* Of the elements after saip_start(""), and before the end. It must install. */
struct euicc_package_report installed(const char *elements);
const struct euicc_package_file *file_at(const struct euicc_package_report *report, const char *path);
/* A new card with that package enabled, reset. */
void card_with(struct bytes package);
