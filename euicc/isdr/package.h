/* Running the commands of an eUICC Package that has passed its checks. */
#pragma once

#include "euicc/transaction.h"

struct isdr_package {
    struct euicc_transaction *transaction;
    bool refresh_pending; /* for something before this package */
    bool has_enabled;
    bool has_disabled;
};

enum isdr_outcome {
    ISDR_DONE,
    ISDR_REFUSED,     /* the result says why; the package ends here */
    ISDR_UNSUPPORTED, /* by this kind of card; the package ends as for an unknown command */
    ISDR_FAILED,      /* the card's own fault, in the transaction's error; nothing of the package is kept */
};

/* `command` is the struct of its alternative of Psmo or Eco. It sets one member of `result`. If the table
 * in package.c says so, it is NULL for a command that lacks a member or has one of the wrong size, and the
 * transaction's error then tells which. */
typedef enum isdr_outcome isdr_command(struct isdr_package *package, const void *command,
                                       struct sgp32_euicc_result_data *result);

isdr_command isdr_psmo_enable;
isdr_command isdr_psmo_disable;
isdr_command isdr_psmo_delete;
isdr_command isdr_psmo_list_profile_info;
isdr_command isdr_psmo_get_rat;
isdr_command isdr_psmo_configure_immediate_enable;
isdr_command isdr_psmo_set_fallback_attribute;
isdr_command isdr_psmo_unset_fallback_attribute;
isdr_command isdr_psmo_set_default_dp_address;
isdr_command isdr_eco_add_eim;
isdr_command isdr_eco_update_eim;
isdr_command isdr_eco_delete_eim;
isdr_command isdr_eco_list_eim;

/* Fills `results` from the arena. False if the card failed. */
MUST_CHECK bool isdr_run_package(struct euicc_transaction *transaction,
                                 const struct sgp32_euicc_package_signed *package,
                                 struct sgp32_euicc_package_result_data_signed_euicc_result *results);
/* In the arena, and pointing to `data`. NULL if the card failed. */
MUST_CHECK const struct sgp32_euicc_package_result *
isdr_sign_result(struct euicc_transaction *transaction, const struct nvm_eim *eim,
                 const struct sgp32_euicc_package_result_data_signed *data);
/* "enableResult ok(0), getRATResult". */
void isdr_describe_results(struct buf *out,
                           const struct sgp32_euicc_package_result_data_signed_euicc_result *results);
