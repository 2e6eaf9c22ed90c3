/* The memory as bytes: one TLV that holds a fixed run of numbers and strings, and four more for each eIM,
 * with further runs for an outage of both profiles and for an eIM that has triggered a download or gets
 * compact forms. The same walk writes and reads it. */
#include <inttypes.h>

#include "ipa/memory.h"

/* Far beyond any clock, and far from overflowing. */
#define LATEST (INT64_MAX / 4)

enum {
    FORMAT_VERSION = 1,
    TAG_MEMORY = 0x70,
    TAG_NUMBER = 0x80,
    TAG_STRING = 0x81,   /* empty for one that is absent */
    TAG_DOWNLOAD = 0x82, /* empty: the run follows it */
    TAG_ROUNDS = 0x83,   /* likewise */
    TAG_TOLD = 0x84,     /* likewise */
    NUMBER_LEN = 8,
    ALL_CAUSES = (2 << SGP32_STATE_CHANGE_CAUSE_DEVICE_CHANGE) - 1,
};

struct walk {
    struct buf *out; /* NULL when reading */
    struct tlv_reader in;
    bool failed; /* from then on nothing is read */
    struct error *error;
};

static struct bytes take(struct walk *walk, uint32_t tag, const char *name)
{
    const size_t offset = tlv_offset(&walk->in);
    struct tlv tlv = {0};
    if (walk->failed)
        return BYTES_NONE;
    if (!tlv_read(&walk->in, &tlv, walk->error))
        error_prefix(walk->error, "%s", name);
    else if (tlv.tag != tag || (tag == TAG_NUMBER && tlv.value.len != NUMBER_LEN))
        error_format(walk->error, "%s: offset %zu: something else stands in its place", name, offset);
    else
        return tlv.value;
    walk->failed = true;
    return BYTES_NONE;
}

/* Returns the value written or read. */
static int64_t number(struct walk *walk, const char *name, int64_t value, int64_t min, int64_t max)
{
    if (walk->out) {
        uint8_t coded[NUMBER_LEN];
        for (size_t i = 0; i < NUMBER_LEN; i++)
            coded[i] = (uint8_t)((uint64_t)value >> 8 * (NUMBER_LEN - 1 - i));
        tlv_put(walk->out, TAG_NUMBER, BYTES_OF(coded));
        return value;
    }
    const size_t offset = tlv_offset(&walk->in);
    const struct bytes coded = take(walk, TAG_NUMBER, name);
    uint64_t bits = 0;
    for (size_t i = 0; i < coded.len; i++)
        bits = bits << 8 | coded.data[i];
    const int64_t found = (int64_t)bits;
    if (!walk->failed && (found < min || found > max)) {
        error_format(walk->error, "%s: offset %zu: %" PRId64 " is not from %" PRId64 " to %" PRId64, name,
                     offset, found, min, max);
        walk->failed = true;
    }
    return walk->failed ? value : found;
}

static void string(struct walk *walk, const char *name, struct bytes *owned)
{
    if (walk->out) {
        tlv_put(walk->out, TAG_STRING, *owned);
        return;
    }
    const struct bytes value = take(walk, TAG_STRING, name);
    bytes_assign(owned, value.len ? value : BYTES_NONE);
}

/* Whether an optional run follows; `present` says so when writing. */
static bool optional_run(struct walk *walk, uint8_t tag, const char *name, bool present)
{
    if (walk->out ? !present : !bytes_starts_with(walk->in.rest, BYTES(tag)))
        return false;
    if (walk->out)
        tlv_put(walk->out, tag, BYTES_EMPTY);
    else
        take(walk, tag, name);
    return true;
}

static void walk_head(struct walk *walk, struct ipa_memory *memory)
{
    struct ipa_rollback *rollback = &memory->rollback;
    struct ipa_fallback *fallback = &memory->fallback;
    number(walk, "format version", FORMAT_VERSION, FORMAT_VERSION, FORMAT_VERSION);
    memory->newcomer_causes = (uint8_t)number(walk, "causes", memory->newcomer_causes, 0, ALL_CAUSES);
    string(walk, "IMEI", &memory->imei);
    rollback->state = (enum ipa_rollback_state)number(walk, "rollback state", rollback->state,
                                                      IPA_ROLLBACK_NONE, IPA_ROLLBACK_ORDERED);
    string(walk, "rollback eimId", &rollback->eim_id);
    rollback->counter = number(walk, "rollback counter", rollback->counter, INT64_MIN, INT64_MAX);
    string(walk, "rollback ICCID", &rollback->iccid);
    rollback->waited.elapsed = number(walk, "rollback wait", rollback->waited.elapsed, 0, LATEST);
    string(walk, "rollback result", &rollback->result);
    fallback->state = (enum ipa_fallback_state)number(walk, "fallback state", fallback->state,
                                                      IPA_FALLBACK_NONE, IPA_FALLBACK_RETURNING);
    fallback->return_due = number(walk, "time of return", fallback->return_due, 0, CLOCK_NEVER);
    fallback->outage.elapsed = number(walk, "outage", fallback->outage.elapsed, 0, LATEST);
    if (optional_run(walk, TAG_ROUNDS, "rounds of fallback", fallback->vain_rounds))
        fallback->vain_rounds =
            (uint8_t)number(walk, "rounds of fallback", fallback->vain_rounds, 1, IPA_VAIN_ROUNDS);
}

static void walk_download(struct walk *walk, struct ipa_download_record *record)
{
    if (!optional_run(walk, TAG_DOWNLOAD, "a download", record->trigger.data || record->owed.data))
        return;
    string(walk, "a download's trigger", &record->trigger);
    string(walk, "a download's success", &record->success);
    string(walk, "a download's result", &record->owed);
    string(walk, "a download's transactionId", &record->transaction_id);
    record->running = number(walk, "a download's state", record->running, false, true);
    record->restarts = (uint8_t)number(walk, "a download's restarts", record->restarts, 0, IPA_RESTARTS);
}

/* But for its id. */
static void walk_contact(struct walk *walk, struct ipa_contact *contact)
{
    contact->causes = (uint8_t)number(walk, "an eIM's causes", contact->causes, 0, ALL_CAUSES);
    string(walk, "an eIM's former configuration", &contact->former);
    contact->former_since = number(walk, "the time of an eCO", contact->former_since, 0, LATEST);
    walk_download(walk, &contact->download);
    if (optional_run(walk, TAG_TOLD, "what an eIM has read", contact->told))
        contact->told = (uint8_t)number(walk, "what an eIM has read", contact->told, 1, UINT8_MAX);
}

void ipa_memory_commit(struct ipa_memory *memory)
{
    if (!memory->save)
        return;
    struct buf state = {0};
    struct walk walk = {.out = &state};
    walk_head(&walk, memory);
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next) {
        string(&walk, "eimId", &contact->id);
        walk_contact(&walk, contact);
    }
    tlv_wrap(&state, 0, TAG_MEMORY);
    if (!bytes_equal(buf_bytes(&state), memory->last_saved)) {
        bytes_assign(&memory->last_saved, buf_bytes(&state));
        memory->save(memory->save_context, memory->last_saved);
    }
    buf_free(&state);
}

bool ipa_memory_restore(struct ipa_memory *memory, struct bytes state, struct error *error)
{
    struct walk walk = {.in = tlv_reader_of(state), .error = error};
    const struct bytes content = take(&walk, TAG_MEMORY, "the whole");
    if (!walk.failed && walk.in.rest.len)
        return error_set(error, "offset %zu: more follows its end", tlv_offset(&walk.in));
    walk.in.rest = walk.failed ? state : content;
    walk_head(&walk, memory);
    while (!walk.failed && walk.in.rest.len)
        walk_contact(&walk, ipa_meet_contact(memory, take(&walk, TAG_STRING, "eimId")));
    bytes_assign(&memory->last_saved, state);
    return !walk.failed;
}
