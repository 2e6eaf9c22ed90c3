/* The files of a profile that is given by its identities alone. */
#pragma once

#include "core/wire/wire.h"
#include "euicc/uicc/files.h"

struct uicc_subscription {
    uint8_t iccid[ICCID_LEN];
    uint8_t imsi[IMSI_LEN];
    uint8_t mnc_digits;
};

extern const struct uicc_image uicc_basic_usim_image;

/* The caller owns the tree. */
struct uicc_tree uicc_basic_usim(const struct uicc_subscription *subscription);
