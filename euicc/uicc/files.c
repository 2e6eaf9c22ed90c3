#include "euicc/uicc/files.h"

#include <assert.h>

/* `written` is a run of entries: the file's index in the image, then content of that file's size. */
enum {
    INDEX_LEN = 2
};

bool uicc_is_directory(const struct uicc_file *file)
{
    return file->structure == UICC_DF || file->structure == UICC_ADF;
}

/* The entry of that file, or no bytes at the end of the run. */
static struct bytes find_entry(const struct uicc_tree *tree, const struct uicc_file *ef)
{
    struct bytes rest = euicc_blob_bytes(tree->written);
    while (rest.len) {
        const struct uicc_file *file = &tree->image->files[rest.data[0] << 8 | rest.data[1]];
        if (file == ef)
            return bytes_slice(rest, 0, INDEX_LEN + file->body.len);
        rest = bytes_from(rest, INDEX_LEN + file->body.len);
    }
    return rest;
}

struct bytes uicc_content(const struct uicc_tree *tree, const struct uicc_file *ef)
{
    const struct bytes entry = find_entry(tree, ef);
    return entry.len ? bytes_from(entry, INDEX_LEN) : ef->body;
}

void uicc_write(struct uicc_tree *tree, const struct uicc_file *ef, struct bytes content)
{
    assert(!uicc_is_directory(ef) && content.len == ef->body.len);
    const struct bytes before = euicc_blob_bytes(tree->written);
    const struct bytes entry = find_entry(tree, ef);
    const size_t offset = entry.len ? (size_t)(entry.data - before.data) : before.len;
    struct buf after = {0};
    buf_add(&after, bytes_slice(before, 0, offset));
    buf_add_u16(&after, (uint16_t)(ef - tree->image->files));
    buf_add(&after, content);
    buf_add(&after, bytes_from(before, offset + entry.len));
    euicc_blob_release(tree->written);
    tree->written = euicc_blob_new(buf_bytes(&after));
    buf_free(&after);
}

static bool has_id(const struct uicc_file *file, uint16_t id)
{
    return file->structure != UICC_ADF && file->id == id;
}

const struct uicc_file *uicc_child(const struct uicc_image *image, const struct uicc_file *df, uint16_t id)
{
    for (size_t i = 1; i < image->count; i++)
        if (image->files[i].parent == df && has_id(&image->files[i], id))
            return &image->files[i];
    return NULL;
}

const struct uicc_file *uicc_child_by_sfi(const struct uicc_image *image, const struct uicc_file *df,
                                          uint8_t sfi)
{
    for (size_t i = 1; sfi && i < image->count; i++)
        if (image->files[i].parent == df && image->files[i].sfi == sfi)
            return &image->files[i];
    return NULL;
}

const struct uicc_file *uicc_reachable(const struct uicc_image *image, const struct uicc_file *df,
                                       uint16_t id)
{
    if (id == UICC_MF)
        return image->files;
    const struct uicc_file *child = uicc_child(image, df, id);
    if (child || !df->parent || df->structure == UICC_ADF)
        return child;
    if (has_id(df->parent, id))
        return df->parent;
    const struct uicc_file *sibling = uicc_child(image, df->parent, id);
    return sibling && uicc_is_directory(sibling) ? sibling : NULL;
}

struct bytes uicc_path(struct arena *arena, const struct uicc_file *file)
{
    struct buf path = {0};
    for (; file->parent; file = file->parent) {
        const uint16_t id = file->structure == UICC_ADF ? UICC_CURRENT_ADF : file->id;
        buf_insert(&path, 0, BYTES((uint8_t)(id >> 8), (uint8_t)id));
    }
    const struct bytes copy = arena_copy(arena, buf_bytes(&path));
    buf_free(&path);
    return copy;
}
