/* eimlab eim export */
#include "core/wire/wire.h"
#include "lab/cli/remote.h"

enum {
    MORE_BLOCKS = 0x11, /* P1 of STORE DATA (SGP.22 5.7.2) */
    LAST_BLOCK = 0x91,
    MAX_BLOCKS = 256,
};

static void add_apdus(struct buf *out, struct bytes request)
{
    buf_add_text(out, "# TERMINAL CAPABILITY, declaring an IPAd; it must follow the reset\n"
                      "80AA000005A903840101\n"
                      "# SELECT the ISD-R\n"
                      "00A4040C10A0000005591010FFFFFFFF8900000100\n"
                      "# STORE DATA with AddInitialEim; after 61xx, 00C00000xx fetches the answer\n");
    struct buf command = {0};
    for (uint8_t block = 0; request.len; block++) {
        const struct bytes data = bytes_slice(request, 0, APDU_SHORT_DATA_MAX);
        request = bytes_from(request, data.len);
        buf_clear(&command);
        apdu_build_t0(&command, &(struct apdu){.cla = CLA_PROPRIETARY,
                                               .ins = INS_STORE_DATA,
                                               .p1 = request.len ? MORE_BLOCKS : LAST_BLOCK,
                                               .p2 = block,
                                               .data = data});
        buf_add_hex(out, buf_bytes(&command));
        buf_add_u8(out, '\n');
    }
    buf_free(&command);
}

static bool export_configuration(struct remote *remote)
{
    const struct cli_arguments *arguments = remote->arguments;
    const bool apdus = cli_count(arguments, "--apdus") > 0;
    if (apdus && cli_count(arguments, "--json"))
        return error_set(&remote->error, "give --apdus or --json, not both");
    struct buf path = {0};
    buf_add_text(&path, "/api/v1/eim?");
    remote_add_query(remote, &path, "counter", "--counter");
    buf_add_text(&path, cli_count(arguments, "--direct") ? "indirectProfileDownload=false&" : "");
    buf_printf(&path, "requestToken=%s", cli_count(arguments, "--request-token") ? "true" : "false");
    const bool ok = remote_call(remote, (struct operator_request){.method = "GET", .path = buf_text(&path)});
    buf_free(&path);
    if (!ok)
        return false;
    const char *hex = document_string(remote->answer, apdus ? "addInitialEimRequest" : "configuration");
    const struct bytes der = text_hex_to_bytes(remote->arena, bytes_of_text(hex), NULL);
    if (!der.len || der.len > (size_t)MAX_BLOCKS * APDU_SHORT_DATA_MAX)
        return error_set(&remote->error, "the server's answer holds no configuration that a card could take");
    if (apdus)
        add_apdus(&remote->out, der);
    else
        buf_printf(&remote->out, "%s\n", text_hex(remote->arena, der));
    return true;
}

REMOTE_VERB(export_configuration)

static const struct cli_option options[] = {
    {"--counter", "N", "the card's first counter (default 0); register the device with the same", false},
    {"--request-token", NULL, "ask the card to choose an association token", false},
    {"--direct", NULL, "leave out indirectProfileDownload, so that the IPA calls servers itself", false},
    {"--apdus", NULL, "print the APDUs that run AddInitialEim, one to a line", false},
    {0},
};

const struct cli_command cli_eim_export = {
    .name = "eim export",
    .operands = "",
    .summary = "Print the EimConfigurationData that ties a card to a running server",
    .example = "eimlab eim export --state lab > eim.hex",
    .options = (const struct cli_option *const[]){options, remote_options, NULL},
    .run = run_export_configuration,
};
