/* LoadProfileElements (SGP.22 5.5.5): feeding the installer, and holding its profile to the metadata. */
#include <inttypes.h>
#include <string.h>

#include "euicc/isdr/es8.h"
#include "euicc/saip/installer.h"

#define TEST_NETWORK "00101"

enum {
    MCC_DIGITS = 3,
    UNUSED_BYTE = 0xFF,
    TEST_KEY_FREE_BYTES = 4,
};

/* The file may be longer than the identifier. */
static bool gid_agrees(struct bytes stated, struct bytes file)
{
    if (!stated.data)
        return true;
    for (size_t i = stated.len; i < file.len; i++)
        if (file.data[i] != UNUSED_BYTE)
            return false;
    return file.data && bytes_starts_with(file, stated);
}

static bool check_owner(const struct sgp22_operator_id *owner, const struct saip_identities *files,
                        struct error *error)
{
    const struct plmn_text network = plmn_text(owner->mcc_mnc.data);
    const struct identifier_text imsi = imsi_text(files->imsi);
    const size_t digits = strlen(network.text);
    if (strncmp(imsi.text, network.text, digits) != 0)
        return error_set(error, "the owner's network is %s, but EF.IMSI holds %s", network.text,
                         imsi.text[0] ? imsi.text : "no IMSI");
    if (files->mnc_digits && MCC_DIGITS + files->mnc_digits != digits)
        return error_set(error, "the owner's network is %s, but EF.AD gives the MNC %u digits", network.text,
                         files->mnc_digits);
    if (!gid_agrees(owner->gid1, files->gid1))
        return error_set(error, "the owner's gid1 is not in EF.GID1");
    return gid_agrees(owner->gid2, files->gid2) || error_set(error, "the owner's gid2 is not in EF.GID2");
}

/* SGP.22 2.4.5.3: it can be of no use on a real network. */
static bool is_test_key(const struct saip_algo_parameter *algorithm)
{
    const struct bytes key = algorithm->key;
    bool zeros = true;
    for (size_t i = 0; i + TEST_KEY_FREE_BYTES < key.len; i++)
        zeros = zeros && !key.data[i];
    return zeros || algorithm->algorithm_id == SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM ||
           bytes_equal(key, BYTES(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15));
}

/* An element with another key, or NULL. The profile is made apart from the card, to read what it keeps. */
static const struct saip_pe_aka_parameter *find_real_key(struct arena *arena, const struct isdr_load *load)
{
    struct nvm apart = {0};
    const struct nvm_profile *profile = saip_installer_commit(load->installer, &apart, load->metadata);
    struct tlv_reader reader = tlv_reader_of(arena_copy(arena, euicc_blob_bytes(profile->kept)));
    nvm_free(&apart);
    for (struct tlv item; tlv_read(&reader, &item, NULL);) {
        const struct stored_kept_element *kept = DER_DECODE(stored_kept_element, arena, item.whole, NULL);
        const struct saip_profile_element *element =
            kept ? DER_DECODE(saip_profile_element, arena, kept->element, NULL) : NULL;
        const struct saip_pe_aka_parameter *aka = element ? element->aka_parameter : NULL;
        if (aka && aka->algo_configuration->algo_parameter &&
            !is_test_key(aka->algo_configuration->algo_parameter))
            return aka;
    }
    return NULL;
}

static int64_t check_test_profile(struct isdr_call *call, const struct isdr_load *load, struct bytes imsi)
{
    if (strncmp(imsi_text(imsi).text, TEST_NETWORK, strlen(TEST_NETWORK)) == 0)
        return 0;
    const struct saip_pe_aka_parameter *aka = find_real_key(&call->transaction.arena, load);
    return aka ? ISDR_FAIL(call, TEST_PROFILE_INSTALL_FAILED_DUE_TO_INVALID_NAA_KEY,
                           "element %" PRId64 " (akaParameter): a test profile needs a test key, the test "
                           "algorithm or an IMSI of the network " TEST_NETWORK,
                           aka->aka_header->identification)
               : 0;
}

static int64_t check_profile(struct isdr_call *call, const struct isdr_load *load)
{
    const struct saip_identities files = saip_installer_identities(load->installer);
    const struct sgp32_store_metadata_request *metadata = load->metadata;
    if (!bytes_equal(files.iccid, metadata->iccid))
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_DATA_MISMATCH, "EF.ICCID holds %s",
                         files.iccid.len == ICCID_LEN ? iccid_text(files.iccid).text : "no ICCID");
    if (metadata->profile_owner && !check_owner(metadata->profile_owner, &files, &call->transaction.error))
        return ISDR_REASON(INSTALL_FAILED_DUE_TO_DATA_MISMATCH);
    return metadata->profile_class.value == SGP22_PROFILE_CLASS_TEST
               ? check_test_profile(call, load, files.imsi)
               : 0;
}

int64_t isdr_load_profile_elements(struct isdr_call *call, struct bytes data)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct isdr_load *load = &call->ram->session->load;
    if (!load->installer)
        load->installer =
            saip_installer_new(euicc_free_memory(&transaction->card->identity, &transaction->draft));
    saip_installer_set_hook(load->installer, &transaction->card->hook);
    if (saip_installer_feed(load->installer, data) &&
        (load->part_left || saip_installer_finish(load->installer)))
        return load->part_left ? 0 : check_profile(call, load);
    error_format(&transaction->error, "%s", saip_installer_message(load->installer));
    return saip_installer_status(load->installer) == SAIP_STATUS_NOT_ENOUGH_MEMORY
               ? ISDR_REASON(INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE)
               : ISDR_REASON(INSTALL_FAILED_DUE_TO_PE_PROCESSING_ERROR);
}
