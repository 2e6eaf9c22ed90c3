#pragma once

#include "lab/cli/options.h"
#include "lab/cli/output.h"

extern const struct cli_command cli_card;
extern const struct cli_command cli_certs_init;
extern const struct cli_command cli_check;
extern const struct cli_command cli_decode;
extern const struct cli_command cli_demo;
extern const struct cli_command cli_device;
extern const struct cli_command cli_encode;
extern const struct cli_command cli_faults;
extern const struct cli_command cli_profile;
extern const struct cli_command cli_run;
extern const struct cli_command cli_serve;
extern const struct cli_command cli_sweep;

/* These call a running server. */
extern const struct cli_command cli_eim_export;
extern const struct cli_command cli_devices_add;
extern const struct cli_command cli_devices_import;
extern const struct cli_command cli_devices_list;
extern const struct cli_command cli_devices_show;
extern const struct cli_command cli_devices_inject;
extern const struct cli_command cli_devices_remove;
extern const struct cli_command cli_profiles_list;
extern const struct cli_command cli_profiles_download;
extern const struct cli_command cli_profiles_enable;
extern const struct cli_command cli_profiles_disable;
extern const struct cli_command cli_profiles_delete;
extern const struct cli_command cli_operations_queue;
extern const struct cli_command cli_operations_list;
extern const struct cli_command cli_operations_show;
extern const struct cli_command cli_operations_cancel;
extern const struct cli_command cli_notifications_list;
extern const struct cli_command cli_packages_add;
extern const struct cli_command cli_packages_list;
extern const struct cli_command cli_packages_remove;
extern const struct cli_command cli_orders_add;
extern const struct cli_command cli_orders_list;
extern const struct cli_command cli_orders_show;
extern const struct cli_command cli_orders_release;
extern const struct cli_command cli_orders_cancel;
