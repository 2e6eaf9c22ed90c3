/* The manual is the list: docs/trace.md has each name in backquotes, in a table under its layer's heading or
 * in its layer's row. Those of APDUs and the toolkit come from their code tables. */
#include "lab/input/event_names.h"

#include <string.h>

#include "core/wire/wire.h"
#include "lab/embedded.h"

struct search {
    struct text_suggestion suggestion;
    uint32_t layers;
};

static void offer(struct search *search, const char *name, int64_t layer)
{
    text_suggest(&search->suggestion, name);
    if (strcmp(name, search->suggestion.word) == 0)
        search->layers |= TRACE_BIT(layer);
}

static void offer_table(struct search *search, const struct text_name *names, enum trace_layer layer)
{
    for (; names->name; names++)
        offer(search, names->name, layer);
}

/* `layer` is the heading's; the row's first cell may name another. */
static void offer_row(struct search *search, char *row, int64_t layer)
{
    row += strspn(row, "| ");
    if (!text_value_of(trace_layer_names, strsep(&row, " "), &layer) && layer == TRACE_LAYER_COUNT)
        return;
    while (strsep(&row, "`") && row)
        offer(search, strsep(&row, "`"), layer);
}

uint32_t event_name_layers(const char *name, struct error *error)
{
    struct arena arena = {0};
    struct search search = {.suggestion.word = name};
    enum trace_layer heading = TRACE_LAYER_COUNT;
    for (char *rest = arena_text(&arena, embedded_trace_manual); rest;) {
        char *line = strsep(&rest, "\n");
        if (line[0] == '#')
            heading = strstr(line, "Findings") ? TRACE_FINDING
                      : strstr(line, "state")  ? TRACE_STATE
                                               : TRACE_LAYER_COUNT;
        else if (line[0] == '|')
            offer_row(&search, line, heading);
    }
    offer_table(&search, apdu_instruction_names, TRACE_APDU);
    offer_table(&search, toolkit_command_names, TRACE_TOOLKIT);
    offer_table(&search, toolkit_event_names, TRACE_TOOLKIT);
    offer_table(&search, toolkit_kind_names, TRACE_TOOLKIT);
    if (!search.layers && search.suggestion.best)
        error_format(error, "no event is called \"%s\"; did you mean \"%s\"?", name, search.suggestion.best);
    else if (!search.layers)
        error_format(error, "no event is called \"%s\"; docs/trace.md lists the names", name);
    arena_free(&arena);
    return search.layers;
}
