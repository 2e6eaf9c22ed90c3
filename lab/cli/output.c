#include "lab/cli/output.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lab/input/document.h"

void cli_print(struct buf *text)
{
    if (text->len && fwrite(text->data, 1, text->len, stdout) == text->len)
        (void)fflush(stdout);
    buf_clear(text);
}

void cli_print_progress(struct buf *text)
{
    (void)fputs(buf_text(text), stderr);
    buf_clear(text);
}

void cli_print_json(const json_t *json)
{
    struct buf text = {0};
    /* Escaping all but ASCII keeps a peer's control characters from reaching a terminal. */
    document_write(&text, json, JSON_INDENT(2) | (isatty(STDOUT_FILENO) ? JSON_ENSURE_ASCII : 0));
    buf_add_u8(&text, '\n');
    cli_print(&text);
    buf_free(&text);
}

bool cli_colour(void)
{
    const char *no_colour = getenv("NO_COLOR");
    const char *terminal = getenv("TERM");
    return isatty(STDOUT_FILENO) && !(no_colour && *no_colour) &&
           !(terminal && strcmp(terminal, "dumb") == 0);
}

void cli_diagnose(const char *kind, const char *format, ...)
{
    struct buf text = {0};
    struct buf safe = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    text_escape(&safe, buf_bytes(&text));
    (void)fprintf(stderr, "eimlab: %s: %s\n", kind, buf_text(&safe));
    buf_free(&text);
    buf_free(&safe);
}

enum exit_status cli_fail(enum exit_status status, const struct error *error)
{
    cli_diagnose("error", "%s", error->text);
    return status;
}
