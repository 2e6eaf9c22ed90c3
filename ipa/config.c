/* Making and freeing an IPA of either kind. */
#include <string.h>

#include "ipa/agent.h"
#include "ipa/http_binding.h"
#include "ipa/rollback.h"

#define LONGEST_DURATION DAYS(36600)

enum {
    DEFAULT_STATUS_COUNT = 120,
    LONGEST_PATH = 1024,
    LONGEST_VERSION = 8,
};

static bool settle_durations(struct ipa_config *config, struct error *error)
{
    const struct {
        millis *duration;
        millis standard;
        bool may_be_never;
        const char *name;
    } durations[] = {
        {&config->poll_interval, HOURS(1), false, "poll interval"},
        {&config->first_poll, SECONDS(30), false, "wait for the first poll"},
        {&config->watchdog, SECONDS(60), false, "watchdog"},
        {&config->backoff, SECONDS(30), false, "back-off"},
        {&config->rollback_after, MINUTES(3), true, "wait before a rollback"},
        {&config->fallback_after, MINUTES(10), true, "wait before a fallback"},
        {&config->return_after, HOURS(24), true, "time on the fallback profile"},
        {&config->download.patience, MINUTES(5), false, "patience in a download"},
        {&config->coap.ack_timeout, COAP_ACK_TIMEOUT, false, "wait for a CoAP acknowledgement"},
        {&config->device.refresh_wait, SECONDS(10), false, "wait for REFRESH"},
    };
    for (size_t i = 0; i < ARRAY_LEN(durations); i++) {
        millis *duration = durations[i].duration;
        if (*duration == 0)
            *duration = durations[i].standard;
        if ((*duration < SECONDS(1) || *duration > LONGEST_DURATION) &&
            !(*duration == CLOCK_NEVER && durations[i].may_be_never))
            return error_set(error, "the IPA's %s must be from 1 second to 100 years", durations[i].name);
    }
    return true;
}

static bool settle_path(struct ipa *ipa, struct error *error)
{
    if (ipa->config.binding > IPA_BINDING_JSON)
        return error_set(error, "the IPA's binding is neither ASN.1 nor JSON");
    const char *standard = ipa->config.binding == IPA_BINDING_JSON ? ESIPA_JSON_PATH : IPA_DEFAULT_PATH;
    const char *path = ipa->config.path ? ipa->config.path : standard;
    if (path[0] != '/' || strlen(path) > LONGEST_PATH)
        return error_set(error, "the IPA's URL path must start with / and have at most %d characters",
                         LONGEST_PATH);
    for (size_t i = 0; path[i]; i++)
        if (path[i] <= ' ' || path[i] > '~' || path[i] == '#')
            return error_set(error,
                             "the IPA's URL path: offset %zu: this character has to be percent-encoded", i);
    ipa->config.path = ipa->config.path ? arena_text(&ipa->copies, bytes_of_text(path)) : path;
    return true;
}

static bool settle_coap(struct ipa *ipa, struct error *error)
{
    static const uint8_t version[] = {1, 2, 0};
    struct ipa_coap_config *coap = &ipa->config.coap;
    if (ipa->config.transport == IPA_TRANSPORT_HTTPS)
        return true;
    if (ipa->config.binding != IPA_BINDING_ASN1)
        return error_set(error, "CoAP carries only the ASN.1 binding, not JSON");
    if (coap->block_size && coap_block_size(coap->block_size) != coap->block_size)
        return error_set(error, "the CoAP block size must be a power of two from 16 to 1024, not %u",
                         coap->block_size);
    if (coap->version.len > LONGEST_VERSION)
        return error_set(error, "the CoAP version option has at most %d bytes", LONGEST_VERSION);
    coap->version = coap->version.data ? arena_copy(&ipa->copies, coap->version) : BYTES_OF(version);
    struct arena arena = {0};
    const bool fits = coap_add_target(&(struct coap_message){0}, &arena, ipa->config.path, error);
    arena_free(&arena);
    return fits || error_wrap(error, "the IPA's URL path");
}

static bool settle_access_name(struct ipa *ipa, struct error *error)
{
    const char *name = ipa->config.access_name;
    if (!name)
        return true;
    struct buf parameters = {0};
    const bool ok = connectivity_put(&parameters, name, NULL, NULL, error);
    ipa->default_access = arena_copy(&ipa->copies, buf_bytes(&parameters));
    buf_free(&parameters);
    return ok;
}

static bool check_network(const struct ipa_config *config, struct error *error)
{
    const uint16_t fragment = config->tls_max_fragment;
    if (fragment && fragment != 512 && fragment != 1024 && fragment != 2048 && fragment != 4096)
        return error_set(error, "the IPA's max_fragment_length must be 512, 1024, 2048 or 4096, not %u",
                         fragment);
    const uint8_t len = config->dns_server.ip_len;
    return len == 0 || len == 4 || len == 16 ||
           error_set(error, "the IPA's DNS server is neither IPv4 nor IPv6");
}

void ipa_set_confirmation_code(struct ipa *ipa, const char *code)
{
    bytes_assign(&ipa->confirmation_code, bytes_of_text(code));
}

static bool settle_download(struct ipa *ipa, struct error *error)
{
    struct ipa_download *download = &ipa->config.download;
    if (download->route > IPA_ROUTE_DIRECT)
        return error_set(error, "the IPA's download route is none of the three");
    if (download->capabilities & ~(uint64_t)(SGP32_IPA_FEATURES_EIM_DOWNLOAD_DATA_HANDLING |
                                             SGP32_IPA_FEATURES_EIM_CTX_PARAMS1_GENERATION |
                                             SGP32_IPA_FEATURES_EIM_PROFILE_METADATA_VERIFICATION |
                                             SGP32_IPA_FEATURES_MINIMIZE_ESIPA_BYTES))
        return error_set(error,
                         "the IPA's capabilities are bits 2 to 5 of ipaFeatures; its route sets 0 and 1");
    struct bytes *copies = ARENA_ARRAY(&ipa->copies, struct bytes, download->ci_count);
    size_t len = 0;
    for (size_t i = 0; i < download->ci_count; i++) {
        if (!download->ci_certificates[i].len)
            return error_set(error, "the IPA's CI certificate %zu is empty", i + 1);
        len += download->ci_certificates[i].len;
    }
    uint8_t *row = ARENA_ARRAY(&ipa->copies, uint8_t, len);
    ipa->ci_certificates = (struct bytes){row, len};
    for (size_t i = 0; i < download->ci_count; i++) {
        const struct bytes certificate = download->ci_certificates[i];
        copies[i] = (struct bytes){memcpy(row, certificate.data, certificate.len), certificate.len};
        row += certificate.len;
    }
    download->ci_certificates = copies;
    if (download->route == IPA_ROUTE_BY_EIM && !download->ci_count)
        download->route = IPA_ROUTE_INDIRECT;
    ipa_set_confirmation_code(ipa, download->confirmation_code);
    download->confirmation_code = NULL;
    return true;
}

bool ipa_init(struct ipa *ipa, const struct ipa_config *config, struct error *error)
{
    ipa->config = *config;
    if (!config->clock || !config->tls)
        return error_set(error, "an IPA needs a clock and a TLS client");
    if (!settle_durations(&ipa->config, error) || !settle_path(ipa, error) || !settle_coap(ipa, error) ||
        !settle_access_name(ipa, error) || !check_network(config, error) || !settle_download(ipa, error))
        return false;
    if (!config->dns_server.port)
        ipa->config.dns_server.port = DNS_PORT;
    if (!config->card.status_count)
        ipa->config.card.status_count = DEFAULT_STATUS_COUNT;
    ipa->config.access_name = NULL;
    ipa->config.saved = BYTES_NONE;
    ipa->schedule =
        (struct ipa_schedule){.interval = ipa->config.poll_interval, .backoff = ipa->config.backoff};
    ipa->posting = ipa->schedule;
    ipa_schedule_begin(&ipa->posting, CLOCK_NEVER);
    ipa->memory = (struct ipa_memory){.save = config->save, .save_context = config->save_context};
    if (config->saved.len && !ipa_memory_restore(&ipa->memory, config->saved, error))
        return error_wrap(error, "the IPA's saved memory");
    if (ipa->config.rollback_after == CLOCK_NEVER)
        ipa_rollback_disarm(&ipa->memory);
    return true;
}

void ipa_release(struct ipa *ipa)
{
    ipa_cycle_free(ipa->cycle);
    ipa_drop_local_calls(ipa);
    ipa_memory_free(&ipa->memory);
    bytes_free(&ipa->confirmation_code);
    arena_free(&ipa->copies);
}

struct ipa *ipa_new(const struct ipa_config *config, struct error *error)
{
    return config->kind == IPA_IN_DEVICE ? ipad_new(config, error) : ipae_new(config, error);
}

void ipa_free(struct ipa *ipa)
{
    if (ipa)
        ipa->destroy(ipa);
}
