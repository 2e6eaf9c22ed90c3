/* One case, from its set-up to its verdict. */
#include <stdlib.h>
#include <string.h>

#include "lab/check/check_private.h"
#include "lab/report/capture.h"

enum {
    SHOWN_FIELD_BYTES = 64,
    DUMP_INDENT = 6,
};

const struct check_case *check_case_of(const struct check *check)
{
    return check->run->test;
}

void *check_bench(const struct check *check)
{
    return check->bench;
}

void check_set_bench(struct check *check, void *bench)
{
    check->bench = bench;
}

struct arena *check_arena(struct check *check)
{
    return &check->arena;
}

enum check_stage check_set_stage(struct check *check, enum check_stage stage)
{
    const enum check_stage before = check->stage;
    check->stage = stage;
    return before;
}

static void notice_fault(void *context, const struct trace_event *event)
{
    const struct check *check = context;
    if (event->from == PARTY_LAB && strcmp(event->name, "fault") == 0)
        check->result->struck = true;
}

void check_watch(struct check *check, struct trace *trace)
{
    check->start = trace->clock->now;
    history_start(&check->history, trace);
    check->faults =
        (struct trace_reader){.layers = TRACE_BIT(TRACE_STATE), .read = notice_fault, .context = check};
    trace_subscribe(trace, &check->faults);
    const struct check_case *test = check->run->test;
    capture_begin(check->run->capture, trace, &check->arena,
                  arena_printf(&check->arena, "%s %s", test->id, test->title));
    if (check->run->viewer)
        scenario_viewer_attach(check->run->viewer, trace, &check->arena);
}

/* Endings */

static void record_evidence(struct check *check)
{
    struct check_result *result = check->result;
    struct buf text = {0};
    const void *value = check->shown_type && check->shown.data
                            ? der_decode(check->shown_type, &check->arena, check->shown, NULL)
                            : NULL;
    if (value) {
        der_dump(&text, check->shown_type, value, (struct der_dump_options){DUMP_INDENT, SHOWN_FIELD_BYTES});
        result->message = arena_text(&result->arena, buf_bytes(&text));
    }
    result->message_hex = check->shown.len ? text_hex(&result->arena, check->shown) : NULL;
    buf_clear(&text);
    history_add_ladder(&text, &check->history, check->start);
    result->ladder = text.len ? arena_text(&result->arena, buf_bytes(&text)) : NULL;
    buf_free(&text);
}

void check_end_unmet(struct check *check, const char *what, const char *expected, const char *actual)
{
    struct check_result *result = check->result;
    const bool weak = check->stage == CHECK_WEAK || check->run->test->stage == CHECK_WEAK;
    result->blocked = check->stage == CHECK_PREPARING;
    result->verdict = weak ? CHECK_WARNING : CHECK_FAIL;
    if (result->blocked) {
        result->verdict = CHECK_SKIPPED;
        what = arena_printf(&check->arena, "its preparation failed: %s", what);
    }
    result->reason = report_safe_text(&result->arena, bytes_of_text(what));
    result->expected = report_safe_text(&result->arena, bytes_of_text(expected));
    result->actual = report_safe_text(&result->arena, bytes_of_text(actual));
    record_evidence(check);
    if (check->run->viewer)
        recording_mark_failure(check->run->viewer->recording, result->reason, check->shown);
    longjmp(check->end, 1);
}

void check_end_skipped(struct check *check, const char *reason)
{
    check->result->verdict = CHECK_SKIPPED;
    check->result->reason = report_safe_text(&check->result->arena, bytes_of_text(reason));
    longjmp(check->end, 1);
}

/* Running */

static void attempt(struct check *check, void (*part)(struct check *check))
{
    if (setjmp(check->end) == 0)
        part(check);
}

static void play(struct check *check)
{
    const struct check_run *run = check->run;
    check->stage = CHECK_PREPARING;
    run->suite->set_up(run->target, check, run->faults ? run->faults : check_json(check, "[]"));
    check->stage = run->test->stage;
    run->test->run(check);
}

static void restore(struct check *check)
{
    struct check_result *result = check->result;
    struct check_result undoing = {.notes = json_incref(result->notes)};
    check->result = &undoing;
    check->stage = CHECK_FIRM;
    attempt(check, check->run->suite->restore);
    check->result = result;
    if (undoing.reason)
        check_note(check, "what the case changed could not be undone: %s%s%s", undoing.reason,
                   undoing.actual ? ": " : "", undoing.actual ? undoing.actual : "");
    check_result_free(&undoing);
}

void check_run_case(const struct check_run *run, struct check_result *result)
{
    const double started = report_real_seconds();
    *result = (struct check_result){
        .suite = run->suite->name, .test = run->test, .notes = mem_required(json_array())};
    struct check *check = mem_alloc(1, sizeof(*check));
    check->run = run;
    check->result = result;
    check->kept = mem_required(json_array());
    attempt(check, play);
    result->findings = json_deep_copy(check->history.findings);
    if (check->bench && run->suite->restore)
        restore(check);
    if (check->bench)
        run->suite->tear_down(check);
    history_free(&check->history);
    json_decref(check->kept);
    arena_free(&check->arena);
    free(check);
    result->seconds = report_real_seconds() - started;
}

json_t *check_case_faults(const struct check_case *test)
{
    return test->faults ? check_parse_json(test->faults, NULL) : NULL;
}

void check_result_free(struct check_result *result)
{
    arena_free(&result->arena);
    json_decref(result->notes);
    json_decref(result->findings);
    *result = (struct check_result){0};
}
