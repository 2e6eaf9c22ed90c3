#include "lab/check/eim/bench.h"

#include "lab/input/document.h"

enum {
    MOMENTS_IN_PATIENCE = 100,
    LINGERING_MOMENTS = 5,
};

json_t *eim_bench_pack(struct check *check, const char *format, ...)
{
    va_list args;
    json_error_t why;
    va_start(args, format);
    json_t *json = json_vpack_ex(&why, 0, format, args);
    va_end(args);
    if (!json)
        check_abort(check, "the case cannot make %s: %s", format, why.text);
    return check_keep(check, json);
}

struct bytes eim_bench_encode(struct check *check, const struct der_type *type, const json_t *json)
{
    struct error error;
    const void *value = der_from_json(type, check_arena(check), json, DER_JSON_PRINTED, type->name, &error);
    const struct bytes bytes = value ? der_encode(type, check_arena(check), value, &error) : BYTES_NONE;
    if (!bytes.data)
        check_abort(check, "the case cannot write its message: %s", error.text);
    return bytes;
}

const char *eim_bench_text(struct check *check, const json_t *json)
{
    if (!json)
        return "(absent)";
    struct buf text = {0};
    document_write(&text, json, JSON_ENCODE_ANY);
    const char *copy = arena_text(check_arena(check), buf_bytes(&text));
    buf_free(&text);
    return copy;
}

json_t *eim_bench_member(struct check *check, const char *what, const json_t *json, const char *path)
{
    json_t *member = check_member(json, path);
    if (!member)
        check_fail(check, what, path, "%.300s", eim_bench_text(check, json));
    return member;
}

millis eim_bench_deadline(const struct check *check)
{
    const struct eim_bench *bench = eim_bench_of(check);
    return bench->world.clock.now + bench->target->patience;
}

bool eim_bench_wait(struct check *check, millis deadline)
{
    struct eim_bench *bench = eim_bench_of(check);
    struct error error;
    if (bench->world.clock.now >= deadline)
        return false;
    if (!world_run(&bench->world, 1 + bench->target->patience / MOMENTS_IN_PATIENCE, &error))
        check_abort(check, "%s", error.text);
    return true;
}

void eim_bench_linger(struct check *check)
{
    const struct eim_bench *bench = eim_bench_of(check);
    const millis end =
        bench->world.clock.now + bench->target->patience * LINGERING_MOMENTS / MOMENTS_IN_PATIENCE;
    while (eim_bench_wait(check, end))
        continue;
}
