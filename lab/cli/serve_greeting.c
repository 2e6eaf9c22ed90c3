#include "lab/cli/serve_greeting.h"

#include <ctype.h>
#include <string.h>

#include "lab/cli/output.h"
#include "lab/input/document.h"
#include "lab/server/devices.h"

/* A browser keeps the fragment to itself. */
static void add_console_url(struct buf *out, const struct server *server, bool with_token)
{
    buf_printf(out, "%s/%s", server->api_url, with_token ? "#token=" : "");
    for (const char *at = server->credentials.token; with_token && *at; at++)
        if (isalnum((uint8_t)*at) || strchr("-._~", *at))
            buf_add_u8(out, (uint8_t)*at);
        else
            buf_printf(out, "%%%02X", (uint8_t)*at);
}

void serve_add_ready_line(struct buf *out, const struct server *server)
{
    const struct server_site *smdp = &server->downloads.sites[SMDP_ROLE_DP];
    struct buf ca = {0};
    certs_certificate_put_pem(&ca, server->credentials.tls.ca);
    if (smdp->listener && !bytes_equal(smdp->tls.ca, server->credentials.tls.ca))
        certs_certificate_put_pem(&ca, smdp->tls.ca);
    json_t *line = mem_required(
        json_pack("{s:s, s:s, s:s, s:s, s:s*, s:s*, s:s*}", "esipa", server->esipa_url, "api",
                  server->api_url, "token", server->credentials.token, "ca", buf_text(&ca), "smdp", smdp->url,
                  "smds", server->downloads.sites[SMDP_ROLE_DS].url, "coap", server->coap_url));
    struct buf console = {0};
    add_console_url(&console, server, true);
    document_set(line, "console", json_string(buf_text(&console)));
    document_write(out, line, 0);
    buf_add_u8(out, '\n');
    json_decref(line);
    buf_free(&console);
    buf_free(&ca);
}

static void add_option(struct buf *out, const char *name, const char *value)
{
    if (!value)
        return;
    buf_printf(out, " %s ", name);
    cli_add_shell_word(out, value);
}

static void add_addresses(struct buf *out, const struct server *server)
{
    static const char *const titles[SMDP_ROLE_COUNT] = {[SMDP_ROLE_DP] = "SM-DP+", [SMDP_ROLE_DS] = "SM-DS"};
    buf_printf(out, "The eIM is running; Ctrl-C stops it.\n  ESipa   %s (cards dial %s)\n", server->esipa_url,
               server->public_address);
    if (server->coap_url)
        buf_printf(out, "          %s\n", server->coap_url);
    for (enum smdp_role role = 0; role < SMDP_ROLE_COUNT; role++) {
        const struct server_site *site = &server->downloads.sites[role];
        if (site->listener)
            buf_printf(out, "  %-7s %s (its address is %s)\n", titles[role], site->url, site->names.address);
    }
    buf_printf(out, "  API     %s\n  Console ", server->api_url);
    const struct server_settings *settings = server->settings;
    add_console_url(out, server, !settings->token && !settings->state_folder);
    if (settings->token || settings->state_folder)
        buf_printf(out, " (sign in with %s)",
                   settings->token ? "your token" : "the token in the state folder");
    buf_add_u8(out, '\n');
}

/* The token is shown only if the user has no other way to learn it. */
void serve_add_welcome(struct buf *out, const struct server *server)
{
    const struct server_settings *settings = server->settings;
    struct buf state = {0};
    struct buf certs = {0};
    add_option(&state, "--state", settings->state_folder);
    add_option(&certs, "--certs", settings->certs_folder);
    const char *where = buf_text(&state);
    add_addresses(out, server);
    buf_add_text(out, *where ? "" : "Nothing is stored; --state DIR keeps keys, devices and operations.\n");
    buf_add_text(out, "\nIn another terminal:\n");
    if (!*where) {
        buf_add_text(out, "  export EIMLAB_API=");
        cli_add_shell_word(out, server->api_url);
        buf_printf(out, " EIMLAB_TOKEN=%s\n", settings->token ? "your-token" : server->credentials.token);
    }
    if (settings->device_count)
        buf_printf(out,
                   "  eimlab devices list%s\n"
                   "  eimlab profiles enable %s 8999900000000000022 --wait%s\n",
                   where, server_device_eid(0).text, where);
    else
        buf_printf(out,
                   "  eimlab eim export%s > eim.hex\n"
                   "  eimlab devices add " CERTS_DEFAULT_EID "%s\n"
                   "  eimlab profiles enable " CERTS_DEFAULT_EID " 8999900000000000022%s\n"
                   "  eimlab device --eim %s --eim-config eim.hex --polls 1%s\n",
                   where, where, where, server->esipa_url, buf_text(&certs));
    if (server->downloads.smdp && settings->device_count)
        buf_printf(out, "  eimlab profiles download %s --wait%s\n", server_device_eid(0).text, where);
    buf_free(&state);
    buf_free(&certs);
}
