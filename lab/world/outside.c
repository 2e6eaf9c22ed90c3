#include "lab/world/outside.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>

#include "lab/input/configuration.h"
#include "lab/input/document.h"
#include "lab/world/keys.h"

static const char *url_part(struct arena *arena, CURLU *url, CURLUPart part)
{
    char *text = NULL;
    if (curl_url_get(url, part, &text, 0) != CURLUE_OK)
        return "";
    const char *copy = arena_text(arena, bytes_of_text(text));
    curl_free(text);
    return copy;
}

/* Returns the URL's host and port as an eimFqdn. */
static const char *read_url(struct outside_eim *eim, const char *text, struct error *error)
{
    CURLU *url = mem_required(curl_url());
    const bool parsed = curl_url_set(url, CURLUPART_URL, text, CURLU_NON_SUPPORT_SCHEME) == CURLUE_OK;
    const char *scheme = parsed ? url_part(&eim->arena, url, CURLUPART_SCHEME) : "";
    const char *host = url_part(&eim->arena, url, CURLUPART_HOST);
    const char *port = url_part(&eim->arena, url, CURLUPART_PORT);
    const char *path = url_part(&eim->arena, url, CURLUPART_PATH);
    curl_url_cleanup(url);
    eim->coap = strcmp(scheme, "coaps") == 0;
    if (!eim->coap && strcmp(scheme, "https") != 0) {
        error_format(error,
                     "\"%s\" is not an address like https://eim.example:8443 or coaps://eim.example; ESipa "
                     "always runs over TLS or DTLS",
                     text);
        return NULL;
    }
    const char *standard_port = eim->coap ? "5684" : "443";
    port = *port ? port : standard_port;
    eim->url_host = reach_host_of(&eim->arena, host);
    eim->path = strcmp(path, "/") == 0 ? NULL : path;
    if (!reach_look_up(eim->url_host, (uint16_t)strtoul(port, NULL, 10), &eim->address, error))
        return NULL;
    return strcmp(port, standard_port) == 0 ? host : arena_printf(&eim->arena, "%s:%s", host, port);
}

static const struct sgp32_eim_configuration_data *ask_api(struct outside_eim *eim, struct error *error)
{
    struct operator_reply reply;
    if (!operator_call(eim->api, &(struct operator_request){.method = "GET", .path = "/api/v1/eim"}, &reply,
                       error))
        return NULL;
    const struct sgp32_eim_configuration_data *data = configuration_from_json(&eim->arena, reply.json, error);
    json_decref(reply.json);
    return data;
}

static const struct sgp32_eim_configuration_data *
obtain(struct outside_eim *eim, const struct outside_options *options, struct error *error)
{
    if (options->configuration_file)
        return configuration_load(&eim->arena, options->configuration_file, error);
    if (eim->api)
        return ask_api(eim, error);
    if (options->signing_file)
        return ARENA_VALUE(&eim->arena, struct sgp32_eim_configuration_data,
                           .eim_id = bytes_of_text(eim->url_host));
    error_format(error, "the card must know the eIM's key: give --eim-config, --eim-cert or --api");
    return NULL;
}

static bool apply_options(struct arena *arena, const struct outside_options *options,
                          struct sgp32_eim_configuration_data *data, struct error *error)
{
    const struct bytes signing =
        options->signing_file ? certs_certificate_load(arena, options->signing_file, error) : BYTES_NONE;
    if (options->signing_file && !signing.data)
        return false;
    const struct bytes anchor =
        options->anchor_file ? certs_certificate_load(arena, options->anchor_file, error) : signing;
    if (options->anchor_file && !anchor.data)
        return false;
    if (options->id)
        data->eim_id = bytes_of_text(options->id);
    if (signing.data)
        data->eim_public_key_data = ARENA_VALUE(
            arena, struct sgp32_eim_configuration_data_eim_public_key_data, .eim_certificate = signing);
    if (options->anchor_file || (anchor.data && !data->trusted_public_key_data_tls))
        data->trusted_public_key_data_tls =
            ARENA_VALUE(arena, struct sgp32_eim_configuration_data_trusted_public_key_data_tls,
                        .trusted_certificate_tls = anchor);
    data->counter_value.present = true;
    return data->trusted_public_key_data_tls ||
           error_set(
               error,
               "the eIM's configuration has no TLS anchor; give its certificate or its CA's with --eim-ca");
}

bool outside_eim_load(struct outside_eim *eim, const struct outside_options *options, struct error *error)
{
    *eim = (struct outside_eim){0};
    const char *fqdn = read_url(eim, options->url, error);
    if (!fqdn)
        return error_wrap(error, "--eim");
    if (!reach_parse(&eim->arena, options->further_servers, options->further_count, &eim->further, error))
        return false;
    if (options->api_url && !options->api_token)
        return error_set(error, "--api needs the server's token: give --token, or set EIMLAB_TOKEN");
    eim->api = options->api_url ? operator_client_new(options->api_url, options->api_token, error) : NULL;
    const struct sgp32_eim_configuration_data *given =
        options->api_url && !eim->api ? NULL : obtain(eim, options, error);
    if (!given)
        return false;
    struct sgp32_eim_configuration_data data = *given;
    if (!apply_options(&eim->arena, options, &data, error))
        return false;
    const bool id_is_host = data.eim_id_type.value == SGP32_EIM_ID_TYPE_EIM_ID_TYPE_FQDN;
    if (!data.eim_fqdn.data && !id_is_host)
        data.eim_fqdn = bytes_of_text(fqdn);
    eim->id = arena_text(&eim->arena, data.eim_id);
    eim->card_host =
        reach_host_of(&eim->arena, data.eim_fqdn.data ? arena_text(&eim->arena, data.eim_fqdn) : eim->id);
    eim->configuration = DER_ENCODE(sgp32_eim_configuration_data, &eim->arena, &data, error);
    return eim->configuration.data != NULL;
}

void outside_eim_free(struct outside_eim *eim)
{
    operator_client_free(eim->api);
    arena_free(&eim->arena);
    *eim = (struct outside_eim){0};
}

bool outside_eim_join(const struct outside_eim *eim, struct network *network, struct error *error)
{
    return reach_join(eim->further, network, error) &&
           network_add_host(network, eim->card_host, 0, &eim->address, PARTY_EIM, error) &&
           network_add_host(network, eim->url_host, 0, &eim->address, PARTY_EIM, error);
}

void outside_eim_describe(const struct outside_eim *eim, json_t *description, bool fresh_eid)
{
    enum {
        ISSUER_BYTES = 4
    };
    if (eim->path && !json_object_get(description, "path"))
        document_set(description, "path", document_text(eim->path));
    if (eim->coap && !json_object_get(description, "transport"))
        document_set(description, "transport", document_text("coaps"));
    const millis age = clock_wall_time() - LAB_EPOCH;
    if (age > 0 && !json_object_get(description, "seqNumber"))
        document_set(description, "seqNumber", json_integer(age / SECONDS(1)));
    uint8_t eid[EID_LEN];
    if (!fresh_eid || json_object_get(description, "eid") || !eid_parse(CERTS_DEFAULT_EID, eid, NULL))
        return;
    struct rng system = {0};
    for (size_t i = ISSUER_BYTES; i < EID_LEN; i++)
        eid[i] = (uint8_t)(rng_below(&system, 10) << 4 | rng_below(&system, 10));
    eid_set_check_digits(eid);
    document_set(description, "eid", document_text(eid_text(BYTES_OF(eid)).text));
}
