#include "lab/fault/describe.h"

static const char *const value_names[] = {
    [FAULT_NUMBER] = "number",     [FAULT_TEXT] = "text", [FAULT_FLAG] = "flag",
    [FAULT_DURATION] = "duration", [FAULT_HEX] = "hex",   [FAULT_OBJECT] = "object",
    [FAULT_ARRAY] = "array",       [FAULT_ANY] = "value",
};

static json_t *describe_parameter(const struct fault_parameter *parameter)
{
    json_t *json = mem_required(
        json_pack("{s:s, s:s, s:s, s:b}", "name", parameter->name, "type", value_names[parameter->value],
                  "summary", parameter->summary ? parameter->summary : "", "required", parameter->required));
    if (parameter->fallback)
        document_set(json, "default", fault_parse_quoted(parameter->fallback));
    if (parameter->value == FAULT_NUMBER) {
        document_set(json, "minimum", json_integer(parameter->min));
        document_set(json, "maximum", json_integer(parameter->max));
    }
    if (parameter->choices)
        document_set(json, "choices", json_array());
    for (const char *const *choice = parameter->choices; choice && *choice; choice++)
        document_append(json_object_get(json, "choices"), json_string(*choice));
    return json;
}

json_t *fault_describe(const struct fault_kind *kind)
{
    json_t *parameters = mem_required(json_array());
    for (const struct fault_parameter *own = kind->parameters; own && own->name; own++)
        document_append(parameters, describe_parameter(own));
    for (const struct fault_parameter *common = fault_common_parameters; common->name; common++)
        if (fault_takes(kind, common))
            document_append(parameters, describe_parameter(common));
    json_t *json = mem_required(json_pack("{s:s, s:s, s:s, s:o}", "name", kind->name, "where",
                                          text_name_of(fault_seam_names, kind->seam), "summary",
                                          kind->summary, "parameters", parameters));
    if (kind->made_of)
        document_set(json, "madeOf", fault_parse_quoted(kind->made_of));
    return json;
}

json_t *fault_describe_all(void)
{
    json_t *all = mem_required(json_array());
    const struct fault_kind *kind = NULL;
    for (const struct text_name *seam = fault_seam_names; seam->name; seam++)
        for (size_t i = 0; (kind = fault_kind_at(i)); i++)
            if (kind->seam == seam->value)
                document_append(all, fault_describe(kind));
    return all;
}
