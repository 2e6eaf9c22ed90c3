/* --pcap, --keylog and SSLKEYLOGFILE. */
#pragma once

#include "lab/cli/options.h"
#include "lab/report/capture.h"

extern const struct cli_option cli_capture_options[];

/* Runs the command if it takes those options, with `arguments->capture` set if any file is asked for; and
 * any other command as it is. */
enum exit_status cli_run_capturing(struct cli_arguments *arguments);
