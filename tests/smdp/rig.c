#include "tests/smdp/rig.h"

#include <stdlib.h>
#include <string.h>

struct bench bench;
static json_t *held;
static struct certs_pki *pkis[PKI_COUNT];

static void free_pkis(void)
{
    for (size_t i = 0; i < PKI_COUNT; i++)
        certs_pki_free(pkis[i]);
}

struct certs_pki *pki_of(enum pki_kind kind)
{
    static bool registered;
    if (!registered)
        registered = atexit(free_pkis) == 0;
    if (!pkis[kind])
        pkis[kind] = certs_pki_new(
            &(struct certs_pki_options){.curve = kind == BRAINPOOL ? CERTS_BRAINPOOL_P256R1 : CERTS_P256,
                                        .seeded = true,
                                        .seed = kind,
                                        .validity = {START - DAYS(1), START + DAYS(364)}},
            NULL);
    REQUIRE(pkis[kind]);
    return pkis[kind];
}

static void record(void *context, const struct trace_event *event)
{
    (void)context;
    buf_printf(&bench.log, "%s %s: %s\n", text_name_of(party_names, event->from), event->name,
               event->text ? event->text : "");
}

size_t logged(const char *words)
{
    size_t count = 0;
    for (const char *at = buf_text(&bench.log); (at = strstr(at, words)) != NULL; at++)
        count++;
    return count;
}

/* The server comes back on what a kill would have left. */
void bench_restart(void)
{
    struct error error;
    const char *left = bench.folder ? disk_copy_folder(bench.folder) : NULL;
    smdp_free(bench.smdp);
    bench.smdp = NULL;
    if (left) {
        store_folder_close(bench.state);
        disk_remove_folder(bench.folder);
        bench.folder = left;
        bench.config.state = bench.state = store_folder_open(left, NULL);
        REQUIRE(bench.state);
    }
    bench.smdp = smdp_new(&bench.config, &error);
    if (!bench.smdp)
        FAIL("%s", error.text);
}

void bench_use_disk(void)
{
    bench.folder = disk_new_folder();
    bench_restart();
}

int bench_setup(__attribute__((unused)) void **state)
{
    static const char *const aliases[] = {"localhost:8443"};
    disk_set_fault(DISK_SOUND, 0);
    held = json_array();
    bench = (struct bench){.clock.now = START,
                           .trace.clock = &bench.clock,
                           .reader = {.layers = TRACE_ALL, .read = record},
                           .trust = certs_trust_new()};
    trace_subscribe(&bench.trace, &bench.reader);
    for (enum pki_kind kind = HOME; kind <= BRAINPOOL; kind++) {
        bench.credentials[kind] = smdp_credentials_of(pki_of(kind));
        REQUIRE(certs_trust_add(bench.trust, certs_pki_certificate(pki_of(kind), CERTS_CI), NULL));
    }
    bench.config = (struct smdp_config){.dp = {DP, {aliases, 1}},
                                        .ds.address = DS,
                                        .credentials = bench.credentials,
                                        .credential_count = ARRAY_LEN(bench.credentials),
                                        .rng = rng_seeded(1, "smdp"),
                                        .trust = bench.trust,
                                        .clock = &bench.clock,
                                        .trace = &bench.trace};
    bench_restart();
    return 0;
}

int bench_teardown(__attribute__((unused)) void **state)
{
    disk_set_fault(DISK_SOUND, 0);
    smdp_free(bench.smdp);
    store_folder_close(bench.state);
    if (bench.folder)
        disk_remove_folder(bench.folder);
    certs_trust_free(bench.trust);
    clock_free(&bench.clock);
    buf_free(&bench.log);
    json_decref(held);
    return 0;
}

const json_t *kept(json_t *json)
{
    REQUIRE(json_array_append_new(held, json) == 0);
    return json;
}

static char *requoted(const char *text, char from, char to)
{
    char *copy = TEXT("%s", text);
    for (char *c = copy; (c = strchr(c, from)) != NULL;)
        *c = to;
    return copy;
}

const json_t *json_of(const char *text)
{
    return kept(json_loads(requoted(text, '\'', '"'), JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL));
}

const char *printed(const json_t *json)
{
    if (!json || json_is_string(json))
        return json ? json_string_value(json) : "";
    char *text = mem_required(json_dumps(json, JSON_ENCODE_ANY | JSON_COMPACT));
    const char *copy = requoted(text, '"', '\'');
    free(text);
    return copy;
}

uint64_t try_order(const char *json, struct smdp_failure *failure)
{
    struct smdp_order parsed;
    if (!smdp_order_parse(test_arena(), json_of(json), "order", &parsed, &failure->error))
        FAIL("%s", failure->error.text);
    return smdp_place_order(bench.smdp, &parsed, failure);
}

uint64_t order(const char *json)
{
    struct smdp_failure failure;
    const uint64_t id = try_order(json, &failure);
    if (!id)
        FAIL("%s", failure.error.text);
    return id;
}

const char *order_field(uint64_t id, const char *key)
{
    return printed(json_object_get(kept(smdp_order_json(bench.smdp, id, true, NULL)), key));
}
