/* A trial as a scenario: the one that runs, and the file that repeats it. */
#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "lab/cli/output.h"
#include "lab/input/package.h"
#include "lab/sweep/trial.h"

/* Longer than the IPA's waits for a rollback and a fallback, so that one that is wrongly armed shows. */
#define QUIET_TIME "15m"

static json_t *member(json_t *object, const char *key, json_t *(*make)(void))
{
    if (!json_object_get(object, key))
        document_set(object, key, make());
    return json_object_get(object, key);
}

void trial_rewrite(json_t *root, const struct sweep_options *options, const json_t *trial)
{
    json_t *steps = json_object_get(root, "steps");
    json_t *settled =
        mem_required(json_pack("{s:s, s:{s:s}}", "wait", options->settle, "until", "invariants", "all"));
    document_append(steps, json_deep_copy(settled));
    document_append(steps, json_pack("{s:s}", "poll", "now"));
    document_append(steps, json_pack("{s:s}", "wait", QUIET_TIME));
    document_append(steps, settled);
    document_set(root, "judge", json_string("last-step"));
    for (size_t i = 0; i < json_array_size(trial); i++)
        document_append(member(root, "interruptions", json_array), json_incref(json_array_get(trial, i)));
}

/* The saved file lies elsewhere, so a package's path must not be relative. */
static void unload_packages(json_t *objects, const char *file, struct arena *arena)
{
    const char *slash = strrchr(file, '/');
    for (size_t i = 0; i < json_array_size(objects); i++) {
        json_t *object = json_array_get(objects, i);
        const char *path = document_string(object, "package");
        (void)json_object_del(object, LOADED_PACKAGE);
        if (!path || path[0] == '/')
            continue;
        char *whole =
            realpath(slash ? arena_printf(arena, "%.*s/%s", (int)(slash - file), file, path) : path, NULL);
        if (whole)
            document_set(object, "package", document_text(whole));
        free(whole);
    }
}

/* One line for each step and interruption. */
static void write_scenario(struct buf *out, json_t *root)
{
    const char *key = NULL;
    json_t *value = NULL;
    json_object_foreach (root, key, value) {
        buf_printf(out, "%s\n  \"%s\": ", out->len ? "," : "{", key);
        for (size_t i = 0; i < json_array_size(value); i++) {
            buf_add_text(out, i ? ",\n    " : "[\n    ");
            document_write(out, json_array_get(value, i), 0);
        }
        if (json_array_size(value))
            buf_add_text(out, "\n  ]");
        else
            document_write(out, value, JSON_ENCODE_ANY);
    }
    buf_add_text(out, "\n}\n");
}

static void add_option(struct buf *command, const char *option, const char *value)
{
    buf_printf(command, " %s ", option);
    cli_add_shell_word(command, value);
}

static json_t *command_for(const char *path, const struct lab_settings *lab)
{
    struct buf command = {0};
    buf_add_text(&command, "eimlab");
    add_option(&command, "run", path);
    buf_printf(&command, " --seed %" PRIu64, lab->seed);
    if (lab->certs_folder)
        add_option(&command, "--certs", lab->certs_folder);
    for (size_t i = 0; i < lab->trust_count; i++)
        add_option(&command, "--trust", lab->trust_files[i]);
    json_t *json = document_text(buf_text(&command));
    buf_free(&command);
    return json;
}

bool trial_save(const struct document *scenario, const struct sweep_options *options, json_t *violation,
                struct error *error)
{
    const struct world_settings *settings = options->settings;
    struct arena arena = {0};
    json_t *root = mem_required(json_deep_copy(scenario->root));
    json_t *device = member(root, "device", json_object);
    (void)json_object_del(root, "$schema");
    if (!json_object_get(device, "ipa"))
        document_set(device, "ipa", json_string(settings->ipa ? settings->ipa : "ipae"));
    if (settings->strict)
        (void)member(root, "strict", json_true);
    unload_packages(json_object_get(root, "steps"), scenario->name, &arena);
    unload_packages(json_object_get(device, "profiles"), scenario->name, &arena);
    trial_rewrite(root, options, json_object_get(violation, "interruptions"));

    struct buf text = {0};
    write_scenario(&text, root);
    /* Named by its content, so that no other sweep's file is replaced. */
    const uint32_t digest = (uint32_t)(rng_hash(buf_bytes(&text)) + settings->lab.seed);
    const char *path =
        arena_printf(&arena, "%s/%s-%s-%08" PRIx32 ".json", options->folder,
                     package_name(&arena, scenario->name), document_string(device, "ipa"), digest);
    const bool saved =
        (mkdir(options->folder, S_IRWXU | S_IRWXG | S_IRWXO) == 0 || errno == EEXIST ||
         error_set(error, "%s: cannot make the folder: %s", options->folder, strerror(errno))) &&
        file_write(path, buf_bytes(&text), DEFFILEMODE, error);
    document_set(violation, "scenario", document_text(path));
    document_set(violation, "command", command_for(path, &settings->lab));
    buf_free(&text);
    json_decref(root);
    arena_free(&arena);
    return saved;
}
