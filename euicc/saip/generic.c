/* PE-GenericFileManagement (SAIP 8.3.5): files without a template. */
#include "euicc/saip/interpreter.h"

struct managing {
    struct saip_installer *installer;
    const struct uicc_file *df;   /* NULL before there is an MF */
    struct saip_file_order order; /* its fills are still being gathered; no `fcp` if there is none */
    struct saip_file_item *fills;
};

static bool flush(struct managing *managing)
{
    if (!managing->order.fcp)
        return true;
    const struct uicc_file *file = saip_create_file(managing->installer, &managing->order);
    managing->order = (struct saip_file_order){0};
    if (file && uicc_is_directory(file))
        managing->df = file;
    return file != NULL;
}

static bool run_command(struct managing *managing, const struct saip_file_management_item *command)
{
    struct saip_installer *installer = managing->installer;
    const uint8_t *at = command->der.tlv.data;
    if (!command->create_fcp && !command->file_path.data) {
        if (!managing->order.fcp)
            return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, at,
                             "content comes without a createFCP before it");
        managing->fills[managing->order.fill_count++] = (struct saip_file_item){
            .fill_file_offset = command->fill_file_offset, .fill_file_content = command->fill_file_content};
        return true;
    }
    if (!flush(managing))
        return false;
    if (command->create_fcp) {
        managing->order = (struct saip_file_order){
            .parent = managing->df, .fcp = command->create_fcp, .fills = managing->fills, .at = at};
        return true;
    }
    /* The element that makes the MF may start by naming it. */
    if (command->file_path.len == 0 && !managing->df)
        return true;
    managing->df = saip_follow_path(installer, command->file_path);
    return managing->df && (uicc_is_directory(managing->df) ||
                            SAIP_FAIL(installer, INVALID_PARAMETER, at, "the filePath leads to an EF"));
}

bool saip_run_generic(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_pe_generic_file_management_file_management_cmd *lists =
        element->generic_file_management->file_management_cmd;
    size_t count = 0;
    for (size_t i = 0; i < lists->count; i++)
        count += lists->items[i].count;
    struct managing managing = {.installer = installer,
                                .df = installer->image.count ? installer->files : NULL,
                                .fills = ARENA_ARRAY(&installer->scratch, struct saip_file_item, count)};
    for (size_t i = 0; i < lists->count; i++)
        for (size_t j = 0; j < lists->items[i].count; j++)
            if (!run_command(&managing, &lists->items[i].items[j]))
                return false;
    return flush(&managing);
}
