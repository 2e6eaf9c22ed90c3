/* The messages of a whole report, each kept once however often it was sent. They are packed in blocks, so
 * that the page unpacks only what it shows. */
#pragma once

#include <jansson.h>

#include "core/base/base.h"

enum {
    MESSAGE_TABLE_BLOCK = 256
};

struct message_table {
    struct map numbers; /* by digest */
    struct arena arena;
    json_t *summaries; /* arrays of packed blocks, of what event_json_summary and event_json_detail give */
    json_t *details;
    json_t *open_summaries; /* the block that is being filled */
    json_t *open_details;
    size_t packed_size; /* of all that message_table_pack has made */
};

void message_table_init(struct message_table *table);
/* The message's number, from 0. Its time plays no part. */
size_t message_table_add(struct message_table *table, const struct trace_event *event);
/* Packs the last block. No message may be added afterwards. */
void message_table_close(struct message_table *table);
/* A string: base64 of the zlib stream of that JSON. The caller owns the reference. */
NEVER_NULL json_t *message_table_pack(struct message_table *table, const json_t *json);
void message_table_free(struct message_table *table);
