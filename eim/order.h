/* What an operator asks of a device, before any eIM has queued it. */
#pragma once

#include "core/wire/wire.h"

enum eim_order_kind {
    EIM_ORDER_PACKAGE,          /* sgp32:EuiccPackage */
    EIM_ORDER_DATA_REQUEST,     /* sgp32:IpaEuiccDataRequest */
    EIM_ORDER_DOWNLOAD_TRIGGER, /* sgp32:ProfileDownloadTriggerRequest */
};

struct eim_order {
    enum eim_order_kind kind;
    struct bytes der;
    const char *confirmation_code; /* of a download, or NULL; the eIM supplies hashCc when it relays */
};

/* `json` is an object with exactly one of "psmoList", "ecoList", "ipaEuiccDataRequest" and
 * "profileDownloadTriggerRequest", the last optionally with a "confirmationCode" beside it; ICCIDs are as
 * printed. The order lives in the arena. Paths in errors start with `name`. */
MUST_CHECK bool eim_order_parse(struct arena *arena, const json_t *json, const char *name,
                                struct eim_order *order, struct error *error);
/* Whether a conformant eIM may send it: the package constraints (SGP.32 2.11.1.1), a tag list within
 * IpaEuiccData (2.11.1.2), a trigger that says what to download (2.11.1.3) with a sound activation code or
 * address. */
MUST_CHECK bool eim_order_check(const struct eim_order *order, struct error *error);
/* What eim_order_parse takes, but for a confirmation code. NULL if it does not decode; else the caller owns
 * the reference. */
json_t *eim_order_json(const struct eim_order *order);
/* Appends a few words: "disable 8999900000000000014, enable 8999900000000000022". */
void eim_order_describe(struct buf *out, const struct eim_order *order);
