/* The file system (TS 102 221 clause 8). An image is a table of files that never changes and that any number
 * of profiles share. A tree is an image, the few contents that one profile has in its place, and its PINs. */
#pragma once

#include "euicc/blob.h"

enum {
    UICC_MF = 0x3F00,
    UICC_CURRENT_ADF = 0x7FFF,
    UICC_ID_LEN = 2,
    UICC_AID_MIN = 5,
    UICC_AID_MAX = 16,
    UICC_TAG_DF_NAME = 0x84,
    UICC_SFI_MAX = 30,
    UICC_ACTIVATED = 0x05, /* life cycle status */

    UICC_MAX_FILES = 1024, /* of one profile */
    UICC_MAX_DEPTH = 8,
    UICC_MAX_FILE_SIZE = 0xFFFF,
    UICC_MAX_RECORDS = 254,
    UICC_MAX_LISTED_KEYS = 32,
};

enum uicc_structure {
    UICC_DF, /* the MF too */
    UICC_ADF,
    UICC_TRANSPARENT,
    UICC_LINEAR_FIXED,
    UICC_CYCLIC,  /* record 1, the newest, comes first */
    UICC_BER_TLV, /* its objects, then FF */
};

struct uicc_file {
    const struct uicc_file *parent; /* NULL for the MF; the MF for an ADF */
    /* The file, itself no link, whose content or children it shares. A link to an EF repeats its structure,
     * record length and body. */
    const struct uicc_file *link;
    const struct uicc_file *pins_from; /* the directory whose PINs this directory shares, or NULL */
    struct bytes body;                 /* an EF's first content, which gives its size; an ADF's AID */
    struct bytes keys;                 /* the key references that a directory's PIN status template lists */
    enum uicc_structure structure;
    uint16_t id;     /* an ADF's serves only the paths of its package */
    uint16_t arr_id; /* the EF.ARR and the record that hold its access rule; 0 if nothing is allowed */
    uint8_t arr_record;
    uint8_t sfi; /* 0 for none */
    uint8_t record_len;
    uint8_t life_cycle;
    bool unshareable;
    bool usable_deactivated;
};

/* The MF comes first, and every file after those that it is in or links to. */
struct uicc_image {
    const struct uicc_file *files;
    size_t count;
    size_t references; /* 0 unless uicc_image_copy made it */
};

/* It holds a reference to each. */
struct uicc_tree {
    const struct uicc_image *image;
    struct euicc_blob *written; /* NULL until a file is written */
    struct euicc_blob *pins;    /* an array of struct uicc_pin; NULL for none */
};

bool uicc_is_directory(const struct uicc_file *file);
bool uicc_has_records(const struct uicc_file *file);
bool uicc_is_deactivated(const struct uicc_file *file);
bool uicc_is_terminated(const struct uicc_file *file);
/* The file that it links to, or else itself. */
const struct uicc_file *uicc_original(const struct uicc_file *file);
uint16_t uicc_id_at(struct bytes path, size_t offset);

/* Lasts until the tree is written to or released. */
struct bytes uicc_content(const struct uicc_tree *tree, const struct uicc_file *ef);
/* Replaces the whole content; `content` has the size of the file. */
void uicc_write(struct uicc_tree *tree, const struct uicc_file *ef, struct bytes content);
/* The whole objects that the content of a BER-TLV file starts with. */
struct bytes uicc_objects(struct bytes content);

/* NULL if there is none. An ADF is nobody's child: only its AID finds it. */
const struct uicc_file *uicc_child(const struct uicc_image *image, const struct uicc_file *df, uint16_t id);
const struct uicc_file *uicc_child_by_sfi(const struct uicc_image *image, const struct uicc_file *df,
                                          uint8_t sfi);
/* 8.4.1: the MF, `df` itself, a child, the parent, or a DF beside it. */
const struct uicc_file *uicc_reachable(const struct uicc_image *image, const struct uicc_file *df,
                                       uint16_t id);
const struct uicc_file *uicc_find_adf(const struct uicc_image *image, struct bytes aid);

/* "3F00/7F10/6F3A" */
NEVER_NULL const char *uicc_path_text(struct arena *arena, const struct uicc_file *file);

/* 11.1.1.3 */
void uicc_put_fcp(struct buf *out, const struct uicc_tree *tree, const struct uicc_file *file);
/* Takes structure and shareability from the first byte of a file descriptor; a DF and an ADF look alike. */
MUST_CHECK bool uicc_read_descriptor(uint8_t descriptor, struct uicc_file *file);
