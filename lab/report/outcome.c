#include "lab/report/outcome.h"

#include <string.h>
#include <time.h>

#include "lab/input/document.h"

enum {
    LONGEST_SHOWN_VALUE = 2000
};

double report_real_seconds(void)
{
    struct timespec now = {0};
    return clock_gettime(CLOCK_MONOTONIC, &now) == 0 ? (double)now.tv_sec + (double)now.tv_nsec / 1e9 : 0;
}

const char *report_safe_text(struct arena *arena, struct bytes text)
{
    struct buf safe = {0};
    text_escape(&safe, text_truncate(text, LONGEST_SHOWN_VALUE));
    buf_add_text(&safe, text.len > LONGEST_SHOWN_VALUE ? "..." : "");
    const char *copy = arena_text(arena, buf_bytes(&safe));
    buf_free(&safe);
    return copy;
}

json_t *report_lines(const char *text)
{
    json_t *lines = mem_required(json_array());
    for (const char *line = text; *line; line += strcspn(line, "\n") + 1)
        document_append(lines, json_stringn(line, strcspn(line, "\n")));
    return lines;
}

void outcome_free(struct outcome *outcome)
{
    arena_free(&outcome->arena);
    json_decref(outcome->findings);
    json_decref(outcome->operations);
    json_decref(outcome->points);
    json_decref(outcome->strikes);
    *outcome = (struct outcome){0};
}

size_t report_count_failures(const struct outcome *outcomes, size_t count)
{
    size_t failures = 0;
    for (size_t i = 0; i < count; i++)
        failures += outcomes[i].failure != NULL;
    return failures;
}
