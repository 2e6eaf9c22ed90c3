/* Scenario files: docs/scenarios.md is their manual, schemas/scenario.schema.json their grammar. */
#pragma once

#include "lab/input/document.h"
#include "lab/report/ladder.h"
#include "lab/report/outcome.h"
#include "lab/report/recording.h"
#include "lab/world/world.h"

/* Checks all that can be known without running: the grammar, labels, and what only some faults take. */
MUST_CHECK bool scenario_check(struct document *scenario, const struct world_settings *settings,
                               struct error *error);

/* Whether its lab can be made: the parties have rules of their own, such as one profile per ICCID. */
MUST_CHECK bool scenario_can_start(const struct document *scenario, const struct world_settings *settings,
                                   struct error *error);

/* Someone who wants to see the events as they happen. */
struct scenario_viewer {
    struct ladder ladder;            /* `start` is set for you */
    void (*print)(struct buf *text); /* NULL for no ladder */
    struct recording *recording;     /* or NULL */
    bool has_heading;
};

/* The arena outlives the trace. */
void scenario_viewer_attach(struct scenario_viewer *viewer, struct trace *trace, struct arena *arena);

/* Runs a checked scenario in a lab of its own. False, with no outcome, if that lab cannot be made from the
 * scenario and the settings. `viewer` may be NULL. */
MUST_CHECK bool scenario_run(const struct document *scenario, const struct world_settings *settings,
                             struct scenario_viewer *viewer, struct outcome *outcome, struct error *error);
