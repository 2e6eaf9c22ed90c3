#include "lab/fault/messages.h"

#include <string.h>

#include "core/wire/wire.h"
#include "ipa/ipa.h"
#include "lab/fault/edit.h"
#include "lab/fault/habits.h"
#include "lab/fault/signing.h"
#include "lab/input/validate.h"
#include "lab/scenario/match.h"

/* One message in a hook. */
struct passage {
    struct faults *faults;
    struct hook_call *call;
    const struct fault_function *function;
    bool is_response;
    const struct der_type *type;
    struct bytes *message;
};

static enum party party_of(const json_t *fault)
{
    return (enum party)validated_name(fault, "by", party_names, PARTY_LAB);
}

bool messages_select(const json_t *fault, const struct fault_function *function)
{
    const char *name = document_string(fault, "function");
    return fault_party_speaks(party_of(fault), function->layer) &&
           validated_name(fault, "layer", trace_layer_names, function->layer) == function->layer &&
           (!name || strcmp(name, function->name) == 0);
}

struct bytes messages_answer(struct arena *arena, const json_t *fault, const struct fault_function *function,
                             struct error *error)
{
    const json_t *answer = json_object_get(fault, "answer");
    if (!answer)
        return json_object_get(fault, "bytes") ? validated_hex(arena, fault, "bytes") : BYTES_EMPTY;
    const struct bytes content = edit_content(arena, function->response, answer, error);
    if (!content.data || !function->response)
        return content;
    return tree_bytes(arena,
                      &(struct tree){.tag = function->response->tag, .content = content, .changed = true});
}

static bool fits(const json_t *pattern, const struct der_type *type, struct bytes message, uint16_t sw)
{
    if (!pattern)
        return true;
    struct arena arena = {0};
    const void *value =
        type ? der_decode(type, &arena, message, &(struct der_report){.keep_damaged_items = true}) : NULL;
    json_t *actual = value ? der_to_json(type, value, DER_JSON_PRINTED) : mem_required(json_object());
    if (json_is_object(actual)) {
        document_set(actual, "_raw", json_string(text_hex(&arena, message)));
        if (sw)
            document_set(actual, "_sw", json_string(arena_printf(&arena, "%04X", sw)));
    }
    const bool ok = match(pattern, actual, NULL, NULL);
    json_decref(actual);
    arena_free(&arena);
    return ok;
}

static bool concerns(const struct passage *passage, const json_t *fault)
{
    const char *part = document_string(fault, "part");
    const struct hook_call *call = passage->call;
    return party_of(fault) == call->by && messages_select(fault, passage->function) &&
           (part && strcmp(part, "response") == 0) == passage->is_response &&
           fits(json_object_get(fault, "when"), passage->type, *passage->message, call->sw) &&
           fits(json_object_get(fault, "request"), passage->function->request, call->request, 0);
}

/* Absent if it was to be signed again and cannot be. */
static struct bytes finish(const struct passage *passage, const json_t *fault, struct tree *message)
{
    struct arena *arena = passage->call->arena;
    struct error error;
    if (!validated_boolean(fault, "sign", false) ||
        signing_renew(passage->faults, arena, message, validated_integer(fault, "token", 0), &error))
        return tree_bytes(arena, message);
    trace_finding(passage->faults->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                  "%s is left as it is: %s", passage->function->name, error.text);
    return BYTES_NONE;
}

static uint16_t status_word(const struct passage *passage, const json_t *fault)
{
    const struct bytes sw = validated_hex(passage->call->arena, fault, "sw");
    if (sw.len != 2)
        return SW_OK;
    return (uint16_t)(sw.data[0] << 8 | sw.data[1]);
}

/* A message that would stay as it is gives the fault no chance. */
static bool replace(const struct passage *passage, struct fault_setting *setting, struct bytes message,
                    uint16_t sw)
{
    const bool has_sw = passage->is_response && passage->call->layer == TRACE_ES10;
    if (!message.data || (bytes_equal(message, *passage->message) && (!has_sw || sw == passage->call->sw)) ||
        !faults_offer(passage->faults, setting))
        return false;
    *passage->message = arena_copy(passage->call->arena, message);
    passage->call->sw = has_sw ? sw : 0;
    return true;
}

static void edit(const struct passage *passage, struct fault_setting *setting)
{
    struct tree *message = tree_read(passage->call->arena, passage->type, *passage->message);
    edit_apply(passage->call->arena, setting->parameters, message);
    if (message->changed)
        (void)replace(passage, setting, finish(passage, setting->parameters, message), passage->call->sw);
}

static void raw(const struct passage *passage, struct fault_setting *setting)
{
    const struct bytes bytes = validated_hex(passage->call->arena, setting->parameters, "bytes");
    (void)replace(passage, setting, bytes.data ? bytes : BYTES_EMPTY,
                  status_word(passage, setting->parameters));
}

static void replay(const struct passage *passage, struct fault_setting *setting)
{
    if (!replace(passage, setting, setting->kept, SW_OK) && passage->message->len)
        bytes_assign(&setting->kept, *passage->message);
}

static void swallow(const struct passage *passage, struct fault_setting *setting)
{
    struct hook_call *call = passage->call;
    struct bytes answer = messages_answer(call->arena, setting->parameters, passage->function, NULL);
    if (answer.data)
        answer =
            finish(passage, setting->parameters, tree_read(call->arena, passage->function->response, answer));
    if (!answer.data || !faults_offer(passage->faults, setting))
        return;
    call->swallowed = true;
    call->response = answer;
    call->sw = status_word(passage, setting->parameters);
}

static void rewrite(const struct passage *passage, struct fault_setting *setting)
{
    const struct fault_habit *habit = setting->kind->habit;
    struct hook_call *call = passage->call;
    if (!habit || !habit->rewrite || habit->by != call->by)
        return;
    struct tree *message = tree_read(call->arena, passage->type, *passage->message);
    habit->rewrite(
        &(struct habit_message){passage->faults, setting, call, passage->function, message, call->arena});
    if (message->changed)
        (void)replace(passage, setting, tree_bytes(call->arena, message), call->sw);
}

static void act(const struct passage *passage, struct fault_setting *setting)
{
    static const struct {
        const char *name;
        void (*act)(const struct passage *passage, struct fault_setting *setting);
    } actions[] = {{"edit-message", edit},
                   {"raw-message", raw},
                   {"replay-message", replay},
                   {"swallow-message", swallow}};
    for (size_t i = 0; i < ARRAY_LEN(actions); i++)
        if (strcmp(setting->kind->name, actions[i].name) == 0 && concerns(passage, setting->parameters))
            actions[i].act(passage, setting);
    rewrite(passage, setting);
}

static void pass(void *context, struct hook_call *call)
{
    const struct fault_function *function = fault_function_of(call);
    const bool is_response = call->response.data != NULL;
    if (!function || (is_response && !function->response))
        return;
    call->name = function->name;
    call->request_type = function->request;
    call->response_type = function->response;
    const struct passage passage = {context,
                                    call,
                                    function,
                                    is_response,
                                    is_response ? function->response : function->request,
                                    is_response ? &call->response : &call->request};
    const struct bytes original = *passage.message;
    signing_observe(passage.faults, original);
    for (struct fault_setting *setting = passage.faults->settings; setting && !call->swallowed;
         setting = setting->next)
        if (setting->times)
            act(&passage, setting);
    if (passage.message->data != original.data)
        signing_observe(passage.faults, *passage.message);
}

static struct hook hook_for(struct faults *faults, enum party party)
{
    for (const struct fault_setting *setting = faults->settings; setting; setting = setting->next)
        if (setting->kind->habit
                ? setting->kind->habit->by == party
                : setting->kind->seam == SEAM_MESSAGE && party_of(setting->parameters) == party)
            return (struct hook){pass, faults, habits_adjust};
    return (struct hook){0};
}

bool messages_connect(struct faults *faults, struct error *error)
{
    (void)error;
    if (faults->euicc)
        euicc_set_hook(faults->euicc, hook_for(faults, PARTY_EUICC));
    if (faults->ipa)
        ipa_set_hook(faults->ipa, hook_for(faults, PARTY_IPA));
    if (faults->eim)
        eim_set_hook(faults->eim, hook_for(faults, PARTY_EIM));
    if (faults->smdp)
        smdp_set_hook(faults->smdp, faults->smdp_role, hook_for(faults, PARTY_SMDP));
    return true;
}
