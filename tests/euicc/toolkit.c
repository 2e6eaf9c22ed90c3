#include "tests/euicc/toolkit.h"

struct script script;

static void note(const char *call)
{
    script.calls = text("%s%s;", script.calls, call);
}

static void on_start(void *self, const struct applet_host *host, struct bytes terminal_profile)
{
    assert_ptr_equal(self, &script);
    script.host = host;
    note(text("start %zu", terminal_profile.len));
}

static void on_stop(void *self)
{
    assert_ptr_equal(self, &script);
    script.command = NULL;
    note("stop");
}

static bool on_next_command(void *self, struct buf *command)
{
    assert_ptr_equal(self, &script);
    if (!script.command)
        return false;
    buf_add(command, hex(script.command));
    script.command = NULL;
    return true;
}

static void on_terminal_response(void *self, struct bytes response)
{
    assert_ptr_equal(self, &script);
    note(text("response %s", to_hex(response)));
}

static void on_envelope(void *self, struct bytes envelope)
{
    assert_ptr_equal(self, &script);
    note(text("envelope %s", to_hex(envelope)));
    if (script.es10_request)
        script.es10_response = applet_es10(script.es10_request);
}

static void on_status(void *self)
{
    assert_ptr_equal(self, &script);
    note("status");
}

struct euicc_config config_with_ipae(void)
{
    static const struct applet applet = {
        &script, on_start, on_stop, on_next_command, on_terminal_response, on_envelope, on_status};
    struct euicc_config config = bench_config();
    config.ipae = &applet;
    script = (struct script){.calls = ""};
    return config;
}

const char *applet_es10(const char *request)
{
    struct buf response = {0};
    const uint16_t sw = script.host->es10(script.host->card, hex(request), &response);
    const char *answer = sw == SW_OK ? to_hex(buf_bytes(&response)) : text("%04X", sw);
    buf_free(&response);
    return answer;
}

const char *calls(void)
{
    const char *seen = script.calls;
    script.calls = "";
    return seen;
}

const char *respond(const char *details, const char *result)
{
    return apdu(wrap("80140000", text("8103%s82028281%s", details, wrap("83", result))));
}

const char *answer_refresh(const char *result)
{
    assert_text(apdu(FETCH), REFRESH_09 "9000");
    return respond("010109", result);
}
