/* The schema-driven DER codec. Each ASN.1 type of the .schema files is a C struct, named in snake case
 * (sgp32:EuiccPackageRequest is struct sgp32_euicc_package_request), and a table (..._type).
 *
 *   SEQUENCE, CHOICE, SEQUENCE OF   pointer to a struct; NULL when absent. A CHOICE has one member set,
 *                                   a SEQUENCE OF has `count` and `items`
 *   INTEGER, BOOLEAN, named bits    int64_t, bool, uint64_t; struct der_int and so on if it can be absent
 *   NULL                            bool
 *   strings, OID, X.509 objects     struct bytes; X.509 objects start with their own 30, whatever the tag
 *
 * Named numbers and bits are constants such as SGP32_ENABLE_PROFILE_RESULT_OK. docs/codec.md has examples. */
#pragma once

#include "core/base/base.h"

/* The decoder puts an absent member's DEFAULT in `value`. */
struct der_int {
    int64_t value;
    bool present;
};
struct der_bool {
    bool value;
    bool present;
};
struct der_bits {
    uint64_t value; /* ASN.1 bit n is 1 << n */
    bool present;
};
#define DER_INT(number) ((struct der_int){(number), true})
#define DER_BOOL(truth) ((struct der_bool){(truth), true})
#define DER_BITS(mask) ((struct der_bits){(mask), true})

/* The first member, `der`, of every struct: where a decoded value came from. Left zero when building.
 * A decoded value is encoded as exactly those bytes again, because signatures cover them. A copy of the
 * struct is encoded from its members, so a copy can be changed. */
struct der_source {
    const void *self;
    struct bytes tlv;
    struct bytes content;
    /* Whole TLVs that the schema does not know. In a CHOICE: the alternative, and no member is set. */
    struct bytes unknown;
};

enum der_kind {
    DER_SEQUENCE,
    DER_CHOICE,
    DER_LIST,
    DER_INTEGER,
    DER_BOOLEAN,
    DER_NAMED_BITS,
    DER_NULL,
    DER_OCTETS,
    DER_TEXT,
    DER_OID,  /* the content octets */
    DER_BITS, /* without names: the content octets, unused-bit count first */
    DER_X509,
    DER_ANY, /* the one TLV inside the tag */
};

enum der_presence {
    DER_REQUIRED,
    DER_OPTIONAL,
    DER_DEFAULT
};

struct der_field {
    const char *name;
    uint32_t tag; /* final: it replaces the type's own. 0 for a CHOICE that stands in place */
    enum der_presence presence;
    const struct der_type *type;
    size_t offset;
    struct bytes default_content;
    bool since_v1_3; /* of SGP.32: the parties read it and pass it on, but never make it */
};

struct der_type {
    const char *module;
    const char *name;
    enum der_kind kind;
    uint32_t tag;
    size_t size;
    int64_t min; /* of the value, or of the bytes, characters or items */
    int64_t max;
    bool is_iccid;
    const struct der_field *fields; /* a list has one: its item */
    size_t field_count;
    const struct text_name *names;
    const struct text_name *v1_3_names; /* those of `names` that SGP.32 v1.3 adds */
};

/* Every named type, ended by NULL. */
extern const struct der_type *const der_types[];
/* "sgp32:EuiccPackageRequest". The error suggests a near name. */
const struct der_type *der_find_type(const char *name, struct error *error);

/* Decoding */

enum {
    DER_MAX_DEPTH = 32,
    DER_MAX_NOTES = 32
};

enum der_fault {
    DER_MALFORMED,
    DER_WRONG_TAG,
    DER_MISSING_MEMBER,
    DER_OUT_OF_BOUNDS
};

/* Something accepted that is not the schema's DER: an unknown member, a padded length, and so on. */
struct der_note {
    const char *text;
    const struct der_note *next;
    bool allowed; /* the standard says how to take it: an extension, or a damaged item in a list */
};

/* The finding `irregular-encoding` for one note, after `subject` unless that is NULL. As trace_tolerate, but
 * what is allowed is never refused. */
MUST_CHECK bool der_tolerate(const struct trace *trace, enum party witness, enum party culprit,
                             const char *subject, const struct der_note *note, struct error *refusal);
/* The same for every note of a list. */
MUST_CHECK bool der_tolerate_all(const struct trace *trace, enum party witness, enum party culprit,
                                 const char *subject, const struct der_note *notes, struct error *refusal);

/* Starts as {0}, or with the option set. */
struct der_report {
    /* Option: an item of a list of CHOICE that does not decode is kept as an unknown alternative. */
    bool keep_damaged_items;

    const struct der_note *notes; /* in the arena; the first DER_MAX_NOTES */
    size_t note_count;
    size_t unknown_count;

    /* On failure: */
    enum der_fault fault;
    const char *member; /* its ASN.1 name */
    size_t offset;
    struct error error; /* path, offset and cause */
};

/* `input` is exactly one value. The result lives in the arena and points into `input`.
 * NULL on failure. `report` may be NULL. */
MUST_CHECK const void *der_decode(const struct der_type *type, struct arena *arena, struct bytes input,
                                  struct der_report *report);
#define DER_DECODE(name, arena, input, report)                                                               \
    ((const struct name *)der_decode(&name##_type, (arena), (input), (report)))

/* Whether a value of the type can start with that tag. */
bool der_starts_with(const struct der_type *type, uint32_t tag);
/* The named types that `input` decodes as, likeliest first. With none, the error is that of the best try. */
size_t der_guess(struct bytes input, const struct der_type **types, size_t capacity, struct error *error);

/* Encoding: strict DER. Fails, naming the member, if the value breaks the schema. */

MUST_CHECK bool der_append(const struct der_type *type, const void *value, struct buf *out,
                           struct error *error);
/* Absent on failure. */
MUST_CHECK struct bytes der_encode(const struct der_type *type, struct arena *arena, const void *value,
                                   struct error *error);
/* Does not compile unless `value` points to that struct. */
#define DER_TYPED(name, value) _Generic((value), struct name * : (value), const struct name * : (value))
#define DER_APPEND(name, value, out, error) der_append(&name##_type, DER_TYPED(name, value), (out), (error))
#define DER_ENCODE(name, arena, value, error)                                                                \
    der_encode(&name##_type, (arena), DER_TYPED(name, value), (error))

/* Walking a value whose type is known only at run time. A value is a pointer to its struct, int64_t,
 * bool, uint64_t or struct bytes. */

/* NULL if absent. */
const void *der_member(const struct der_field *field, const void *parent);
/* The member that is set in a CHOICE; NULL for an unknown alternative. */
const struct der_field *der_chosen(const struct der_type *type, const void *value);
size_t der_item_count(const void *list);
const void *der_item(const struct der_type *type, const void *list, size_t index);

/* Tag lists (5C), which ask for members of a SEQUENCE by their tags. */

/* A set of members: DER_MEMBER(sgp32_profile_info, iccid) | ... For types with up to 64 of them. */
typedef uint64_t der_members;
#define DER_MEMBER(name, member) der_member_at(&name##_type, offsetof(struct name, member))
der_members der_member_at(const struct der_type *type, size_t offset);
/* False if the list is cut inside a tag. `strangers` counts the tags that are no member's in v1.2. */
MUST_CHECK bool der_read_tag_list(const struct der_type *type, struct bytes tag_list, der_members *members,
                                  size_t *strangers);
struct bytes der_write_tag_list(const struct der_type *type, struct arena *arena, der_members members);
/* Makes every other member of `value` absent. */
void der_keep_members(const struct der_type *type, void *value, der_members members);
