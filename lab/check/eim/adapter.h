/* The operator's side of an eIM, which no standard covers. docs/check-eim.md has the requests and replies. */
#pragma once

#include "lab/input/document.h"

struct world;

/* Starts as {0}, which is no adapter. */
struct adapter {
    /* The caller owns the reply. NULL if the adapter is broken, or cannot reach the eIM. */
    json_t *(*ask)(struct adapter *adapter, const json_t *request, struct error *error);
    bool is_person; /* who is not asked the same thing over and over */
    millis patience;
    const char *api; /* this and the token may be NULL */
    const char *token;
    const char *command;
    struct document templates;
    struct world *world; /* for the lab's own eIM */
};

json_t *adapter_ask_own(struct adapter *adapter, const json_t *request, struct error *error);
json_t *adapter_ask_command(struct adapter *adapter, const json_t *request, struct error *error);
json_t *adapter_ask_person(struct adapter *adapter, const json_t *request, struct error *error);
json_t *adapter_ask_http(struct adapter *adapter, const json_t *request, struct error *error);

/* An API may quote the token in its refusal, and so may a command. Hide it before the text is cut short. */
NEVER_NULL const char *adapter_hide_token(const struct adapter *adapter, struct arena *arena,
                                          const char *text);

/* Whether `name` is a built-in file of templates, or ends in .json. */
bool adapter_names_templates(const char *name);
/* Reads and checks them. Free `templates` whether or not it succeeded. */
MUST_CHECK bool adapter_load_templates(struct adapter *adapter, const char *name, struct error *error);
