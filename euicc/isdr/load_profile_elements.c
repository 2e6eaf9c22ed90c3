/* LoadProfileElements (SGP.22 5.5.5): feeding the installer, and holding its profile to the metadata. */
#include <string.h>

#include "euicc/isdr/es8.h"
#include "euicc/saip/installer.h"

enum {
    MCC_DIGITS = 3,
    UNUSED_BYTE = 0xFF,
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

static int64_t check_profile(struct isdr_call *call, const struct isdr_load *load)
{
    const struct saip_identities files = saip_installer_identities(load->installer);
    const struct sgp32_store_metadata_request *metadata = load->metadata;
    if (!bytes_equal(files.iccid, metadata->iccid))
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_DATA_MISMATCH, "EF.ICCID holds %s",
                         files.iccid.len == ICCID_LEN ? iccid_text(files.iccid).text : "no ICCID");
    if (metadata->profile_owner && !check_owner(metadata->profile_owner, &files, &call->transaction.error))
        return ISDR_REASON(INSTALL_FAILED_DUE_TO_DATA_MISMATCH);
    return 0;
}

int64_t isdr_load_profile_elements(struct isdr_call *call, struct bytes data)
{
    struct euicc_transaction *transaction = &call->transaction;
    struct isdr_load *load = &call->ram->session->load;
    if (!load->installer)
        load->installer =
            saip_installer_new(euicc_free_memory(&transaction->card->identity, &transaction->draft));
    if (saip_installer_feed(load->installer, data) &&
        (load->part_left || saip_installer_finish(load->installer)))
        return load->part_left ? 0 : check_profile(call, load);
    error_format(&transaction->error, "%s", saip_installer_message(load->installer));
    return saip_installer_status(load->installer) == SAIP_STATUS_NOT_ENOUGH_MEMORY
               ? ISDR_REASON(INSTALL_FAILED_DUE_TO_INSUFFICIENT_MEMORY_FOR_PROFILE)
               : ISDR_REASON(INSTALL_FAILED_DUE_TO_PE_PROCESSING_ERROR);
}
