/* One walk over the elements both reads and replaces. An editor returns its argument if it changes nothing.
 */
#include "core/wire/saip_personalise.h"

#include <string.h>

#include "core/wire/der_types.h"
#include "core/wire/identifier.h"
#include "core/wire/tlv.h"

#define USIM_AID_PREFIX BYTES(0xA0, 0x00, 0x00, 0x00, 0x87, 0x10, 0x02)
#define COPY(walk, value) arena_dup((walk)->arena, (value), sizeof(*(value)))

enum {
    AD_MNC_LENGTH = 3, /* TS 31.102 4.2.18 */
    SHORT_KEY_LEN = 16,
    LONG_KEY_LEN = 32,
    DESCRIPTOR_TYPE = 0x3F,
    DESCRIPTOR_DF = 0x38,
};

enum file {
    OTHER_FILE,
    EF_ICCID,
    EF_IMSI,
    EF_AD,
    FILE_COUNT
};

struct walk {
    struct arena *arena;
    struct saip_subscriber wanted;
    struct saip_survey found;
    bool has_usim;
    struct bytes usim_path;
    bool has[FILE_COUNT];
    uint8_t content[FILE_COUNT][ICCID_LEN]; /* how each starts */
    size_t cursor;
};

/* Returns what is to replace the file's content, if anything. */
static struct bytes open_file(struct walk *walk, enum file file)
{
    walk->has[file] = true;
    walk->cursor = 0;
    if (file == EF_ICCID)
        return walk->wanted.iccid;
    return file == EF_IMSI ? walk->wanted.imsi : BYTES_NONE;
}

static void fill(struct walk *walk, enum file file, struct der_int offset, struct bytes content)
{
    walk->cursor += offset.present ? (size_t)offset.value : 0;
    for (size_t i = 0; i < content.len && walk->cursor < sizeof(walk->content[file]); i++)
        walk->content[file][walk->cursor++] = content.data[i];
}

/* A further Fcp in the same field starts another file. */
static const struct saip_file *edit_field(struct walk *walk, const struct saip_file *field, enum file file)
{
    if (!field)
        return NULL;
    const struct saip_fcp *fcp = field->count ? field->items[0].file_descriptor : NULL;
    if ((field->count && field->items[0].do_not_create) || (fcp && fcp->link_path.len))
        return field;
    const struct bytes wanted = open_file(walk, file);
    const size_t start = fcp ? 1 : 0;
    size_t end = start;
    for (; end < field->count && !field->items[end].file_descriptor; end++)
        fill(walk, file, field->items[end].fill_file_offset, field->items[end].fill_file_content);
    if (!wanted.data)
        return field;

    struct saip_file_item *items = ARENA_ARRAY(walk->arena, struct saip_file_item, field->count + 1);
    size_t count = 0;
    if (fcp)
        items[count++] = field->items[0];
    items[count++].fill_file_content = wanted;
    while (end < field->count)
        items[count++] = field->items[end++];
    return ARENA_VALUE(walk->arena, struct saip_file, .count = count, .items = items);
}

static const struct saip_pe_mf *edit_mf(struct walk *walk, const struct saip_pe_mf *mf)
{
    struct saip_pe_mf *copy = COPY(walk, mf);
    copy->ef_iccid = edit_field(walk, mf->ef_iccid, EF_ICCID);
    return copy->ef_iccid == mf->ef_iccid ? mf : copy;
}

/* False for every USIM but the first. */
static bool claim_usim(struct walk *walk, const struct saip_file *adf, struct bytes default_path)
{
    if (walk->has_usim)
        return false;
    const struct saip_fcp *fcp = adf && adf->count ? adf->items[0].file_descriptor : NULL;
    walk->has_usim = true;
    walk->usim_path = fcp && fcp->file_id.data ? fcp->file_id : arena_copy(walk->arena, default_path);
    return true;
}

static const struct saip_pe_usim *edit_usim(struct walk *walk, const struct saip_pe_usim *usim)
{
    if (!claim_usim(walk, usim->adf_usim, BYTES_NONE))
        return usim;
    struct saip_pe_usim *copy = COPY(walk, usim);
    copy->ef_imsi = edit_field(walk, usim->ef_imsi, EF_IMSI);
    copy->ef_ad = edit_field(walk, usim->ef_ad, EF_AD);
    return copy->ef_imsi == usim->ef_imsi ? usim : copy;
}

static const struct saip_pe_io_t *edit_iot(struct walk *walk, const struct saip_pe_io_t *iot)
{
    if (!claim_usim(walk, iot->adf_usim, BYTES(0x7F, 0xF1)))
        return iot;
    struct saip_pe_io_t *copy = COPY(walk, iot);
    copy->ef_iccid = edit_field(walk, iot->ef_iccid, EF_ICCID);
    copy->ef_imsi = edit_field(walk, iot->ef_imsi, EF_IMSI);
    copy->ef_ad = edit_field(walk, iot->ef_ad, EF_AD);
    return copy->ef_iccid == iot->ef_iccid && copy->ef_imsi == iot->ef_imsi ? iot : copy;
}

/* In an ISIM, 6F07 is the service table. */
static enum file file_at(const struct walk *walk, struct bytes path, struct bytes fid)
{
    const bool in_usim = path.len && bytes_equal(path, walk->usim_path);
    if (path.len == 0 && bytes_equal(fid, BYTES(0x2F, 0xE2)))
        return EF_ICCID;
    if ((in_usim || bytes_equal(path, BYTES(0x7F, 0x20))) && bytes_equal(fid, BYTES(0x6F, 0x07)))
        return EF_IMSI;
    return in_usim && bytes_equal(fid, BYTES(0x6F, 0xAD)) ? EF_AD : OTHER_FILE;
}

/* A new DF becomes the current directory. */
static enum file create(struct walk *walk, struct buf *path, const struct saip_fcp *fcp)
{
    if (!fcp->file_descriptor.len || (fcp->file_descriptor.data[0] & DESCRIPTOR_TYPE) != DESCRIPTOR_DF)
        return fcp->link_path.len ? OTHER_FILE : file_at(walk, buf_bytes(path), fcp->file_id);
    const bool is_mf = bytes_equal(fcp->file_id, BYTES(0x3F, 0x00));
    if (is_mf || fcp->df_name.data)
        buf_clear(path);
    if (!is_mf)
        buf_add(path, fcp->file_id);
    if (bytes_starts_with(fcp->df_name, USIM_AID_PREFIX))
        claim_usim(walk, NULL, fcp->file_id);
    return OTHER_FILE;
}

static bool edit_commands(struct walk *walk, struct buf *path, struct saip_file_management *commands)
{
    struct saip_file_management_item *items =
        ARENA_ARRAY(walk->arena, struct saip_file_management_item, 2 * commands->count);
    size_t count = 0;
    bool changed = false;
    enum file file = OTHER_FILE;
    struct bytes wanted = BYTES_NONE;
    for (size_t i = 0; i < commands->count; i++) {
        const struct saip_file_management_item *item = &commands->items[i];
        const bool fills = item->fill_file_offset.present || item->fill_file_content.data;
        if (fills)
            fill(walk, file, item->fill_file_offset, item->fill_file_content);
        if (!fills || !wanted.data)
            items[count++] = *item;
        if (item->file_path.data) {
            buf_clear(path);
            buf_add(path, item->file_path);
        }
        if (item->file_path.data || item->create_fcp) {
            file = item->create_fcp ? create(walk, path, item->create_fcp) : OTHER_FILE;
            wanted = open_file(walk, file);
            if (wanted.data)
                items[count++].fill_file_content = wanted;
            changed = changed || wanted.data;
        }
    }
    if (changed)
        *commands = (struct saip_file_management){.count = count, .items = items};
    return changed;
}

static const struct saip_pe_generic_file_management *
edit_generic(struct walk *walk, const struct saip_pe_generic_file_management *generic)
{
    struct saip_pe_generic_file_management_file_management_cmd *list =
        COPY(walk, generic->file_management_cmd);
    struct saip_file_management *items = arena_dup(walk->arena, list->items, list->count * sizeof(*items));
    struct buf path = {0};
    bool changed = false;
    for (size_t i = 0; i < list->count; i++)
        changed = edit_commands(walk, &path, &items[i]) || changed;
    buf_free(&path);
    if (!changed)
        return generic;
    struct saip_pe_generic_file_management *copy = COPY(walk, generic);
    list->items = items;
    copy->file_management_cmd = list;
    return copy;
}

static const struct saip_pe_aka_parameter *edit_aka(struct walk *walk,
                                                    const struct saip_pe_aka_parameter *aka)
{
    const struct saip_algo_parameter *algorithm = aka->algo_configuration->algo_parameter;
    struct saip_subscriber *first = &walk->found.subscriber;
    if (!algorithm)
        return aka;
    if (!first->k.data) {
        first->k = algorithm->key;
        first->opc = algorithm->opc;
        walk->found.algorithm = algorithm->algorithm_id;
    }
    if ((!walk->wanted.k.data && !walk->wanted.opc.data) || !bytes_equal(algorithm->key, first->k) ||
        !bytes_equal(algorithm->opc, first->opc))
        return aka;
    struct saip_algo_parameter *keys = COPY(walk, algorithm);
    keys->key = walk->wanted.k.data ? walk->wanted.k : keys->key;
    keys->opc = walk->wanted.opc.data ? walk->wanted.opc : keys->opc;
    struct saip_pe_aka_parameter *copy = COPY(walk, aka);
    copy->algo_configuration =
        ARENA_VALUE(walk->arena, struct saip_pe_aka_parameter_algo_configuration, .algo_parameter = keys);
    return copy;
}

/* The header has its digits in order, and EF.ICCID has them swapped. */
static struct bytes swapped(struct arena *arena, struct bytes digits)
{
    uint8_t *result = arena_alloc(arena, digits.len, 1);
    for (size_t i = 0; i < digits.len; i++)
        result[i] = (uint8_t)(digits.data[i] << 4 | digits.data[i] >> 4);
    return (struct bytes){result, digits.len};
}

static const struct saip_profile_header *edit_header(struct walk *walk,
                                                     const struct saip_profile_header *header)
{
    walk->found.major_version = header->major_version;
    walk->found.minor_version = header->minor_version;
    walk->found.profile_type = header->profile_type;
    walk->found.subscriber.iccid = swapped(walk->arena, header->iccid);
    if (!walk->wanted.iccid.data)
        return header;
    struct saip_profile_header *copy = COPY(walk, header);
    copy->iccid = swapped(walk->arena, walk->wanted.iccid);
    return copy;
}

/* An alternative that is as it was decoded is written as its bytes. */
static struct saip_profile_element edit_element(struct walk *walk, struct saip_profile_element element)
{
    if (element.header)
        element.header = edit_header(walk, element.header);
    else if (element.mf)
        element.mf = edit_mf(walk, element.mf);
    else if (element.usim)
        element.usim = edit_usim(walk, element.usim);
    else if (element.iot)
        element.iot = edit_iot(walk, element.iot);
    else if (element.generic_file_management)
        element.generic_file_management = edit_generic(walk, element.generic_file_management);
    else if (element.aka_parameter)
        element.aka_parameter = edit_aka(walk, element.aka_parameter);
    return element;
}

/* `out` may be NULL. */
static bool walk_package(struct walk *walk, struct bytes package, struct buf *out, struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(package);
    bool ended = false;
    memset(walk->content, 0xFF, sizeof(walk->content));
    while (reader.rest.len) {
        const size_t offset = tlv_offset(&reader);
        struct tlv tlv;
        struct der_report report = {0};
        if (ended)
            return error_set(error, "offset %zu: the package goes on after its end element", offset);
        if (!tlv_read(&reader, &tlv, error))
            return false;
        const struct saip_profile_element *element =
            DER_DECODE(saip_profile_element, walk->arena, tlv.whole, &report);
        if (!element)
            return error_set(error, "the element at offset %zu: %s", offset, report.error.text);
        if ((element->header != NULL) != (offset == 0))
            return error_set(error, "offset %zu: a package has one header, at its start", offset);
        const struct saip_profile_element edited = edit_element(walk, *element);
        if (out && !DER_APPEND(saip_profile_element, &edited, out, error))
            return false;
        ended = element->end != NULL;
    }
    return ended || error_set(error, "offset %zu: the package has no end element", package.len);
}

bool saip_survey_package(struct arena *arena, struct bytes package, struct saip_survey *survey,
                         struct error *error)
{
    struct walk walk = {.arena = arena};
    if (!walk_package(&walk, package, NULL, error))
        return false;
    *survey = walk.found;
    if (walk.has[EF_IMSI])
        survey->subscriber.imsi = arena_copy(arena, (struct bytes){walk.content[EF_IMSI], IMSI_LEN});
    survey->mnc_digits = walk.content[EF_AD][AD_MNC_LENGTH] == 3 ? 3 : 2;
    return true;
}

static bool check_fit(const struct walk *walk, struct error *error)
{
    const struct saip_subscriber *wanted = &walk->wanted;
    const bool tuak = walk->found.algorithm == SAIP_ALGORITHM_ID_TUAK;
    if (wanted->imsi.data && !walk->has[EF_IMSI])
        return error_set(error, "the package has no EF.IMSI");
    if (wanted->imsi.data && wanted->imsi.len != IMSI_LEN)
        return error_set(error, "EF.IMSI has %d bytes", IMSI_LEN);
    if ((wanted->k.data || wanted->opc.data) && !walk->found.subscriber.k.data)
        return error_set(error, "the package has no akaParameter with keys");
    if (wanted->k.data && wanted->k.len != SHORT_KEY_LEN && !(tuak && wanted->k.len == LONG_KEY_LEN))
        return error_set(error, "the package's algorithm takes a K of %s bytes", tuak ? "16 or 32" : "16");
    if (wanted->opc.data && wanted->opc.len != (tuak ? LONG_KEY_LEN : SHORT_KEY_LEN))
        return error_set(error, "the package's algorithm takes an OPc of %s bytes", tuak ? "32" : "16");
    return true;
}

struct bytes saip_personalise(struct arena *arena, struct bytes package,
                              const struct saip_subscriber *subscriber, struct error *error)
{
    struct arena scratch = {0};
    struct walk walk = {.arena = &scratch, .wanted = *subscriber};
    struct buf out = {0};
    const bool good = walk_package(&walk, package, &out, error) && check_fit(&walk, error);
    const struct bytes result = good ? arena_copy(arena, buf_bytes(&out)) : BYTES_NONE;
    buf_free(&out);
    arena_free(&scratch);
    return result;
}
