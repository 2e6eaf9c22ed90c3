/* Options that several commands share. */
#pragma once

#include "lab/cli/options.h"
#include "lab/scenario/scenario.h"

/* --seed, --certs, --trust */
extern const struct cli_option cli_lab_options[];
MUST_CHECK bool cli_lab_settings(const struct cli_arguments *arguments, struct lab_settings *settings,
                                 struct error *error);

/* --ipa */
extern const struct cli_option cli_ipa_options[];
/* --eim, --eim-config, --api and so on */
extern const struct cli_option cli_outside_options[];
/* Reads all three tables. `outside` starts as {0}; it is filled if --eim was given, and is the caller's to
 * free. */
MUST_CHECK bool cli_world_settings(const struct cli_arguments *arguments, struct world_settings *settings,
                                   struct outside_eim *outside, struct error *error);

/* How many v's were given, as -v, -v -v or -vv. */
size_t cli_verbosity(const struct cli_arguments *arguments);
/* Prints the ladder on standard output. */
struct scenario_viewer cli_viewer(size_t detail);
/* From --es9-binding; JSON without it. */
MUST_CHECK bool cli_es9_binding(const struct cli_arguments *arguments, enum es9_binding *binding,
                                struct error *error);
