#include "lab/cli/device_reader.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>

#include "lab/cli/output.h"
#include "lab/cli/settings.h"
#include "lab/input/validate.h"
#include "lab/reader/survey.h"

#define WATCH_INTERVAL SECONDS(1)

const struct cli_option cli_reader_options[] = {
    {"--reader", "NAME", "use the physical card in that PC/SC reader: its name, a part of that, or its index",
     false},
    {"--add-eim", NULL, "write the eIM's configuration to that card with AddInitialEim, which lasts", false},
    {0},
};

static bool refuse_any(const struct cli_arguments *arguments, const char *const *names, const char *why,
                       struct error *error)
{
    for (; *names; names++)
        if (cli_count(arguments, *names))
            return error_set(error, "%s %s", *names, why);
    return true;
}

/* The server alone, where outside_eim_load would insist on a configuration. */
static bool locate_server(struct outside_eim *eim, const char *text, struct error *error)
{
    enum {
        SCHEME,
        HOST,
        PORT,
        PATH,
        PARTS
    };
    static const CURLUPart names[PARTS] = {CURLUPART_SCHEME, CURLUPART_HOST, CURLUPART_PORT, CURLUPART_PATH};
    char *parts[PARTS] = {0};
    CURLU *url = mem_required(curl_url());
    bool ok = curl_url_set(url, CURLUPART_URL, text, 0) == CURLUE_OK;
    for (size_t i = 0; ok && i < PARTS; i++)
        ok = curl_url_get(url, names[i], &parts[i], CURLU_DEFAULT_PORT) == CURLUE_OK;
    const char *authority = ok ? arena_printf(&eim->arena, "%s:%s", parts[HOST], parts[PORT]) : "";
    if (ok && strcmp(parts[SCHEME], "https") == 0 && reach_port_of(authority)) {
        eim->id = eim->card_host = eim->url_host = reach_host_of(&eim->arena, authority);
        eim->path = strcmp(parts[PATH], "/") == 0 ? NULL : arena_printf(&eim->arena, "%s", parts[PATH]);
        ok = reach_look_up(eim->url_host, reach_port_of(authority), &eim->address, error);
    } else {
        ok = error_set(error, "\"%s\" is not an address like https://eim.example:8443", text);
    }
    for (size_t i = 0; i < PARTS; i++)
        curl_free(parts[i]);
    curl_url_cleanup(url);
    return ok || error_wrap(error, "--eim");
}

bool cli_reader_settings(const struct cli_arguments *arguments, struct world_settings *settings,
                         struct outside_eim *outside, struct error *error)
{
    if (cli_count(arguments, "--add-eim"))
        return cli_world_settings(arguments, settings, outside, error);
    *settings = (struct world_settings){
        .outside = outside, .ipa = cli_value(arguments, "--ipa"), .strict = cli_count(arguments, "--strict")};
    if (settings->ipa && strcmp(settings->ipa, "ipae") != 0 && strcmp(settings->ipa, "ipad") != 0)
        return error_set(error, "--ipa takes ipae or ipad, not \"%s\"", settings->ipa);
    if (!refuse_any(arguments, (const char *const[]){"--eim-config", "--eim-cert", "--eim-ca", NULL},
                    "needs --add-eim here: a physical card goes by the configuration that it holds", error) ||
        !cli_lab_settings(arguments, &settings->lab, error) ||
        !locate_server(outside, cli_value(arguments, "--eim"), error) ||
        !reach_parse(&outside->arena, cli_values(arguments, "--reach"), cli_count(arguments, "--reach"),
                     &outside->further, error))
        return false;
    const char *api = cli_value(arguments, "--api");
    const char *token =
        cli_count(arguments, "--token") ? cli_value(arguments, "--token") : getenv("EIMLAB_TOKEN");
    if (api && !token)
        return error_set(error, "--api needs the server's token: give --token, or set EIMLAB_TOKEN");
    outside->api = api ? operator_client_new(api, token, error) : NULL;
    return !api || outside->api;
}

static bool has_only(const json_t *object, const char *const *allowed, struct error *error)
{
    /* jansson's iterators take no const. */
    json_t *rest = json_deep_copy(object);
    for (; *allowed; allowed++)
        (void)json_object_del(rest, *allowed);
    const char *key = json_object_iter_key(json_object_iter(rest));
    const bool ok = !key || error_set(error, "--device: \"%s\" cannot be set for this physical card", key);
    json_decref(rest);
    return ok;
}

bool cli_reader_check(const struct cli_arguments *arguments, const json_t *description, struct error *error)
{
    static const char *const for_modem[] = {"ipa", "modem", "card", NULL};
    static const char *const for_ipad[] = {"ipa",       "modem", "card",     "pollInterval",
                                           "firstPoll", "path",  "download", NULL};
    const char *kind = json_object_get(description, "ipa") ? document_string(description, "ipa")
                                                           : cli_value(arguments, "--ipa");
    const bool ipad = kind && strcmp(kind, "ipad") == 0;
    return (ipad ||
            refuse_any(arguments, (const char *const[]){"--polls", "--poll-interval", NULL},
                       "needs --ipa ipad: a card's own IPAe polls when it sees fit, and unseen", error)) &&
           has_only(description, ipad ? for_ipad : for_modem, error) &&
           has_only(json_object_get(description, "card"), (const char *const[]){"isdrAid", NULL}, error);
}

static json_t *identity_of(const struct survey *survey)
{
    json_t *identity = lab_registration_json(&(struct eim_registration){
        .eid = survey->eid,
        .counter = survey->counter.value,
        .association_token = survey->eim ? survey->eim->association_token : (struct der_int){0},
        .eum_certificate = survey->eum_certificate,
        .euicc_certificate = survey->euicc_certificate,
    });
    if (!survey->counter.present)
        (void)json_object_del(identity, "counter");
    return identity;
}

/* A card with an IPAe need not open ES10 to the device, and the modem can serve it all the same. */
static bool read_card(struct cli_reader *reader, const struct cli_arguments *arguments, struct world *world,
                      const json_t *description, struct error *error)
{
    const struct outside_eim *outside = world->settings->outside;
    const struct survey_request request = {
        .trace = &world->trace,
        .card = pcsc_link(reader->card),
        .isdr_aid = validated_hex(arguments->arena, json_object_get(description, "card"), "isdrAid"),
        .new_eim = outside->configuration,
        .eim_id = cli_value(arguments, "--eim-id"),
        .eim_host = outside->url_host,
    };
    const bool only_identity = cli_count(arguments, "--identity");
    struct survey survey;
    if (!survey_card(&request, arguments->arena, &survey, error)) {
        if (!pcsc_check(reader->card, error) || survey.es10_open || lab_has_ipad(description) ||
            only_identity || outside->api || request.new_eim.data)
            return false;
        cli_diagnose("warning", "%s; so its EID and eIM are unknown, and it can reach only %s", error->text,
                     outside->url_host);
        return true;
    }
    reader->identity = identity_of(&survey);
    if (only_identity)
        return true;
    if (!survey.eim)
        return error_set(error, "the card has no eIM yet; --add-eim would write this one to it");
    return !survey.eim_host ||
           network_add_host(world->network, survey.eim_host, 0, &outside->address, PARTY_EIM, error) ||
           error_wrap(error, "the address of the card's eIM");
}

/* Whatever is put in next may be another card than the one that was read, so the run ends. */
static void watch_card(void *context)
{
    struct cli_reader *reader = context;
    reader->lost = !pcsc_check(reader->card, &reader->reason);
    if (!reader->lost && bip_status(reader->device->modem).state == BIP_CARD_FAILED)
        reader->lost = !error_set(&reader->reason, "the card has broken the protocol");
    if (reader->lost)
        loop_stop(reader->loop);
    else
        timer_start(&reader->watch, WATCH_INTERVAL);
}

bool cli_reader_open(struct cli_reader *reader, const struct cli_arguments *arguments, struct world *world,
                     const json_t *description, struct device *device, struct error *error)
{
    *reader = (struct cli_reader){.loop = world->loop, .device = device};
    timer_init(&reader->watch, &world->clock, watch_card, reader);
    reader->card = pcsc_open(cli_value(arguments, "--reader"), error);
    if (!reader->card)
        return false;
    cli_diagnose("reader", "%s", pcsc_describe(reader->card));
    const struct device_factory factory = world_device_factory(world);
    if (!device_attach(device, &factory, description, pcsc_link(reader->card), error) ||
        !read_card(reader, arguments, world, description, error))
        return false;
    timer_start(&reader->watch, WATCH_INTERVAL);
    return true;
}

void cli_reader_close(struct cli_reader *reader)
{
    if (reader->loop)
        timer_stop(&reader->watch);
    pcsc_close(reader->card);
    json_decref(reader->identity);
}

bool cli_reader_check_options(const struct cli_arguments *arguments, struct error *error)
{
    if (!cli_count(arguments, "--reader"))
        return refuse_any(arguments, (const char *const[]){"--add-eim", NULL}, "goes with --reader", error);
    return refuse_any(arguments, (const char *const[]){"--eid", "--profile", "--state", NULL},
                      "is for a simulated card, and does not go with --reader", error);
}
