#include "euicc/uicc/files.h"

#include <assert.h>

#include "core/wire/wire.h"
#include "euicc/uicc/image.h"

/* `written` is a run of entries: the file's index in the image, then content of that file's size. */
enum {
    INDEX_LEN = 2
};

bool uicc_is_directory(const struct uicc_file *file)
{
    return file->structure == UICC_DF || file->structure == UICC_ADF;
}

bool uicc_has_records(const struct uicc_file *file)
{
    return file->structure == UICC_LINEAR_FIXED || file->structure == UICC_CYCLIC;
}

/* 11.1.1.4.9 */
bool uicc_is_deactivated(const struct uicc_file *file)
{
    return (file->life_cycle & 0xFD) == 0x04;
}

bool uicc_is_terminated(const struct uicc_file *file)
{
    return (file->life_cycle & 0xFC) == 0x0C;
}

const struct uicc_file *uicc_original(const struct uicc_file *file)
{
    return file->link ? file->link : file;
}

uint16_t uicc_id_at(struct bytes path, size_t offset)
{
    return (uint16_t)(path.data[offset] << 8 | path.data[offset + 1]);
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
    const struct bytes entry = find_entry(tree, uicc_original(ef));
    return entry.len ? bytes_from(entry, INDEX_LEN) : ef->body;
}

void uicc_write(struct uicc_tree *tree, const struct uicc_file *ef, struct bytes content)
{
    assert(!uicc_is_directory(ef) && content.len == ef->body.len);
    ef = uicc_original(ef);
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

struct uicc_tree uicc_tree_over(const struct uicc_image *model, const struct uicc_image *files)
{
    struct uicc_tree tree = {.image = uicc_image_share(model)};
    struct buf entries = {0};
    for (size_t i = 0; i < files->count; i++) {
        if (!files->files[i].link && !bytes_equal(files->files[i].body, model->files[i].body)) {
            buf_add_u16(&entries, (uint16_t)i);
            buf_add(&entries, files->files[i].body);
        }
    }
    euicc_blob_assign(&tree.written, buf_bytes(&entries));
    buf_free(&entries);
    return tree;
}

/* ISO 7816-4: no tag starts with 00 or FF. */
struct bytes uicc_objects(struct bytes content)
{
    struct tlv_reader reader = tlv_reader_of(content);
    struct tlv object;
    size_t len = 0;
    while (reader.rest.len && reader.rest.data[0] != 0x00 && reader.rest.data[0] != 0xFF &&
           tlv_read(&reader, &object, NULL))
        len += object.whole.len;
    return bytes_slice(content, 0, len);
}

static bool has_id(const struct uicc_file *file, uint16_t id)
{
    return file->structure != UICC_ADF && file->id == id;
}

const struct uicc_file *uicc_child(const struct uicc_image *image, const struct uicc_file *df, uint16_t id)
{
    df = uicc_original(df);
    for (size_t i = 1; i < image->count; i++)
        if (image->files[i].parent == df && has_id(&image->files[i], id))
            return &image->files[i];
    return NULL;
}

const struct uicc_file *uicc_child_by_sfi(const struct uicc_image *image, const struct uicc_file *df,
                                          uint8_t sfi)
{
    df = uicc_original(df);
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

const struct uicc_file *uicc_find_adf(const struct uicc_image *image, struct bytes aid)
{
    for (size_t i = 1; i < image->count; i++)
        if (image->files[i].structure == UICC_ADF && bytes_equal(image->files[i].body, aid))
            return &image->files[i];
    return NULL;
}

const char *uicc_path_text(struct arena *arena, const struct uicc_file *file)
{
    return file->parent ? arena_printf(arena, "%s/%04X", uicc_path_text(arena, file->parent), file->id)
                        : arena_printf(arena, "%04X", file->id);
}
