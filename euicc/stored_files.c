#include "euicc/stored_files.h"

#include <string.h>

#include "euicc/uicc/image.h"
#include "euicc/uicc/pins.h"

_Static_assert((int)UICC_DF == STORED_STRUCTURE_DF && (int)UICC_ADF == STORED_STRUCTURE_ADF &&
                   (int)UICC_TRANSPARENT == STORED_STRUCTURE_TRANSPARENT &&
                   (int)UICC_LINEAR_FIXED == STORED_STRUCTURE_LINEAR_FIXED &&
                   (int)UICC_CYCLIC == STORED_STRUCTURE_CYCLIC &&
                   (int)UICC_BER_TLV == STORED_STRUCTURE_BER_TLV,
               "a structure is stored by its number");

static struct der_int place_of(const struct uicc_image *image, const struct uicc_file *file)
{
    return (struct der_int){file ? file - image->files : 0, file != NULL};
}

static struct stored_file store_file(const struct uicc_tree *tree, const struct uicc_file *file)
{
    const bool directory = uicc_is_directory(file);
    const struct bytes body = directory ? file->body : uicc_content(tree, file);
    return (struct stored_file){
        .parent = place_of(tree->image, file->parent),
        .id = file->id,
        .structure = file->structure,
        .rule = (int64_t)file->arr_id << 8 | file->arr_record,
        .body = body.len && (directory || !file->link) ? body : BYTES_NONE,
        .record_len = DER_INT(file->record_len),
        .sfi = DER_INT(file->sfi),
        .link = place_of(tree->image, file->link),
        .keys = file->keys.len ? file->keys : BYTES_NONE,
        .pins_from = place_of(tree->image, file->pins_from),
        .life_cycle = DER_INT(file->life_cycle),
        .unshareable = file->unshareable,
        .usable_deactivated = file->usable_deactivated,
    };
}

void euicc_store_files(struct arena *arena, const struct nvm_profile *profile, struct stored_profile *stored)
{
    const struct uicc_image *image = profile->files.image;
    struct stored_file *files = ARENA_ARRAY(arena, struct stored_file, image->count);
    for (size_t i = 0; i < image->count; i++)
        files[i] = store_file(&profile->files, &image->files[i]);
    const struct uicc_pins pins = uicc_pins_of(&profile->files);
    struct stored_pin *codes = ARENA_ARRAY(arena, struct stored_pin, pins.count);
    for (size_t i = 0; i < pins.count; i++) {
        const struct uicc_pin *pin = &pins.items[i];
        codes[i] = (struct stored_pin){.directory = pin->directory,
                                       .is_puk = pin->is_puk,
                                       .reference = pin->reference,
                                       .value = BYTES_OF(pin->value),
                                       .max_tries = pin->max_tries,
                                       .tries = pin->tries,
                                       .attributes = pin->attributes,
                                       .puk = pin->puk};
    }
    stored->files = ARENA_VALUE(arena, struct stored_profile_files, .count = image->count, .items = files);
    stored->pins = ARENA_VALUE(arena, struct stored_profile_pins, .count = pins.count, .items = codes);
    stored->kept = euicc_blob_bytes(profile->kept);
}

static bool is_directory_at(const struct stored_profile_files *files, int64_t place)
{
    return (size_t)place < files->count && files->items[place].structure <= STORED_STRUCTURE_ADF;
}

static bool restore_file(const struct uicc_image *image, const struct stored_profile_files *all,
                         struct uicc_file *file, struct error *error)
{
    const struct stored_file *stored = &all->items[image->count];
    const int64_t earlier = (int64_t)image->count;
    if ((stored->parent.present && stored->parent.value >= earlier) ||
        (stored->link.present && stored->link.value >= earlier) ||
        (stored->pins_from.present && !is_directory_at(all, stored->pins_from.value)))
        return error_set(error, "it refers to a file that is not there for it");
    *file = (struct uicc_file){
        .parent = stored->parent.present ? &image->files[stored->parent.value] : NULL,
        .pins_from = stored->pins_from.present ? &image->files[stored->pins_from.value] : NULL,
        .body = stored->body,
        .keys = stored->keys,
        .structure = (enum uicc_structure)stored->structure,
        .id = (uint16_t)stored->id,
        .arr_id = (uint16_t)(stored->rule >> 8),
        .arr_record = (uint8_t)stored->rule,
        .sfi = (uint8_t)stored->sfi.value,
        .record_len = (uint8_t)stored->record_len.value,
        .life_cycle = (uint8_t)stored->life_cycle.value,
        .unshareable = stored->unshareable,
        .usable_deactivated = stored->usable_deactivated,
    };
    return (!stored->link.present || uicc_make_link(file, &image->files[stored->link.value], error)) &&
           uicc_check_new_file(image, file, error);
}

static bool restore_pins(const struct stored_profile *stored, struct uicc_pin *pins, struct error *error)
{
    for (size_t i = 0; i < stored->pins->count; i++) {
        const struct stored_pin *pin = &stored->pins->items[i];
        if (!is_directory_at(stored->files, pin->directory) || pin->tries > pin->max_tries)
            return error_set(error, "PIN %zu is in no directory, or has too many tries left", i + 1);
        pins[i] = (struct uicc_pin){.directory = (uint16_t)pin->directory,
                                    .is_puk = pin->is_puk,
                                    .reference = (uint8_t)pin->reference,
                                    .puk = (uint8_t)pin->puk,
                                    .attributes = (uint8_t)pin->attributes,
                                    .max_tries = (uint8_t)pin->max_tries,
                                    .tries = (uint8_t)pin->tries};
        memcpy(pins[i].value, pin->value.data, UICC_PIN_LEN);
    }
    return true;
}

static bool check_kept(struct arena *arena, const struct stored_profile *stored, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(stored->kept);
    while (reader.rest.len) {
        struct tlv tlv;
        struct der_report report = {0};
        if (!tlv_read(&reader, &tlv, error))
            return false;
        const struct stored_kept_element *kept = DER_DECODE(stored_kept_element, arena, tlv.whole, &report);
        if (!kept || !DER_DECODE(saip_profile_element, arena, kept->element, &report))
            return error_set(error, "%s", report.error.text);
        if (!is_directory_at(stored->files, kept->directory.value))
            return error_set(error, "one belongs to no directory");
    }
    return true;
}

bool euicc_restore_files(struct arena *arena, const struct nvm *nvm, const struct stored_profile *stored,
                         struct nvm_profile *profile, struct error *error)
{
    struct uicc_file *files = ARENA_ARRAY(arena, struct uicc_file, stored->files->count);
    struct uicc_pin *pins = ARENA_ARRAY(arena, struct uicc_pin, stored->pins->count);
    struct uicc_image image = {.files = files};
    for (; image.count < stored->files->count; image.count++)
        if (!restore_file(&image, stored->files, &files[image.count], error))
            return error_wrap(error, "file %zu", image.count + 1);
    if (!restore_pins(stored, pins, error))
        return false;
    if (!check_kept(arena, stored, error))
        return error_wrap(error, "its kept elements");
    profile->files = nvm_make_tree(nvm, &image);
    uicc_set_pins(&profile->files, (struct uicc_pins){pins, stored->pins->count});
    euicc_blob_assign(&profile->kept, stored->kept);
    return true;
}
