#pragma once

#include "lab/cli/options.h"
#include "lab/cli/output.h"

extern const struct cli_command cli_card;
extern const struct cli_command cli_certs_init;
extern const struct cli_command cli_decode;
extern const struct cli_command cli_demo;
extern const struct cli_command cli_device;
extern const struct cli_command cli_encode;
extern const struct cli_command cli_run;
