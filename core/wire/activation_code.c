#include "core/wire/activation_code.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/wire/der_internal.h"

#define DIGITS "0123456789"
#define CAPITALS "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

enum {
    HTTPS_PORT = 443
};

enum field {
    FORMAT,
    ADDRESS,
    MATCHING_ID,
    OID,
    CONFIRMATION,
    FIELD_COUNT
};

static size_t span(struct bytes text, const char *allowed)
{
    size_t len = 0;
    while (len < text.len && text.data[len] && strchr(allowed, text.data[len]))
        len++;
    return len;
}

bool activation_code_is_matching_id(struct bytes text)
{
    return span(text, CAPITALS DIGITS "-") == text.len;
}

static size_t host_len(struct bytes text)
{
    if (!bytes_starts_with(text, BYTES('[')))
        return span(text, CAPITALS DIGITS "abcdefghijklmnopqrstuvwxyz-._");
    const size_t inside = span(bytes_from(text, 1), DIGITS "ABCDEFabcdef:.");
    return inside && bytes_starts_with(bytes_from(text, 1 + inside), BYTES(']')) ? inside + 2 : 0;
}

bool activation_code_is_address(struct bytes text)
{
    const size_t host = host_len(text);
    if (host == 0 || text.len > ACTIVATION_CODE_MAX_LEN)
        return false;
    if (host == text.len)
        return true;
    const struct bytes digits = bytes_from(text, host + 1);
    if (text.data[host] != ':' || digits.len > 5 || span(digits, DIGITS) != digits.len)
        return false;
    uint32_t port = 0;
    for (size_t i = 0; i < digits.len; i++)
        port = port * 10 + (uint32_t)(digits.data[i] - '0');
    return port > 0 && port <= UINT16_MAX;
}

static const char *fold_name(struct arena *arena, struct bytes name)
{
    if (name.len > 1 && name.data[name.len - 1] == '.')
        name.len--;
    char *folded = ARENA_ARRAY(arena, char, name.len + 1);
    for (size_t i = 0; i < name.len; i++)
        folded[i] =
            (char)(name.data[i] >= 'A' && name.data[i] <= 'Z' ? name.data[i] - 'A' + 'a' : name.data[i]);
    return folded;
}

static const char *fold_host(struct arena *arena, struct bytes host)
{
    struct in6_addr ip;
    char text[INET6_ADDRSTRLEN];
    if (host.data[0] == '[' &&
        inet_pton(AF_INET6, arena_text(arena, bytes_slice(host, 1, host.len - 2)), &ip) == 1 &&
        inet_ntop(AF_INET6, &ip, text, sizeof(text)))
        return arena_printf(arena, "[%s]", text);
    return fold_name(arena, host);
}

struct bytes server_address_fold(struct arena *arena, struct bytes address)
{
    if (!activation_code_is_address(address))
        return address;
    const char *text = arena_text(arena, address);
    const size_t len = host_len(address);
    const unsigned long port = text[len] ? strtoul(text + len + 1, NULL, 10) : HTTPS_PORT;
    const char *host = fold_host(arena, bytes_slice(address, 0, len));
    return bytes_of_text(port == HTTPS_PORT ? host : arena_printf(arena, "%s:%lu", host, port));
}

bool server_address_equal(struct bytes a, struct bytes b)
{
    struct arena arena = {0};
    const bool equal =
        !a.data == !b.data && bytes_equal(server_address_fold(&arena, a), server_address_fold(&arena, b));
    arena_free(&arena);
    return equal;
}

/* Fields that the code does not reach stay absent. */
static void split(struct bytes text, struct bytes fields[FIELD_COUNT])
{
    for (size_t i = 0; i < FIELD_COUNT; i++) {
        const uint8_t *end = memchr(text.data, '$', text.len);
        fields[i] = bytes_slice(text, 0, end ? (size_t)(end - text.data) : text.len);
        if (!end)
            return;
        text = bytes_from(text, fields[i].len + 1);
    }
}

static bool check_characters(struct bytes text, size_t start, struct error *error)
{
    if (text.len == start)
        return error_set(error, "the activation code is empty");
    if (text.len - start > ACTIVATION_CODE_MAX_LEN)
        return error_set(error, "the activation code has %zu characters; at most %d are allowed",
                         text.len - start, ACTIVATION_CODE_MAX_LEN);
    for (size_t i = start; i < text.len; i++)
        if (text.data[i] <= ' ' || text.data[i] > '~')
            return error_set(error, "offset %zu: an activation code cannot hold the byte %02X", i,
                             text.data[i]);
    return true;
}

bool activation_code_parse(struct arena *arena, struct bytes text, struct activation_code *code,
                           struct error *error)
{
    const size_t prefix_len = strlen(ACTIVATION_CODE_PREFIX);
    const bool prefixed = text.len >= prefix_len &&
                          strncasecmp((const char *)text.data, ACTIVATION_CODE_PREFIX, prefix_len) == 0;
    if (!check_characters(text, prefixed ? prefix_len : 0, error))
        return false;
    struct bytes fields[FIELD_COUNT] = {0};
    split(bytes_from(text, prefixed ? prefix_len : 0), fields);
    if (!bytes_equal(fields[FORMAT], BYTES('1')) || !fields[MATCHING_ID].data)
        return error_set(error, "the activation code does not have the form 1$ADDRESS$TOKEN");
    if (!activation_code_is_address(fields[ADDRESS]))
        return error_set(error, "the activation code's SM-DP+ address \"%s\" is not a host name",
                         arena_text(arena, fields[ADDRESS]));

    struct activation_code parsed = {
        .prefixed = prefixed,
        .address = arena_text(arena, fields[ADDRESS]),
        .matching_id = arena_text(arena, fields[MATCHING_ID]),
        .oid = fields[OID].len ? der_parse_oid(arena, arena_text(arena, fields[OID])) : BYTES_NONE,
        .confirmation_required = bytes_equal(fields[CONFIRMATION], BYTES('1')),
    };
    if (fields[OID].len && !parsed.oid.data)
        return error_set(error, "the activation code's SM-DP+ OID \"%s\" is not a dotted number",
                         arena_text(arena, fields[OID]));
    if (!activation_code_is_matching_id(fields[MATCHING_ID]))
        parsed.deviation = "the matching ID has other characters than A to Z, 0 to 9 and the hyphen";
    else if (fields[CONFIRMATION].len && !parsed.confirmation_required)
        parsed.deviation = "the confirmation code flag is neither 1 nor left out";
    *code = parsed;
    return true;
}

static bool put_code(struct buf *out, const struct activation_code *code, struct error *error)
{
    if (!activation_code_is_address(bytes_of_text(code->address)))
        return error_set(error, "an activation code needs an SM-DP+ address that is a host name");
    if (!activation_code_is_matching_id(bytes_of_text(code->matching_id)))
        return error_set(error, "a matching ID has only A to Z, 0 to 9 and the hyphen");
    buf_printf(out, "1$%s$%s", code->address, code->matching_id ? code->matching_id : "");
    if (code->oid.data || code->confirmation_required)
        buf_add_text(out, "$");
    if (code->oid.data && !der_format_oid(out, code->oid))
        return error_set(error, "the SM-DP+ OID is malformed");
    if (code->confirmation_required)
        buf_add_text(out, "$1");
    return out->len <= ACTIVATION_CODE_MAX_LEN ||
           error_set(error, "the activation code would have %zu characters; at most %d are allowed", out->len,
                     ACTIVATION_CODE_MAX_LEN);
}

const char *activation_code_format(struct arena *arena, const struct activation_code *code,
                                   struct error *error)
{
    struct buf out = {0};
    const char *text = NULL;
    if (put_code(&out, code, error))
        text = arena_printf(arena, "%s%s", code->prefixed ? ACTIVATION_CODE_PREFIX : "", buf_text(&out));
    buf_free(&out);
    return text;
}
