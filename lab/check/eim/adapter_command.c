/* A command of the user's, run once for each request. */
#include "lab/check/child.h"
#include "lab/check/eim/adapter.h"

enum {
    SHELL_NOT_FOUND = 127
};

static json_t *read_reply(const struct child *child, struct error *error)
{
    struct document reply = {0};
    json_t *json = NULL;
    if (child->status == SHELL_NOT_FOUND)
        error_format(
            error, "there is no such command; the built-in adapters are eimlab, onomondo-eim and openiotrsp");
    else if (child->status != 0)
        error_format(error, "its command ended with status %d", child->status);
    else if (document_parse(&reply, "its command's output", buf_bytes(&child->unread), error))
        json = json_incref(reply.root);
    document_free(&reply);
    return json;
}

json_t *adapter_ask_command(struct adapter *adapter, const json_t *request, struct error *error)
{
    struct arena arena = {0};
    const char *environment[3] = {0};
    size_t count = 0;
    if (adapter->api)
        environment[count++] = arena_printf(&arena, "EIMLAB_API=%s", adapter->api);
    if (adapter->token)
        environment[count] = arena_printf(&arena, "EIMLAB_TOKEN=%s", adapter->token);
    struct buf line = {0};
    document_write(&line, request, 0);
    buf_add_u8(&line, '\n');
    struct child child = {0};
    json_t *reply = NULL;
    if (child_start(&child, adapter->command, environment, error)) {
        /* One that ends without reading is judged by its status and output. */
        const bool written = child_write(&child, buf_bytes(&line), adapter->patience, error);
        if (child_wait(&child, adapter->patience))
            reply = read_reply(&child, error);
        else if (written)
            error_format(error, "its command did not end in time; --eim-patience gives it more");
    }
    child_stop(&child);
    buf_free(&line);
    arena_free(&arena);
    return reply;
}
