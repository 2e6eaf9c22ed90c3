/* The server's clock, and advancing it. */
#include "lab/api/call.h"

bool api_get_clock(struct api_call *call)
{
    const struct leap *leap = call->api->leap;
    struct buf now = {0};
    struct error why;
    clock_format_time(&now, leap->clock->now);
    call->json = mem_required(json_pack("{s:s, s:I, s:I}", "now", buf_text(&now), "aheadMs",
                                        (json_int_t)leap->ahead, "pendingMs", (json_int_t)leap->pending));
    if (!call->api->may_leap(call->api->context, &why))
        document_set(call->json, "fixedBecause", document_text(why.text));
    buf_free(&now);
    return true;
}

static bool read_leap(const json_t *body, millis *duration, struct error *error)
{
    const char *text = document_string(body, "advance");
    if (text && !clock_parse_duration(text, duration, error))
        return error_wrap(error, "advance");
    return (*duration >= SECONDS(1) && *duration <= LEAP_LONGEST) ||
           error_set(error, "advance: expected a duration from \"1s\" to \"1d\"");
}

bool api_advance_clock(struct api_call *call)
{
    struct leap *leap = call->api->leap;
    millis duration = 0;
    struct error why;
    if (!read_leap(call->body.root, &duration, &call->error))
        return api_refuse(call, API_UNPROCESSABLE);
    if (!call->api->may_leap(call->api->context, &why))
        return api_fail(call, API_CONFLICT, "the clock cannot be advanced: %s", why.text);
    if (leap->pending)
        return api_fail(call, API_CONFLICT, "the clock is about to be advanced already");
    if (leap->ahead + duration > LEAP_TOTAL)
        return api_fail(call, API_CONFLICT, "the clock cannot be more than ten years ahead");
    leap_start(leap, duration);
    call->status = API_ACCEPTED;
    return api_get_clock(call);
}
