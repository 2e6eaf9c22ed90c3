#include "lab/scenario/scenario.h"

static void show_event(void *context, const struct trace_event *event)
{
    struct scenario_viewer *viewer = context;
    if (!ladder_shows(viewer->ladder.detail, event))
        return;
    struct buf text = {0};
    if (!viewer->has_heading)
        ladder_add_heading(&text, &viewer->ladder);
    viewer->has_heading = true;
    ladder_add_event(&text, &viewer->ladder, event);
    viewer->print(&text);
    buf_free(&text);
}

void scenario_viewer_attach(struct scenario_viewer *viewer, struct trace *trace, struct arena *arena)
{
    if (viewer->recording)
        recording_attach(viewer->recording, trace);
    if (!viewer->print)
        return;
    viewer->ladder.start = trace->clock->now;
    viewer->has_heading = false;
    trace_subscribe(trace,
                    ARENA_VALUE(arena, struct trace_reader, .layers = ladder_layers(viewer->ladder.detail),
                                .read = show_event, .context = viewer));
}
