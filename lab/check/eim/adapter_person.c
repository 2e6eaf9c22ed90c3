/* A person at the terminal, who works the eIM's console. */
#include <ctype.h>
#include <stdio.h>
#include <string.h>

#include "lab/check/eim/adapter.h"

struct answer {
    char letter;
    const char *word;
    const char *reply;
};

static const struct question {
    const char *action;
    const char *text;
    const char *shown[6]; /* members of the request */
    struct answer answers[3];
} questions[] = {
    {"register",
     "Register this device.",
     {"eid", "counter", "associationToken", "euiccCertificate", "eumCertificate"},
     {{'d', "done", "{}"}}},
    {"order",
     "Order this.",
     {"eid", "order"},
     {{'d', "done", "{}"}, {'r', "refused by the eIM", "{\"refused\": \"said at the prompt\"}"}}},
    {"operation",
     "What does the eIM say of this order now?",
     {"eid", "order"},
     {{'s', "succeeded", "{\"state\": \"succeeded\"}"},
      {'f', "failed", "{\"state\": \"failed\"}"},
      {'p', "pending", "{\"state\": \"pending\"}"}}},
    {"profile",
     "How does the eIM show this profile now?",
     {"eid", "iccid"},
     {{'e', "enabled", "{\"state\": \"enabled\"}"},
      {'d', "disabled", "{\"state\": \"disabled\"}"},
      {'a', "absent", "{\"state\": \"absent\"}"}}},
    {"device",
     "Does the eIM show deviceChange as the cause of this device's last change of state?",
     {"eid"},
     {{'y', "yes", "{\"stateChangeCause\": \"deviceChange\"}"}, {'n', "no", "{\"stateChangeCause\": null}"}}},
    {"inject",
     "Have the eIM inject this device's packages at this address.",
     {"eid", "address"},
     {{'d', "done", "{}"}}},
    {"restart", "Restart the eIM.", {0}, {{'d', "done", "{}"}}},
};

static bool put(const struct question *question, const json_t *request, bool again)
{
    struct buf text = {0};
    if (!again)
        buf_printf(&text, "\n%s: %s\n", document_string(request, "case"), question->text);
    for (const char *const *key = question->shown; !again && *key; key++) {
        buf_printf(&text, "  %s: ", *key);
        document_write(&text, json_object_get(request, *key), JSON_ENCODE_ANY | JSON_ENSURE_ASCII);
        buf_add_u8(&text, '\n');
    }
    for (size_t i = 0; i < ARRAY_LEN(question->answers) && question->answers[i].letter; i++)
        buf_printf(&text, "%c = %s, ", question->answers[i].letter, question->answers[i].word);
    buf_add_text(&text, "x = cannot: ");
    const bool written = fputs(buf_text(&text), stderr) >= 0;
    buf_free(&text);
    return written;
}

/* The first letter of the next line; 0 if it has none. */
static int read_letter(void)
{
    int letter = 0;
    int next = getchar();
    for (; next != '\n' && next != EOF; next = getchar())
        letter = letter || isspace(next) ? letter : tolower(next);
    return next == EOF && !letter ? EOF : letter;
}

json_t *adapter_ask_person(struct adapter *adapter, const json_t *request, struct error *error)
{
    (void)adapter;
    const struct question *question = questions;
    while (question + 1 < questions + ARRAY_LEN(questions) &&
           strcmp(question->action, document_string(request, "action")) != 0)
        question++;
    for (bool again = false; put(question, request, again); again = true) {
        const int letter = read_letter();
        if (letter == EOF)
            break;
        if (letter == 'x')
            return mem_required(json_pack("{ss}", "unsupported", "said at the prompt"));
        for (size_t i = 0; letter && i < ARRAY_LEN(question->answers); i++)
            if (question->answers[i].letter == letter)
                return mem_required(json_loads(question->answers[i].reply, 0, NULL));
    }
    error_format(error, "--prompt got no answer, since standard input has ended");
    return NULL;
}
