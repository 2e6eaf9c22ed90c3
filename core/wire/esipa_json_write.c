/* From ESipa's ASN.1 binding to JSON. */
#include <string.h>

#include "core/wire/esipa_json_internal.h"
#include "core/wire/esipa_json_transfer.h"

static const void *decode(struct arena *arena, const struct der_type *type, struct bytes message,
                          struct error *error)
{
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(type, arena, message, &report);
    if (!value)
        error_format(error, "%s", report.error.text);
    return value;
}

struct bytes esipa_json_write_request(struct arena *arena, const struct esipa_json_function *function,
                                      struct bytes request, struct error *error)
{
    const void *value = decode(arena, function->request, request, error);
    return value ? binding_print_with(arena, mem_required(json_object()), function->members,
                                      function->request, value, error)
                 : BYTES_NONE;
}

static json_t *body_with(json_t *execution)
{
    return mem_required(json_pack("{s{so}}", "header", "functionExecutionStatus", execution));
}

static struct bytes write_failure(struct arena *arena, const struct der_field *field, int64_t code)
{
    json_t *execution = mem_required(json_pack("{ss}", "status", "Failed"));
    esipa_json_put_status(arena, field, code, execution);
    json_t *body = body_with(execution);
    if (strcmp(field->name, PACKAGE_ERROR_KEY) == 0)
        binding_put(body, PACKAGE_ERROR_KEY, json_integer(code));
    return binding_print(arena, body);
}

struct bytes esipa_json_write_response(struct arena *arena, const struct esipa_json_function *function,
                                       struct bytes response, struct error *error)
{
    const struct der_type *type = function->response;
    const void *value = type ? decode(arena, type, response, error) : NULL;
    const struct der_field *chosen = value ? der_chosen(type, value) : NULL;
    if (!chosen) {
        if (!type || value)
            error_format(error, "%s has no such response", function->name);
        return BYTES_NONE;
    }
    if (chosen == esipa_json_error_field(type))
        return write_failure(arena, chosen, *(const int64_t *)der_member(chosen, value));
    const struct esipa_json_result *result =
        &function->results[esipa_json_holder_of(type, &function->results[1]) == chosen];
    json_t *body = body_with(json_pack("{ss}", "status", "Executed-Success"));
    if (type == TRANSFER_RESPONSE)
        return esipa_transfer_write(arena, body, value, error);
    return result->alternative ? binding_print_with(arena, body, result->members, chosen->type,
                                                    der_member(chosen, value), error)
                               : binding_print_with(arena, body, result->members, type, value, error);
}
