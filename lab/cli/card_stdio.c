#include "lab/cli/card_stdio.h"

#include <stdio.h>
#include <string.h>

#include "core/wire/wire.h"
#include "lab/cli/output.h"

/* The longest extended APDU, as hex with a space after each byte. */
enum {
    MAX_LINE = 3 * (7 + 65535 + 2)
};

/* Standard input is read as it comes, so it cannot go through text_decode. */
struct input {
    size_t count;
    bool utf16; /* by its mark; then the zero half of each character is passed over */
    int previous;
};

static int next_character(struct input *input)
{
    for (;;) {
        const int c = getchar();
        const bool mark = input->count++ < 2 && (c == 0xFF || c == 0xFE);
        input->utf16 = input->utf16 || mark;
        if (mark || (c == 0 && input->utf16))
            continue;
        const bool rest_of_crlf = c == '\n' && input->previous == '\r';
        input->previous = c;
        if (!rest_of_crlf)
            return c == '\r' ? '\n' : c;
    }
}

/* False at the end of the input. Keeps one byte more than MAX_LINE, to show that there was more. */
static bool read_line(struct input *input, struct buf *line)
{
    buf_clear(line);
    int c = next_character(input);
    const bool any = c != EOF;
    for (; c != EOF && c != '\n'; c = next_character(input))
        if (line->len <= MAX_LINE)
            buf_add_u8(line, (uint8_t)c);
    return any;
}

static struct bytes trim(struct bytes text)
{
    if (bytes_starts_with(text, BYTES(0xEF, 0xBB, 0xBF)))
        text = bytes_from(text, 3);
    while (text.len && text.data[0] && strchr(" \t", text.data[0]))
        text = bytes_from(text, 1);
    while (text.len && text.data[text.len - 1] && strchr(" \t", text.data[text.len - 1]))
        text.len--;
    return text;
}

static bool answer(const struct card_link *link, struct bytes line, struct buf *response, struct error *error)
{
    if (line.len == strlen("reset") && strncasecmp((const char *)line.data, "reset", line.len) == 0)
        return link->reset(link->card, response) || error_set(error, "the card does not answer");
    if (line.len > MAX_LINE)
        return error_set(error, "longer than any APDU");
    struct buf command = {0};
    const bool ok =
        text_parse_hex(line, &command, error) && (link->transmit(link->card, buf_bytes(&command), response) ||
                                                  error_set(error, "the card does not answer"));
    buf_free(&command);
    return ok;
}

/* Every command line gets one line in answer, so that a program at the other end never waits in vain. */
enum exit_status cli_card_serve_stdio(const struct card_link *link, struct clock *clock)
{
    enum exit_status status = EXIT_HELD;
    struct input input = {0};
    struct buf line = {0};
    struct buf response = {0};
    struct error error;
    if (!link->reset(link->card, &response))
        status = EXIT_FAILED;
    for (size_t number = 1; read_line(&input, &line) && !ferror(stdout); number++) {
        const struct bytes command = line.len > MAX_LINE ? buf_bytes(&line) : trim(buf_bytes(&line));
        if (command.len == 0 || command.data[0] == '#')
            continue;
        clock->now = clock_wall_time();
        buf_clear(&response);
        if (!answer(link, command, &response, &error)) {
            cli_diagnose("error", "line %zu: %s", number, error.text);
            buf_add_u16(&response, SW_TECHNICAL_PROBLEM);
            status = EXIT_BAD_USAGE;
        }
        buf_clear(&line);
        buf_add_hex(&line, buf_bytes(&response));
        buf_add_u8(&line, '\n');
        cli_print(&line);
    }
    buf_free(&line);
    buf_free(&response);
    return status;
}
