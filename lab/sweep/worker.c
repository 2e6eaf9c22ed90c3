/* Trials in a child process, which hands each result back as a line of JSON. */
#include <errno.h>
#include <signal.h>
#include <stdlib.h>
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

json_t *trial_run_plain(const struct document *scenario, const struct sweep_options *options)
{
    struct outcome outcome;
    struct error error;
    if (!scenario_run(scenario, options->settings, NULL, &outcome, &error))
        return failure_of("no-start", error.text);
    json_t *result = result_of(&outcome);
    outcome_free(&outcome);
    return result;
}

static _Noreturn void work(const struct trial_worker *worker, FILE *output)
{
    struct document scenario = *worker->scenario;
    struct buf line = {0};
    for (size_t i = worker->next; i < json_array_size(worker->trials); i += worker->stride) {
        scenario.root = mem_required(json_deep_copy(worker->scenario->root));
        trial_rewrite(scenario.root, worker->options, json_array_get(worker->trials, i));
        alarm(LONGEST_TRIAL_SECONDS);
        json_t *result = trial_run_plain(&scenario, worker->options);
        alarm(0);
        buf_clear(&line);
        document_write(&line, result, JSON_COMPACT);
        json_decref(result);
        json_decref(scenario.root);
        if (!output || fprintf(output, "%s\n", buf_text(&line)) < 0 || fflush(output) != 0)
            _exit(EXIT_FAILURE);
    }
    _exit(EXIT_SUCCESS);
}

bool trial_worker_start(struct trial_worker *worker, struct error *error)
{
    int ends[2];
    if (worker->output || worker->next >= json_array_size(worker->trials))
        return true;
    if (pipe(ends) != 0)
        return error_set(error, "cannot make a pipe: %s", strerror(errno));
    worker->id = fork();
    const int cause = errno;
    if (worker->id == 0) {
        close(ends[0]);
        work(worker, fdopen(ends[1], "w"));
    }
    close(ends[1]);
    if (worker->id < 0) {
        close(ends[0]);
        return error_set(error, "cannot start a process: %s", strerror(cause));
    }
    worker->output = mem_required(fdopen(ends[0], "r"));
    return true;
}

/* Returns its wait status. */
static int reap(struct trial_worker *worker)
{
    int status = 0;
    (void)fclose(worker->output);
    worker->output = NULL;
    while (waitpid(worker->id, &status, 0) < 0 && errno == EINTR)
        continue;
    return status;
}

void trial_worker_stop(struct trial_worker *worker)
{
    if (!worker->output)
        return;
    (void)kill(worker->id, SIGKILL);
    (void)reap(worker);
}

json_t *trial_worker_take(struct trial_worker *worker)
{
    char *line = NULL;
    size_t size = 0;
    json_t *result = getline(&line, &size, worker->output) > 0 ? json_loads(line, 0, NULL) : NULL;
    free(line);
    worker->next += worker->stride;
    if (result)
        return result;
    const int status = reap(worker);
    const bool hung = WIFSIGNALED(status) && WTERMSIG(status) == SIGALRM;
    struct error how;
    if (hung)
        error_format(&how, "it was still going after %d s", LONGEST_TRIAL_SECONDS);
    else if (WIFSIGNALED(status))
        error_format(&how, "its process got signal %d", WTERMSIG(status));
    else
        error_format(&how, "its process ended with status %d", WEXITSTATUS(status));
    return failure_of(hung ? "hang" : "crash", how.text);
}
