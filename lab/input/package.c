#include "lab/input/package.h"

#include <string.h>

#include "lab/input/validate.h"
#include "lab/world/personalise.h"
#include "smdp/smdp.h"

#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
#define NAME_START LETTERS "0123456789"
#define NAME_CHARACTERS NAME_START "._-"

/* No DER package is text, since it starts with A0. */
struct bytes package_parse(struct arena *arena, struct bytes content, struct error *error)
{
    struct buf text = {0};
    const struct bytes package = text_decode(content, &text, NULL)
                                     ? text_hex_to_bytes(arena, buf_bytes(&text), error)
                                     : arena_copy(arena, content);
    buf_free(&text);
    struct saip_survey survey;
    if (package.len > SMDP_MAX_PACKAGE)
        error_format(error, "the package has %zu bytes; at most %d are taken", package.len, SMDP_MAX_PACKAGE);
    else if (package.data && saip_survey_package(arena, package, &survey, error))
        return package;
    else
        error_prefix(error, "not a profile package in DER or hex");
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

static struct bytes load(struct arena *arena, const char *path, bool or_description, struct error *error)
{
    struct buf content = {0};
    struct buf text = {0};
    struct bytes package = BYTES_NONE;
    const bool readable = file_read(path, DOCUMENT_MAX_SIZE, &content, error);
    if (readable && or_description && text_decode(buf_bytes(&content), &text, NULL) &&
        strchr(buf_text(&text), '{')) {
        package = build(arena, file_label(path), buf_bytes(&text), error);
    } else if (readable) {
        package = package_parse(arena, buf_bytes(&content), error);
        if (!package.data)
            error_prefix(error, "%s", file_label(path));
    }
    buf_free(&content);
    buf_free(&text);
    return package;
}

struct bytes package_load(struct arena *arena, const char *path, struct error *error)
{
    return load(arena, path, false, error);
}

struct bytes package_load_or_build(struct arena *arena, const char *path, struct error *error)
{
    return load(arena, path, true, error);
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
