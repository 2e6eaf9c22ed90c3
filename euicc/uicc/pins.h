/* PINs and their unblocking keys (TS 102 221 9.4, 9.5), and the access rules that ask for them (9.2). */
#pragma once

#include "euicc/uicc/files.h"

enum {
    UICC_PIN_LEN = 8,
    UICC_MAX_PINS = 128, /* of one profile, PUKs included */
    UICC_PIN_ENABLED = 0x01,
};

struct uicc_pin {
    uint16_t directory; /* the place in the image of the directory that has it; the MF has the PUKs */
    bool is_puk;
    uint8_t reference;
    uint8_t puk;        /* the reference of the PUK that unblocks it; 0 for none */
    uint8_t attributes; /* pinAttributes, as in its package */
    uint8_t max_tries;
    uint8_t tries;
    uint8_t value[UICC_PIN_LEN];
};

struct uicc_pins {
    const struct uicc_pin *items;
    size_t count;
};

/* Which PINs have been presented since the reset, by their place in the tree's. */
struct uicc_verified {
    bool pins[UICC_MAX_PINS];
};

/* They last until the tree's PINs are set or released. */
struct uicc_pins uicc_pins_of(const struct uicc_tree *tree);
void uicc_set_pins(struct uicc_tree *tree, struct uicc_pins pins);

/* The PIN that a key reference means in `df`: its own, or that of the nearest directory above. NULL for none.
 */
const struct uicc_pin *uicc_find_pin(const struct uicc_tree *tree, const struct uicc_file *df,
                                     uint8_t reference);
const struct uicc_pin *uicc_find_puk(const struct uicc_tree *tree, uint8_t reference);

/* The record of EF.ARR that the file refers to; absent if there is none. */
struct bytes uicc_access_rule(const struct uicc_tree *tree, const struct uicc_file *file);
/* Whether its rule lets that instruction read the EF. */
bool uicc_may_read(const struct uicc_tree *tree, const struct uicc_verified *verified,
                   const struct uicc_file *ef, uint8_t ins);
/* In words: "always", "never", "01", "01 or 0A". */
void uicc_describe_read_rule(struct buf *out, struct bytes rule);
