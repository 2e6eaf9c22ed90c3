/* Making images, and sharing them between profiles. */
#pragma once

#include "euicc/uicc/files.h"

/* Whether `file`, which points into `image`, may be appended to it. All that the commands take for granted of
 * a file is checked here. */
MUST_CHECK bool uicc_check_new_file(const struct uicc_image *image, const struct uicc_file *file,
                                    struct error *error);
/* Makes `file` a link, of the same shape as `target`. */
MUST_CHECK bool uicc_make_link(struct uicc_file *file, const struct uicc_file *target, struct error *error);

/* What a file takes of the card's memory. */
size_t uicc_file_cost(const struct uicc_file *file);

/* A copy in one piece, with one reference. */
NEVER_NULL const struct uicc_image *uicc_image_copy(const struct uicc_image *image);
NEVER_NULL const struct uicc_image *uicc_image_share(const struct uicc_image *image);
/* Takes NULL. */
void uicc_image_release(const struct uicc_image *image);
/* They differ in nothing but the contents of EFs. */
bool uicc_same_layout(const struct uicc_image *a, const struct uicc_image *b);

/* A tree without PINs that shares `model`, and has the contents of `files`, whose layout is the same. */
struct uicc_tree uicc_tree_over(const struct uicc_image *model, const struct uicc_image *files);
struct uicc_tree uicc_tree_share(const struct uicc_tree *tree);
void uicc_tree_release(const struct uicc_tree *tree);

struct euicc_images;
/* An image with the layout of `files`, with a reference for the caller: the pool's, or else a copy, which the
 * pool then keeps too. `images` may be NULL. */
NEVER_NULL const struct uicc_image *uicc_pooled_image(struct euicc_images *images,
                                                      const struct uicc_image *files);
