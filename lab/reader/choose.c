#include "lab/reader/choose.h"

#include <stdlib.h>
#include <string.h>

static const char *next(const char *name)
{
    return name + strlen(name) + 1;
}

const char *reader_choose(const char *names, const char *wanted, struct error *error)
{
    /* A mistyped index must not reach some other card because a name holds those digits. */
    const bool is_index = wanted[0] && strspn(wanted, "0123456789") == strlen(wanted);
    const char *chosen = NULL;
    size_t matches = 0;
    size_t index = 0;
    for (const char *name = names; *name; name = next(name), index++) {
        if (strcmp(name, wanted) == 0)
            return name;
        if (is_index ? strtoul(wanted, NULL, 10) == index : wanted[0] && strcasestr(name, wanted)) {
            chosen = name;
            matches++;
        }
    }
    if (matches == 1)
        return chosen;

    struct buf present = {0};
    index = 0;
    for (const char *name = names; *name; name = next(name), index++)
        buf_printf(&present, "%s%zu \"%s\"", index ? ", " : "", index, name);
    error_format(error, "%s reader matches \"%s\"; present: %s", matches ? "more than one" : "no", wanted,
                 index ? buf_text(&present) : "none");
    buf_free(&present);
    return NULL;
}
