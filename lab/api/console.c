/* The files of the web console. They hold no data, so they need no token. */
#include <string.h>

#include "lab/api/call.h"
#include "lab/embedded.h"

static const struct file {
    const char *name;
    const char *type;
    const struct bytes *content;
} files[] = {
    {"console.css", "text/css; charset=utf-8", &embedded_console_css},
    {"console.js", "text/javascript; charset=utf-8", &embedded_console_js},
    {"diagram.css", "text/css; charset=utf-8", &embedded_diagram_css},
    {"diagram.js", "text/javascript; charset=utf-8", &embedded_diagram_js},
    {"icon.svg", "image/svg+xml", &embedded_console_icon},
};

bool api_get_console(struct api_call *call)
{
    call->content = embedded_console_html;
    call->content_type = "text/html; charset=utf-8";
    return true;
}

bool api_get_console_file(struct api_call *call)
{
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        if (strcmp(files[i].name, call->name) != 0)
            continue;
        call->content = *files[i].content;
        call->content_type = files[i].type;
        return true;
    }
    return api_fail(call, API_NOT_FOUND, "the console has no such file");
}
