/* The faults that act on messages, and what is checked when one is set. messages.c is where they strike. */
#include <string.h>

#include "lab/fault/edit.h"
#include "lab/fault/messages.h"
#include "lab/input/validate.h"

enum {
    MAX_NAMESAKES = 8
};

static bool is_for_response(const json_t *fault)
{
    const char *part = document_string(fault, "part");
    return part && strcmp(part, "response") == 0;
}

static bool no_function(const json_t *fault, struct error *error)
{
    const char *name = document_string(fault, "function");
    const char *layer = document_string(fault, "layer");
    struct text_suggestion suggestion = {.word = name};
    for (const struct fault_function *function = fault_functions; name && function->name; function++)
        text_suggest(&suggestion, function->name);
    if (name && !suggestion.best)
        return error_set(error, "unknown function \"%s\"; use the name that the trace shows", name);
    if (name && strcmp(suggestion.best, name) != 0)
        return error_set(error, "unknown function \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    return error_set(error, "the %s has no %s%s%s", document_string(fault, "by"), name ? name : "function",
                     layer ? " in " : "", layer ? layer : "");
}

/* The types of the messages that it selects, as far as there is room. */
static size_t selected_types(const json_t *fault, const struct der_type *types[MAX_NAMESAKES],
                             struct error *error)
{
    const bool response = is_for_response(fault);
    size_t count = 0;
    bool known = false;
    for (const struct fault_function *function = fault_functions; function->name && count < MAX_NAMESAKES;
         function++) {
        if (!messages_select(fault, function))
            continue;
        known = true;
        if (!response || function->response)
            types[count++] = response ? function->response : function->request;
    }
    if (!known)
        (void)no_function(fault, error);
    else if (!count)
        error_format(error, "%s has no response", document_string(fault, "function"));
    return count;
}

static bool check_selectors(const json_t *fault, struct error *error)
{
    const struct der_type *types[MAX_NAMESAKES];
    return selected_types(fault, types, error) > 0;
}

static bool check_edit(const json_t *fault, struct error *error)
{
    const struct der_type *types[MAX_NAMESAKES];
    const size_t count = selected_types(fault, types, error);
    return count && edit_check(fault, types, count, error);
}

static bool check_sw(const json_t *fault, bool is_response, struct error *error)
{
    struct arena arena = {0};
    const struct bytes sw = validated_hex(&arena, fault, "sw");
    const bool given = sw.data != NULL;
    const bool sound = given && sw.len == 2 && sw.data[0];
    arena_free(&arena);
    bool of_es10 = false;
    for (const struct fault_function *function = fault_functions; function->name; function++)
        of_es10 = of_es10 || (function->layer == TRACE_ES10 && messages_select(fault, function));
    if (given && !(is_response && of_es10))
        return error_set(error, "only a card's response has \"sw\"");
    return !given || sound || error_set(error, "\"sw\": expected two bytes, such as \"6A80\"");
}

static bool check_raw(const json_t *fault, struct error *error)
{
    if (!json_object_get(fault, "bytes") && !json_object_get(fault, "sw"))
        return error_set(error, "give \"bytes\", or for a card's response \"sw\"");
    return check_selectors(fault, error) && check_sw(fault, is_for_response(fault), error);
}

static bool check_swallow(const json_t *fault, struct error *error)
{
    if (!check_selectors(fault, error) || !check_sw(fault, true, error))
        return false;
    if (json_object_get(fault, "answer") && json_object_get(fault, "bytes"))
        return error_set(error, "give \"answer\" or \"bytes\", not both");
    struct arena arena = {0};
    bool ok = false;
    struct error *first = error;
    for (const struct fault_function *function = fault_functions; !ok && function->name; function++) {
        if (messages_select(fault, function)) {
            ok = messages_answer(&arena, fault, function, first).data != NULL;
            first = NULL;
        }
    }
    arena_free(&arena);
    return ok || error_wrap(error, "\"answer\"");
}

#define SELECTORS(function_is_required)                                                                      \
    {"by", FAULT_TEXT, "the party that commits it, on what it sends or receives", .required = true,          \
     .choices = FAULT_CHOICES("euicc", "ipa", "eim", "smdp")},                                               \
        {"function", FAULT_TEXT, "as the trace names it", .required = (function_is_required)},               \
        {"layer", FAULT_TEXT, "if several have a function of that name",                                     \
         .choices = FAULT_CHOICES("es10", "esipa", "es9")},                                                  \
        {"when", FAULT_OBJECT, .summary = "a pattern that the message must match"},                          \
    {                                                                                                        \
        "request", FAULT_OBJECT, .summary = "a pattern that the request must match"                          \
    }
#define PART                                                                                                 \
    {                                                                                                        \
        "part", FAULT_TEXT, "which message of the call", .required = true,                                   \
                                                         .choices = FAULT_CHOICES("request", "response")     \
    }
#define STATUS_WORD                                                                                          \
    {                                                                                                        \
        "sw", FAULT_HEX, .summary = "the card's status word; without this, 9000"                             \
    }
#define SIGNING                                                                                              \
    {"sign", FAULT_FLAG, .summary = "sign again what has changed, and fill signatures that are empty"},      \
    {                                                                                                        \
        "token", FAULT_NUMBER, "the association token to sign with, if it cannot be found", .max = INT64_MAX \
    }

const struct fault_kind fault_message_kinds[] = {
    {"edit-message", SEAM_MESSAGE, "Members of a message are set, added, removed or damaged",
     FAULT_PARAMETERS(SELECTORS(true), PART, {"set", FAULT_OBJECT, .summary = "new values by their paths"},
                      {"add", FAULT_OBJECT, .summary = "further items by the paths of their lists"},
                      {"remove", FAULT_ARRAY, .summary = "the paths of members to leave out"},
                      {"flip", FAULT_ARRAY, .summary = "the paths of members whose last bit is to change"},
                      SIGNING),
     .check = check_edit, .changed = messages_connect},
    {"raw-message", SEAM_MESSAGE, "Other bytes stand in place of a message",
     FAULT_PARAMETERS(SELECTORS(false), PART, {"bytes", FAULT_HEX, .summary = "the whole message"},
                      STATUS_WORD),
     .check = check_raw, .changed = messages_connect},
    {"replay-message", SEAM_MESSAGE,
     "The last such message that passed unchanged comes again in place of a new one",
     FAULT_PARAMETERS(SELECTORS(true), PART), .check = check_selectors, .changed = messages_connect},
    {"swallow-message", SEAM_MESSAGE,
     "A request is not made, or not run, and a made-up response stands for its answer",
     FAULT_PARAMETERS(SELECTORS(false),
                      {"part", FAULT_TEXT, "which message of the call", .choices = FAULT_CHOICES("request")},
                      {"answer", FAULT_ANY, .summary = "the response, as a value"},
                      {"bytes", FAULT_HEX, .summary = "the response, as it is; with neither, it is empty"},
                      STATUS_WORD, SIGNING),
     .check = check_swallow, .changed = messages_connect},
    {0},
};
