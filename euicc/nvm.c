#include "euicc/nvm.h"

#include <stdlib.h>
#include <string.h>

#include "euicc/uicc/image.h"

enum {
    FIRST_ISDP_NUMBER = 0x0010 /* SGP.02 annex H */
};

static void *copy_array(const void *array, size_t count, size_t size)
{
    return count ? memcpy(mem_resize(NULL, count, size), array, count * size) : NULL;
}

struct nvm nvm_copy(const struct nvm *nvm)
{
    struct nvm copy = *nvm;
    copy.profiles = copy_array(nvm->profiles, nvm->profile_count, sizeof(*nvm->profiles));
    copy.eims = copy_array(nvm->eims, nvm->eim_count, sizeof(*nvm->eims));
    copy.items = copy_array(nvm->items, nvm->item_count, sizeof(*nvm->items));
    for (size_t i = 0; i < nvm->profile_count; i++) {
        euicc_blob_share(nvm->profiles[i].dp_data);
        euicc_blob_share(nvm->profiles[i].metadata);
        euicc_blob_share(nvm->profiles[i].nickname);
        euicc_blob_share(nvm->profiles[i].http_params);
        euicc_blob_share(nvm->profiles[i].kept);
        uicc_tree_share(&nvm->profiles[i].files);
    }
    for (size_t i = 0; i < nvm->eim_count; i++) {
        euicc_blob_share(nvm->eims[i].id);
        euicc_blob_share(nvm->eims[i].configuration);
    }
    for (size_t i = 0; i < nvm->item_count; i++)
        euicc_blob_share(nvm->items[i].message);
    euicc_blob_share(nvm->rollback_result);
    euicc_blob_share(nvm->superseded.message);
    euicc_blob_share(nvm->default_smdp_address);
    euicc_blob_share(nvm->immediate_enable_oid);
    euicc_blob_share(nvm->revocations);
    return copy;
}

static void release_profile(const struct nvm_profile *profile)
{
    euicc_blob_release(profile->dp_data);
    euicc_blob_release(profile->metadata);
    euicc_blob_release(profile->nickname);
    euicc_blob_release(profile->http_params);
    euicc_blob_release(profile->kept);
    uicc_tree_release(&profile->files);
}

static void release_eim(const struct nvm_eim *eim)
{
    euicc_blob_release(eim->id);
    euicc_blob_release(eim->configuration);
}

void nvm_free(struct nvm *nvm)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        release_profile(&nvm->profiles[i]);
    for (size_t i = 0; i < nvm->eim_count; i++)
        release_eim(&nvm->eims[i]);
    for (size_t i = 0; i < nvm->item_count; i++)
        euicc_blob_release(nvm->items[i].message);
    euicc_blob_release(nvm->rollback_result);
    euicc_blob_release(nvm->superseded.message);
    euicc_blob_release(nvm->default_smdp_address);
    euicc_blob_release(nvm->immediate_enable_oid);
    euicc_blob_release(nvm->revocations);
    free(nvm->profiles);
    free(nvm->eims);
    free(nvm->items);
    *nvm = (struct nvm){0};
}

void nvm_set_metadata(struct nvm_profile *profile, const struct sgp32_store_metadata_request *metadata)
{
    euicc_blob_assign(&profile->metadata, metadata->der.tlv);
    memcpy(profile->iccid, metadata->iccid.data, ICCID_LEN);
    profile->profile_class = (uint8_t)metadata->profile_class.value;
    profile->policy_rules = (uint8_t)metadata->profile_policy_rules.value;
    profile->ecall_indication = metadata->ecall_indication.value;
    profile->fallback_allowed = metadata->fallback_allowed.value;
}

struct uicc_tree nvm_make_tree(const struct nvm *nvm, const struct uicc_image *files)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (uicc_same_layout(nvm->profiles[i].files.image, files))
            return uicc_tree_over(nvm->profiles[i].files.image, files);
    const struct uicc_image *image = uicc_pooled_image(nvm->images, files);
    const struct uicc_tree tree = uicc_tree_over(image, files);
    uicc_image_release(image);
    return tree;
}

void nvm_add_profile(struct nvm *nvm, struct nvm_profile profile)
{
    nvm->profiles = mem_resize(nvm->profiles, nvm->profile_count + 1, sizeof(profile));
    nvm->profiles[nvm->profile_count++] = profile;
}

void nvm_add_eim(struct nvm *nvm, struct nvm_eim eim)
{
    nvm->eims = mem_resize(nvm->eims, nvm->eim_count + 1, sizeof(eim));
    nvm->eims[nvm->eim_count++] = eim;
}

void nvm_add_item(struct nvm *nvm, struct nvm_item item)
{
    nvm->items = mem_resize(nvm->items, nvm->item_count + 1, sizeof(item));
    size_t at = nvm->item_count++;
    for (; at && nvm->items[at - 1].seq_number > item.seq_number; at--)
        nvm->items[at] = nvm->items[at - 1];
    nvm->items[at] = item;
}

void nvm_remove_profile(struct nvm *nvm, struct nvm_profile *profile)
{
    release_profile(profile);
    const size_t following = --nvm->profile_count - (size_t)(profile - nvm->profiles);
    memmove(profile, profile + 1, following * sizeof(*profile));
}

void nvm_remove_eim(struct nvm *nvm, struct nvm_eim *eim)
{
    release_eim(eim);
    const size_t following = --nvm->eim_count - (size_t)(eim - nvm->eims);
    memmove(eim, eim + 1, following * sizeof(*eim));
}

void nvm_remove_item(struct nvm *nvm, struct nvm_item *item)
{
    euicc_blob_release(item->message);
    const size_t following = --nvm->item_count - (size_t)(item - nvm->items);
    memmove(item, item + 1, following * sizeof(*item));
}

struct nvm_profile *nvm_find_profile(const struct nvm *nvm, struct bytes iccid)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (bytes_equal(BYTES_OF(nvm->profiles[i].iccid), iccid))
            return &nvm->profiles[i];
    return NULL;
}

struct nvm_profile *nvm_enabled_profile(const struct nvm *nvm)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].enabled)
            return &nvm->profiles[i];
    return NULL;
}

struct nvm_profile *nvm_emergency_profile(const struct nvm *nvm)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].ecall_indication)
            return &nvm->profiles[i];
    return NULL;
}

struct nvm_profile *nvm_marked_profile(const struct nvm *nvm, enum nvm_mark marks)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].marks & marks)
            return &nvm->profiles[i];
    return NULL;
}

struct nvm_eim *nvm_find_eim(const struct nvm *nvm, struct bytes id)
{
    for (size_t i = 0; i < nvm->eim_count; i++)
        if (bytes_equal(euicc_blob_bytes(nvm->eims[i].id), id))
            return &nvm->eims[i];
    return NULL;
}

struct nvm_item *nvm_find_item(const struct nvm *nvm, int64_t seq_number)
{
    for (size_t i = 0; i < nvm->item_count; i++)
        if (nvm->items[i].seq_number == seq_number)
            return &nvm->items[i];
    return NULL;
}

void nvm_unmark(struct nvm *nvm, enum nvm_mark marks)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        nvm->profiles[i].marks &= ~(unsigned)marks;
}

bool nvm_in_emergency(const struct nvm *nvm)
{
    const struct nvm_profile *profile = nvm_emergency_profile(nvm);
    return profile && (profile->enabled || (profile->marks & NVM_TO_ENABLE));
}

bool nvm_in_fallback(const struct nvm *nvm)
{
    const struct nvm_profile *profile = nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE);
    return profile && profile->enabled && nvm_marked_profile(nvm, NVM_BEFORE_FALLBACK);
}

static bool isdp_number_taken(const struct nvm *nvm, uint16_t number)
{
    for (size_t i = 0; i < nvm->profile_count; i++)
        if (nvm->profiles[i].isdp_number == number)
            return true;
    return false;
}

uint16_t nvm_free_isdp_number(const struct nvm *nvm)
{
    uint16_t number = FIRST_ISDP_NUMBER;
    while (isdp_number_taken(nvm, number))
        number++;
    return number;
}
