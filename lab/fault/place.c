#include "lab/fault/place.h"

#include <stdlib.h>
#include <string.h>

#include "lab/input/validate.h"

#define UNTIL_CLEARED INT64_MAX

struct fault_setting *faults_next(const struct faults *faults, const char *name,
                                  const struct fault_setting *after)
{
    struct fault_setting *setting = after ? after->next : faults->settings;
    while (setting && (setting->times == 0 || strcmp(setting->kind->name, name) != 0))
        setting = setting->next;
    return setting;
}

bool faults_offer(const struct faults *faults, struct fault_setting *setting)
{
    if (setting->times == 0)
        return false;
    if (setting->skip > 0) {
        setting->skip--;
        return false;
    }
    if (setting->times != UNTIL_CLEARED)
        setting->times--;
    setting->skip = validated_integer(setting->parameters, "every", 1) - 1;
    setting->origin->strikes++;
    trace_state(faults->trace, PARTY_LAB, "fault", "%s", document_string(setting->origin->given, "fault"));
    return true;
}

const struct fault_setting *faults_strike(const struct faults *faults, const char *name, const char *function)
{
    for (struct fault_setting *setting = NULL; (setting = faults_next(faults, name, setting));) {
        const char *only = document_string(setting->parameters, "function");
        if ((!only || (function && strcmp(only, function) == 0)) && faults_offer(faults, setting))
            return setting;
    }
    return NULL;
}

void faults_add(struct faults *faults, const json_t *plain, struct fault_origin *origin)
{
    struct fault_setting **end = &faults->settings;
    while (*end)
        end = &(*end)->next;
    *end = mem_alloc(1, sizeof(**end));
    **end = (struct fault_setting){
        .kind = fault_find(document_string(plain, "fault"), NULL),
        .parameters = json_incref((json_t *)plain),
        .origin = origin,
        .times = validated_integer(plain, "times", UNTIL_CLEARED),
        .skip = validated_integer(plain, "skip", 0),
    };
    origin->settings++;
}

void faults_remove(struct faults *faults, struct fault_setting *setting, bool report)
{
    struct fault_setting **link = &faults->settings;
    while (*link != setting)
        link = &(*link)->next;
    *link = setting->next;
    struct fault_origin *origin = setting->origin;
    if (--origin->settings == 0) {
        if (report && origin->strikes == 0)
            trace_finding(faults->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                          "%s was set, but had no chance to strike", document_string(origin->given, "fault"));
        json_decref(origin->given);
        free(origin);
    }
    json_decref(setting->parameters);
    bytes_free(&setting->kept);
    free(setting);
}

void faults_finish(struct faults *faults)
{
    while (faults->settings)
        faults_remove(faults, faults->settings, true);
    buf_free(&faults->signing_keys);
    buf_free(&faults->seen);
    bytes_free(&faults->last_package);
    bytes_free(&faults->last_poller);
}
