/* A trial installation, told in full. */
#include "euicc/saip/interpreter.h"

struct examining {
    struct saip_installer *installer;
    struct arena *arena;
    struct uicc_tree tree;
    struct euicc_package_file *files;
    size_t file_count;
};

static const char *path_of(const struct examining *examining, const struct uicc_file *file)
{
    return file ? uicc_path_text(examining->arena, file) : NULL;
}

static const char *copy_text(struct arena *arena, const char *text)
{
    return text ? arena_text(arena, bytes_of_text(text)) : NULL;
}

static const char *read_rule(const struct examining *examining, const struct uicc_file *file)
{
    if (uicc_is_directory(file))
        return NULL;
    struct buf text = {0};
    uicc_describe_read_rule(&text, uicc_access_rule(&examining->tree, file));
    const char *words = arena_text(examining->arena, buf_bytes(&text));
    buf_free(&text);
    return words;
}

static void list_files(struct examining *examining, const struct uicc_file *file)
{
    static const char *const structures[] = {[UICC_DF] = "df",
                                             [UICC_ADF] = "adf",
                                             [UICC_TRANSPARENT] = "transparent",
                                             [UICC_LINEAR_FIXED] = "linear_fixed",
                                             [UICC_CYCLIC] = "cyclic",
                                             [UICC_BER_TLV] = "ber_tlv"};
    const struct uicc_image *image = examining->tree.image;
    examining->files[examining->file_count++] = (struct euicc_package_file){
        .path = path_of(examining, file),
        .name = saip_origin(examining->installer, file)->name,
        .structure = file->parent ? structures[file->structure] : "mf",
        .is_directory = uicc_is_directory(file),
        .body = file->body,
        .record_len = file->record_len,
        .sfi = file->sfi,
        .arr_id = file->arr_id,
        .arr_record = file->arr_record,
        .read = read_rule(examining, file),
        .life_cycle = file->life_cycle,
        .link = path_of(examining, file->link),
        .pins_from = path_of(examining, file->pins_from),
    };
    /* The EFs, then the directories. */
    for (int directories = 0; uicc_is_directory(file) && directories <= 1; directories++)
        for (size_t i = 1; i < image->count; i++)
            if (image->files[i].parent == file && uicc_is_directory(&image->files[i]) == directories)
                list_files(examining, &image->files[i]);
}

static const struct euicc_package_pin *list_pins(const struct examining *examining)
{
    const struct saip_installer *installer = examining->installer;
    struct euicc_package_pin *pins =
        ARENA_ARRAY(examining->arena, struct euicc_package_pin, installer->pin_count);
    for (size_t i = 0; i < installer->pin_count; i++) {
        const struct uicc_pin *pin = &installer->pins[i];
        pins[i] = (struct euicc_package_pin){
            .directory = pin->directory ? path_of(examining, &installer->files[pin->directory]) : "3F00",
            .is_puk = pin->is_puk,
            .reference = pin->reference,
            .puk = pin->puk,
            .enabled = pin->is_puk || (pin->attributes & UICC_PIN_ENABLED),
            .tries = pin->tries,
            .max_tries = pin->max_tries,
            .value = arena_copy(examining->arena, BYTES_OF(pin->value))};
    }
    return pins;
}

static void note_file(const struct examining *examining, const struct uicc_file *file)
{
    struct saip_installer *installer = examining->installer;
    const struct saip_services_list *services = installer->header->euicc_mandatory_services;
    const struct saip_file_origin *origin = saip_origin(installer, file);
    const struct uicc_file *rival =
        file->sfi ? uicc_child_by_sfi(&installer->image, file->parent, file->sfi) : file;
    const char *path = uicc_path_text(&installer->arena, file);
    if (!uicc_access_rule(&examining->tree, file).data)
        saip_note(installer,
                  "%s refers to record %u of %04X, which is not there, so nothing is allowed on it", path,
                  file->arr_record, file->arr_id);
    if (rival != file)
        saip_note(installer, "%s has the SFI %02X, by which only %04X is found", path, file->sfi, rival->id);
    if (file->structure == UICC_BER_TLV && !services->ber_tlv)
        saip_note(installer, "%s is a BER-TLV file, and the header does not list the service ber-tlv", path);
    if (file->link && uicc_is_directory(file) && !services->df_link)
        saip_note(installer, "%s is a linked directory, and the header does not list the service dfLink",
                  path);
    if ((origin->application == SAIP_IN_USIM || origin->application == SAIP_IN_ISIM) && !origin->has_aka)
        saip_note(installer, "%s has no akaParameter element, so it can never authenticate", path);
}

/* What a card lets through, and the profile's author would want to know. */
static void note_oddities(const struct examining *examining, struct bytes iccid)
{
    struct saip_installer *installer = examining->installer;
    for (size_t i = 0; i < ICCID_LEN; i++) {
        if (installer->header->iccid.data[i] != (uint8_t)(iccid.data[i] << 4 | iccid.data[i] >> 4)) {
            saip_note(installer, "the header has the ICCID %s, but EF.ICCID, which counts, has %s",
                      text_hex(&installer->arena, installer->header->iccid), iccid_text(iccid).text);
            break;
        }
    }
    if (!installer->domain_count)
        saip_note(installer, "there is no security domain, so the operator cannot reach the profile");
    for (size_t i = 0; i < installer->image.count; i++)
        note_file(examining, &installer->files[i]);
}

/* The installer borrows the caller's arena, so that the report can point to what it has made. */
struct euicc_package_report euicc_examine_package(struct arena *arena, struct bytes package, size_t memory)
{
    struct saip_installer *installer = saip_installer_new(memory);
    installer->arena = *arena;
    const bool installs = saip_installer_feed(installer, package) && saip_installer_finish(installer);
    struct arena *lasting = &installer->arena;
    const struct saip_identities identities = saip_installer_identities(installer);
    struct examining examining = {
        .installer = installer,
        .arena = lasting,
        .tree = saip_tree(installer),
        .files = ARENA_ARRAY(lasting, struct euicc_package_file, installer->image.count)};
    if (installer->image.count)
        list_files(&examining, installer->files);
    if (installs)
        note_oddities(&examining, identities.iccid);
    const struct euicc_package_report report = {
        .status = saip_installer_status(installer),
        .message = copy_text(lasting, saip_installer_message(installer)),
        .response = saip_installer_response(installer, lasting),
        .memory = installer->used,
        .iccid = iccid_text(bytes_slice(identities.iccid, 0, ICCID_LEN)),
        .imsi = imsi_text(identities.imsi),
        .http_params = installer->http_params,
        .elements = (const void *)arena_copy(lasting, buf_bytes(&installer->elements)).data,
        .element_count = installer->elements.len / sizeof(struct euicc_package_element),
        .files = examining.files,
        .file_count = examining.file_count,
        .pins = list_pins(&examining),
        .pin_count = installer->pin_count,
        .notes = arena_dup(lasting, installer->notes, sizeof(installer->notes)),
        .note_count = installer->note_count,
    };
    euicc_blob_release(examining.tree.pins);
    *arena = installer->arena;
    installer->arena = (struct arena){0};
    saip_installer_free(installer);
    return report;
}
