#include "lab/server/log.h"

#include "lab/report/ladder.h"

void server_log(const struct server *server, const char *format, ...)
{
    struct buf text = {0};
    struct buf line = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    clock_format_time(&line, server->clock.now);
    buf_add_u8(&line, ' ');
    text_escape(&line, buf_bytes(&text));
    server->settings->log(buf_text(&line));
    buf_free(&text);
    buf_free(&line);
}

static void on_event(void *context, const struct trace_event *event)
{
    const char *from = text_name_of(party_names, event->from);
    const char *to = text_name_of(party_names, event->to);
    struct buf text = {0};
    ladder_describe(&text, event);
    if (event->layer == TRACE_STATE || event->layer == TRACE_FINDING)
        server_log(context, "%s: %s", from, buf_text(&text));
    else
        server_log(context, "%s > %s: %s", from, to, buf_text(&text));
    buf_free(&text);
}

void server_log_trace(struct server *server, struct trace *trace, struct trace_reader *reader,
                      uint32_t layers)
{
    *reader = (struct trace_reader){
        .layers = TRACE_BIT(TRACE_STATE) | TRACE_BIT(TRACE_FINDING) | layers,
        .read = on_event,
        .context = server,
    };
    trace_subscribe(trace, reader);
}

void server_log_answer(void *context, const char *method, const char *path, uint16_t status)
{
    const struct server *server = context;
    if (server->settings->verbosity < 2 && status < 500)
        return;
    if (path)
        server_log(server, "api: %s %s: %u", method, path, status);
    else
        server_log(server, "api: a request was turned away: %u", status);
}
