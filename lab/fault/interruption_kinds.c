/* A device loses its power, its bearer or its card, at an APDU or at a call of its IPA. */
#include <string.h>

#include "lab/fault/card_seam.h"
#include "lab/fault/habits.h"
#include "lab/fault/messages.h"
#include "lab/input/validate.h"
#include "lab/world/device.h"

static bool is_due(const json_t *fault, const char *class, const char *name, bool acted)
{
    const char *on = document_string(fault, "on");
    return validated_boolean(fault, "after", false) == acted &&
           (strcmp(on, name) == 0 || (class && strcmp(on, class) == 0));
}

/* It strikes at most once in an instant, or the restart that it causes would keep virtual time from moving.
 */
static void offer(struct faults *faults, struct fault_setting *setting)
{
    const struct bytes now = {(const uint8_t *)&faults->clock->now, sizeof(millis)};
    if (faults->device->card.power_cut || bytes_equal(setting->kept, now) || !faults_offer(faults, setting))
        return;
    bytes_assign(&setting->kept, now);
    const millis duration = validated_duration(setting->parameters, "duration", 0);
    if (strcmp(setting->kind->name, "power-cut") == 0)
        device_cut_power(faults->device, duration);
    else if (strcmp(setting->kind->name, "bearer-drop") == 0)
        device_lose_bearer(faults->device, duration);
    else
        bip_request_reset(faults->device->modem);
}

static void at_call(const struct habit_message *passing)
{
    const struct hook_call *call = passing->call;
    if (is_due(passing->setting->parameters, call->layer == TRACE_ES10 ? NULL : "call",
               passing->function->name, call->response.data != NULL))
        offer(passing->faults, passing->setting);
}

void interruptions_at_apdu(struct faults *faults, uint8_t ins, bool acted)
{
    for (struct fault_setting *setting = faults->settings; setting; setting = setting->next)
        if (setting->kind->habit && setting->kind->habit->rewrite == at_call &&
            is_due(setting->parameters, "apdu", apdu_instruction_name(ins), acted))
            offer(faults, setting);
}

static bool check_moment(const json_t *fault, struct error *error)
{
    struct text_suggestion suggestion = {.word = document_string(fault, "on")};
    text_suggest(&suggestion, "apdu");
    text_suggest(&suggestion, "call");
    for (const struct text_name *instruction = apdu_instruction_names; instruction->name; instruction++)
        text_suggest(&suggestion, instruction->name);
    for (const struct fault_function *function = fault_functions; function->name; function++)
        text_suggest(&suggestion, function->name);
    if (!suggestion.best)
        return error_set(error,
                         "\"on\": expected \"apdu\", \"call\", or the name of an instruction or function");
    return strcmp(suggestion.best, suggestion.word) == 0 ||
           error_set(error, "\"on\": unknown name \"%s\"; did you mean \"%s\"?", suggestion.word,
                     suggestion.best);
}

static bool connect_device(struct faults *faults, struct error *error)
{
    if (!faults->device || !faults->euicc)
        return error_set(error, "it needs a simulated card in a simulated modem");
    return messages_connect(faults, error);
}

#define MOMENT(initial)                                                                                      \
    {"on", FAULT_TEXT, "each \"apdu\", each \"call\" to a server, or one instruction or function by name",   \
     .fallback = (initial)},                                                                                 \
    {                                                                                                        \
        "after", FAULT_FLAG, .summary = "once that has been acted on, and not before it"                     \
    }
#define DURATION                                                                                             \
    {                                                                                                        \
        "duration", FAULT_DURATION, "until it is back", .fallback = "'10s'"                                  \
    }
#define INTERRUPTION .check = check_moment, .changed = connect_device, .habit = &interruption

static const struct fault_habit interruption = {.by = PARTY_IPA, .rewrite = at_call};

const struct fault_kind fault_interruption_kinds[] = {
    {"power-cut", SEAM_MODEM, "The device loses power, and card and IPA keep only what they have stored",
     FAULT_PARAMETERS(MOMENT("'apdu'"), DURATION), INTERRUPTION},
    {"bearer-drop", SEAM_MODEM, "The network drops the modem with all its connections",
     FAULT_PARAMETERS(MOMENT("'call'"), DURATION), INTERRUPTION},
    {"card-reset", SEAM_MODEM, "The modem resets the card as soon as no proactive command is waiting",
     FAULT_PARAMETERS(MOMENT("'call'")), INTERRUPTION},
    {0},
};
