/* c-ares builds queries and expands names. Records are walked here, since its whole-message parsers give
 * no offset and differ between versions on whose addresses they accept. */
#include <ctype.h>
#include <string.h>

/* From c-ares 1.28 on, ares_create_query is marked in favour of calls that older versions lack. */
#define CARES_NO_DEPRECATED
#include <ares.h>

#include "core/net/dns_private.h"

#define TYPE_CNAME 5
#define LONGEST_NAME 253
#define LONGEST_LABEL 63
#define MOST_ALIASES 16

const struct text_name dns_rcode_names[] = {
    {DNS_NOERROR, "NOERROR"},
    {DNS_FORMERR, "FORMERR"},
    {DNS_SERVFAIL, "SERVFAIL"},
    {DNS_NXDOMAIN, "NXDOMAIN"},
    {DNS_NOTIMP, "NOTIMP"},
    {DNS_REFUSED, "REFUSED"},
    {0, NULL},
};

static void set_name(struct dns_name *name, const char *text, size_t len)
{
    for (size_t i = 0; i < len; i++)
        name->text[i] = (char)tolower((uint8_t)text[i]);
    name->text[len] = 0;
}

bool dns_name_parse(const char *text, struct dns_name *name, struct error *error)
{
    static const char allowed[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_";
    if (!text)
        return error_set(error, "no host name was given");
    size_t len = strlen(text);
    len -= len && text[len - 1] == '.' ? 1 : 0;
    if (len > LONGEST_NAME)
        return error_set(error, "the host name \"%.40s...\" is longer than %d characters", text,
                         LONGEST_NAME);
    for (size_t at = 0; at <= len; at++) {
        const size_t label = strspn(text + at, allowed);
        if (at + label < len && text[at + label] != '.')
            return error_set(error, "\"%s\" is not a host name: see character %zu", text, at + label + 1);
        if (label == 0 || label > LONGEST_LABEL)
            return error_set(error, "\"%s\" is not a host name: each label has 1 to %d characters", text,
                             LONGEST_LABEL);
        at += label;
    }
    set_name(name, text, len);
    return true;
}

bool dns_write_query(struct buf *out, const struct dns_question *question, struct error *error)
{
    struct dns_name name;
    if (!dns_name_parse(question->name, &name, error))
        return false;
    uint8_t *query = NULL;
    int len = 0;
    const int status =
        ares_create_query(name.text, DNS_CLASS_IN, (int)question->type, question->id, 1, &query, &len, 0);
    if (status != ARES_SUCCESS)
        return error_set(error, "cannot ask DNS for \"%s\": %s", question->name, ares_strerror(status));
    buf_add(out, (struct bytes){query, (size_t)len});
    ares_free_string(query);
    return true;
}

/* Absent if the message ends too soon. */
static struct bytes take(struct dns_cursor *cursor, size_t len, const char *what, struct error *error)
{
    const struct bytes taken = bytes_slice(cursor->message, cursor->offset, len);
    if (taken.len < len) {
        error_format(error, "at offset %zu: %s needs %zu bytes, but %zu are left", cursor->offset, what, len,
                     taken.len);
        return BYTES_NONE;
    }
    cursor->offset += len;
    return len ? taken : BYTES_EMPTY;
}

static uint16_t u16_at(struct bytes bytes, size_t offset)
{
    return (uint16_t)(bytes.data[offset] << 8 | bytes.data[offset + 1]);
}

static bool read_name(struct dns_cursor *cursor, struct dns_name *name, struct error *error)
{
    const struct bytes message = bytes_slice(cursor->message, 0, UINT16_MAX);
    char *text = NULL;
    long wire_len = 0;
    if (cursor->offset >= message.len || ares_expand_name(message.data + cursor->offset, message.data,
                                                          (int)message.len, &text, &wire_len) != ARES_SUCCESS)
        return error_set(error, "at offset %zu: a name is cut short or malformed", cursor->offset);
    const size_t len = strlen(text);
    const bool fits = len < sizeof(name->text) && wire_len <= LONGEST_NAME + 2;
    if (fits)
        set_name(name, text, len);
    ares_free_string(text);
    if (!fits)
        return error_set(error, "at offset %zu: a name is too long", cursor->offset);
    cursor->offset += (size_t)wire_len;
    return true;
}

bool dns_read_header(struct dns_cursor *cursor, struct dns_header *header, struct error *error)
{
    const struct bytes bytes = take(cursor, DNS_HEADER_LEN, "the header", error);
    if (!bytes.data)
        return false;
    *header = (struct dns_header){u16_at(bytes, 0), u16_at(bytes, 2), u16_at(bytes, 4), u16_at(bytes, 6)};
    return true;
}

bool dns_read_subject(struct dns_cursor *cursor, struct dns_subject *subject, struct error *error)
{
    if (!read_name(cursor, &subject->name, error))
        return false;
    const struct bytes bytes = take(cursor, 4, "a type with its class", error);
    if (!bytes.data)
        return false;
    subject->type = u16_at(bytes, 0);
    subject->class = u16_at(bytes, 2);
    return true;
}

struct record {
    struct dns_subject subject;
    uint32_t ttl;
    struct dns_cursor data_at;
    struct bytes data;
};

static bool read_record(struct dns_cursor *cursor, struct record *record, struct error *error)
{
    if (!dns_read_subject(cursor, &record->subject, error))
        return false;
    const struct bytes fixed = take(cursor, 6, "a TTL with a length", error);
    if (!fixed.data)
        return false;
    /* With the top bit set it counts as 0 (RFC 2181 8). */
    record->ttl = fixed.data[0] & 0x80 ? 0 : (uint32_t)u16_at(fixed, 0) << 16 | u16_at(fixed, 2);
    record->data_at = *cursor;
    record->data = take(cursor, u16_at(fixed, 4), "a record's data", error);
    return record->data.data != NULL;
}

static bool add_address(const struct record *record, struct dns_answer *answer, struct error *error)
{
    const size_t len = record->subject.type == DNS_TYPE_A ? 4 : 16;
    struct net_address address;
    if (record->data.len != len || !net_address_from_ip(record->data, 0, &address))
        return error_set(error, "at offset %zu: an address has %zu bytes instead of %zu",
                         record->data_at.offset, record->data.len, len);
    if (answer->count < DNS_MAX_ADDRESSES)
        answer->addresses[answer->count++] = address;
    return true;
}

static bool read_alias(const struct record *record, struct dns_name *alias, struct error *error)
{
    struct dns_cursor cursor = record->data_at;
    return read_name(&cursor, alias, error) &&
           (cursor.offset == record->data_at.offset + record->data.len ||
            error_set(error, "at offset %zu: a CNAME differs from its stated length",
                      record->data_at.offset));
}

/* Goes through the records, in whatever order they are, once for each name on the chain of aliases. */
static bool read_answers(struct dns_cursor first, size_t count, struct dns_subject wanted,
                         struct dns_answer *answer, struct error *error)
{
    uint32_t ttl = UINT32_MAX;
    for (size_t aliases = 0; aliases <= MOST_ALIASES; aliases++) {
        struct dns_cursor cursor = first;
        struct dns_name alias = {""};
        for (size_t i = 0; i < count; i++) {
            struct record record;
            if (!read_record(&cursor, &record, error))
                return false;
            const bool is_alias = record.subject.type == TYPE_CNAME;
            if (record.subject.class != DNS_CLASS_IN || (!is_alias && record.subject.type != wanted.type) ||
                strcmp(record.subject.name.text, wanted.name.text) != 0)
                continue;
            if (is_alias ? !read_alias(&record, &alias, error) : !add_address(&record, answer, error))
                return false;
            ttl = record.ttl < ttl ? record.ttl : ttl;
        }
        if (answer->count || !alias.text[0]) {
            answer->ttl = answer->count ? ttl : 0;
            return true;
        }
        wanted.name = alias;
    }
    return error_set(error, "at offset %zu: more than %d aliases in a row", first.offset, MOST_ALIASES);
}

/* DNS_RESOLVED here means that nothing speaks against reading on. */
static enum dns_outcome read_opening(struct dns_cursor *cursor, uint16_t id, const struct dns_subject *wanted,
                                     struct dns_header *header, struct error *error)
{
    if (!dns_read_header(cursor, header, error))
        return DNS_MALFORMED;
    if (header->id != id) {
        error_format(error, "it has the id %04X, and the query %04X", header->id, id);
        return DNS_UNRELATED;
    }
    if ((header->flags & (DNS_FLAG_RESPONSE | DNS_FLAG_OPCODE)) != DNS_FLAG_RESPONSE) {
        error_format(error, "it is not a response to a standard query");
        return DNS_UNRELATED;
    }
    /* Servers often leave the question out when they refuse it. */
    if (header->questions == 0 && (header->flags & DNS_FLAG_RCODE))
        return DNS_RESOLVED;
    if (header->questions != 1) {
        error_format(error, "at offset 4: it has %u questions instead of 1", header->questions);
        return DNS_MALFORMED;
    }
    struct dns_subject asked;
    if (!dns_read_subject(cursor, &asked, error))
        return DNS_MALFORMED;
    if (strcmp(asked.name.text, wanted->name.text) != 0 || asked.type != wanted->type ||
        asked.class != wanted->class) {
        error_format(error, "it answers another question: \"%s\", type %u, class %u", asked.name.text,
                     asked.type, asked.class);
        return DNS_UNRELATED;
    }
    return DNS_RESOLVED;
}

static enum dns_outcome read_message(struct dns_cursor cursor, uint16_t id, const struct dns_subject *wanted,
                                     struct dns_answer *answer, struct error *error)
{
    struct dns_header header;
    const enum dns_outcome opening = read_opening(&cursor, id, wanted, &header, error);
    if (opening != DNS_RESOLVED)
        return opening;
    answer->rcode = (enum dns_rcode)(header.flags & DNS_FLAG_RCODE);
    if (answer->rcode != DNS_NOERROR) {
        const char *name = text_name_of(dns_rcode_names, answer->rcode);
        error_format(error, "%s (rcode %u)", name ? name : "an unknown error", answer->rcode);
        return DNS_NO_ADDRESS;
    }
    if (header.flags & DNS_FLAG_TRUNCATED) {
        error_format(error, "at offset 2: the server truncated it (TC)");
        return DNS_MALFORMED;
    }
    if (!read_answers(cursor, header.answers, *wanted, answer, error))
        return DNS_MALFORMED;
    if (answer->count)
        return DNS_RESOLVED;
    error_format(error, "the name has no %s record", wanted->type == DNS_TYPE_A ? "A" : "AAAA");
    return DNS_NO_ADDRESS;
}

enum dns_outcome dns_read_answer(struct bytes message, const struct dns_question *question,
                                 struct dns_answer *answer, struct error *error)
{
    struct dns_subject wanted = {.type = (uint16_t)question->type, .class = DNS_CLASS_IN};
    struct dns_answer found = {0};
    *answer = found;
    if (!dns_name_parse(question->name, &wanted.name, error))
        return DNS_UNRELATED;
    const enum dns_outcome outcome =
        read_message((struct dns_cursor){message, 0}, question->id, &wanted, &found, error);
    if (outcome != DNS_MALFORMED)
        *answer = found;
    if (outcome != DNS_RESOLVED)
        error_prefix(error, "DNS answer for %s", wanted.name.text);
    return outcome;
}
