/* What a run cost the device, counted from the trace. docs/cost.md has the method. */
#pragma once

#include "lab/report/outcome.h"

struct cost_meter {
    struct trace_reader reader;
    struct outcome_cost cost;
};

void cost_meter_start(struct cost_meter *meter, struct trace *trace);
