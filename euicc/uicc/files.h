/* The file system (TS 102 221 clause 8). An image is a table of files that never changes and that any number
 * of profiles share. A tree is an image and the few contents that one profile has written over it. */
#pragma once

#include "euicc/blob.h"

enum {
    UICC_MF = 0x3F00,
    UICC_CURRENT_ADF = 0x7FFF,
    UICC_AID_MIN = 5,
    UICC_AID_MAX = 16,
    UICC_TAG_DF_NAME = 0x84,
};

enum uicc_structure {
    UICC_DF, /* the MF too */
    UICC_ADF,
    UICC_TRANSPARENT,
    UICC_LINEAR_FIXED,
};

struct uicc_file {
    const struct uicc_file *parent; /* NULL for the MF; the MF for an ADF */
    uint16_t id;                    /* unused in an ADF */
    enum uicc_structure structure;
    uint8_t sfi; /* 0 for none */
    uint8_t record_len;
    uint16_t arr_id; /* the EF.ARR and the record that hold its access rule; 0 if nothing is allowed */
    uint8_t arr_record;
    struct bytes body; /* an EF's first content, which gives its size; an ADF's AID */
};

struct uicc_image {
    const struct uicc_file *files; /* the MF comes first */
    size_t count;
};

struct uicc_tree {
    const struct uicc_image *image;
    struct euicc_blob *written; /* the tree holds a reference; NULL until a file is written */
};

bool uicc_is_directory(const struct uicc_file *file);

/* Lasts until the tree is written to or released. */
struct bytes uicc_content(const struct uicc_tree *tree, const struct uicc_file *ef);
/* Replaces the whole content; `content` has the size of the file. */
void uicc_write(struct uicc_tree *tree, const struct uicc_file *ef, struct bytes content);

/* NULL if there is none. An ADF is nobody's child: only its AID finds it. */
const struct uicc_file *uicc_child(const struct uicc_image *image, const struct uicc_file *df, uint16_t id);
const struct uicc_file *uicc_child_by_sfi(const struct uicc_image *image, const struct uicc_file *df,
                                          uint8_t sfi);
/* 8.4.1: the MF, `df` itself, a child, the parent, or a DF beside it. */
const struct uicc_file *uicc_reachable(const struct uicc_image *image, const struct uicc_file *df,
                                       uint16_t id);

/* The identifiers from below the MF down to the file, with 7FFF for an ADF (8.4.2). */
struct bytes uicc_path(struct arena *arena, const struct uicc_file *file);

/* 11.1.1.3 */
void uicc_put_fcp(struct buf *out, const struct uicc_file *file);
