#include "tests/eim/rig.h"

#include <stdlib.h>
#include <string.h>

#define START_2026 SECONDS(1767225600)

static void record(void *context, const struct trace_event *event)
{
    struct rig *rig = context;
    rig->findings += event->layer == TRACE_FINDING;
    if (event->layer == TRACE_ESIPA || event->layer == TRACE_ES9)
        buf_printf(&rig->log, "%s from %s: %s\n", event->name, text_name_of(party_names, event->from),
                   hex_of(event->bytes));
    else
        buf_printf(&rig->log, "%s: %s\n", event->name, event->text);
}

static void before_signing(void *context, struct eim_draft *draft)
{
    struct rig *rig = context;
    if (rig->fault)
        rig->fault(rig, draft);
}

struct certs_pki *rig_new_pki(uint64_t seed)
{
    const struct certs_pki_options options = {
        .seeded = true, .seed = seed, .validity = {START_2026, START_2026 + DAYS(365 * 50)}};
    struct certs_pki *pki = certs_pki_new(&options, NULL);
    REQUIRE(pki);
    return pki;
}

struct certs_euicc rig_issue(struct certs_pki *pki, const char *eid)
{
    struct certs_euicc card;
    REQUIRE(certs_pki_issue_euicc(pki, hex(eid).data, test_arena(), &card, NULL));
    card.eum_certificate = arena_copy(test_arena(), card.eum_certificate);
    return card;
}

void rig_restart(struct rig *rig)
{
    struct error error;
    eim_free(rig->eim);
    rig->eim = eim_new(&rig->config, &error);
    if (!rig->eim)
        FAIL("%s", error.text);
    buf_clear(&rig->log);
    rig->findings = 0;
}

int rig_setup_bare(void **state)
{
    struct rig *rig = mem_alloc(1, sizeof(*rig));
    rig->capabilities = RIG_CAPABILITIES;
    *state = rig;
    rig->clock.now = START_2026;
    rig->trace.clock = &rig->clock;
    rig->reader = (struct trace_reader){.layers = TRACE_ALL, .read = record, .context = rig};
    trace_subscribe(&rig->trace, &rig->reader);
    rig->kept = json_array();
    rig->pki = rig_new_pki(1);
    rig->trust = certs_trust_new();
    REQUIRE(certs_trust_add(rig->trust, certs_pki_certificate(rig->pki, CERTS_CI), NULL));
    rig->eid = hex(EID);
    rig->card = (struct card){.identity = rig_issue(rig->pki, EID), .token = "840100"};
    rig->config = (struct eim_config){
        .id = EIM_ID,
        .signing_key = certs_pki_key(rig->pki, CERTS_EIM_SIGN),
        .rng = rng_seeded(1, "eim"),
        .trust = rig->trust,
        .clock = &rig->clock,
        .trace = &rig->trace,
        .before_signing = before_signing,
        .context = rig,
    };
    rig_restart(rig);
    return 0;
}

int rig_setup(void **state)
{
    rig_setup_bare(state);
    rig_register(*state, rig_registration(*state, true));
    return 0;
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;
    eim_free(rig->eim);
    certs_trust_free(rig->trust);
    certs_pki_free(rig->pki);
    json_decref(rig->kept);
    buf_free(&rig->log);
    clock_free(&rig->clock);
    free(rig);
    return 0;
}

struct eim_registration rig_registration(const struct rig *rig, bool with_certificates)
{
    return (struct eim_registration){
        .eid = rig->eid,
        .eum_certificate = with_certificates ? rig->card.identity.eum_certificate : BYTES_NONE,
        .euicc_certificate = with_certificates ? rig->card.identity.certificate : BYTES_NONE,
    };
}

void rig_register(struct rig *rig, struct eim_registration registration)
{
    struct eim_failure failure;
    if (!eim_register(rig->eim, &registration, &failure))
        FAIL("%s", failure.error.text);
}

const char *hex_of(struct bytes bytes)
{
    return text_hex(test_arena(), bytes);
}

const char *wrap(uint32_t tag, const char *content)
{
    struct buf out = {0};
    tlv_put(&out, tag, hex(content));
    const char *text = hex_of(buf_bytes(&out));
    buf_free(&out);
    return text;
}

const char *integer(uint32_t tag, int64_t value)
{
    REQUIRE(value >= 0 && value < 0x8000);
    return wrap(tag, TEXT("%0*X", value < 0x80 ? 2 : 4, (unsigned)value));
}

const char *inside(const char *objects, uint32_t tag)
{
    const struct bytes value = tlv_find(hex(objects), tag);
    if (!value.data)
        FAIL("no tag %02X in %s", tag, objects);
    return hex_of(value);
}

const char *spoilt(const char *message)
{
    const struct bytes bytes = hex(message);
    return TEXT("%s%02X", hex_of(bytes_slice(bytes, 0, bytes.len - 1)), bytes.data[bytes.len - 1] ^ 1U);
}

const char *nested(size_t depth)
{
    const char *objects = "";
    while (depth--)
        objects = wrap(0xA9, objects);
    return objects;
}

const json_t *rig_keep(struct rig *rig, json_t *json)
{
    REQUIRE(json_array_append_new(rig->kept, json) == 0);
    return json;
}

const json_t *rig_json(struct rig *rig, const char *text)
{
    char *copy = TEXT("%s", text);
    for (char *quote = strchr(copy, '\''); quote; quote = strchr(quote, '\''))
        *quote = '"';
    json_error_t error;
    json_t *json = json_loads(copy, JSON_DECODE_ANY, &error);
    if (!json)
        FAIL("bad JSON in the test: %s: %s", error.text, copy);
    return rig_keep(rig, json);
}

struct eim_order rig_order(struct rig *rig, const char *json)
{
    struct eim_order order;
    struct error error;
    if (!eim_order_parse(test_arena(), rig_json(rig, json), "queue", &order, &error))
        FAIL("%s", error.text);
    return order;
}

static uint64_t queue(struct rig *rig, const char *json, struct eim_queue_options options)
{
    const struct eim_order order = rig_order(rig, json);
    struct eim_failure failure;
    const uint64_t id = eim_queue(rig->eim, rig->eid, &order, options, &failure);
    if (!id)
        FAIL("%s", failure.error.text);
    return id;
}

uint64_t rig_queue(struct rig *rig, const char *json)
{
    return queue(rig, json, (struct eim_queue_options){0});
}

uint64_t rig_force(struct rig *rig, const char *json)
{
    return queue(rig, json, (struct eim_queue_options){.force = true});
}

uint64_t rig_queue_expiring(struct rig *rig, const char *json, millis expires_in)
{
    return queue(rig, json, (struct eim_queue_options){.expires_in = expires_in});
}

void rig_cancel(struct rig *rig, uint64_t id)
{
    struct eim_failure failure;
    if (!eim_cancel(rig->eim, id, &failure))
        FAIL("%s", failure.error.text);
}

const json_t *rig_operation(struct rig *rig, uint64_t id)
{
    return rig_keep(rig, eim_operation_json(rig->eim, id, NULL));
}

const json_t *rig_device(struct rig *rig)
{
    return rig_keep(rig, eim_device_json(rig->eim, rig->eid, NULL));
}

void rig_compare(struct rig *rig, const char *file, int line, const json_t *object, const char *key,
                 const char *expected)
{
    const json_t *actual = json_object_get(object, key);
    if (expected ? json_equal(actual, rig_json(rig, expected)) : !actual)
        return;
    char *dump = json_dumps(object, 0);
    const char *shown = TEXT("%s", dump);
    free(dump);
    test_fail(file, line, "expected %s: %s\nin %s\nafter\n%s", key, expected ? expected : "(absent)", shown,
              buf_text(&rig->log));
}

const char *rig_call(struct rig *rig, const char *request)
{
    struct buf response = {0};
    struct error error;
    const enum eim_outcome outcome = eim_esipa(rig->eim, hex(request), &response, &error);
    const char *text = hex_of(buf_bytes(&response));
    buf_free(&response);
    if (outcome != EIM_ANSWERED && outcome != EIM_NO_CONTENT)
        FAIL("%s", error.text);
    REQUIRE((outcome == EIM_NO_CONTENT) == (text[0] == '\0'));
    return text;
}

const char *rig_poll(struct rig *rig)
{
    const char *request = inside(rig_call(rig, wrap(0xBF4F, wrap(0x5A, hex_of(rig->eid)))), 0xBF4F);
    const struct bytes tags = tlv_find(tlv_find(hex(request), 0xBF52), 0x5C);
    if (!rig->capabilities || tags.len < 2 || !bytes_equal(bytes_from(tags, tags.len - 2), BYTES(0xA8, 0xA9)))
        return request;
    rig_provide(rig, ipa_data(request, "", rig->capabilities));
    return rig_poll(rig);
}

const char *rig_result_request(const struct rig *rig, const char *result)
{
    return wrap(0xBF50, TEXT("5A10%s%s", hex_of(rig->eid), result));
}

const char *rig_provide(struct rig *rig, const char *result)
{
    return rig_call(rig, rig_result_request(rig, result));
}

const char *ipa_data(const char *request, const char *members, const char *later_members)
{
    const char *id = wrap(0x87, inside(inside(request, 0xBF52), 0x83));
    return wrap(0xBF52, wrap(0xA0, TEXT("%s%s%s", members, id, later_members)));
}

const char *certificates_of(const struct certs_euicc *card)
{
    return TEXT("%s%s", wrap(0xA5, inside(hex_of(card->eum_certificate), 0x30)),
                wrap(0xA6, inside(hex_of(card->certificate), 0x30)));
}

const char *bundle(const char *result, const char *notifications)
{
    return wrap(0x30, TEXT("%s%s", result, wrap(0xA0, notifications)));
}

const char *rig_give_stored_results(struct rig *rig, const char *results)
{
    const char *request = rig_poll(rig);
    assert_string_equal(inside(inside(request, 0xBF52), 0x5C), "A2");
    return rig_provide(rig, ipa_data(request, wrap(0xA2, results), ""));
}

void rig_learn_profiles(struct rig *rig)
{
    rig_queue(rig, LIST_PROFILES);
    rig_cycle(rig, A_ENABLED_ENTRY);
    assert_device("profiles", A_ENABLED);
}

const char *echo_of(const char *package)
{
    const char *fields = inside(inside(package, 0xBF51), 0x30);
    const struct bytes transaction_id = tlv_find(hex(fields), 0x82);
    return TEXT("%s%s%s", wrap(0x80, inside(fields, 0x80)), wrap(0x81, inside(fields, 0x81)),
                transaction_id.data ? wrap(0x82, hex_of(transaction_id)) : "");
}

const char *card_signature(const struct card *card, const char *signed_data)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    REQUIRE(certs_sign(NULL, &card->identity.key, CERTS_MESSAGE(hex(signed_data)), signature, NULL));
    return wrap(0x5F37, hex_of(BYTES_OF(signature)));
}

static const char *signed_answer(const struct card *card, uint32_t arm, const char *fields)
{
    const char *data = wrap(0x30, fields);
    return wrap(0xBF51, wrap(arm, TEXT("%s%s", data, card_signature(card, TEXT("%s%s", data, card->token)))));
}

const char *card_result(struct card *card, const char *echo, const char *entries)
{
    return signed_answer(card, 0xA0,
                         TEXT("%s%s%s", echo, integer(0x83, ++card->seq_number), wrap(0x30, entries)));
}

const char *card_error(const struct card *card, const char *echo, int64_t code)
{
    return signed_answer(card, 0xA1, TEXT("%s%s", echo, integer(0x02, code)));
}

const char *card_unsigned_error(const char *package, const char *token)
{
    const char *echo = echo_of(package);
    return wrap(0xBF51, wrap(0xA2, TEXT("%s%s%s", wrap(0x80, inside(echo, 0x80)),
                                        wrap(0x82, inside(echo, 0x82)), token)));
}

const char *rig_load(struct rig *rig, const char *package, const char *entries)
{
    const char *request = inside(package, 0xBF51);
    const char *fields = inside(request, 0x30);
    struct error error;
    if (!certs_verify(NULL, &rig->config.signing_key->public_key,
                      CERTS_MESSAGE(hex(wrap(0x30, fields)), hex(rig->card.token)),
                      hex(inside(request, 0x5F37)), &error))
        FAIL("the card refuses the package: %s", error.text);
    const int64_t counter = strtoll(inside(fields, 0x81), NULL, 16);
    if (counter <= rig->card.counter)
        return card_error(&rig->card, echo_of(package), 4);
    rig->card.counter = counter;
    rig->card.runs++;
    return card_result(&rig->card, echo_of(package), entries);
}

const char *rig_cycle(struct rig *rig, const char *entries)
{
    return rig_provide(rig, rig_load(rig, rig_poll(rig), entries));
}

const char *card_metadata(struct card *card, const char *event, const char *iccid)
{
    const char *address = wrap(0x0C, hex_of(bytes_of_text("smdp.test")));
    return wrap(0xBF2F, TEXT("%s%s%s%s", integer(0x80, ++card->seq_number), event, address, iccid));
}

const char *card_notification(struct card *card, const char *event, const char *iccid)
{
    const char *metadata = card_metadata(card, event, iccid);
    return wrap(0x30, TEXT("%s%s%s%s", metadata, card_signature(card, metadata),
                           hex_of(card->identity.certificate), hex_of(card->identity.eum_certificate)));
}
