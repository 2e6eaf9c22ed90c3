#include "lab/report/message_table.h"

#include <limits.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <stdlib.h>
#include <zlib.h>

#include "core/wire/wire.h"
#include "lab/input/document.h"
#include "lab/report/event_json.h"

void message_table_init(struct message_table *table)
{
    *table = (struct message_table){.summaries = mem_required(json_array()),
                                    .details = mem_required(json_array()),
                                    .open_summaries = mem_required(json_array()),
                                    .open_details = mem_required(json_array())};
}

json_t *message_table_pack(struct message_table *table, const json_t *json)
{
    struct buf text = {0};
    document_write(&text, json, JSON_COMPACT);
    uLongf len = compressBound(text.len);
    uint8_t *packed = mem_alloc(len, 1);
    if (compress(packed, &len, text.data, text.len) != Z_OK || len > INT_MAX / 2)
        mem_exhausted();
    buf_clear(&text);
    const size_t written =
        (size_t)EVP_EncodeBlock(buf_extend(&text, (len + 2) / 3 * 4 + 1), packed, (int)len);
    json_t *string = mem_required(json_stringn_nocheck((const char *)text.data, written));
    table->packed_size += written;
    free(packed);
    buf_free(&text);
    return string;
}

void message_table_close(struct message_table *table)
{
    if (!json_array_size(table->open_summaries))
        return;
    document_append(table->summaries, message_table_pack(table, table->open_summaries));
    document_append(table->details, message_table_pack(table, table->open_details));
    (void)json_array_clear(table->open_summaries);
    (void)json_array_clear(table->open_details);
}

static void digest_of(const struct trace_event *event, uint8_t digest[SHA256_DIGEST_LENGTH])
{
    struct buf all = {0};
    buf_printf(&all, "%d %d %d %p %s%c%s%c", (int)event->from, (int)event->to, (int)event->layer,
               (const void *)event->type, event->name, 0, event->text ? event->text : "", 0);
    buf_add(&all, event->bytes);
    mem_required(SHA256(all.data, all.len, digest));
    buf_free(&all);
}

size_t message_table_add(struct message_table *table, const struct trace_event *event)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    digest_of(event, digest);
    const size_t *known = map_get(&table->numbers, BYTES_OF(digest));
    if (known)
        return *known;
    const size_t number = table->numbers.count;
    map_put(&table->numbers, BYTES_OF(digest), arena_dup(&table->arena, &number, sizeof(number)));
    document_append(table->open_summaries, event_json_summary(event));
    document_append(table->open_details, event_json_detail(event));
    if (json_array_size(table->open_summaries) == MESSAGE_TABLE_BLOCK)
        message_table_close(table);
    return number;
}

void message_table_free(struct message_table *table)
{
    map_free(&table->numbers, NULL);
    arena_free(&table->arena);
    json_decref(table->summaries);
    json_decref(table->details);
    json_decref(table->open_summaries);
    json_decref(table->open_details);
    *table = (struct message_table){0};
}
