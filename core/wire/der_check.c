/* What makes a value legal, whether it is being decoded or encoded. */
#include <inttypes.h>
#include <openssl/objects.h>

#include "core/wire/der_internal.h"

enum {
    MAX_OID_LEN = 100,
    MAX_OID_TEXT = 4 * MAX_OID_LEN + 3
};

static bool check_bounds(const struct der_type *type, int64_t amount, const char *unit, struct error *error)
{
    if (amount >= type->min && amount <= type->max)
        return true;
    if (type->min == type->max)
        return error_set(error, "%" PRId64 "%s, but it must be %" PRId64, amount, unit, type->min);
    if (type->max == INT64_MAX)
        return error_set(error, "%" PRId64 "%s, but it must be at least %" PRId64, amount, unit, type->min);
    return error_set(error, "%" PRId64 "%s, but it must be %" PRId64 " to %" PRId64, amount, unit, type->min,
                     type->max);
}

static bool check_oid(struct bytes oid, struct error *error)
{
    if (oid.len == 0 || oid.data[oid.len - 1] & 0x80)
        return error_set(error, "the OID is cut short");
    if (oid.len > MAX_OID_LEN)
        return error_set(error, "an OID of %zu bytes; the limit is %d", oid.len, MAX_OID_LEN);
    for (size_t i = 0; i < oid.len; i++)
        if (oid.data[i] == 0x80 && (i == 0 || !(oid.data[i - 1] & 0x80)))
            return error_set(error, "an arc of the OID starts with padding");
    return true;
}

static bool check_string(const struct der_type *type, struct bytes string, struct error *error)
{
    size_t count = 0;
    switch (type->kind) {
    case DER_TEXT:
        if (!text_count_utf8(string, &count))
            return error_set(error, "byte %zu of the text is not UTF-8", count + 1);
        return check_bounds(type, (int64_t)count, " characters", error);
    case DER_OID:
        return check_oid(string, error);
    case DER_BITS:
        if (string.len == 0 || string.data[0] > (string.len > 1 ? 7 : 0))
            return error_set(error, "a BIT STRING must start with a count of unused bits that fits it");
        return true;
    default:
        return check_bounds(type, (int64_t)string.len, " bytes", error);
    }
}

bool der_check_value(const struct der_type *type, const void *value, struct error *error)
{
    switch (type->kind) {
    case DER_LIST:
        return check_bounds(type, (int64_t)der_item_count(value), " items", error);
    case DER_INTEGER:
        return check_bounds(type, *(const int64_t *)value, "", error);
    case DER_OCTETS:
    case DER_TEXT:
    case DER_OID:
    case DER_BITS:
        return check_string(type, *(const struct bytes *)value, error);
    default:
        return true;
    }
}

static bool check_nesting(struct tlv_reader *reader, unsigned depth, struct error *error)
{
    if (depth > DER_MAX_DEPTH && reader->rest.len)
        return error_set(error, "offset %zu: nested deeper than the limit of %d levels", tlv_offset(reader),
                         DER_MAX_DEPTH);
    while (reader->rest.len) {
        struct tlv tlv;
        if (!tlv_read(reader, &tlv, error))
            return false;
        struct tlv_reader inside = tlv_reader_inside(reader, &tlv);
        if (tlv_is_constructed(tlv.tag) && !check_nesting(&inside, depth + 1, error)) {
            *reader = inside;
            return false;
        }
    }
    return true;
}

bool der_check_nesting(struct tlv_reader *reader, struct error *error)
{
    return check_nesting(reader, 1, error);
}

bool der_check_embedded(const struct der_type *type, struct bytes object, struct tlv *tlv,
                        struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(object);
    if (!der_check_nesting(&(struct tlv_reader){object.data, object}, error) ||
        !tlv_read(&reader, tlv, error))
        return false;
    if (reader.rest.len)
        return error_set(error, "offset %zu: more bytes after the one DER object", tlv_offset(&reader));
    return type->kind != DER_X509 || tlv->tag == DER_SEQUENCE_TAG ||
           error_set(error, "an X.509 object must start with 30");
}

bool der_format_oid(struct buf *out, struct bytes oid)
{
    char text[MAX_OID_TEXT];
    if (!check_oid(oid, NULL))
        return false;
    /* It copies the bytes, in spite of its prototype. */
    ASN1_OBJECT *object =
        mem_required(ASN1_OBJECT_create(NID_undef, (uint8_t *)oid.data, (int)oid.len, NULL, NULL));
    const int len = OBJ_obj2txt(text, sizeof(text), object, 1);
    ASN1_OBJECT_free(object);
    if (len <= 0 || len >= MAX_OID_TEXT)
        return false;
    buf_add_text(out, text);
    return true;
}

struct bytes der_parse_oid(struct arena *arena, const char *text)
{
    const struct bytes given = bytes_of_text(text);
    ASN1_OBJECT *object = given.len < MAX_OID_TEXT ? OBJ_txt2obj(text, 1) : NULL;
    if (!object)
        return BYTES_NONE;
    const struct bytes oid = arena_copy(arena, (struct bytes){OBJ_get0_data(object), OBJ_length(object)});
    ASN1_OBJECT_free(object);
    /* OpenSSL reads "1..2" as 1.0.2; only text that comes back unchanged is an OID. */
    struct buf again = {0};
    const bool exact = der_format_oid(&again, oid) && bytes_equal(buf_bytes(&again), given);
    buf_free(&again);
    return exact ? oid : BYTES_NONE;
}

bool der_tolerate(const struct trace *trace, enum party witness, enum party culprit, const char *subject,
                  const struct der_note *note, struct error *refusal)
{
    const char *colon = subject ? ": " : "";
    subject = subject ? subject : "";
    if (!note->allowed)
        return trace_tolerate(trace, witness, culprit, "irregular-encoding", refusal, "%s%s%s", subject,
                              colon, note->text);
    trace_finding(trace, witness, culprit, "irregular-encoding", "%s%s%s", subject, colon, note->text);
    return true;
}

bool der_tolerate_all(const struct trace *trace, enum party witness, enum party culprit, const char *subject,
                      const struct der_note *notes, struct error *refusal)
{
    bool tolerated = true;
    for (const struct der_note *note = notes; note; note = note->next)
        tolerated = der_tolerate(trace, witness, culprit, subject, note, refusal) && tolerated;
    return tolerated;
}
