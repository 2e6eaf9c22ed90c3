/* Files that hold DER, bare or as PEM (RFC 7468). */
#include <string.h>

#include <openssl/err.h>
#include <openssl/pem.h>

#include "certs/internal.h"

#define BEGIN "-----BEGIN "

static const uint8_t *find_begin(struct bytes text)
{
    return text.len ? memmem(text.data, text.len, BEGIN, strlen(BEGIN)) : NULL;
}

static size_t line_of(struct bytes text, const uint8_t *place)
{
    size_t line = 1;
    for (const uint8_t *at = text.data; at < place; at++)
        line += *at == '\n';
    return line;
}

static bool ends_with(const char *text, const char *end)
{
    return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

struct search {
    const char *kind;
    struct buf *der;
    size_t found;
    struct buf other; /* the label of a block of another kind */
};

static bool read_block(struct bytes block, struct search *search, struct error *error)
{
    BIO *bio = mem_required(BIO_new_mem_buf(block.data, (int)block.len));
    char *label = NULL;
    char *headers = NULL;
    uint8_t *data = NULL;
    long len = 0;
    bool ok = PEM_read_bio(bio, &label, &headers, &data, &len) == 1;
    if (!ok) {
        ERR_clear_error();
        error_format(error, "the PEM block is cut short or damaged");
    } else if (!ends_with(label, search->kind)) {
        buf_clear(&search->other);
        buf_add_text(&search->other, label);
    } else if (strstr(label, "ENCRYPTED") || strstr(headers, "ENCRYPTED")) {
        ok = error_set(error, "the key is encrypted; decrypt it with `openssl pkey`");
    } else if (search->found++) {
        ok = error_set(error, "a second %s, where only one is expected", search->kind);
    } else {
        buf_add(search->der, (struct bytes){data, (size_t)len});
    }
    OPENSSL_clear_free(data, (size_t)len);
    OPENSSL_free(headers);
    OPENSSL_free(label);
    BIO_free(bio);
    return ok;
}

static bool read_blocks(struct bytes text, struct search *search, struct error *error)
{
    for (const uint8_t *begin = find_begin(text); begin;) {
        const struct bytes rest = bytes_from(text, (size_t)(begin - text.data));
        const uint8_t *next = find_begin(bytes_from(rest, 1));
        if (!read_block(next ? bytes_slice(rest, 0, (size_t)(next - begin)) : rest, search, error))
            return error_wrap(error, "line %zu", line_of(text, begin));
        begin = next;
    }
    return search->found ||
           error_set(error, "expected a PEM %s, found %s", search->kind, buf_text(&search->other));
}

bool certs_pem_unwrap(struct bytes content, const char *kind, struct buf *der, struct error *error)
{
    if (content.len > CERTS_FILE_LIMIT)
        return error_set(error, "larger than the limit of %d bytes", CERTS_FILE_LIMIT);
    if (certs_der_check(content, NULL)) {
        buf_add(der, content);
        return true;
    }
    /* The text around a block may be in any encoding; the block itself is ASCII. */
    struct buf decoded = {0};
    const struct bytes text = text_decode(content, &decoded, NULL) ? buf_bytes(&decoded) : content;
    struct search search = {.kind = kind, .der = der};
    bool ok;
    if (find_begin(text))
        ok = read_blocks(text, &search, error);
    else if (bytes_starts_with(content, BYTES(CERTS_TAG_SEQUENCE)))
        ok = certs_der_check(content, error);
    else
        ok = error_set(error, "expected a %s as PEM or DER, found %s", kind,
                       content.len ? "neither" : "nothing");
    buf_free(&search.other);
    buf_free(&decoded);
    return ok;
}

void certs_drain_bio(struct buf *out, BIO *bio)
{
    char *data = NULL;
    const long len = BIO_get_mem_data(bio, &data);
    buf_add(out, (struct bytes){(const uint8_t *)data, (size_t)len});
    BIO_free(bio);
}
