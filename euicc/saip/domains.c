/* PE-SecurityDomain and PE-RFM (SAIP 8.6, 8.8). They are checked, and kept as they came. */
#include "euicc/saip/interpreter.h"

enum {
    TAR_LEN = 3,
    TAR_IN_AID = 12,
    PRIVILEGE_SECURITY_DOMAIN = 0x80,
    KEY_DES = 0x80,
    KEY_AES = 0x88,
    /* TS 102 226 8.2.1.3.2.2.1 */
    MENU_ENTRY_COUNT_AT = 3,
};

/* The maps need a value; an RFM application is told from a security domain by it. */
static void *domain_mark(struct saip_installer *installer)
{
    return &installer->domain_count;
}

static bool claim_aid(struct saip_installer *installer, struct bytes aid, void *mark)
{
    if (map_get(&installer->aids, aid) || uicc_find_adf(&installer->image, aid))
        return SAIP_FAIL(installer, INVALID_PARAMETER, aid.data, "the AID %s is taken",
                         text_hex(&installer->scratch, aid));
    map_put(&installer->aids, aid, mark);
    return true;
}

static bool claim_tar(struct saip_installer *installer, struct bytes tar)
{
    if (map_get(&installer->tars, tar))
        return SAIP_FAIL(installer, INVALID_PARAMETER, tar.data, "the TAR %s is taken",
                         text_hex(&installer->scratch, tar));
    map_put(&installer->tars, tar, installer);
    return true;
}

/* An absent AID means the operator's. */
static bool check_domain(struct saip_installer *installer, struct bytes aid)
{
    return !aid.data || map_get(&installer->aids, aid) == domain_mark(installer) ||
           SAIP_FAIL(installer, INVALID_PARAMETER, aid.data, "no security domain %s comes before it",
                     text_hex(&installer->scratch, aid));
}

/* What follows the count at `at` and the items that it announces; absent if they are not all there. */
static struct bytes skip_counted(struct bytes field, size_t at, size_t item_len)
{
    if (at >= field.len || at + 1 + field.data[at] * item_len > field.len)
        return BYTES_NONE;
    return bytes_from(field, at + 1 + field.data[at] * item_len);
}

/* After the menu entries come the number of channels, the minimum security level and the TARs. */
static bool claim_toolkit_tars(struct saip_installer *installer,
                               const struct saip_uicc_application_parameters *given)
{
    const struct bytes field = given ? given->uicc_toolkit_application_specific_parameters_field : BYTES_NONE;
    if (field.len == 0)
        return true;
    const struct bytes tars = skip_counted(skip_counted(field, MENU_ENTRY_COUNT_AT, 2), 1, 1);
    if (!skip_counted(tars, 0, 1).data || tars.data[0] % TAR_LEN)
        return SAIP_FAIL(installer, BAD_VALUES, field.data,
                         "the toolkit parameters hold no whole list of TARs");
    for (size_t at = 0; at < tars.data[0]; at += TAR_LEN)
        if (!claim_tar(installer, bytes_slice(tars, 1 + at, TAR_LEN)))
            return false;
    return true;
}

static bool fits_type(const struct saip_key_object_key_components_item *component)
{
    const size_t len = component->key_data.len;
    if (bytes_equal(component->key_type, BYTES(KEY_DES)))
        return len == 8 || len == 16 || len == 24;
    if (bytes_equal(component->key_type, BYTES(KEY_AES)))
        return len == 16 || len == 24 || len == 32;
    return component->key_type.len && len;
}

static bool check_key(struct saip_installer *installer, const struct saip_key_object *key, struct map *seen)
{
    const uint8_t name[] = {key->key_identifier.data[0], key->key_version_number.data[0]};
    if (map_get(seen, BYTES_OF(name)))
        return SAIP_FAIL(installer, INVALID_PARAMETER, key->der.tlv.data,
                         "key %02X of version %02X is defined twice", name[0], name[1]);
    map_put(seen, BYTES_OF(name), installer);
    for (size_t i = 0; i < key->key_components->count; i++) {
        const struct saip_key_object_key_components_item *component = &key->key_components->items[i];
        if (!fits_type(component))
            return SAIP_FAIL(installer, BAD_VALUES, component->der.tlv.data,
                             "key %02X of version %02X: %zu bytes do not fit its type", name[0], name[1],
                             component->key_data.len);
    }
    return true;
}

static bool check_keys(struct saip_installer *installer, const struct saip_pe_security_domain_key_list *keys)
{
    struct map seen = {0};
    bool ok = true;
    for (size_t i = 0; ok && keys && i < keys->count; i++)
        ok = check_key(installer, &keys->items[i], &seen);
    map_free(&seen, NULL);
    return ok;
}

bool saip_run_security_domain(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_application_instance *instance = element->security_domain->instance;
    const struct bytes privileges = instance->application_privileges;
    if (!installer->image.count)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "no MF comes before it");
    if ((privileges.len != 1 && privileges.len != 3) || !(privileges.data[0] & PRIVILEGE_SECURITY_DOMAIN))
        return SAIP_FAIL(installer, BAD_VALUES, privileges.data,
                         "the privileges are not those of a security domain");
    /* The first is the operator's, which is under no other of the profile. */
    if (installer->domain_count++ && !check_domain(installer, instance->extradite_security_domain_aid))
        return false;
    return claim_aid(installer, instance->instance_aid, domain_mark(installer)) &&
           claim_toolkit_tars(installer, instance->application_parameters) &&
           check_keys(installer, element->security_domain->key_list) && saip_keep_element(installer, NULL);
}

/* TS 102 226 8.2.1.3.2.5: full access, none, or a mechanism with its data. */
static bool check_access_domain(struct saip_installer *installer, struct bytes domain)
{
    if (domain.len == 0)
        return true;
    const uint8_t kind = domain.data[0];
    return (kind == 0x00 || kind == 0xFF ? domain.len == 1 : kind <= 0x02 && domain.len == kind + 2U) ||
           SAIP_FAIL(installer, BAD_VALUES, domain.data, "%s is no access domain",
                     text_hex(&installer->scratch, domain));
}

static bool check_adf_access(struct saip_installer *installer, const struct saip_adfrfm_access *access)
{
    if (!uicc_find_adf(&installer->image, access->adf_aid))
        return SAIP_FAIL(installer, INVALID_PARAMETER, access->adf_aid.data, "no ADF %s comes before it",
                         text_hex(&installer->scratch, access->adf_aid));
    return check_access_domain(installer, access->adf_access_domain) &&
           check_access_domain(installer, access->adf_admin_access_domain);
}

bool saip_run_rfm(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_pe_rfm *rfm = element->rfm;
    const struct bytes implied_tar = bytes_slice(rfm->instance_aid, TAR_IN_AID, TAR_LEN);
    if (!installer->domain_count)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "no security domain comes before it");
    if (!check_domain(installer, rfm->security_domain_aid) ||
        !claim_aid(installer, rfm->instance_aid, installer))
        return false;
    for (size_t i = 0; rfm->tar_list && i < rfm->tar_list->count; i++)
        if (!claim_tar(installer, rfm->tar_list->items[i]))
            return false;
    return (rfm->tar_list || implied_tar.len < TAR_LEN || claim_tar(installer, implied_tar)) &&
           check_access_domain(installer, rfm->uicc_access_domain) &&
           check_access_domain(installer, rfm->uicc_admin_access_domain) &&
           (!rfm->adf_rfm_access || check_adf_access(installer, rfm->adf_rfm_access)) &&
           saip_keep_element(installer, NULL);
}
