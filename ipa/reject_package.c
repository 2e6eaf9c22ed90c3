/* The answer to a package that cannot be used (SGP.32 5.14.6), so that the eIM does not wait for a result. */
#include <string.h>

#include "ipa/package.h"

const struct sgp32_eim_package_result *ipa_package_error(struct arena *arena, struct bytes eim_transaction_id,
                                                         int64_t code)
{
    const struct sgp32_eim_package_result_response_error *error =
        ARENA_VALUE(arena, struct sgp32_eim_package_result_response_error,
                    .eim_transaction_id = eim_transaction_id, .eim_package_result_error_code = code);
    return ARENA_VALUE(arena, struct sgp32_eim_package_result, .eim_package_result_response_error = error);
}

/* As tlv_find, but an object that is cut short gives what there is of it. */
static struct bytes find_partial(struct bytes objects, uint32_t wanted)
{
    uint32_t tag = 0;
    size_t len = 0;
    for (struct tlv_reader reader = tlv_reader_of(objects); tlv_read_header(&reader, &tag, &len, NULL);
         reader.rest = bytes_from(reader.rest, len))
        if (tag == wanted)
            return bytes_slice(reader.rest, 0, len);
    return BYTES_NONE;
}

/* Looks where the schema puts it, whatever is damaged after it. */
static struct bytes find_transaction_id(const struct der_type *type, struct bytes content)
{
    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        struct bytes id = BYTES_NONE;
        if (field->type->kind == DER_SEQUENCE) {
            id = find_transaction_id(field->type, find_partial(content, field->tag));
        } else if (strcmp(field->name, "eimTransactionId") == 0) {
            id = tlv_find(content, field->tag);
            if ((int64_t)id.len < field->type->min || (int64_t)id.len > field->type->max)
                id = BYTES_NONE;
        }
        if (id.data)
            return id;
    }
    return BYTES_NONE;
}

const struct sgp32_eim_package_result *ipa_reject_package(const struct ipa_job *job,
                                                          const struct der_type *type, struct bytes response,
                                                          const char *cause)
{
    struct tlv_reader reader = tlv_reader_of(response);
    struct tlv outer;
    if (!tlv_read(&reader, &outer, NULL) || reader.rest.len || outer.tag != type->tag)
        return NULL;
    reader = tlv_reader_of(outer.value);
    uint32_t tag = 0;
    if (!tlv_read_tag(&reader, &tag, NULL))
        return NULL;

    for (size_t i = 0; i < type->field_count; i++) {
        const struct der_field *field = &type->fields[i];
        if (field->tag != tag)
            continue;
        if (field->type->kind != DER_SEQUENCE)
            return NULL;
        trace_finding(job->trace, PARTY_IPA, PARTY_EIM, "invalid-package", "%s", cause);
        return ipa_package_error(job->arena, find_transaction_id(field->type, find_partial(outer.value, tag)),
                                 SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_INVALID_PACKAGE_FORMAT);
    }
    trace_finding(job->trace, PARTY_IPA, PARTY_EIM, "unknown-package",
                  "tag %02X is not that of an eIM package", tag);
    return ipa_package_error(job->arena, BYTES_NONE, SGP32_EIM_PACKAGE_RESULT_ERROR_CODE_UNKNOWN_PACKAGE);
}
