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
    MNC_LENGTH_MASK = 0x0F,
    UST_GIDS = 2, /* the byte with services 17 and 18 (4.2.8) */
    SERVICE_GID1 = 0x01,
    SERVICE_GID2 = 0x02,
    LONGEST_FILE = 255, /* of those that are read or written here */
    UNUSED_BYTE = 0xFF,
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
    EF_UST,
    EF_GID1,
    EF_GID2,
    FILE_COUNT
};

struct walk {
    struct arena *arena;
    struct saip_subscriber wanted;
    struct saip_survey found;
    bool has_usim;
    bool past_usim; /* a second one has begun */
    struct bytes usim_path;
    bool has[FILE_COUNT];
    uint8_t content[FILE_COUNT][LONGEST_FILE]; /* how each starts */
    size_t written[FILE_COUNT];
    struct bytes replacement[FILE_COUNT];
    size_t cursor;
};

static void fill(struct walk *walk, enum file file, struct der_int offset, struct bytes content)
{
    walk->cursor += offset.present ? (size_t)offset.value : 0;
    for (size_t i = 0; i < content.len && walk->cursor < sizeof(walk->content[file]); i++) {
        walk->content[file][walk->cursor++] = content.data[i];
        if (walk->cursor > walk->written[file])
            walk->written[file] = walk->cursor;
    }
}

/* Returns what is to replace the file's content, if anything. `usual` is the template's default content. */
static struct bytes open_file(struct walk *walk, enum file file, const struct saip_fcp *fcp,
                              struct bytes usual)
{
    const struct saip_proprietary_info *info = fcp ? fcp->proprietary_ef_info : NULL;
    if (info && (info->fill_pattern.data || info->repeat_pattern.data))
        usual = info->fill_pattern.data ? info->fill_pattern : info->repeat_pattern;
    if (fcp && fcp->ef_file_size.len == 1 && fcp->ef_file_size.data[0] < usual.len)
        usual.len = fcp->ef_file_size.data[0];
    walk->has[file] = true;
    walk->cursor = 0;
    fill(walk, file, (struct der_int){0}, usual);
    walk->cursor = 0;
    return walk->replacement[file];
}

/* A GID file is made as long as its new content. `fcp` may be NULL. */
static const struct saip_fcp *fitted(struct walk *walk, enum file file, const struct saip_fcp *fcp)
{
    const struct bytes content = walk->replacement[file];
    if ((file != EF_GID1 && file != EF_GID2) || !content.data)
        return fcp;
    struct saip_fcp *copy = fcp ? COPY(walk, fcp) : ARENA_NEW(walk->arena, struct saip_fcp);
    copy->ef_file_size = arena_copy(walk->arena, BYTES((uint8_t)content.len));
    return copy;
}

/* A further Fcp in the same field starts another file. */
static const struct saip_file *edit_field(struct walk *walk, const struct saip_file *field, enum file file)
{
    if (!field)
        return NULL;
    const struct saip_fcp *fcp = field->count ? field->items[0].file_descriptor : NULL;
    if ((field->count && field->items[0].do_not_create) || (fcp && fcp->link_path.len))
        return field;
    const struct bytes wanted = open_file(walk, file, fcp, file == EF_AD ? BYTES(0, 0, 0, 2) : BYTES_NONE);
    const size_t start = fcp ? 1 : 0;
    size_t end = start;
    for (; end < field->count && !field->items[end].file_descriptor; end++)
        fill(walk, file, field->items[end].fill_file_offset, field->items[end].fill_file_content);
    if (!wanted.data)
        return field;

    struct saip_file_item *items = ARENA_ARRAY(walk->arena, struct saip_file_item, field->count + 2);
    size_t count = 0;
    fcp = fitted(walk, file, fcp);
    if (fcp)
        items[count++].file_descriptor = fcp;
    items[count++].fill_file_content = wanted;
    while (end < field->count)
        items[count++] = field->items[end++];
    return ARENA_VALUE(walk->arena, struct saip_file, .count = count, .items = items);
}

/* The template creates EF.AD even if the element does not name it. */
static const struct saip_file *edit_ad(struct walk *walk, const struct saip_file *field)
{
    static const struct saip_file unnamed = {0};
    const struct saip_file *edited = edit_field(walk, field ? field : &unnamed, EF_AD);
    return edited == &unnamed ? NULL : edited;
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
    walk->past_usim = walk->has_usim;
    if (walk->past_usim)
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
    copy->ef_ad = edit_ad(walk, usim->ef_ad);
    copy->ef_ust = edit_field(walk, usim->ef_ust, EF_UST);
    return copy->ef_imsi == usim->ef_imsi && copy->ef_ad == usim->ef_ad ? usim : copy;
}

static const struct saip_pe_opt_usim *edit_opt_usim(struct walk *walk, const struct saip_pe_opt_usim *files)
{
    if (walk->past_usim)
        return files;
    struct saip_pe_opt_usim *copy = COPY(walk, files);
    copy->ef_gid1 = edit_field(walk, files->ef_gid1, EF_GID1);
    copy->ef_gid2 = edit_field(walk, files->ef_gid2, EF_GID2);
    return copy->ef_gid1 == files->ef_gid1 && copy->ef_gid2 == files->ef_gid2 ? files : copy;
}

static const struct saip_pe_io_t *edit_iot(struct walk *walk, const struct saip_pe_io_t *iot)
{
    if (!claim_usim(walk, iot->adf_usim, BYTES(0x7F, 0xF1)))
        return iot;
    struct saip_pe_io_t *copy = COPY(walk, iot);
    copy->ef_iccid = edit_field(walk, iot->ef_iccid, EF_ICCID);
    copy->ef_imsi = edit_field(walk, iot->ef_imsi, EF_IMSI);
    copy->ef_ad = edit_ad(walk, iot->ef_ad);
    walk->content[EF_UST][UST_GIDS] = 0; /* this template's default */
    copy->ef_ust = edit_field(walk, iot->ef_ust, EF_UST);
    return copy->ef_iccid == iot->ef_iccid && copy->ef_imsi == iot->ef_imsi && copy->ef_ad == iot->ef_ad
               ? iot
               : copy;
}

/* In an ISIM, 6F07 is the service table. */
static enum file file_at(const struct walk *walk, struct bytes path, struct bytes fid)
{
    const bool in_usim = path.len && bytes_equal(path, walk->usim_path);
    if (path.len == 0 && bytes_equal(fid, BYTES(0x2F, 0xE2)))
        return EF_ICCID;
    if ((in_usim || bytes_equal(path, BYTES(0x7F, 0x20))) && bytes_equal(fid, BYTES(0x6F, 0x07)))
        return EF_IMSI;
    static const struct {
        uint8_t fid[2];
        enum file file;
    } usim_files[] = {
        {{0x6F, 0xAD}, EF_AD}, {{0x6F, 0x38}, EF_UST}, {{0x6F, 0x3E}, EF_GID1}, {{0x6F, 0x3F}, EF_GID2}};
    for (size_t i = 0; in_usim && i < ARRAY_LEN(usim_files); i++)
        if (bytes_equal(fid, BYTES_OF(usim_files[i].fid)))
            return usim_files[i].file;
    return OTHER_FILE;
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
            wanted = open_file(walk, file, item->create_fcp, BYTES_NONE);
            if (wanted.data) {
                items[count - 1] =
                    (struct saip_file_management_item){.create_fcp = fitted(walk, file, item->create_fcp)};
                items[count++].fill_file_content = wanted;
            }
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
    else if (element.opt_usim)
        element.opt_usim = edit_opt_usim(walk, element.opt_usim);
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
    memset(walk->content, UNUSED_BYTE, sizeof(walk->content));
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

static unsigned mnc_digits_of(const struct walk *walk)
{
    const unsigned digits = walk->content[EF_AD][AD_MNC_LENGTH] & MNC_LENGTH_MASK;
    return digits == 2 || digits == 3 ? digits : 0;
}

static struct bytes gid_of(const struct walk *walk, enum file file, uint8_t service)
{
    if (!walk->has[file] || !walk->has[EF_UST] || !(walk->content[EF_UST][UST_GIDS] & service))
        return BYTES_NONE;
    return arena_copy(walk->arena, saip_gid_unpadded(BYTES_OF(walk->content[file])));
}

struct bytes saip_gid_unpadded(struct bytes gid)
{
    while (gid.len && gid.data[gid.len - 1] == UNUSED_BYTE)
        gid.len--;
    return gid;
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
    survey->subscriber.mnc_digits = mnc_digits_of(&walk);
    survey->subscriber.gid1 = gid_of(&walk, EF_GID1, SERVICE_GID1);
    survey->subscriber.gid2 = gid_of(&walk, EF_GID2, SERVICE_GID2);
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

/* No file is empty. */
static struct bytes gid_content(struct arena *arena, struct bytes gid)
{
    if (!gid.data || gid.len > LONGEST_FILE)
        return BYTES_NONE;
    return gid.len ? gid : arena_copy(arena, BYTES(UNUSED_BYTE));
}

/* EF.AD keeps all but the MNC's length, so it is read first. */
static bool plan(struct walk *walk, struct bytes package, struct error *error)
{
    const struct saip_subscriber *wanted = &walk->wanted;
    struct walk first = {.arena = walk->arena};
    if (wanted->mnc_digits && !walk_package(&first, package, NULL, error))
        return false;
    if (mnc_digits_of(&first) && mnc_digits_of(&first) != wanted->mnc_digits) {
        uint8_t *length = &first.content[EF_AD][AD_MNC_LENGTH];
        *length = (uint8_t)((*length & ~(unsigned)MNC_LENGTH_MASK) | wanted->mnc_digits);
        walk->replacement[EF_AD] =
            arena_copy(walk->arena, (struct bytes){first.content[EF_AD], first.written[EF_AD]});
    }
    walk->replacement[EF_ICCID] = wanted->iccid;
    walk->replacement[EF_IMSI] = wanted->imsi;
    walk->replacement[EF_GID1] = gid_content(walk->arena, wanted->gid1);
    walk->replacement[EF_GID2] = gid_content(walk->arena, wanted->gid2);
    return true;
}

struct bytes saip_personalise(struct arena *arena, struct bytes package,
                              const struct saip_subscriber *subscriber, struct error *error)
{
    struct arena scratch = {0};
    struct walk walk = {.arena = &scratch, .wanted = *subscriber};
    struct buf out = {0};
    const bool good =
        plan(&walk, package, error) && walk_package(&walk, package, &out, error) && check_fit(&walk, error);
    const struct bytes result = good ? arena_copy(arena, buf_bytes(&out)) : BYTES_NONE;
    buf_free(&out);
    arena_free(&scratch);
    return result;
}
