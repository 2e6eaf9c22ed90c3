/* The fields of a DER message. The walk follows the bytes and takes its names from the schema, so that a
 * message which does not decode still shows all that can be told of it. */
#include "lab/input/document.h"
#include "lab/report/field_tree.h"

enum {
    SHOWN_BYTES = 32,
    MOST_FIELDS = 20000
};

struct walk {
    const struct field_tree *tree;
    struct arena arena;
    size_t fields;
};

static json_t *add(struct walk *walk, json_t *siblings, const char *name, struct bytes place,
                   const char *value)
{
    walk->fields++;
    return field_tree_add(walk->tree, siblings, name, place, value);
}

/* What cannot be read, or is too much, becomes one last field. */
static bool read_next(struct walk *walk, json_t *siblings, struct tlv_reader *reader, struct tlv *tlv)
{
    if (!reader->rest.len)
        return false;
    if (walk->fields < MOST_FIELDS && tlv_read(reader, tlv, NULL))
        return true;
    add(walk, siblings, "(the rest)", reader->rest, field_tree_hex(&walk->arena, reader->rest));
    return false;
}

static void add_nameless(struct walk *walk, json_t *siblings, const struct tlv *tlv, unsigned depth)
{
    const bool nested = tlv_is_constructed(tlv->tag) && depth < DER_MAX_DEPTH;
    json_t *field = add(walk, siblings, arena_printf(&walk->arena, "tag %02X", tlv->tag), tlv->whole,
                        nested ? NULL : field_tree_hex(&walk->arena, tlv->value));
    json_t *children = nested ? field_tree_children(field) : NULL;
    struct tlv inner;
    for (struct tlv_reader reader = tlv_reader_of(tlv->value);
         nested && read_next(walk, children, &reader, &inner);)
        add_nameless(walk, children, &inner, depth + 1);
}

static bool takes(const struct der_field *field, uint32_t tag)
{
    return field->tag ? field->tag == tag : der_starts_with(field->type, tag);
}

/* Tags repeat within a SEQUENCE, so the search starts after the last member found. */
static const struct der_field *find_field(const struct der_type *type, size_t *next, uint32_t tag)
{
    for (size_t step = 0; step < type->field_count; step++) {
        const size_t i = (*next + step) % type->field_count;
        if (takes(&type->fields[i], tag)) {
            *next = i + 1;
            return &type->fields[i];
        }
    }
    return NULL;
}

static const char *scalar_text(struct arena *arena, const struct der_type *type, const struct tlv *tlv)
{
    struct der_type retagged = *type;
    retagged.tag = tlv->tag;
    const void *value = der_decode(&retagged, arena, tlv->whole, NULL);
    if (!value)
        return arena_printf(arena, "%s (not valid)", field_tree_hex(arena, tlv->value));
    if (type->kind == DER_X509)
        return arena_printf(arena, "X.509, %zu bytes", tlv->whole.len);
    struct buf text = {0};
    der_dump_scalar(&text, type, value, SHOWN_BYTES);
    const char *kept = arena_text(arena, buf_bytes(&text));
    buf_free(&text);
    return kept;
}

static void add_value(struct walk *walk, json_t *siblings, const char *name, const struct der_field *field,
                      const struct tlv *tlv)
{
    const struct der_type *type = field->type;
    if (type->kind != DER_SEQUENCE && type->kind != DER_CHOICE && type->kind != DER_LIST) {
        add(walk, siblings, name, tlv->whole, scalar_text(&walk->arena, type, tlv));
        return;
    }
    /* A CHOICE without a tag has the bytes of its alternative. */
    struct tlv_reader reader = tlv_reader_of(field->tag ? tlv->value : tlv->whole);
    json_t *children =
        field_tree_children(add(walk, siblings, name, tlv->whole, reader.rest.len ? NULL : "(empty)"));
    struct tlv inner;
    for (size_t index = 0, next = 0; read_next(walk, children, &reader, &inner); index++) {
        const struct der_field *member = find_field(type, &next, inner.tag);
        if (!member)
            add_nameless(walk, children, &inner, 0);
        else if (type->kind == DER_LIST)
            add_value(walk, children, arena_printf(&walk->arena, "[%zu]", index), member, &inner);
        else
            add_value(walk, children, member->name, member, &inner);
    }
}

static void add_all(const struct field_tree *tree, const struct der_type *type)
{
    struct walk walk = {.tree = tree};
    struct tlv tlv;
    for (struct tlv_reader reader = tlv_reader_of(tree->message);
         read_next(&walk, tree->fields, &reader, &tlv); type = NULL) {
        if (type && der_starts_with(type, tlv.tag))
            add_value(&walk, tree->fields, type->name, &(struct der_field){.tag = type->tag, .type = type},
                      &tlv);
        else
            add_nameless(&walk, tree->fields, &tlv, 0);
    }
    arena_free(&walk.arena);
}

void field_tree_add_tlvs(const struct field_tree *tree)
{
    add_all(tree, NULL);
}

void field_tree_add_der(const struct field_tree *tree, const struct der_type *type)
{
    struct arena arena = {0};
    struct der_report report = {.keep_damaged_items = true};
    if (!der_decode(type, &arena, tree->message, &report))
        document_append(tree->notes, document_text(report.error.text));
    for (const struct der_note *note = report.notes; note; note = note->next)
        document_append(tree->notes, document_text(note->text));
    arena_free(&arena);
    add_all(tree, type);
}
