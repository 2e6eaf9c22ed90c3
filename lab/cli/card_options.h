/* The options that describe one simulated card, and the folder that keeps it. */
#pragma once

#include "lab/cli/options.h"
#include "lab/world/card.h"

/* --eid, --profile, --device, --state and so on */
extern const struct cli_option cli_card_options[];

struct cli_card_setup {
    json_t *description; /* as the "device" of a scenario */
    struct store_folder *folder;
    struct card_store *store; /* NULL without --state */
};

/* Without --eid, a folder's first card is meant. Call cli_card_close whether or not it succeeded. */
MUST_CHECK bool cli_card_open(struct cli_card_setup *card, const struct cli_arguments *arguments,
                              struct error *error);
void cli_card_close(struct cli_card_setup *card);
/* Says so if the card came from the folder, and options to personalise it were given in vain. */
void cli_card_warn_if_restored(const struct cli_arguments *arguments, const struct lab_card *card);
