/* eimlab card */
#include <stdio.h>
#include <string.h>

#include "lab/cli/commands.h"
#include "lab/cli/settings.h"
#include "lab/input/validate.h"
#include "lab/world/card.h"

/* The longest extended APDU, as hex with a space after each byte. */
enum {
    MAX_LINE = 3 * (7 + 65535 + 2)
};

static bool add_profile_file(json_t *profiles, const char *path, struct error *error)
{
    struct buf content = {0};
    struct document description = {0};
    bool ok = file_read(path, DOCUMENT_MAX_SIZE, &content, error);
    if (ok && content.len && der_starts_with(&saip_profile_element_type, content.data[0]))
        ok = error_set(
            error, "%s: this is a SAIP package, and the card takes only a profile description in JSON", path);
    ok = ok && document_parse(&description, path, buf_bytes(&content), error) &&
         validate_document(&description, "profile", error);
    if (ok)
        document_append(profiles, json_incref(description.root));
    document_free(&description);
    buf_free(&content);
    return ok;
}

/* The options, as the "device" of a scenario. */
static bool describe(const struct cli_arguments *arguments, json_t *description, struct error *error)
{
    const char *eid = cli_value(arguments, "--eid");
    if (eid)
        document_set(description, "eid", document_text(eid));
    if (cli_count(arguments, "--no-eim"))
        document_set(description, "eim", json_false());
    if (cli_count(arguments, "--profile"))
        document_set(description, "profiles", json_array());
    for (size_t i = 0; i < cli_count(arguments, "--profile"); i++)
        if (!add_profile_file(json_object_get(description, "profiles"),
                              cli_value_at(arguments, "--profile", i), error))
            return false;
    return true;
}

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
static enum exit_status serve(const struct card_link *link, struct clock *clock)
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

static void report_event(void *context, const struct trace_event *event)
{
    (void)context;
    struct buf text = {0};
    ladder_describe(&text, event);
    cli_diagnose(event->layer == TRACE_FINDING ? "warning" : "card", "%s", buf_text(&text));
    buf_free(&text);
}

static enum exit_status run_card(const struct cli_arguments *arguments, struct lab_keys *keys,
                                 const json_t *description)
{
    struct clock clock = {.now = clock_wall_time()};
    struct trace trace = {.clock = &clock};
    const uint32_t chatty = cli_count(arguments, "-v") ? TRACE_BIT(TRACE_ES10) | TRACE_BIT(TRACE_STATE) : 0;
    struct trace_reader reader = {.layers = TRACE_BIT(TRACE_FINDING) | chatty, .read = report_event};
    trace_subscribe(&trace, &reader);

    struct error error;
    const struct eim_config config = lab_keys_eim_config(keys, &clock, NULL);
    struct eim *eim = eim_new(&config, &error);
    const struct lab_card_factory factory = {keys, eim, &clock, &trace, eim ? tls_client_new(&error) : NULL};
    struct lab_card card = {0};
    enum exit_status status = EXIT_BAD_USAGE;
    if (factory.tls && lab_card_make(&card, &factory, description, &error)) {
        const struct card_link link = euicc_link(card.euicc);
        status = serve(&link, &clock);
    } else {
        cli_fail(status, &error);
    }
    lab_card_free(&card);
    tls_client_free(factory.tls);
    eim_free(eim);
    return status;
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    struct lab_settings settings;
    struct lab_keys keys = {0};
    struct error error;
    json_t *description = mem_required(json_object());
    const bool ready =
        (cli_count(arguments, "--stdio") || error_set(&error, "say where the card is to listen: --stdio")) &&
        cli_lab_settings(arguments, &settings, &error) && describe(arguments, description, &error) &&
        lab_keys_load(&keys, &settings, &error);
    const enum exit_status status =
        ready ? run_card(arguments, &keys, description) : cli_fail(EXIT_BAD_USAGE, &error);
    lab_keys_free(&keys);
    json_decref(description);
    return status;
}

static const struct cli_option options[] = {
    {"--stdio", NULL,
     "a hex command per line in, hex data and status word per line out; \"reset\" answers the ATR", false},
    {"--eid", "EID", "the card's EID (default " CERTS_DEFAULT_EID ")", false},
    {"--no-eim", NULL, "associate no eIM yet, so that AddInitialEim is open", false},
    {"--profile", "FILE", "a profile description, instead of the two built-in ones; the first is enabled",
     true},
    {"-v", NULL, "say on standard error what the card does, and why it refuses", false},
    {0},
};

const struct cli_command cli_card = {
    .name = "card",
    .operands = "",
    .summary = "Run one card alone, speaking T=0",
    .example = "printf 'reset\\n00A4000C022FE2\\n00B000000A\\n' | eimlab card --stdio",
    .options = (const struct cli_option *const[]){options, cli_lab_options, NULL},
    .run = run,
};
