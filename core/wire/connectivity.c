#include "core/wire/connectivity.h"

#include <string.h>

enum {
    /* TS 23.038 clause 4: 8-bit data, in the general coding group and in that with a message class. */
    CODING_8_BIT = 0x04,
    CODING_8_BIT_WITH_CLASS = 0xF4,
    CODING_ALPHABET_MASK = 0xFC,

    /* The bearers of a profile header's connectivityParameters. */
    TAG_SMS_PARAMETERS = 0xA0,
    TAG_HTTP_PARAMETERS = 0xA1,
    TAG_CAT_TP_PARAMETERS = 0xA2,
};

/* TS 102 223 8.15: an empty text string has no coding scheme. */
static bool put_text(struct buf *out, const char *what, const char *text, struct error *error)
{
    const struct bytes characters = bytes_of_text(text);
    uint8_t value[CONNECTIVITY_MAX_LEN] = {CODING_8_BIT};
    if (characters.len >= sizeof(value))
        return error_set(error, "%s: %zu characters do not fit into OPEN CHANNEL", what, characters.len);
    for (size_t i = 0; i < characters.len; i++) {
        if (characters.data[i] < ' ' || characters.data[i] > '~')
            return error_set(error, "%s: offset %zu: only printable ASCII is allowed", what, i);
        value[1 + i] = characters.data[i];
    }
    toolkit_put_object(out,
                       (struct toolkit_object){.tag = TOOLKIT_TAG_TEXT,
                                               .value = {value, characters.len ? 1 + characters.len : 0}});
    return true;
}

static bool put_objects(struct buf *out, const char *apn, const char *login, const char *password,
                        struct error *error)
{
    const size_t start = out->len;
    toolkit_put(out, TOOLKIT_TAG_BEARER_DESCRIPTION, BYTES(TOOLKIT_BEARER_DEFAULT));
    if (apn && !toolkit_put_access_name(out, apn, error))
        return error_wrap(error, "APN");
    if ((login || password) && !put_text(out, "login", login, error))
        return false;
    if (password && !put_text(out, "password", password, error))
        return false;
    return out->len - start <= CONNECTIVITY_MAX_LEN ||
           error_set(error, "APN, login and password take %zu bytes, but OPEN CHANNEL has room for %d",
                     out->len - start, CONNECTIVITY_MAX_LEN);
}

bool connectivity_put(struct buf *out, const char *apn, const char *login, const char *password,
                      struct error *error)
{
    const size_t start = out->len;
    if (put_objects(out, apn, login, password, error))
        return true;
    out->len = start;
    return false;
}

/* Narrows the reader to the HTTP bearer, if it stands before a list of bearers. */
static bool unwrap(struct tlv_reader *reader, struct error *error)
{
    if (reader->rest.len == 0 || reader->rest.data[0] < TAG_SMS_PARAMETERS ||
        reader->rest.data[0] > TAG_CAT_TP_PARAMETERS)
        return true;
    while (reader->rest.len) {
        struct tlv bearer;
        if (!tlv_read(reader, &bearer, error))
            return false;
        if (bearer.tag == TAG_HTTP_PARAMETERS) {
            *reader = tlv_reader_inside(reader, &bearer);
            break;
        }
    }
    return true;
}

/* An empty name asks for the default, as none does. */
static bool read_access_name(struct arena *arena, struct bytes value, struct connectivity *found)
{
    struct buf name = {0};
    const bool ok = toolkit_read_access_name(value, &name) && (!name.len || !memchr(name.data, 0, name.len));
    if (ok && name.len) {
        found->access_name = value;
        found->apn = arena_text(arena, buf_bytes(&name));
    }
    buf_free(&name);
    return ok;
}

static bool read_object(struct arena *arena, struct tlv_reader *reader, struct connectivity *found,
                        struct error *error)
{
    const size_t offset = tlv_offset(reader);
    struct toolkit_object object;
    if (!toolkit_read_object(reader, &object, error))
        return false;
    if (object.tag == TOOLKIT_TAG_BEARER_DESCRIPTION && !found->bearer.data) {
        found->bearer = object.value;
        return object.value.len || error_set(error, "offset %zu: the bearer description is empty", offset);
    }
    if (object.tag == TOOLKIT_TAG_NETWORK_ACCESS_NAME && !found->apn)
        return read_access_name(arena, object.value, found) ||
               error_set(error, "offset %zu: the network access name is not a run of labels", offset);
    if (object.tag == TOOLKIT_TAG_TEXT && !found->password.data)
        *(found->login.data ? &found->password : &found->login) = object.value;
    return true;
}

bool connectivity_parse(struct arena *arena, struct bytes http_params, struct connectivity *parameters,
                        struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(http_params);
    struct connectivity found = {0};
    bool ok = unwrap(&reader, error);
    while (ok && reader.rest.len)
        ok = read_object(arena, &reader, &found, error);
    if (!ok)
        return error_wrap(error, "httpParams");
    *parameters = found;
    return true;
}

struct bytes connectivity_text(struct bytes text_string)
{
    if (text_string.len == 0)
        return text_string;
    const unsigned coding = text_string.data[0] & CODING_ALPHABET_MASK;
    return coding == CODING_8_BIT || coding == CODING_8_BIT_WITH_CLASS ? bytes_from(text_string, 1)
                                                                       : BYTES_NONE;
}
