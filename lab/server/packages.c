#include "lab/server/packages.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#include "lab/input/package.h"
#include "lab/server/log.h"

struct offer {
    const char *path;
    const char *name;
    struct bytes package; /* absent for a file that is passed over */
};

static int is_visible(const struct dirent *entry)
{
    return entry->d_name[0] != '.';
}

/* Folders of packages come with notes and expected values. */
static bool is_companion(const char *path)
{
    const char *extension = strrchr(path, '.');
    return extension && (strcasecmp(extension, ".json") == 0 || strcasecmp(extension, ".md") == 0);
}

static bool read_offer(struct server *server, struct arena *arena, struct offer *offer, struct error *error)
{
    struct stat status;
    if (stat(offer->path, &status) == 0 && !S_ISREG(status.st_mode))
        return true;
    offer->name = package_name(arena, offer->path);
    offer->package = package_load(arena, offer->path, error);
    if (offer->package.data || !is_companion(offer->path))
        return offer->package.data != NULL;
    server_log(server, "%s is not a profile package, and is passed over", offer->path);
    return true;
}

static bool check_name(const struct offer *offers, size_t index, struct error *error)
{
    const struct offer *offer = &offers[index];
    for (size_t i = 0; offer->package.data && i < index; i++)
        if (offers[i].package.data && strcmp(offers[i].name, offer->name) == 0)
            return error_set(error, "%s and %s would both be the profile \"%s\"", offers[i].path, offer->path,
                             offer->name);
    return true;
}

/* All are read before any is stored. */
static bool offer_all(struct server *server, struct arena *arena, struct offer *offers, size_t count,
                      struct error *error)
{
    for (size_t i = 0; i < count; i++)
        if (!read_offer(server, arena, &offers[i], error) || !check_name(offers, i, error))
            return false;
    for (const struct offer *offer = offers; offer < offers + count; offer++) {
        struct smdp_failure failure;
        if (offer->package.data &&
            !smdp_add_profile(server->downloads.smdp, offer->name, offer->package, &failure))
            return error_set(error, "%s: %s", offer->path, failure.error.text);
    }
    return true;
}

bool server_offer_packages(struct server *server, const char *folder, struct error *error)
{
    struct dirent **entries = NULL;
    const int found = scandir(folder, &entries, is_visible, alphasort);
    if (found < 0)
        return error_set(error, "--profiles: %s: %s", folder, strerror(errno));
    const size_t count = (size_t)found;
    struct arena arena = {0};
    struct offer *offers = ARENA_ARRAY(&arena, struct offer, count);
    for (size_t i = 0; i < count; i++) {
        offers[i].path = arena_printf(&arena, "%s/%s", folder, entries[i]->d_name);
        free(entries[i]);
    }
    free((void *)entries);
    const bool ok = offer_all(server, &arena, offers, count, error);
    arena_free(&arena);
    return ok || error_wrap(error, "--profiles");
}
