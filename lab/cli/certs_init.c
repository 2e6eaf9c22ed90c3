/* eimlab certs init */
#include "certs/certs.h"
#include "lab/cli/commands.h"

static bool read_options(const struct cli_arguments *arguments, struct certs_pki_options *options,
                         struct error *error)
{
    const char *ci_path = cli_value(arguments, "--ci");
    const char *ci_key_path = cli_value(arguments, "--ci-key");
    const char *curve_name = cli_value(arguments, "--curve");
    int64_t curve = CERTS_P256;
    if (!ci_path != !ci_key_path)
        return error_set(error, "--ci and --ci-key go together");
    if (curve_name && ci_path)
        return error_set(error, "--curve does not go with --ci: a chain stays on its CI's curve");
    if (curve_name && !text_value_of(certs_curve_names, curve_name, &curve))
        return error_set(error, "--curve takes P-256 or brainpoolP256r1, not \"%s\"", curve_name);

    const size_t name_count = cli_count(arguments, "--tls-name");
    const char *const *names = cli_values(arguments, "--tls-name");
    struct certs_identity *ci = ci_path ? ARENA_NEW(arguments->arena, struct certs_identity) : NULL;
    /* Valid from yesterday, for peers whose clock is behind. */
    const millis now = clock_wall_time();
    *options = (struct certs_pki_options){
        .curve = (enum certs_curve)curve,
        .validity = {now - DAYS(1), now + DAYS(20 * 365)},
        .ci = ci,
        .tls_names = {names, name_count},
    };
    return !ci || certs_identity_load(arguments->arena, ci_path, ci_key_path, ci, error);
}

static enum exit_status run(const struct cli_arguments *arguments)
{
    const char *folder = cli_value(arguments, NULL);
    struct certs_pki_options options;
    struct error error;
    struct certs_pki *pki =
        read_options(arguments, &options, &error) ? certs_pki_new(&options, &error) : NULL;
    if (!pki)
        return cli_fail(EXIT_BAD_USAGE, &error);
    const bool saved = certs_pki_save(pki, folder, &error);
    if (saved) {
        struct buf text = {0};
        buf_add_text(&text, "Made a test PKI in ");
        text_escape(&text, bytes_of_text(folder));
        buf_printf(&text, "; use it with --certs.\nCI key id: %s\n",
                   text_hex(arguments->arena, certs_pki_ci_key_id(pki)));
        cli_print(&text);
        buf_free(&text);
    }
    certs_pki_free(pki);
    return saved ? EXIT_HELD : cli_fail(EXIT_FAILED, &error);
}

static const struct cli_option options[] = {
    {"--ci", "CERT", "issue under this CI instead of a new one (PEM or DER)", false},
    {"--ci-key", "KEY", "that CI's private key", false},
    {"--curve", "NAME", "P-256 (the default) or brainpoolP256r1", false},
    {"--tls-name", "NAME", "a further host name or IP address for the TLS certificates", true},
    {0},
};

const struct cli_command cli_certs_init = {
    .name = "certs init",
    .operands = "DIR",
    .min_operands = 1,
    .max_operands = 1,
    .summary = "Make a test PKI: CI, EUM, eUICC, eIM, SM-DP+ and SM-DS",
    .example = "eimlab certs init pki && eimlab demo --certs pki",
    .options = (const struct cli_option *const[]){options, NULL},
    .run = run,
};
