/* A trial in a child process, which hands its result back as JSON through a pipe. */
#include <errno.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lab/sweep/trial.h"

enum {
    LONGEST_TRIAL_SECONDS = 300
};

/* "switch succeeded, 2 failed": each queued operation by its label, or else its place. */
static json_t *ending_of(const json_t *operations)
{
    struct buf text = {0};
    for (size_t i = 0; i < json_array_size(operations); i++) {
        const json_t *operation = json_array_get(operations, i);
        const char *label = document_string(operation, "label");
        const char *state = document_string(operation, "state");
        buf_add_text(&text, i ? ", " : "");
        if (label)
            buf_add_text(&text, label);
        else
            buf_printf(&text, "%zu", i + 1);
        buf_printf(&text, " %s", state ? state : "unknown");
    }
    json_t *ending = document_text(buf_text(&text));
    buf_free(&text);
    return ending;
}

static json_t *result_of(const struct outcome *outcome)
{
    const struct outcome_failure *failure = outcome->failure;
    json_t *result =
        mem_required(json_pack("{s:O, s:O, s:o, s:O, s:I}", "points", outcome->points, "strikes",
                               outcome->strikes, "ending", ending_of(outcome->operations), "findings",
                               outcome->findings, "virtualMilliseconds", (json_int_t)outcome->virtual_time));
    if (failure)
        document_set(result, "failure",
                     json_pack("{s:s, s:s*, s:s*, s:o}", "what", failure->what, "expected", failure->expected,
                               "actual", failure->actual, "messages", report_lines(failure->ladder)));
    return result;
}

static json_t *failure_of(const char *what, const char *actual)
{
    return mem_required(json_pack("{s:{s:s, s:s, s:o}}", "failure", "what", what, "expected",
                                  "the run comes to its end", "actual", document_text(actual)));
}

/* The scenario is this process's own copy, and all its memory goes with it. */
static _Noreturn void be_child(int output, const struct document *scenario,
                               const struct sweep_options *options, const json_t *trial)
{
    struct outcome outcome;
    struct error error;
    alarm(LONGEST_TRIAL_SECONDS);
    if (trial)
        trial_rewrite(scenario->root, options, trial);
    const json_t *result = scenario_run(scenario, options->settings, NULL, &outcome, &error)
                               ? result_of(&outcome)
                               : failure_of("no-start", error.text);
    _exit(json_dumpfd(result, output, JSON_COMPACT) != 0);
}

bool trial_start(struct trial_process *process, const struct document *scenario,
                 const struct sweep_options *options, const json_t *trial, struct error *error)
{
    int ends[2];
    if (pipe(ends) != 0)
        return error_set(error, "cannot make a pipe: %s", strerror(errno));
    *process = (struct trial_process){fork(), ends[0]};
    const int cause = errno;
    if (process->id == 0) {
        close(ends[0]);
        be_child(ends[1], scenario, options, trial);
    }
    close(ends[1]);
    if (process->id > 0)
        return true;
    close(ends[0]);
    return error_set(error, "cannot start a process: %s", strerror(cause));
}

json_t *trial_finish(const struct trial_process *process)
{
    struct buf text = {0};
    uint8_t chunk[4096];
    for (ssize_t len = 1; len > 0 || (len < 0 && errno == EINTR);) {
        len = read(process->output, chunk, sizeof(chunk));
        buf_add(&text, (struct bytes){chunk, len > 0 ? (size_t)len : 0});
    }
    close(process->output);
    int status = 0;
    while (waitpid(process->id, &status, 0) < 0 && errno == EINTR)
        continue;
    json_t *result = status == 0 ? json_loads(buf_text(&text), 0, NULL) : NULL;
    buf_free(&text);
    if (result)
        return result;
    struct error how;
    const bool hung = WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM;
    if (hung)
        error_format(&how, "it was still going after %d s", LONGEST_TRIAL_SECONDS);
    else if (WIFSIGNALED(status))
        error_format(&how, "its process got signal %d", WTERMSIG(status));
    else
        error_format(&how, "its process ended with status %d", WEXITSTATUS(status));
    return failure_of(hung ? "hang" : "crash", how.text);
}
