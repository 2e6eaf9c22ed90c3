/* The elements that make files by a template (SAIP 8.3.3, 8.3.4, 7.5). They are all alike: a PEHeader, the
 * template's OID, and a member for each file, every directory before what it holds. */
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    OID_MEMBER = 1,
    FIRST_FILE_MEMBER = 2,
    MF_ARR = 0x2F06,
    TAG_APPLICATION = 0x61,
    TAG_AID = 0x4F,
    TAG_LABEL = 0x50,
};

struct applying {
    struct saip_installer *installer;
    const struct saip_template *template;
    const struct uicc_file *root; /* the first member if that is a directory, else the base */
    const struct uicc_file *df;   /* the latest directory; NULL if that is not created */
    struct bytes iot_aid;
};

bool saip_refuse_template(struct saip_installer *installer, struct bytes oid)
{
    struct buf text = {0};
    der_dump_scalar(&text, saip_pe_mf_type.fields[OID_MEMBER].type, &oid, 0);
    saip_blame(installer, SAIP_STATUS_TEMPLATE_NOT_SUPPORTED, oid.data, "the card has no template %s for it",
               buf_text(&text));
    buf_free(&text);
    return false;
}

void saip_lose_contexts(struct saip_installer *installer, const char *element)
{
    const struct saip_template *template = saip_template_of(element);
    const struct saip_template_file *first = template ? template->tables[0] : NULL;
    if (first && (first->structure == UICC_ADF || first->structure == UICC_DF))
        installer->pin_context = (struct saip_context){.lost = true};
    if (first && first->structure == UICC_ADF)
        installer->application = (struct saip_context){.lost = true};
}

static bool find_base(struct applying *applying)
{
    static const char *const kinds[] = {
        [SAIP_IN_USIM] = "USIM", [SAIP_IN_ISIM] = "ISIM", [SAIP_IN_CSIM] = "CSIM"};
    struct saip_installer *installer = applying->installer;
    const enum saip_base base = applying->template->base;
    const bool iot = applying->template->traits & SAIP_IOT;
    if (iot ? !installer->header->iot_options : base == SAIP_NO_BASE && installer->header->iot_options)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL,
                         "it is %s an IoT minimal profile, and the header %s", iot ? "for" : "not for",
                         iot ? "has no iotOptions" : "has iotOptions");
    if (base == SAIP_NO_BASE)
        return !installer->image.count ||
               SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "the MF is there already");
    const struct saip_context mf = {.directory = installer->image.count ? installer->files : NULL};
    applying->root = base == SAIP_IN_MF
                         ? saip_directory_of(installer, &mf, "MF")
                         : saip_directory_of(installer, &installer->application, "application");
    applying->df = applying->root;
    if (!applying->root || base == SAIP_IN_MF || base == SAIP_IN_ANY_APPLICATION)
        return applying->root != NULL;
    return saip_origin(installer, applying->root)->application == base ||
           SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "the application before it is no %s",
                     kinds[base]);
}

/* A000000087 and the header's PIX, unless the element names the ADF itself. */
static struct bytes iot_aid(struct saip_installer *installer, const struct saip_pe_io_t *element)
{
    const struct saip_fcp *fcp =
        element->adf_usim && element->adf_usim->count ? element->adf_usim->items[0].file_descriptor : NULL;
    if (fcp && fcp->df_name.data)
        return fcp->df_name;
    const uint8_t rid[] = {0xA0, 0x00, 0x00, 0x00, 0x87};
    const struct bytes pix = installer->header->iot_options->pix;
    uint8_t *aid = memcpy(arena_alloc(&installer->scratch, sizeof(rid) + pix.len, 1), rid, sizeof(rid));
    memcpy(aid + sizeof(rid), pix.data, pix.len);
    return (struct bytes){aid, sizeof(rid) + pix.len};
}

/* What an IoT minimal profile need not spell out. */
static void add_iot_defaults(const struct applying *applying, struct saip_file_order *order)
{
    struct saip_installer *installer = applying->installer;
    const char *name = order->row->name;
    const struct bytes iccid = installer->header->iccid;
    struct buf content = {0};
    if (strcmp(name, "mf") == 0) {
        order->keys = bytes_of_text("\x01");
    } else if (strcmp(name, "ef-iccid") == 0) {
        for (size_t i = 0; i < iccid.len; i++)
            buf_add_u8(&content, (uint8_t)(iccid.data[i] << 4 | iccid.data[i] >> 4));
    } else if (strcmp(name, "ef-dir") == 0) {
        tlv_put(&content, TAG_AID, applying->iot_aid);
        tlv_put(&content, TAG_LABEL, bytes_of_text("USIM"));
        tlv_wrap(&content, 0, TAG_APPLICATION);
    } else if (strcmp(name, "ef-arr") == 0) {
        for (size_t i = 0; i < SAIP_IOT_RULES; i++)
            saip_put_template_rule(&content, saip_iot_rules[i]);
    } else if (strcmp(name, "adf-usim") == 0) {
        order->aid = applying->iot_aid;
    } else if (strcmp(name, "ef-arr-usim") == 0) {
        order->link = uicc_child(&installer->image, installer->files, MF_ARR);
    }
    order->content = arena_copy(&installer->scratch, buf_bytes(&content));
    buf_free(&content);
}

/* `items` are an Fcp, if any, and the fills after it. */
static bool create(struct applying *applying, const struct saip_template_file *row,
                   const struct saip_file_item *items, size_t count, const uint8_t *at)
{
    const bool directory = row->structure == UICC_DF || row->structure == UICC_ADF;
    const struct saip_fcp *fcp = count ? items[0].file_descriptor : NULL;
    struct saip_file_order order = {.parent = directory ? applying->root : applying->df,
                                    .template = applying->template,
                                    .row = row,
                                    .fcp = fcp,
                                    .fills = fcp ? items + 1 : items,
                                    .fill_count = fcp ? count - 1 : count,
                                    .at = count ? items[0].der.tlv.data : at};
    if (!directory && !applying->df)
        return SAIP_FAIL(applying->installer, INVALID_PARAMETER, at, "%s: its directory is not created",
                         row->name);
    if (applying->iot_aid.data)
        add_iot_defaults(applying, &order);
    const struct uicc_file *file = saip_create_file(applying->installer, &order);
    if (file && directory)
        applying->df = file;
    return file != NULL;
}

static bool is_left_out(const struct saip_file *member)
{
    for (size_t i = 0; i < member->count; i++)
        if (member->items[i].do_not_create)
            return true;
    return false;
}

static bool run_member(struct applying *applying, const struct saip_template_file *row,
                       const struct saip_file *member, bool first)
{
    struct saip_installer *installer = applying->installer;
    const bool directory = row->structure == UICC_DF || row->structure == UICC_ADF;
    const uint8_t *at = member ? member->der.tlv.data : NULL;
    const bool left_out = member && is_left_out(member);
    if (left_out && member->count > 1)
        return SAIP_FAIL(installer, INVALID_PARAMETER, at, "%s: doNotCreate must stand alone", row->name);
    if (left_out && directory && (first || row->structure == UICC_ADF))
        return SAIP_FAIL(installer, INVALID_PARAMETER, at, "%s: the element cannot do without it", row->name);
    /* doNotCreate has no effect on the files of the MF. */
    if (left_out ? applying->df && !applying->df->parent
                 : !member && (applying->template->traits & SAIP_BY_DEFAULT))
        return create(applying, row, NULL, 0, at);
    if (left_out || !member) {
        applying->df = directory ? NULL : applying->df;
        return true;
    }
    /* A further Fcp starts another file. */
    size_t start = 0;
    for (size_t end = 1; end < member->count; end++) {
        if (!member->items[end].file_descriptor)
            continue;
        if (!create(applying, row, &member->items[start], end - start, at))
            return false;
        start = end;
    }
    return create(applying, row, member->count ? &member->items[start] : NULL, member->count - start, at);
}

bool saip_run_template(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct der_field *kind = der_chosen(&saip_profile_element_type, element);
    const void *members = der_member(kind, element);
    const struct bytes *oid = der_member(&kind->type->fields[OID_MEMBER], members);
    struct applying applying = {.installer = installer, .template = saip_find_template(*oid)};
    if (!applying.template || strcmp(applying.template->element, kind->name) != 0)
        return saip_refuse_template(installer, *oid);
    if (!find_base(&applying))
        return false;
    if (element->iot)
        applying.iot_aid = iot_aid(installer, element->iot);
    for (size_t i = FIRST_FILE_MEMBER; i < kind->type->field_count; i++) {
        const struct der_field *field = &kind->type->fields[i];
        const struct saip_template_file *row = saip_template_file(applying.template, field->name);
        if (!run_member(&applying, row, der_member(field, members), i == FIRST_FILE_MEMBER))
            return false;
        if (i == FIRST_FILE_MEMBER && applying.df)
            applying.root = applying.df;
    }
    if (element->eap)
        installer->eap = applying.root;
    /* Its PINs are the USIM's, though it has made the MF first. */
    if (element->iot)
        installer->pin_context = installer->application;
    return true;
}
