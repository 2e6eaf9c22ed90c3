#include "lab/input/package.h"

#include <string.h>

#include "lab/input/validate.h"
#include "lab/world/personalise.h"
#include "smdp/smdp.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define NAME_START LETTERS "0123456789"
#define NAME_CHARACTERS NAME_START "._-"
#define NO_PACKAGE "not a profile package in DER or hex"

/* No DER package is text, since it starts with A0. */
static struct bytes decode(struct arena *arena, struct bytes content, struct error *error)
{
    struct buf text = {0};
    const struct bytes package = text_decode(content, &text, NULL)
                                     ? text_hex_to_bytes(arena, buf_bytes(&text), error)
                                     : arena_copy(arena, content);
    buf_free(&text);
    if (!package.data)
        error_prefix(error, NO_PACKAGE);
    return package;
}

static bool is_description(struct bytes content)
{
    struct buf text = {0};
    const bool description = text_decode(content, &text, NULL)
                                 ? strchr(buf_text(&text), '{') != NULL
                                 : bytes_starts_with(content, bytes_of_text("{"));
    buf_free(&text);
    return description;
}

/* Names the file in the error, if there is no package. */
static struct bytes from_file(const char *path, struct bytes package, struct error *error)
{
    if (!package.data)
        error_prefix(error, "%s", file_label(path));
    return package;
}

struct bytes package_parse(struct arena *arena, struct bytes content, struct error *error)
{
    const struct bytes package = decode(arena, content, error);
    struct saip_survey survey;
    if (!package.data)
        return BYTES_NONE;
    if (package.len > SMDP_MAX_PACKAGE)
        error_format(error, "the package has %zu bytes; at most %d are taken", package.len, SMDP_MAX_PACKAGE);
    else if (saip_survey_package(arena, package, &survey, error))
        return package;
    else
        error_prefix(error, NO_PACKAGE);
    return BYTES_NONE;
}

static bool check_keys(const json_t *description, struct error *error)
{
    static const char *const content[] = {"iccid", "imsi", "profileName", "connectivity", "algorithm",
                                          "k",     "opc",  "pin1",        "puk1",         "pin2",
                                          "puk2",  "adm1", "pin1Enabled"};
    const char *key = NULL;
    const json_t *member = NULL;
    json_object_foreach ((json_t *)description, key, member) {
        size_t i = 0;
        while (i < ARRAY_LEN(content) && strcmp(content[i], key) != 0)
            i++;
        if (i == ARRAY_LEN(content))
            return error_set(error, "\"%s\" is not part of a package; metadata belongs in the order", key);
    }
    return true;
}

static struct bytes build(struct arena *arena, const char *name, struct bytes text, struct error *error)
{
    struct document description = {0};
    struct buf der = {0};
    const bool ok =
        document_parse(&description, name, text, error) &&
        validate_document(&description, "profile", error) &&
        ((check_keys(description.root, error) && personalise_package(description.root, &der, error)) ||
         error_wrap(error, "%s", name));
    const struct bytes package = ok ? arena_copy(arena, buf_bytes(&der)) : BYTES_NONE;
    buf_free(&der);
    document_free(&description);
    return package;
}

struct bytes package_build(struct arena *arena, json_t *description, struct error *error)
{
    struct buf text = {0};
    document_write(&text, description, JSON_COMPACT);
    const struct bytes package = build(arena, "description", buf_bytes(&text), error);
    buf_free(&text);
    return package;
}

enum reading {
    UNCHECKED,
    CHECKED,
    CHECKED_OR_BUILT
};

static struct bytes load(struct arena *arena, const char *path, enum reading reading, struct error *error)
{
    struct buf file = {0};
    struct bytes package = BYTES_NONE;
    if (file_read(path, DOCUMENT_MAX_SIZE, &file, error)) {
        const struct bytes content = buf_bytes(&file);
        if (reading == CHECKED_OR_BUILT && is_description(content))
            package = build(arena, file_label(path), content, error);
        else
            package = from_file(path, (reading == UNCHECKED ? decode : package_parse)(arena, content, error),
                                error);
    }
    buf_free(&file);
    return package;
}

struct bytes package_read(struct arena *arena, const char *path, struct error *error)
{
    return load(arena, path, UNCHECKED, error);
}

struct bytes package_load(struct arena *arena, const char *path, struct error *error)
{
    return load(arena, path, CHECKED, error);
}

struct bytes package_load_or_build(struct arena *arena, const char *path, struct error *error)
{
    return load(arena, path, CHECKED_OR_BUILT, error);
}

static bool keep_package(struct arena *arena, json_t *description, struct bytes package)
{
    if (package.data)
        document_set(description, LOADED_PACKAGE, document_text(text_hex(arena, package)));
    return package.data != NULL;
}

bool package_embed(json_t *description, const char *file, struct error *error)
{
    const char *path = document_string(description, "package");
    if (!path)
        return true;
    struct arena arena = {0};
    const char *slash = strrchr(file, '/');
    if (path[0] != '/')
        path = slash ? arena_printf(&arena, "%.*s/%s", (int)(slash - file), file, path)
                     : arena_printf(&arena, "./%s", path);
    const bool ok = keep_package(&arena, description, package_read(&arena, path, error));
    arena_free(&arena);
    return ok || error_wrap(error, "%s: package", file_label(file));
}

bool package_embed_all(json_t *device, const char *file, struct error *error)
{
    const json_t *profiles = json_object_get(device, "profiles");
    for (size_t i = 0; i < json_array_size(profiles); i++)
        if (!package_embed(json_array_get(profiles, i), file, error))
            return false;
    return true;
}

json_t *package_read_profile(const char *path, struct error *error)
{
    struct buf content = {0};
    struct arena arena = {0};
    struct document file = {0};
    bool ok = file_read(path, DOCUMENT_MAX_SIZE, &content, error);
    if (ok && is_description(buf_bytes(&content))) {
        ok = document_parse(&file, file_label(path), buf_bytes(&content), error) &&
             validate_document(&file, "profile", error) && package_embed(file.root, path, error);
    } else if (ok) {
        file.root = mem_required(json_object());
        ok = keep_package(&arena, file.root,
                          from_file(path, decode(&arena, buf_bytes(&content), error), error));
    }
    json_t *description = ok ? json_incref(file.root) : NULL;
    document_free(&file);
    arena_free(&arena);
    buf_free(&content);
    return description;
}

bool package_is_name(const char *text)
{
    const size_t len = strspn(text, NAME_CHARACTERS);
    return strspn(text, NAME_START) && !text[len] && len <= SMDP_MAX_PROFILE_NAME;
}

/* What follows the last dot of "SAIP2.1" is no extension. */
const char *package_name(struct arena *arena, const char *path)
{
    const char *at = strrchr(path, '/') ? strrchr(path, '/') + 1 : path;
    const char *dot = strrchr(at, '.');
    const char *end = dot && dot > at && !dot[1 + strspn(dot + 1, LETTERS)] ? dot : at + strlen(at);
    char *name = ARENA_ARRAY(arena, char, SMDP_MAX_PROFILE_NAME + 1);
    for (size_t len = 0; at < end && len < SMDP_MAX_PROFILE_NAME; at++) {
        if (strchr(len ? NAME_CHARACTERS : NAME_START, *at))
            name[len++] = *at;
        else if (len && name[len - 1] != '-' && at + strcspn(at, NAME_START) < end)
            name[len++] = '-';
    }
    return *name ? name : "profile";
}
