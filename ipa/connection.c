#include "ipa/connection.h"

#include "ipa/coap_binding.h"
#include "ipa/http_binding.h"

static bool read_profile_access(const struct ipa *ipa, struct arena *arena, struct connectivity *access)
{
    const struct sgp32_get_connectivity_parameters_request request = {0};
    const struct sgp32_get_connectivity_parameters_response *response =
        IPA_ES10(&ipa->card, arena, sgp32_get_connectivity_parameters_request, &request,
                 sgp32_get_connectivity_parameters_response, NULL);
    struct error error;
    if (!response || !response->connectivity_parameters)
        return false;
    if (connectivity_parse(arena, response->connectivity_parameters->http_params, access, &error))
        return true;
    trace_finding(ipa->config.trace, PARTY_IPA, PARTY_EUICC, "bad-connectivity-parameters", "%s", error.text);
    return false;
}

static size_t object_len(struct bytes value)
{
    return value.data ? tlv_header_len(TOOLKIT_TAG_TEXT, value.len) + value.len : 0;
}

struct connectivity ipa_read_access(const struct ipa *ipa, struct arena *arena)
{
    struct connectivity configured = {0};
    struct connectivity access = {0};
    if (!connectivity_parse(arena, ipa->default_access, &configured, NULL) ||
        !read_profile_access(ipa, arena, &access))
        return configured;
    if (!access.apn) {
        access.apn = configured.apn;
        access.access_name = configured.access_name;
    }
    const size_t len = object_len(access.bearer.data ? access.bearer : BYTES(TOOLKIT_BEARER_DEFAULT)) +
                       object_len(access.access_name) + object_len(access.login) +
                       object_len(access.password);
    if (len <= CONNECTIVITY_MAX_LEN)
        return access;
    trace_finding(ipa->config.trace, PARTY_IPA, PARTY_EUICC, "bad-connectivity-parameters",
                  "httpParams: %zu bytes do not fit into OPEN CHANNEL, which has room for %d", len,
                  CONNECTIVITY_MAX_LEN);
    return configured;
}

bool ipa_tls_options(const struct ipa *ipa, const struct ipa_server *server, bool omit_sni,
                     struct tls_options *options, struct error *error)
{
    const struct ipa_config *config = &ipa->config;
    *options = (struct tls_options){
        .host = server->host,
        .omit_sni = hook_number(&ipa->hook, PARTY_IPA, HOOK_OMIT_SNI, omit_sni) != 0,
        .now = hook_number(&ipa->hook, PARTY_IPA, HOOK_DATE, config->clock->now),
        .versions = config->tls_versions,
        .max_fragment = config->tls_max_fragment,
        .resumable = config->tls_resumption && server->tls_session,
        .session = server->tls_session ? *server->tls_session : BYTES_NONE,
        .anchor_key = server->anchor_key,
        .anchor_certificate = server->anchor_certificate,
        .key_log = config->tls_key_log,
    };
    if (server->party != PARTY_EIM) {
        options->anchor_certificate =
            hook_bytes(&ipa->hook, PARTY_IPA, HOOK_RSP_ANCHORS, ipa->ci_certificates);
        return ipa->ci_certificates.len ||
               error_set(error, "the IPA has no CI certificate, so the %s cannot be verified",
                         ipa_server_role(server->party));
    }
    if (!server->has_anchor && config->kind == IPA_IN_DEVICE) {
        options->anchor_key = config->device.anchor_key;
        options->anchor_certificate = config->device.anchor_certificate;
    }
    return server->has_anchor || options->anchor_key.len || options->anchor_certificate.len ||
           error_set(
               error,
               "the eIM's configuration has no trustedPublicKeyDataTls, so the server cannot be verified");
}

/* SGP.32 v1.3 2.6.3: any fatal alert but unrecognized_name earns one attempt without SNI. */
bool ipa_retries_without_sni(const struct ipa *ipa, const struct ipa_server *server, bool omitted, int alert,
                             const char *cause)
{
    if (alert < 0 || alert == TLS_ALERT_UNRECOGNIZED_NAME || omitted || server->address.ip_len)
        return false;
    trace_state(ipa->config.trace, PARTY_IPA, "reconnecting", "without a server name, after: %s", cause);
    return true;
}

/* RFC 9112 9.3.1: the server's close crossed the request, and the calls bear repeating. */
void ipa_trace_reconnection(const struct ipa *ipa, const char *cause)
{
    trace_state(ipa->config.trace, PARTY_IPA, "reconnecting", "%s", cause);
}

void ipa_trace_exchange(const struct trace *trace, enum party peer, bool outward, enum trace_layer layer,
                        const char *name, const char *text, struct bytes bytes)
{
    trace_emit(trace, (struct trace_event){.from = outward ? PARTY_IPA : peer,
                                           .to = outward ? peer : PARTY_IPA,
                                           .layer = layer,
                                           .name = name,
                                           .text = text,
                                           .bytes = bytes});
}

void ipa_trace_dns(const struct trace *trace, bool outward, const char *text, struct bytes message)
{
    ipa_trace_exchange(trace, PARTY_DNS, outward, TRACE_DNS, outward ? "Query" : "Answer", text, message);
}

void ipa_trace_client_hello(const struct ipa *ipa, const struct ipa_server *server, bool omit_sni,
                            struct bytes hello)
{
    ipa_trace_exchange(ipa->config.trace, server->party, true, TRACE_TLS, "ClientHello",
                       omit_sni ? "without a server name" : server->host, hello);
}

void ipa_trace_handshake(const struct ipa *ipa, const struct ipa_server *server, const struct tls_info *info)
{
    if (!trace_wants(ipa->config.trace, TRACE_TLS))
        return;
    struct buf text = {0};
    buf_printf(&text, "%s, %s%s", info->version, info->suite, info->resumed ? ", resumed" : "");
    if (info->max_fragment)
        buf_printf(&text, ", max_fragment_length %u", info->max_fragment);
    ipa_trace_exchange(ipa->config.trace, server->party, false, TRACE_TLS, "Handshake", buf_text(&text),
                       BYTES_NONE);
    buf_free(&text);
}

void ipa_call_sent(struct ipa *ipa, struct bytes wire)
{
    const struct ipa_call *call = ipa_cycle_call(ipa->cycle);
    ipa_cycle_sent(ipa->cycle);
    if (!trace_wants(ipa->config.trace, TRACE_HTTP))
        return;
    struct arena arena = {0};
    ipa_trace_exchange(ipa->config.trace, call->server->party, true, TRACE_HTTP, "POST",
                       ipa_http_path(call, &ipa->config, &arena), wire);
    arena_free(&arena);
}

void ipa_call_answered(struct ipa *ipa, const struct http_reply *reply, struct bytes wire)
{
    struct error status;
    error_format(&status, "%u %s", reply->status, reply->reason);
    ipa_trace_exchange(ipa->config.trace, ipa_cycle_call(ipa->cycle)->server->party, false, TRACE_HTTP,
                       "POST", status.text, wire);
    ipa_http_answer(ipa->cycle, reply, &ipa->config);
}

static const struct {
    const char *before, *after; /* around what the stage is about; a resolver's errors say that already */
    const char *awaited;        /* NULL for the server's reply */
    const char *repetition;     /* how a cause may begin that says the same again */
} stages[] = {
    [IPA_STAGE_LOOK_UP] = {NULL, NULL, "the DNS look-up", ""},
    [IPA_STAGE_CONNECTING] = {"connecting to ", "", "the connection", ""},
    [IPA_STAGE_HANDSHAKE] = {"TLS handshake with ", "", "the TLS handshake", "TLS handshake failed: "},
    [IPA_STAGE_VERIFYING] = {"TLS handshake with ", "", "the TLS handshake", "TLS handshake failed: "},
    [IPA_STAGE_AWAITING] = {"no reply to ", "", NULL, "no reply: "},
    [IPA_STAGE_READING] = {"the HTTP reply to ", " is unreadable", NULL, ""},
};

void ipa_call_failed(struct ipa *ipa, enum ipa_stage stage, const char *peer, const char *cause)
{
    const char *subject = stage >= IPA_STAGE_AWAITING ? ipa_cycle_call(ipa->cycle)->function->name : peer;
    struct error error;
    const struct bytes repetition = bytes_of_text(stages[stage].repetition);
    const bool dtls = (stage == IPA_STAGE_HANDSHAKE || stage == IPA_STAGE_VERIFYING) &&
                      ipa_uses_coap(ipa, ipa_cycle_call(ipa->cycle)->server);
    const struct bytes said = bytes_from(bytes_of_text(cause), dtls);
    error_format(&error, "%s", cause + (bytes_starts_with(said, repetition) ? dtls + repetition.len : 0));
    if (stages[stage].before)
        error_prefix(&error, "%s%s%s%s", dtls ? "D" : "", stages[stage].before, subject, stages[stage].after);
    ipa_cycle_fail(ipa->cycle, stage == IPA_STAGE_VERIFYING ? IPA_UNUSABLE : IPA_NO_ANSWER, error.text);
}

void ipa_call_timed_out(struct ipa *ipa, enum ipa_stage stage)
{
    struct buf text = {0};
    const struct ipa_call *call = ipa_cycle_call(ipa->cycle);
    if (stages[stage].awaited)
        buf_add_text(&text, stages[stage].awaited);
    else
        buf_printf(&text, "the %s's reply", ipa_server_role(call->server->party));
    buf_printf(&text, " timed out: %s did not end within ", call->function->name);
    clock_format_duration(&text, ipa->config.watchdog);
    trace_state(ipa->config.trace, PARTY_IPA, "watchdog", "%s", buf_text(&text));
    ipa_cycle_fail(ipa->cycle, IPA_NO_ANSWER, buf_text(&text));
    buf_free(&text);
}
