/* Access rules: referenced, in the expanded format (TS 102 221 9.2.4, 9.2.7; ISO 7816-4). A rule is a run of
 * access modes, each followed by the conditions that must all hold. What it does not list is refused. */
#include "core/wire/wire.h"
#include "euicc/uicc/pins.h"

enum {
    TAG_MODES = 0x80,
    TAG_INSTRUCTION = 0x84,
    TAG_LAST_MODE = 0x8F,
    TAG_ALWAYS = 0x90,
    TAG_ANY_OF = 0xA0,
    TAG_AUTHENTICATION = 0xA4,
    TAG_ALL_OF = 0xAF,
    TAG_KEY_REFERENCE = 0x83,

    MODE_READ = 0x01,
    MAX_NESTING = 8,
};

struct bytes uicc_access_rule(const struct uicc_tree *tree, const struct uicc_file *file)
{
    const struct uicc_file *arr = NULL;
    for (const struct uicc_file *df = file->parent ? file->parent : file; df && !arr; df = df->parent)
        arr = uicc_child(tree->image, df, file->arr_id);
    if (!arr || !uicc_has_records(arr) || !file->arr_record ||
        file->arr_record > arr->body.len / arr->record_len)
        return BYTES_NONE;
    return bytes_slice(uicc_content(tree, arr), (size_t)(file->arr_record - 1) * arr->record_len,
                       arr->record_len);
}

static bool is_mode(uint32_t tag)
{
    return tag >= TAG_MODES && tag <= TAG_LAST_MODE;
}

static bool covers_reading(const struct tlv *mode, uint8_t ins)
{
    if (mode->tag == TAG_MODES)
        return mode->value.len == 1 && (mode->value.data[0] & MODE_READ);
    for (size_t i = 0; mode->tag == TAG_INSTRUCTION && i < mode->value.len; i++)
        if (mode->value.data[i] == ins)
            return true;
    return false;
}

/* The conditions of the next mode that covers reading; absent if there is no more. */
static struct bytes next_conditions(struct tlv_reader *reader, uint8_t ins)
{
    struct tlv object;
    bool covered = false;
    while (tlv_read(reader, &object, NULL)) {
        covered = is_mode(object.tag) && (covered || covers_reading(&object, ins));
        struct bytes conditions = {reader->rest.data, 0};
        for (struct tlv_reader ahead = *reader;
             covered && tlv_read(&ahead, &object, NULL) && !is_mode(object.tag);) {
            conditions.len += object.whole.len;
            *reader = ahead;
        }
        if (conditions.len)
            return conditions;
    }
    return BYTES_NONE;
}

static struct bytes key_of(const struct tlv *condition)
{
    const struct bytes key =
        condition->tag == TAG_AUTHENTICATION ? tlv_find(condition->value, TAG_KEY_REFERENCE) : BYTES_NONE;
    return key.len == 1 ? key : BYTES_NONE;
}

static bool is_group(const struct tlv *condition, unsigned depth)
{
    return (condition->tag == TAG_ANY_OF || condition->tag == TAG_ALL_OF) && condition->value.len &&
           depth < MAX_NESTING;
}

struct reader_of_file {
    const struct uicc_tree *tree;
    const struct uicc_verified *verified;
    const struct uicc_file *df;
};

static bool key_holds(const struct reader_of_file *who, uint8_t reference)
{
    const struct uicc_pin *pin = uicc_find_pin(who->tree, who->df, reference);
    return pin && (!(pin->attributes & UICC_PIN_ENABLED) ||
                   who->verified->pins[pin - uicc_pins_of(who->tree).items]);
}

static bool conditions_hold(const struct reader_of_file *who, struct bytes conditions, bool all,
                            unsigned depth)
{
    struct tlv_reader reader = tlv_reader_of(conditions);
    while (reader.rest.len) {
        struct tlv condition;
        if (!tlv_read(&reader, &condition, NULL))
            return false;
        const struct bytes key = key_of(&condition);
        const bool holds = condition.tag == TAG_ALWAYS || (key.data && key_holds(who, key.data[0])) ||
                           (is_group(&condition, depth) &&
                            conditions_hold(who, condition.value, condition.tag == TAG_ALL_OF, depth + 1));
        if (holds != all)
            return holds;
    }
    return all;
}

bool uicc_may_read(const struct uicc_tree *tree, const struct uicc_verified *verified,
                   const struct uicc_file *ef, uint8_t ins)
{
    const struct reader_of_file who = {tree, verified, ef->parent};
    struct tlv_reader reader = tlv_reader_of(uicc_objects(uicc_access_rule(tree, ef)));
    for (struct bytes conditions; (conditions = next_conditions(&reader, ins)).data;)
        if (conditions_hold(&who, conditions, true, 0))
            return true;
    return false;
}

static void describe_conditions(struct buf *out, struct bytes conditions, bool all, unsigned depth)
{
    struct tlv_reader reader = tlv_reader_of(conditions);
    struct tlv condition;
    for (bool first = true; tlv_read(&reader, &condition, NULL); first = false) {
        const bool alone = first && !reader.rest.len && !depth;
        if (!first)
            buf_add_text(out, all ? " and " : " or ");
        if (key_of(&condition).data) {
            buf_add_hex(out, key_of(&condition));
        } else if (is_group(&condition, depth)) {
            buf_add_text(out, alone ? "" : "(");
            describe_conditions(out, condition.value, condition.tag == TAG_ALL_OF, depth + 1);
            buf_add_text(out, alone ? "" : ")");
        } else {
            buf_add_text(out, condition.tag == TAG_ALWAYS ? "always" : "never");
        }
    }
}

void uicc_describe_read_rule(struct buf *out, struct bytes rule)
{
    const size_t start = out->len;
    struct tlv_reader reader = tlv_reader_of(uicc_objects(rule));
    for (struct bytes conditions; (conditions = next_conditions(&reader, INS_READ_BINARY)).data;) {
        buf_add_text(out, out->len > start ? " or " : "");
        describe_conditions(out, conditions, true, 0);
    }
    if (out->len == start)
        buf_add_text(out, "never");
}
