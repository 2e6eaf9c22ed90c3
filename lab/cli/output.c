#include "lab/cli/output.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "lab/input/document.h"

#define PLAIN_IN_A_SHELL "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-./_:"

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

void cli_add_shell_word(struct buf *out, const char *word)
{
    const bool plain = *word && !word[strspn(word, PLAIN_IN_A_SHELL)];
    struct buf safe = {0};
    text_escape(&safe, bytes_of_text(word));
    buf_add_text(out, plain ? "" : "'");
    for (size_t i = 0; i < safe.len; i++) {
        buf_add_u8(out, safe.data[i]);
        buf_add_text(out, safe.data[i] == '\'' ? "\\''" : "");
    }
    buf_add_text(out, plain ? "" : "'");
    buf_free(&safe);
}

bool cli_write_report(const struct cli_arguments *arguments, const char *option, struct buf *text)
{
    const char *path = cli_value(arguments, option);
    struct error error;
    bool written = true;
    if (path && strcmp(path, "-") == 0)
        cli_print(text);
    else if (path)
        written = file_write(path, buf_bytes(text), 0666, &error);
    if (!written)
        cli_diagnose("error", "%s: %s", option, error.text);
    buf_clear(text);
    return written;
}

bool cli_report_takes_output(const struct cli_arguments *arguments)
{
    const char *json = cli_value(arguments, "--json");
    const char *junit = cli_value(arguments, "--junit");
    const char *html = cli_value(arguments, "--html");
    return (html && strcmp(html, "-") == 0) || (json && strcmp(json, "-") == 0) ||
           (junit && strcmp(junit, "-") == 0);
}
