/* The profile as a whole: what PE-End checks of it, and its way into the card. */
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    EF_ICCID = 0x2FE2,
    EF_IMSI = 0x6F07,
    EF_UST = 0x6F38,
    EF_GID1 = 0x6F3E,
    EF_GID2 = 0x6F3F,
    EF_AD = 0x6FAD,
    /* TS 31.102 4.2.8, 4.2.18 */
    SERVICE_GID1 = 17,
    SERVICE_GID2 = 18,
    MNC_LEN_AT = 3,
};

struct uicc_tree saip_tree(const struct saip_installer *installer)
{
    struct uicc_tree tree = {.image = &installer->image};
    uicc_set_pins(&tree, (struct uicc_pins){installer->pins, installer->pin_count});
    return tree;
}

bool saip_keep_element(struct saip_installer *installer, const struct uicc_file *owner)
{
    const struct stored_kept_element kept = {
        .directory = {owner ? owner - installer->files : 0, owner != NULL}, .element = installer->bytes};
    const struct bytes encoded = DER_ENCODE(stored_kept_element, &installer->scratch, &kept, NULL);
    if (!saip_take_memory(installer, encoded.len, NULL))
        return false;
    buf_add(&installer->kept, encoded);
    installer->element.owner = owner ? uicc_path_text(&installer->arena, owner) : NULL;
    return true;
}

static struct bytes content_of(const struct saip_installer *installer, const struct uicc_file *df,
                               uint16_t id)
{
    const struct uicc_file *file = df ? uicc_child(&installer->image, df, id) : NULL;
    return file && file->structure == UICC_TRANSPARENT ? file->body : BYTES_NONE;
}

static bool offers(struct bytes table, unsigned service)
{
    return table.len > (service - 1) / 8 && (table.data[(service - 1) / 8] >> (service - 1) % 8 & 1);
}

struct saip_identities saip_installer_identities(const struct saip_installer *installer)
{
    const struct uicc_file *usim = NULL;
    for (size_t i = 0; i < installer->image.count && !usim; i++)
        if (installer->origins[i].application == SAIP_IN_USIM)
            usim = &installer->files[i];
    const struct bytes services = content_of(installer, usim, EF_UST);
    const struct bytes administrative = content_of(installer, usim, EF_AD);
    const unsigned mnc_digits = administrative.len > MNC_LEN_AT ? administrative.data[MNC_LEN_AT] & 0x0F : 0;
    return (struct saip_identities){
        .iccid = content_of(installer, installer->image.count ? installer->files : NULL, EF_ICCID),
        .imsi = content_of(installer, usim, EF_IMSI),
        .gid1 = offers(services, SERVICE_GID1) ? content_of(installer, usim, EF_GID1) : BYTES_NONE,
        .gid2 = offers(services, SERVICE_GID2) ? content_of(installer, usim, EF_GID2) : BYTES_NONE,
        .mnc_digits = mnc_digits == 2 || mnc_digits == 3 ? mnc_digits : 0,
    };
}

static bool check_listed_pins(struct saip_installer *installer)
{
    const struct uicc_tree tree = saip_tree(installer);
    bool ok = true;
    for (size_t i = 0; ok && i < installer->image.count; i++) {
        const struct uicc_file *df = &installer->files[i];
        for (size_t j = 0; ok && j < df->keys.len; j++)
            ok = uicc_find_pin(&tree, df, df->keys.data[j]) ||
                 SAIP_FAIL(installer, PIN_CODE_MISSING, NULL,
                           "%s lists PIN %02X, which no pinCodes element gives it",
                           uicc_path_text(&installer->scratch, df), df->keys.data[j]);
    }
    euicc_blob_release(tree.pins);
    return ok;
}

bool saip_run_end(struct saip_installer *installer, const struct saip_profile_element *element)
{
    (void)element;
    if (!installer->image.count)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "no MF comes before it");
    if (saip_installer_identities(installer).iccid.len != ICCID_LEN)
        return SAIP_FAIL(installer, INVALID_PARAMETER, NULL, "the profile has no EF.ICCID of %d bytes",
                         ICCID_LEN);
    if (installer->header->iot_options && !saip_add_default_pin(installer))
        return false;
    installer->ended = check_listed_pins(installer);
    return installer->ended;
}

struct nvm_profile *saip_installer_commit(const struct saip_installer *installer, struct nvm *draft,
                                          const struct sgp32_store_metadata_request *metadata)
{
    struct nvm_profile profile = {.isdp_number = nvm_free_isdp_number(draft),
                                  .files = nvm_make_tree(draft, &installer->image)};
    uicc_set_pins(&profile.files, (struct uicc_pins){installer->pins, installer->pin_count});
    euicc_blob_assign(&profile.http_params, installer->http_params);
    euicc_blob_assign(&profile.kept, buf_bytes(&installer->kept));
    nvm_set_metadata(&profile, metadata);
    nvm_add_profile(draft, profile);
    return &draft->profiles[draft->profile_count - 1];
}

size_t euicc_free_memory(const struct euicc_identity *identity, const struct nvm *nvm)
{
    size_t used = 0;
    for (size_t i = 0; i < nvm->profile_count; i++) {
        const struct nvm_profile *profile = &nvm->profiles[i];
        used += euicc_blob_bytes(profile->files.pins).len + euicc_blob_bytes(profile->kept).len;
        for (size_t j = 0; j < profile->files.image->count; j++)
            used += uicc_file_cost(&profile->files.image->files[j]);
    }
    return used < identity->capacity.memory ? identity->capacity.memory - used : 0;
}
