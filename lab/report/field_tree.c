/* The fields of APDUs, toolkit PDUs and HTTP messages. */
#include "lab/report/field_tree.h"

#include <string.h>
#include <strings.h>

#include "lab/input/document.h"

enum {
    SHOWN_BYTES = 20,
    NO_EVENT = 0xFF
};

json_t *field_tree_add(const struct field_tree *tree, json_t *siblings, const char *name, struct bytes place,
                       const char *value)
{
    json_t *field = mem_required(json_pack("{s:o, s:I, s:I}", "name", document_text(name), "offset",
                                           (json_int_t)(place.data - tree->message.data), "length",
                                           (json_int_t)place.len));
    if (value && *value)
        document_set(field, "value", document_text(value));
    document_append(siblings, field);
    return field;
}

json_t *field_tree_children(json_t *field)
{
    json_t *children = mem_required(json_array());
    document_set(field, "children", children);
    return children;
}

const char *field_tree_hex(struct arena *arena, struct bytes bytes)
{
    const char *start = text_hex(arena, bytes_slice(bytes, 0, SHOWN_BYTES));
    return bytes.len > SHOWN_BYTES ? arena_printf(arena, "%s... (%zu bytes)", start, bytes.len) : start;
}

/* APDUs */

static void add_command(const struct field_tree *tree, struct arena *arena)
{
    const struct bytes all = tree->message;
    struct apdu apdu = {0};
    struct error error;
    const bool sound = apdu_parse(all, &apdu, &error);
    if (!sound)
        document_append(tree->notes, document_text(error.text));
    if (all.len < APDU_HEADER_LEN)
        return;
    const char *const names[] = {"CLA", "INS", "P1", "P2"};
    const char *const values[] = {
        apdu_class_is_uicc(apdu.cla)
            ? arena_printf(arena, "%02X, channel %u", apdu.cla, apdu_channel(apdu.cla))
            : arena_printf(arena, "%02X", apdu.cla),
        arena_printf(arena, "%02X, %s", apdu.ins, apdu_instruction_name(apdu.ins)),
        arena_printf(arena, "%02X", apdu.p1), arena_printf(arena, "%02X", apdu.p2)};
    for (size_t i = 0; i < APDU_HEADER_LEN; i++)
        field_tree_add(tree, tree->fields, names[i], bytes_slice(all, i, 1), values[i]);
    size_t end = APDU_HEADER_LEN;
    if (sound && apdu.data.len) {
        const size_t start = (size_t)(apdu.data.data - all.data);
        field_tree_add(tree, tree->fields, "Lc", bytes_slice(all, end, start - end),
                       arena_printf(arena, "%zu", apdu.data.len));
        field_tree_add(tree, tree->fields, "data", apdu.data, field_tree_hex(arena, apdu.data));
        end = start + apdu.data.len;
    }
    if (sound && end < all.len)
        field_tree_add(tree, tree->fields, "Le", bytes_from(all, end), arena_printf(arena, "%zu", apdu.le));
}

static void add_response(const struct field_tree *tree, struct arena *arena)
{
    struct apdu_response response;
    struct error error;
    if (!apdu_split_response(tree->message, &response, &error)) {
        document_append(tree->notes, document_text(error.text));
        return;
    }
    if (response.data.len)
        field_tree_add(tree, tree->fields, "data", response.data, field_tree_hex(arena, response.data));
    field_tree_add(tree, tree->fields, "status word", bytes_from(tree->message, response.data.len),
                   arena_printf(arena, "%04X, %s", response.sw, apdu_sw_name(response.sw)));
}

static void add_atr(const struct field_tree *tree)
{
    struct atr atr;
    struct error error;
    if (!atr_parse(tree->message, &atr, &error)) {
        document_append(tree->notes, document_text(error.text));
        return;
    }
    struct buf text = {0};
    atr_describe(&text, &atr);
    field_tree_add(tree, tree->fields, "ATR", tree->message, buf_text(&text));
    buf_free(&text);
}

void field_tree_add_apdu(const struct field_tree *tree, const struct trace_event *event)
{
    struct arena arena = {0};
    if (event->from != PARTY_EUICC)
        add_command(tree, &arena);
    else if (strcmp(event->name, "ATR") == 0)
        add_atr(tree);
    else
        add_response(tree, &arena);
    arena_free(&arena);
}

/* The toolkit */

static void describe_object(struct buf *out, const struct toolkit_pdu *pdu, struct toolkit_object object,
                            struct bytes whole)
{
    if (object.tag == TOOLKIT_TAG_COMMAND_DETAILS) {
        buf_printf(out, "%s, number %u, qualifier %02X", toolkit_name(pdu), pdu->details.number,
                   pdu->details.qualifier);
    } else if (object.tag == TOOLKIT_TAG_DEVICES) {
        buf_printf(out, "from %02X to %02X", pdu->source, pdu->destination);
    } else if (object.tag == TOOLKIT_TAG_RESULT && pdu->kind == TOOLKIT_TERMINAL_RESPONSE) {
        toolkit_describe_outcome(out, pdu->outcome);
    } else {
        /* A PDU of this object alone, of a kind whose description has no opening words. */
        struct toolkit_pdu alone = {.kind = pdu->kind, .objects = tlv_reader_of(whole), .event = NO_EVENT};
        if (pdu->kind == TOOLKIT_TERMINAL_RESPONSE) {
            alone.kind = TOOLKIT_EVENT_DOWNLOAD;
            alone.details = pdu->details;
        }
        toolkit_describe(out, &alone);
    }
}

static const char *object_value(struct arena *arena, const struct toolkit_pdu *pdu,
                                struct toolkit_object object, struct bytes whole, const char *name)
{
    static const char local[] = "local address ";
    struct buf text = {0};
    describe_object(&text, pdu, object, whole);
    /* Seen alone, a destination reads as a local address. */
    if (bytes_starts_with(buf_bytes(&text), bytes_of_text(local)))
        buf_consume(&text, strlen(local));
    const bool in_words = text.len && strcmp(buf_text(&text), name) != 0;
    const char *value = in_words ? arena_text(arena, buf_bytes(&text)) : field_tree_hex(arena, object.value);
    buf_free(&text);
    return value;
}

void field_tree_add_toolkit(const struct field_tree *tree)
{
    struct toolkit_pdu pdu;
    struct error error;
    if (!toolkit_parse(tree->message, &pdu, &error)) {
        document_append(tree->notes, document_text(error.text));
        field_tree_add_tlvs(tree);
        return;
    }
    struct arena arena = {0};
    const char *kind = text_name_of(toolkit_kind_names, pdu.kind);
    json_t *objects = field_tree_children(
        field_tree_add(tree, tree->fields, kind ? kind : "envelope", tree->message, toolkit_name(&pdu)));
    struct tlv_reader reader = pdu.objects;
    struct toolkit_object object;
    for (struct bytes rest = reader.rest; toolkit_read_object(&reader, &object, NULL); rest = reader.rest) {
        const struct bytes whole = bytes_slice(rest, 0, rest.len - reader.rest.len);
        const char *name = text_name_of(toolkit_tag_names, object.tag);
        if (!name)
            name = arena_printf(&arena, "tag %02X", object.tag);
        field_tree_add(tree, objects, name, whole, object_value(&arena, &pdu, object, whole, name));
    }
    arena_free(&arena);
}

/* HTTP */

/* Takes the next line of the head, without its ending. False once the head is over. */
static bool take_line(struct bytes *rest, struct bytes *line)
{
    const uint8_t *end = rest->len ? memchr(rest->data, '\n', rest->len) : NULL;
    *line = bytes_slice(*rest, 0, end ? (size_t)(end - rest->data) : rest->len);
    *rest = bytes_from(*rest, line->len + 1);
    if (line->len && line->data[line->len - 1] == '\r')
        line->len--;
    return line->len > 0;
}

/* What stands before the colon; the whole line if there is none. */
static struct bytes header_name(struct bytes line)
{
    const uint8_t *colon = memchr(line.data, ':', line.len);
    return bytes_slice(line, 0, colon ? (size_t)(colon - line.data) : line.len);
}

struct bytes field_tree_hide_credentials(struct arena *arena, struct bytes message)
{
    static const char *const words[] = {"authorization", "cookie", "token", "key", "secret"};
    if (!message.len)
        return message;
    uint8_t *copy = arena_dup(arena, message.data, message.len);
    struct bytes line;
    for (struct bytes rest = message; take_line(&rest, &line);) {
        const char *name = arena_text(arena, header_name(line));
        const struct bytes value = bytes_from(line, header_name(line).len + 1);
        for (size_t i = 0; i < ARRAY_LEN(words) && value.len; i++)
            if (strcasestr(name, words[i]))
                memset(copy + (value.data - message.data), '*', value.len);
    }
    return (struct bytes){copy, message.len};
}

void field_tree_add_http(const struct field_tree *tree)
{
    struct arena arena = {0};
    struct bytes rest = tree->message;
    struct bytes line;
    /* Some events hold a body alone. */
    const uint8_t *first_end = memchr(rest.data, '\n', rest.len);
    const bool has_head = first_end && memmem(rest.data, (size_t)(first_end - rest.data), "HTTP/", 5);
    if (has_head && take_line(&rest, &line))
        field_tree_add(tree, tree->fields, "start line", line, arena_text(&arena, line));
    while (has_head && take_line(&rest, &line)) {
        const char *value = arena_text(&arena, bytes_from(line, header_name(line).len + 1));
        field_tree_add(tree, tree->fields, arena_text(&arena, header_name(line)), line,
                       value + strspn(value, " \t"));
    }
    if (rest.len)
        field_tree_add(tree, tree->fields, "body", rest, arena_printf(&arena, "%zu bytes", rest.len));
    arena_free(&arena);
}
