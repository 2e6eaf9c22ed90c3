/* One file, from its template's row and its Fcp (SAIP 8.3.2, 8.3.3). */
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    MF_ARR = 0x2F06,
    OTHER_ARR = 0x6F06,
    DESCRIPTOR_WITH_RECORD_LEN = 4,
    SFI_IN_ID = 0x1F,
    USABLE_DEACTIVATED = 0x40,
    /* No card has as much memory, so a size need not be read beyond it. */
    HUGE_SIZE = 1 << 30,
};

struct creation {
    struct saip_installer *installer;
    const struct saip_file_order *order;
    const struct saip_fcp *fcp;           /* neither is NULL */
    const struct saip_template_file *row; /* in generic file management, it is empty */
    struct uicc_file file;
    struct error error;
};

struct saip_file_origin *saip_origin(const struct saip_installer *installer, const struct uicc_file *file)
{
    return &installer->origins[file - installer->files];
}

const struct uicc_file *saip_follow_path(struct saip_installer *installer, struct bytes path)
{
    const struct uicc_image *image = &installer->image;
    const struct uicc_file *file = image->count && path.len % UICC_ID_LEN == 0 ? image->files : NULL;
    for (size_t at = 0; file && at < path.len; at += UICC_ID_LEN) {
        const struct uicc_file *df = uicc_original(file);
        file = NULL;
        /* Unlike SELECT, a path finds an ADF by its identifier. */
        for (size_t i = 1; i < image->count && !file; i++)
            if (image->files[i].parent == df && image->files[i].id == uicc_id_at(path, at))
                file = &image->files[i];
    }
    if (!file)
        saip_blame(installer, SAIP_STATUS_INVALID_PARAMETER, path.data, "the path %s leads to no file",
                   path.len ? text_hex(&installer->scratch, path) : "of the MF");
    return file;
}

static bool read_structure(struct creation *creation)
{
    const struct bytes descriptor = creation->fcp->file_descriptor;
    struct uicc_file *file = &creation->file;
    const bool was_directory = uicc_is_directory(file);
    if (!descriptor.data && !creation->row->name && !creation->fcp->link_path.len)
        return error_set(&creation->error, "it needs a fileDescriptor");
    if (descriptor.data && !uicc_read_descriptor(descriptor.data[0], file))
        return error_set(&creation->error, "the fileDescriptor %02X is no structure", descriptor.data[0]);
    if (creation->row->name && was_directory != uicc_is_directory(file))
        return error_set(&creation->error, "its template has %s there",
                         was_directory ? "a directory" : "an EF");
    if (descriptor.data && descriptor.len == DESCRIPTOR_WITH_RECORD_LEN && uicc_has_records(file)) {
        if (descriptor.data[2])
            return error_set(&creation->error, "a record has at most 255 bytes");
        file->record_len = descriptor.data[3];
    }
    if (!uicc_has_records(file))
        file->record_len = 0;
    const struct bytes aid = creation->fcp->df_name.data ? creation->fcp->df_name : creation->order->aid;
    if (creation->row->structure != UICC_ADF && !aid.data)
        return true;
    if (!uicc_is_directory(file))
        return error_set(&creation->error, "only an ADF has a dfName");
    /* Below the MF's level the name selects nothing; DF.EAP has one. */
    if (file->parent && file->parent->parent)
        return true;
    file->structure = UICC_ADF;
    file->body = arena_copy(&creation->installer->arena, aid);
    return true;
}

static bool read_identifiers(struct creation *creation)
{
    const struct saip_fcp *fcp = creation->fcp;
    struct uicc_file *file = &creation->file;
    if (!fcp->file_id.data && !creation->row->id)
        return error_set(&creation->error, "it needs a fileID");
    file->id = fcp->file_id.data ? uicc_id_at(fcp->file_id, 0) : creation->row->id;
    if (fcp->short_efid.len && (fcp->short_efid.data[0] & 0x07 || !fcp->short_efid.data[0]))
        return error_set(&creation->error, "the shortEFID %02X is no SFI shifted by three bits",
                         fcp->short_efid.data[0]);
    if (fcp->short_efid.data)
        file->sfi = fcp->short_efid.len ? fcp->short_efid.data[0] >> 3 : 0;
    else if (!creation->row->name && !uicc_is_directory(file) && (file->id & SFI_IN_ID) <= UICC_SFI_MAX)
        file->sfi = file->id & SFI_IN_ID;
    return true;
}

static bool read_security(struct creation *creation)
{
    const struct bytes rule = creation->fcp->security_attributes_referenced;
    const struct bytes keys = creation->fcp->pin_status_template_do;
    struct uicc_file *file = &creation->file;
    if (rule.len == UICC_ID_LEN || (!rule.data && !creation->row->name))
        return error_set(&creation->error, "securityAttributesReferenced must name a record of EF.ARR");
    if (rule.len > UICC_ID_LEN)
        file->arr_id = uicc_id_at(rule, 0);
    else
        file->arr_id = file->parent && file->parent->parent ? OTHER_ARR : MF_ARR;
    file->arr_record =
        rule.data ? rule.data[rule.len - 1] : saip_template_rule(creation->order->template, creation->row);
    if (keys.data)
        file->keys = arena_copy(&creation->installer->arena, keys);
    else if (uicc_is_directory(file))
        file->keys = file->parent ? file->parent->keys : creation->order->keys;
    return true;
}

static size_t read_size(struct bytes bytes)
{
    size_t size = 0;
    for (size_t i = 0; i < bytes.len; i++)
        size = size < HUGE_SIZE >> 8 ? size << 8 | bytes.data[i] : HUGE_SIZE;
    return size;
}

/* A record length of the profile's own keeps the template's number of records. */
static bool find_size(struct creation *creation)
{
    const struct saip_file_order *order = creation->order;
    const struct saip_template_file *row = creation->row;
    const struct saip_proprietary_info *info = creation->fcp->proprietary_ef_info;
    struct uicc_file *file = &creation->file;
    const bool given = creation->fcp->ef_file_size.data;
    if (uicc_has_records(file) && !file->record_len && order->content.len <= UINT8_MAX)
        file->record_len = (uint8_t)order->content.len;
    if (uicc_has_records(file) && !file->record_len)
        return error_set(&creation->error, "it needs a record length");
    size_t size = given ? read_size(creation->fcp->ef_file_size) : row->count;
    if (!given && (row->structure == UICC_LINEAR_FIXED || row->structure == UICC_CYCLIC))
        size *= file->record_len ? file->record_len : row->record_len;
    if (file->structure == UICC_BER_TLV) {
        /* Its size is only what is reserved for it. */
        if (info && info->maximum_file_size.data && saip_extent(order) > read_size(info->maximum_file_size))
            return error_set(&creation->error, "its content exceeds its maximumFileSize");
        size = size > saip_extent(order) ? size : saip_extent(order);
    } else if (!given && !size) {
        size = order->template && (order->template->traits & SAIP_PARTIAL) ? saip_extent(order) : 0;
        if (!size)
            return error_set(&creation->error, "it needs an efFileSize");
    }
    file->body.len = size;
    return true;
}

static bool refuse(struct creation *creation)
{
    struct saip_installer *installer = creation->installer;
    const char *name = creation->row->name;
    if (!name)
        name = creation->fcp->file_id.data
                   ? arena_printf(&installer->scratch, "file %04X", uicc_id_at(creation->fcp->file_id, 0))
                   : "a file";
    return SAIP_FAIL(installer, INVALID_PARAMETER, creation->order->at, "%s: %s", name, creation->error.text);
}

static bool make_link(struct creation *creation, const struct uicc_file *target)
{
    struct uicc_file *file = &creation->file;
    if (!creation->row->name && !creation->fcp->file_descriptor.data && file->structure != UICC_ADF)
        file->structure = uicc_is_directory(target) ? UICC_DF : target->structure;
    if (creation->order->fill_count)
        return error_set(&creation->error, "a link has no content of its own");
    return uicc_make_link(file, target, &creation->error);
}

static bool describe(struct creation *creation)
{
    const struct saip_fcp *fcp = creation->fcp;
    const struct saip_proprietary_info *info = fcp->proprietary_ef_info;
    struct uicc_file *file = &creation->file;
    /* A template's link gives way to an empty linkPath, and to a size. */
    const struct uicc_file *target =
        fcp->link_path.data || fcp->ef_file_size.data ? NULL : creation->order->link;
    if (fcp->link_path.len) {
        target = saip_follow_path(creation->installer, fcp->link_path);
        if (!target)
            return false;
    }
    file->life_cycle = fcp->lcsi.len ? fcp->lcsi.data[0] : UICC_ACTIVATED;
    file->usable_deactivated = info && info->special_file_information.len &&
                               (info->special_file_information.data[0] & USABLE_DEACTIVATED);
    return (read_structure(creation) && (!target || make_link(creation, target)) &&
            read_identifiers(creation) && read_security(creation) &&
            (target || uicc_is_directory(file) || find_size(creation))) ||
           refuse(creation);
}

static enum saip_base application_of(const struct creation *creation)
{
    const struct {
        const char *member;
        struct bytes aid; /* TS 101 220 annexes E and M */
        enum saip_base kind;
    } kinds[] = {
        {"adf-usim", BYTES(0xA0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x02), SAIP_IN_USIM},
        {"adf-isim", BYTES(0xA0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x04), SAIP_IN_ISIM},
        {"adf-csim", BYTES(0xA0, 0x00, 0x00, 0x03, 0x43, 0x10, 0x02), SAIP_IN_CSIM},
    };
    const char *name = creation->row->name;
    for (size_t i = 0; i < ARRAY_LEN(kinds); i++)
        if (name ? strcmp(name, kinds[i].member) == 0 : bytes_starts_with(creation->file.body, kinds[i].aid))
            return kinds[i].kind;
    return SAIP_IN_ANY_APPLICATION;
}

static const struct uicc_file *append(const struct creation *creation)
{
    struct saip_installer *installer = creation->installer;
    struct uicc_file *file = &installer->files[installer->image.count++];
    *file = creation->file;
    *saip_origin(installer, file) = (struct saip_file_origin){.name = creation->row->name};
    if (uicc_is_directory(file) && !installer->first_of_own) {
        installer->first_of_own = file;
        installer->pin_context = (struct saip_context){.directory = file};
    }
    if (file->structure == UICC_ADF) {
        saip_origin(installer, file)->application = application_of(creation);
        installer->application = (struct saip_context){.directory = file};
        installer->eap = NULL;
    }
    return file;
}

static bool fill(struct creation *creation)
{
    struct uicc_file *file = &creation->file;
    if (uicc_is_directory(file) && creation->order->fill_count) {
        error_format(&creation->error, "a directory has no content");
        return refuse(creation);
    }
    if (uicc_is_directory(file) || file->link)
        return true;
    uint8_t *body = arena_alloc(&creation->installer->arena, file->body.len, 1);
    file->body.data = body;
    return saip_fill(creation->installer, creation->order, file, body, &creation->error) || refuse(creation);
}

const struct uicc_file *saip_create_file(struct saip_installer *installer,
                                         const struct saip_file_order *order)
{
    static const struct saip_fcp no_fcp;
    static const struct saip_template_file no_row = {.structure = UICC_TRANSPARENT};
    const struct saip_template_file *row = order->row ? order->row : &no_row;
    struct creation creation = {
        .installer = installer,
        .order = order,
        .fcp = order->fcp ? order->fcp : &no_fcp,
        .row = row,
        .file = {.parent = order->parent ? uicc_original(order->parent) : NULL,
                 .structure = row->structure,
                 .record_len = row->record_len,
                 .sfi = row->sfi},
    };
    if (installer->image.count == UICC_MAX_FILES) {
        saip_blame(installer, SAIP_STATUS_NOT_ENOUGH_MEMORY, order->at, "a profile has at most %d files",
                   UICC_MAX_FILES);
        return NULL;
    }
    const bool ok =
        describe(&creation) && saip_take_memory(installer, uicc_file_cost(&creation.file), order->at) &&
        (uicc_check_new_file(&installer->image, &creation.file, &creation.error) || refuse(&creation)) &&
        fill(&creation);
    return ok ? append(&creation) : NULL;
}
