/* The interpreter of profile packages (TCA eUICC Profile Package: Interoperable Format). It builds a profile
 * apart from the card, so nothing is left behind unless the profile is committed. */
#pragma once

#include "euicc/transaction.h"

struct saip_installer;

/* `memory` is how many bytes the profile may take: euicc_free_memory. */
NEVER_NULL struct saip_installer *saip_installer_new(size_t memory);
/* The card's, which outlives the installer. */
void saip_installer_set_hook(struct saip_installer *installer, const struct hook *hook);
/* Abandons whatever was not committed. Takes NULL. */
void saip_installer_free(struct saip_installer *installer);

/* The next bytes of the package, cut anywhere. False once the installation is aborted. */
MUST_CHECK bool saip_installer_feed(struct saip_installer *installer, struct bytes bytes);
/* No more bytes will come. False if the installation is aborted, as it is if the end element is missing. */
MUST_CHECK bool saip_installer_finish(struct saip_installer *installer);

/* SAIP_STATUS_OK, or the status that aborted the installation. */
int64_t saip_installer_status(const struct saip_installer *installer);
/* Names the element that failed, its offset and the cause; empty if none did. */
NEVER_NULL const char *saip_installer_message(const struct saip_installer *installer);
/* The EUICCResponse so far, which is the simaResponse: any warnings, then the failure or an ok. */
struct bytes saip_installer_response(const struct saip_installer *installer, struct arena *arena);

/* The contents of the files that StoreMetadata must agree with (SGP.22 5.5.5). Each is absent if the profile
 * has no such file; all but the first are those of its first USIM. */
struct saip_identities {
    struct bytes iccid; /* EF.ICCID: swapped, as in tag 5A */
    struct bytes imsi;  /* EF.IMSI: see imsi_text */
    struct bytes gid1;  /* also absent unless EF.UST offers it */
    struct bytes gid2;
    unsigned mnc_digits; /* from EF.AD; 0 if it does not say */
};

/* After a finish that succeeded. The bytes last as long as the installer. */
struct saip_identities saip_installer_identities(const struct saip_installer *installer);

/* After a finish that succeeded: adds the profile to the draft, disabled, with the lowest free ISD-P number
 * and with `metadata`, which was decoded. The caller has checked for a free place, for a twin of the ICCID
 * and the policy rules, and sets `field_loaded`. The installer must still be freed. */
NEVER_NULL struct nvm_profile *saip_installer_commit(const struct saip_installer *installer,
                                                     struct nvm *draft,
                                                     const struct sgp32_store_metadata_request *metadata);

/* The UICCCapability of what installs. */
uint64_t saip_capabilities(void);

/* What the card's capacity leaves after the profiles in `nvm`. */
size_t euicc_free_memory(const struct euicc_identity *identity, const struct nvm *nvm);
