/* Faults that need code in a party's hook, since no fixed change of a message is faithful to them. */
#pragma once

#include "lab/fault/functions.h"
#include "lab/fault/place.h"
#include "lab/fault/tree.h"

/* One message in a hook. If `message` is changed, that is the fault's chance to strike. */
struct habit_message {
    struct faults *faults;
    struct fault_setting *setting;
    const struct hook_call *call;
    const struct fault_function *function;
    struct tree *message;
    struct arena *arena;
};

struct fault_habit {
    enum party by;
    /* Either this, */
    void (*rewrite)(const struct habit_message *passing);
    /* or a matter, with a wrong number for it or else a function. A value that changes is its chance. */
    enum hook_matter matter;
    int64_t number;
    void (*adjust)(struct faults *faults, struct fault_setting *setting, struct hook_value *value);
};

#define HABIT_REWRITE(party, function)                                                                       \
    .changed = messages_connect, .habit = &(const struct fault_habit)                                        \
    {                                                                                                        \
        .by = (party), .rewrite = (function)                                                                 \
    }
#define HABIT_ADJUST(party, about, function)                                                                 \
    .changed = messages_connect, .habit = &(const struct fault_habit)                                        \
    {                                                                                                        \
        .by = (party), .matter = (about), .adjust = (function)                                               \
    }

#define HABIT_NUMBER(party, about, wrong)                                                                    \
    .changed = messages_connect, .habit = &(const struct fault_habit)                                        \
    {                                                                                                        \
        .by = (party), .matter = (about), .number = (wrong)                                                  \
    }

/* The `adjust` of a hook whose context is a `struct faults`. */
void habits_adjust(void *context, struct hook_value *value);

bool habit_is_request(const struct habit_message *passing, const char *function);
bool habit_is_response(const struct habit_message *passing, const char *function);
/* Whether the party whose hook it is sends this message, and does not receive it. */
bool habit_sends(const struct habit_message *passing);
/* The next member of that name in reading order after `after`, or from the start for NULL. */
struct tree *habit_next(const struct habit_message *passing, const char *name, const struct tree *after);
void habit_retag(const struct habit_message *passing, struct tree *node, uint32_t tag);
/* An ICCID with the two digits of each byte exchanged. */
struct bytes habit_swap_digits(struct arena *arena, struct bytes iccid);
