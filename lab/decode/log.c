/* Logs of lpac and of AT commands, and bare transcripts. Anything may stand before a line's telling part,
 * such as a time or a colour; lines that have none are passed over. */
#include <ctype.h>
#include <string.h>
#include <strings.h>

#include "lab/decode/decoder.h"

enum {
    MAX_SESSION_DIGITS = 20
};

struct log {
    struct decoder *decoder;
    struct bytes rest; /* after the present line */
    struct place place;
    struct buf command; /* that waits for its response */
    struct place command_place;
    bool lost; /* that command could not be read */
    struct buf url;
};

struct bytes take_line(struct bytes *rest)
{
    size_t len = 0;
    while (len < rest->len && rest->data[len] != '\n' && rest->data[len] != '\r')
        len++;
    size_t end = len;
    while (end < rest->len && rest->data[end] == '\r')
        end++;
    /* A modem's echo ends with CR CR LF, which editors count as one line. */
    end = end < rest->len && rest->data[end] == '\n' ? end + 1 : len + 1;
    const struct bytes line = bytes_slice(*rest, 0, len);
    *rest = bytes_from(*rest, end);
    return line;
}

struct bytes text_after(struct bytes text, const char *word)
{
    const size_t len = strlen(word);
    const int first = tolower((unsigned char)word[0]);
    for (size_t i = 0; i + len <= text.len; i++)
        if (tolower(text.data[i]) == first && strncasecmp((const char *)&text.data[i], word, len) == 0)
            return bytes_from(text, i + len);
    return BYTES_NONE;
}

static struct bytes skip(struct bytes text, const char *characters)
{
    while (text.len && text.data[0] && strchr(characters, text.data[0]))
        text = bytes_from(text, 1);
    return text;
}

static struct bytes until(struct bytes text, const char *characters)
{
    size_t len = 0;
    while (len < text.len && !strchr(characters, text.data[len]))
        len++;
    return bytes_slice(text, 0, len);
}

static size_t number_of(struct bytes text)
{
    size_t number = 0;
    text = skip(text, " ");
    for (size_t i = 0; i < text.len && i < 9 && isdigit(text.data[i]); i++)
        number = number * 10 + (size_t)(text.data[i] - '0');
    return number;
}

static void pass_on(struct log *log, const struct apdu_response *response)
{
    struct apdu command;
    if (log->command.len && apdu_parse(buf_bytes(&log->command), &command, NULL))
        chains_exchange(log->decoder, log->command_place, &command, response);
    else if (response && !log->lost)
        entry_broken(log->decoder, &log->place, "a response %04X has no command before it", response->sw);
    buf_clear(&log->command);
    log->lost = false;
}

/* `bytes` is absent if the line could not be read, and `error` then says why. */
static void take_command(struct log *log, struct bytes bytes, struct error *error)
{
    struct apdu command;
    pass_on(log, NULL);
    log->lost = !bytes.data || !apdu_parse(bytes, &command, error);
    log->command_place = log->place;
    if (log->lost)
        entry_damage(log->decoder, &log->place, error->text);
    else
        buf_add(&log->command, bytes);
}

static void take_response(struct log *log, struct bytes bytes, struct error *error)
{
    struct apdu_response response;
    if (bytes.data && apdu_split_response(bytes, &response, error)) {
        pass_on(log, &response);
        return;
    }
    pass_on(log, NULL);
    entry_damage(log->decoder, &log->place, error->text);
}

/* Appends the bytes of lpac's fields, in the order of `keys`; only "Data:" has other than one. */
static struct bytes read_fields(struct bytes line, const char *const *keys, struct buf *out,
                                struct error *error)
{
    for (; *keys; keys++) {
        const struct bytes field = text_after(line, *keys);
        const bool is_data = strcmp(*keys, "Data:") == 0;
        const size_t before = out->len;
        if (!field.data && is_data)
            continue;
        if (!text_parse_hex(until(field, is_data ? "\033" : ",\033"), out, error)) {
            error_prefix(error, "after \"%s\"", *keys);
            return BYTES_NONE;
        }
        if (!is_data && out->len != before + 1) {
            error_format(error, "\"%s\" and one byte are missing", *keys);
            return BYTES_NONE;
        }
    }
    return buf_bytes(out);
}

static void read_lpac_apdu(struct log *log, struct bytes line)
{
    static const char *const command_keys[] = {"CLA:", "INS:", "P1:", "P2:", "Lc:", "Data:", NULL};
    static const char *const response_keys[] = {"Data:", "SW1:", "SW2:", NULL};
    struct buf bytes = {0};
    struct error error;
    if (text_after(line, "[TX]").data)
        take_command(log, read_fields(line, command_keys, &bytes, &error), &error);
    else if (text_after(line, "[RX]").data)
        take_response(log, read_fields(line, response_keys, &bytes, &error), &error);
    buf_free(&bytes);
}

/* A server may spread its JSON over many lines. */
static void read_http_body(struct log *log, struct bytes data)
{
    const struct bytes all = {data.data, (size_t)(log->rest.data + log->rest.len - data.data)};
    json_error_t fault;
    if (!until(data, "\033").len)
        return;
    if (data.data[0] != '{') {
        const struct bytes start = text_truncate(until(data, "\033"), 200);
        entry_field(log->decoder, "text", "%.*s", (int)start.len, (const char *)start.data);
        return;
    }
    json_t *object = json_loadb((const char *)all.data, all.len, JSON_DISABLE_EOF_CHECK, &fault);
    if (object)
        body_add(log->decoder, buf_text(&log->url), bytes_slice(all, 0, (size_t)fault.position));
    else
        entry_damage(log->decoder, &log->place, "the JSON of the body is damaged or cut short");
    json_decref(object);
}

static void read_lpac_http(struct log *log, struct bytes line)
{
    const struct bytes head = until(line, "{");
    const struct bytes url = text_after(head, "URL:");
    const struct bytes status = text_after(head, "RCode:");
    const struct bytes data = text_after(line, "Data:");
    if (url.data) {
        buf_clear(&log->url);
        buf_add(&log->url, until(skip(url, " "), ", \033"));
        entry_begin(log->decoder, &log->place, "http-request", "HTTP request to %s", buf_text(&log->url));
        entry_put(log->decoder, "url", binding_safe_string(buf_text(&log->url)));
    } else if (status.data) {
        entry_begin(log->decoder, &log->place, "http-response", "HTTP response %zu", number_of(status));
        entry_put(log->decoder, "httpStatus", json_integer((json_int_t)number_of(status)));
    } else {
        return;
    }
    if (data.data)
        read_http_body(log, skip(data, " "));
}

/* <length>,"<hex>" (TS 27.007 8.17, 8.43). The length counts digits; some modems count bytes. */
static struct bytes read_at_data(struct bytes text, struct buf *out, struct error *error)
{
    const size_t stated = number_of(text);
    const struct bytes hex = until(skip(text_after(text, ","), " \\\""), "\\\"<\033");
    if (!text_parse_hex(hex, out, error))
        return BYTES_NONE;
    if (out->len && (stated == 2 * out->len || stated == out->len))
        return buf_bytes(out);
    error_format(error, "the length says %zu, but %zu hex digits follow", stated, 2 * out->len);
    return BYTES_NONE;
}

/* The modem picks the logical channel of a session, whatever the class byte says. */
static void name_session(struct place *place, struct bytes text)
{
    const struct bytes id = bytes_slice(until(skip(text, " "), ", \\<\033"), 0, MAX_SESSION_DIGITS);
    (void)snprintf(place->channel, sizeof place->channel, "session %.*s", (int)id.len, (const char *)id.data);
}

static bool is_set_command(struct bytes parameters)
{
    return parameters.len && parameters.data[0] != '?';
}

static void read_at_command(struct log *log, struct bytes parameters)
{
    struct buf bytes = {0};
    struct error error;
    const struct bytes command = read_at_data(parameters, &bytes, &error);
    const bool is_echo = command.data && bytes_equal(command, buf_bytes(&log->command));
    if (!is_echo)
        take_command(log, command, &error);
    buf_free(&bytes);
}

static void read_at(struct log *log, struct bytes line)
{
    const struct bytes generic = text_after(line, "AT+CSIM=");
    const struct bytes session = text_after(line, "AT+CGLA=");
    const struct bytes closing = text_after(line, "AT+CCHC=");
    struct bytes answer = text_after(line, "+CSIM:");
    answer = answer.data ? answer : text_after(line, "+CGLA:");
    if (is_set_command(generic)) {
        read_at_command(log, generic);
    } else if (is_set_command(session)) {
        name_session(&log->place, session);
        read_at_command(log, text_after(session, ","));
    } else if (is_set_command(closing)) {
        pass_on(log, NULL);
        name_session(&log->place, closing);
        chains_end(log->decoder, &log->place, "the session is closed");
    } else if (answer.data && !bytes_starts_with(skip(answer, " "), bytes_of_text("("))) {
        struct buf bytes = {0};
        struct error error;
        take_response(log, read_at_data(answer, &bytes, &error), &error);
        buf_free(&bytes);
    } else if (log->command.len && memmem(line.data, line.len, "ERROR", strlen("ERROR"))) {
        pass_on(log, NULL);
        entry_begin(log->decoder, &log->place, "modem-error", "the modem says: %.*s",
                    (int)text_truncate(line, 200).len, (const char *)line.data);
    }
}

static void read_transcript(struct log *log, struct bytes line)
{
    struct arena arena = {0};
    struct error error;
    line = skip(line, " \t");
    const struct bytes command = until(line, " \t");
    if (!line.len || line.data[0] == '#')
        return;
    take_command(log, text_hex_to_bytes(&arena, command, &error), &error);
    if (skip(bytes_from(line, command.len), " \t").len)
        take_response(log, text_hex_to_bytes(&arena, bytes_from(line, command.len), &error), &error);
    arena_free(&arena);
}

/* By its first line: a whole command, and then one word that ends in a status. */
static bool is_transcript(struct bytes text)
{
    struct bytes line = BYTES_NONE;
    while (text.len && (!line.len || line.data[0] == '#'))
        line = skip(take_line(&text), " \t");
    const struct bytes first = until(line, " \t");
    const struct bytes second = until(skip(bytes_from(line, first.len), " \t"), " \t");
    struct arena arena = {0};
    const struct bytes command = text_hex_to_bytes(&arena, first, NULL);
    const struct bytes response = text_hex_to_bytes(&arena, second, NULL);
    const bool fits =
        command.len > APDU_HEADER_LEN && pdu_fits(FORM_APDU, command, NULL) && response.len >= 2 &&
        (response.data[response.len - 2] >> 4 == 0x6 || response.data[response.len - 2] >> 4 == 0x9) &&
        !skip(bytes_from(line, (size_t)(second.data - line.data) + second.len), " \t").len;
    arena_free(&arena);
    return fits;
}

static bool has_lpac_apdus(struct bytes text)
{
    return text_after(text, "[APDU] [TX]").data || text_after(text, "[APDU] [RX]").data;
}

enum decode_form log_form(struct bytes text)
{
    static const char *const at_words[] = {"+CSIM=", "+CSIM:", "+CGLA=", "+CGLA:"};
    if (has_lpac_apdus(text) || text_after(text, "[HTTP] [TX]").data || text_after(text, "[HTTP] [RX]").data)
        return FORM_LPAC;
    for (size_t i = 0; i < ARRAY_LEN(at_words); i++)
        if (text_after(text, at_words[i]).data && !text_after(text, "-----BEGIN ").data)
            return FORM_AT;
    return is_transcript(text) ? FORM_TRANSCRIPT : FORM_ANY;
}

void log_read(struct decoder *decoder, struct bytes text, enum decode_form form)
{
    struct log log = {.decoder = decoder, .rest = text};
    /* lpac can log the same APDUs twice, once as it hands them to a modem. */
    const bool reads_at = form == FORM_AT || !has_lpac_apdus(text);
    for (size_t number = 1; log.rest.len; number++) {
        const struct bytes line = take_line(&log.rest);
        log.place = (struct place){.number = number};
        if (form == FORM_TRANSCRIPT)
            read_transcript(&log, line);
        else if (form == FORM_LPAC && text_after(line, "[HTTP] [").data)
            read_lpac_http(&log, line);
        else if (reads_at)
            read_at(&log, line);
        else if (text_after(line, "[APDU] [").data)
            read_lpac_apdu(&log, line);
    }
    pass_on(&log, NULL);
    chains_end(decoder, NULL, "the log ends");
    buf_free(&log.command);
    buf_free(&log.url);
}
