/* The packages that orders are made from. */
#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "smdp/task.h"

static struct smdp_profile *find_profile(struct smdp_task *task, const char *name)
{
    return smdp_find(task, &smdp_profiles, "WHERE name = ?1", STORE_VALUES(STORE_TEXT(name)));
}

const struct smdp_profile *smdp_require_profile(struct smdp_task *task, const char *name)
{
    const struct smdp_profile *profile = find_profile(task, name);
    if (!profile)
        smdp_refuse(task, SMDP_NOT_FOUND, "there is no profile \"%s\"", name ? name : "");
    return profile;
}

bool smdp_survey(struct smdp_task *task, const struct smdp_profile *profile, struct saip_survey *survey)
{
    struct error error;
    if (saip_survey_package(task->arena, profile->package, survey, &error))
        return true;
    store_damaged(task->store, "profile \"%s\": %s", profile->name, error.text);
    return false;
}

static bool is_name(struct bytes name)
{
    for (size_t i = 0; i < name.len; i++)
        if (!isalnum(name.data[i]) && (i == 0 || !strchr("._-", name.data[i])))
            return false;
    return name.len > 0 && name.len <= SMDP_MAX_PROFILE_NAME;
}

static bool is_unused(struct smdp_task *task, const char *name)
{
    const struct smdp_order_record *user = smdp_find(
        task, &smdp_orders, "WHERE " SMDP_SQL_OPEN " AND profile = ?1", STORE_VALUES(STORE_TEXT(name)));
    return !user || SMDP_REFUSE(task, SMDP_CONFLICT,
                                "profile \"%s\" is used by order %" PRId64 ", which is open", name, user->id);
}

static bool check_profile(struct smdp_task *task, const char *name, struct bytes package)
{
    struct saip_survey survey;
    struct error error;
    if (!is_name(bytes_of_text(name)))
        return SMDP_REFUSE(
            task, SMDP_INVALID,
            "a profile's name has 1 to %d letters, digits, '.', '_' and '-', and starts with a "
            "letter or digit",
            SMDP_MAX_PROFILE_NAME);
    if (package.len > SMDP_MAX_PACKAGE)
        return SMDP_REFUSE(task, SMDP_INVALID, "the package has %zu bytes; at most %d are taken", package.len,
                           SMDP_MAX_PACKAGE);
    return saip_survey_package(task->arena, package, &survey, &error) ||
           SMDP_REFUSE(task, SMDP_INVALID, "%s", error.text);
}

bool smdp_add_profile(struct smdp *smdp, const char *name, struct bytes package, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    if (check_profile(&task, name, package)) {
        const struct smdp_profile *old = find_profile(&task, name);
        struct smdp_profile profile = {old ? old->id : 0, name, task.now, package};
        if (!old || (!bytes_equal(old->package, package) && is_unused(&task, name)))
            smdp_save(&task, &smdp_profiles, &profile);
    }
    return smdp_conclude(&task, failure);
}

bool smdp_remove_profile(struct smdp *smdp, const char *name, struct smdp_failure *failure)
{
    struct smdp_task task;
    smdp_begin(&task, smdp, NULL);
    if (smdp_require_profile(&task, name) && is_unused(&task, name))
        store_write(task.store, "DELETE FROM profiles WHERE name = ?1", STORE_VALUES(STORE_TEXT(name)));
    return smdp_conclude(&task, failure);
}
