#include "core/base/error.h"

#include <string.h>

#include "core/base/buf.h"
#include "core/base/text.h"

/* Errors quote what peers and users sent, so the text is made safe here, once. */
static void store(struct error *error, struct buf *message)
{
    struct buf safe = {0};
    text_escape(&safe, buf_bytes(message));
    const struct bytes kept = text_truncate(buf_bytes(&safe), sizeof(error->text) - 1);
    memcpy(error->text, kept.data, kept.len);
    error->text[kept.len] = 0;
    buf_free(&safe);
    buf_free(message);
}

void error_format(struct error *error, const char *format, ...)
{
    if (!error)
        return;
    struct buf message = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&message, format, args);
    va_end(args);
    store(error, &message);
}

void error_prefix(struct error *error, const char *format, ...)
{
    if (!error)
        return;
    struct buf message = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&message, format, args);
    va_end(args);
    buf_printf(&message, ": %s", error->text);
    store(error, &message);
}
