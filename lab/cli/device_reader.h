/* What `eimlab device` does differently for a physical card. */
#pragma once

#include "lab/cli/options.h"
#include "lab/reader/pcsc.h"
#include "lab/world/world.h"

/* --reader and --add-eim */
extern const struct cli_option cli_reader_options[];

/* Starts as {0}, and must not move. */
struct cli_reader {
    struct pcsc_card *card;
    json_t *identity; /* as a body for POST /api/v1/devices; NULL if the card keeps ES10 closed */
    bool lost;        /* the card has gone or failed, for `reason`, and that has stopped the loop */
    struct error reason;
    struct timer watch;
    struct loop *loop;
    const struct device *device;
};

/* Refuses options that are for the other kind of card, with or without --reader. */
MUST_CHECK bool cli_reader_check_options(const struct cli_arguments *arguments, struct error *error);
/* In place of cli_world_settings, since the card has an eIM configuration of its own. */
MUST_CHECK bool cli_reader_settings(const struct cli_arguments *arguments, struct world_settings *settings,
                                    struct outside_eim *outside, struct error *error);
/* Refuses what cannot apply to this kind of IPA, in the options and in the description as it was written. */
MUST_CHECK bool cli_reader_check(const struct cli_arguments *arguments, const json_t *description,
                                 struct error *error);

/* In place of device_make: takes the card, reads it, and lets it reach the world's eIM. Call cli_reader_close
 * after device_free, whether or not it succeeded. */
MUST_CHECK bool cli_reader_open(struct cli_reader *reader, const struct cli_arguments *arguments,
                                struct world *world, const json_t *description, struct device *device,
                                struct error *error);
void cli_reader_close(struct cli_reader *reader);
