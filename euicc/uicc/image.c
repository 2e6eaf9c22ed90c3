#include "euicc/uicc/image.h"

#include <stdlib.h>
#include <string.h>

#include "euicc/euicc.h"

enum {
    FILE_OVERHEAD = 32,
    POOL_SIZE = 16,
    /* TS 102 221 8.6, ISO 7816-4 */
    RESERVED_FOR_PATHS = 0x3FFF,
    RESERVED = 0xFFFF,
};

static bool check_place(const struct uicc_image *image, const struct uicc_file *file, struct error *error)
{
    if (!file->parent || !uicc_is_directory(file->parent) || file->parent->link)
        return error_set(error, "it is in no directory");
    size_t depth = 0;
    for (const struct uicc_file *above = file->parent; above; above = above->parent)
        depth++;
    if (depth > UICC_MAX_DEPTH)
        return error_set(error, "it is more than %d levels below the MF", UICC_MAX_DEPTH);
    if (file->id == UICC_MF || file->id == UICC_CURRENT_ADF || file->id == RESERVED_FOR_PATHS ||
        file->id == RESERVED)
        return error_set(error, "the identifier %04X is reserved", file->id);
    if (file->id == file->parent->id)
        return error_set(error, "its directory has the identifier %04X too", file->id);
    for (size_t i = 1; i < image->count; i++)
        if (image->files[i].parent == file->parent && image->files[i].id == file->id)
            return error_set(error, "its directory already has a file %04X", file->id);
    return true;
}

static bool check_directory(const struct uicc_image *image, const struct uicc_file *file, struct error *error)
{
    if (file->keys.len > UICC_MAX_LISTED_KEYS)
        return error_set(error, "it lists %zu PINs; the limit is %d", file->keys.len, UICC_MAX_LISTED_KEYS);
    if (file->sfi)
        return error_set(error, "a directory has no SFI");
    if (file->structure != UICC_ADF)
        return !file->body.len || error_set(error, "only an ADF has an AID");
    if (file->parent != image->files)
        return error_set(error, "an ADF belongs right below the MF");
    if (file->body.len < UICC_AID_MIN || file->body.len > UICC_AID_MAX)
        return error_set(error, "an ADF needs an AID of %d to %d bytes", UICC_AID_MIN, UICC_AID_MAX);
    return !uicc_find_adf(image, file->body) || error_set(error, "another ADF has its AID");
}

static bool check_ef(const struct uicc_file *file, struct error *error)
{
    const size_t size = file->body.len;
    if (file->keys.len)
        return error_set(error, "only a directory lists PINs");
    if (file->sfi > UICC_SFI_MAX)
        return error_set(error, "an SFI is 1 to %d, not %u", UICC_SFI_MAX, file->sfi);
    if (size > UICC_MAX_FILE_SIZE)
        return error_set(error, "it has %zu bytes; the limit is %d", size, UICC_MAX_FILE_SIZE);
    if (uicc_has_records(file) &&
        (!file->record_len || !size || size % file->record_len || size / file->record_len > UICC_MAX_RECORDS))
        return error_set(error, "%zu bytes are not 1 to %d records of %u bytes", size, UICC_MAX_RECORDS,
                         file->record_len);
    return true;
}

bool uicc_check_new_file(const struct uicc_image *image, const struct uicc_file *file, struct error *error)
{
    if (image->count == UICC_MAX_FILES)
        return error_set(error, "a profile has at most %d files", UICC_MAX_FILES);
    if (image->count == 0 && (file->id != UICC_MF || file->structure != UICC_DF || file->parent))
        return error_set(error, "the first file must be the MF");
    if (image->count && !check_place(image, file, error))
        return false;
    return uicc_is_directory(file) ? check_directory(image, file, error) : check_ef(file, error);
}

bool uicc_make_link(struct uicc_file *file, const struct uicc_file *target, struct error *error)
{
    if (uicc_is_directory(file) != uicc_is_directory(target) || !target->parent)
        return error_set(error, "an EF links to an EF, and a directory to one other than the MF");
    file->link = uicc_original(target);
    if (!uicc_is_directory(file)) {
        file->structure = target->structure;
        file->record_len = target->record_len;
        file->body = target->body;
    }
    return true;
}

static bool has_own_body(const struct uicc_file *file)
{
    return !file->link || uicc_is_directory(file);
}

size_t uicc_file_cost(const struct uicc_file *file)
{
    return FILE_OVERHEAD + (has_own_body(file) ? file->body.len : 0);
}

struct packed_image {
    struct uicc_image image;
    struct uicc_file files[]; /* and after them the bytes */
};

static struct bytes pack(uint8_t **room, struct bytes bytes)
{
    const struct bytes packed = {*room, bytes.len};
    if (bytes.len)
        memcpy(*room, bytes.data, bytes.len);
    *room += bytes.len;
    return packed;
}

/* -1 for NULL. */
static ptrdiff_t place_of(const struct uicc_image *image, const struct uicc_file *file)
{
    return file ? file - image->files : -1;
}

const struct uicc_image *uicc_image_copy(const struct uicc_image *image)
{
    size_t len = sizeof(struct packed_image) + image->count * sizeof(struct uicc_file);
    for (size_t i = 0; i < image->count; i++)
        len += image->files[i].keys.len + (has_own_body(&image->files[i]) ? image->files[i].body.len : 0);
    struct packed_image *copy = mem_resize(NULL, 1, len);
    copy->image = (struct uicc_image){copy->files, image->count, 1};
    uint8_t *room = (uint8_t *)(copy->files + image->count);
    for (size_t i = 0; i < image->count; i++) {
        struct uicc_file *file = &copy->files[i];
        *file = image->files[i];
        const struct uicc_file **others[] = {&file->parent, &file->link, &file->pins_from};
        for (size_t j = 0; j < ARRAY_LEN(others); j++)
            *others[j] = *others[j] ? &copy->files[place_of(image, *others[j])] : NULL;
        file->keys = pack(&room, file->keys);
        file->body = has_own_body(file) ? pack(&room, file->body) : file->link->body;
    }
    return &copy->image;
}

/* The count is the one thing in a copy that changes. */
const struct uicc_image *uicc_image_share(const struct uicc_image *image)
{
    if (image->references)
        ((struct uicc_image *)image)->references++;
    return image;
}

void uicc_image_release(const struct uicc_image *image)
{
    if (image && image->references && --((struct uicc_image *)image)->references == 0)
        free((struct uicc_image *)image);
}

static bool same_attributes(const struct uicc_file *a, const struct uicc_file *b)
{
    return a->id == b->id && a->structure == b->structure && a->body.len == b->body.len &&
           a->arr_id == b->arr_id && a->arr_record == b->arr_record && a->sfi == b->sfi &&
           a->record_len == b->record_len && a->life_cycle == b->life_cycle &&
           a->unshareable == b->unshareable && a->usable_deactivated == b->usable_deactivated &&
           (!uicc_is_directory(a) || (bytes_equal(a->keys, b->keys) && bytes_equal(a->body, b->body)));
}

bool uicc_same_layout(const struct uicc_image *a, const struct uicc_image *b)
{
    if (a->count != b->count)
        return false;
    for (size_t i = 0; i < a->count; i++) {
        const struct uicc_file *x = &a->files[i];
        const struct uicc_file *y = &b->files[i];
        if (!same_attributes(x, y) || place_of(a, x->parent) != place_of(b, y->parent) ||
            place_of(a, x->link) != place_of(b, y->link) ||
            place_of(a, x->pins_from) != place_of(b, y->pins_from))
            return false;
    }
    return true;
}

struct uicc_tree uicc_tree_share(const struct uicc_tree *tree)
{
    return (struct uicc_tree){uicc_image_share(tree->image), euicc_blob_share(tree->written),
                              euicc_blob_share(tree->pins)};
}

void uicc_tree_release(const struct uicc_tree *tree)
{
    uicc_image_release(tree->image);
    euicc_blob_release(tree->written);
    euicc_blob_release(tree->pins);
}

/* The latest layouts. One that drops out lives on in the profiles that have it. */
struct euicc_images {
    const struct uicc_image *kept[POOL_SIZE];
    size_t next;
};

struct euicc_images *euicc_images_new(void)
{
    return mem_alloc(1, sizeof(struct euicc_images));
}

void euicc_images_free(struct euicc_images *images)
{
    for (size_t i = 0; images && i < POOL_SIZE; i++)
        uicc_image_release(images->kept[i]);
    free(images);
}

const struct uicc_image *uicc_pooled_image(struct euicc_images *images, const struct uicc_image *files)
{
    if (!images)
        return uicc_image_copy(files);
    for (size_t i = 0; i < POOL_SIZE; i++)
        if (images->kept[i] && uicc_same_layout(images->kept[i], files))
            return uicc_image_share(images->kept[i]);
    const struct uicc_image **place = &images->kept[images->next++ % POOL_SIZE];
    uicc_image_release(*place);
    *place = uicc_image_copy(files);
    return uicc_image_share(*place);
}
