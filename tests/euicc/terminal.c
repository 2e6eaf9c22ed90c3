#include "tests/euicc/terminal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

struct bench bench;

struct trace bench_trace;
static struct trace_reader log_reader;
static struct certs_context *crypto;

enum {
    CI_COUNT = 2,
    BLOCK_LEN = 120,
};

static struct certs_euicc credentials[CI_COUNT];
static struct certs_identity cis[CI_COUNT];
static struct certs_identity eim_identity;
static const struct euicc_notification_receiver receiver = {0x0F, "dp.test"};

const char *text(const char *format, ...)
{
    struct buf out = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&out, format, args);
    va_end(args);
    const char *copy = arena_text(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return copy;
}

const char *to_hex(struct bytes bytes)
{
    return text_hex(test_arena(), bytes);
}

const char *wrap(const char *tag, const char *value)
{
    const size_t len = hex(value).len;
    if (len < 0x80)
        return text("%s%02zX%s", tag, len, value);
    return len < 0x100 ? text("%s81%02zX%s", tag, len, value) : text("%s82%04zX%s", tag, len, value);
}

const char *repeat(const char *part, size_t count)
{
    const size_t len = strlen(part);
    char *out = arena_alloc(test_arena(), len * count + 1, 1);
    for (size_t i = 0; i < count; i++)
        memcpy(out + i * len, part, len + 1);
    return out;
}

const char *number(const char *tag, int64_t value)
{
    int digits = 2;
    while (value >> (4 * digits - 1))
        digits += 2;
    return wrap(tag, text("%0*" PRIX64, digits, value));
}

const char *inside(const char *objects, const char *tags)
{
    struct bytes value = hex(objects);
    for (char *end = NULL; *tags; tags = end) {
        value = tlv_find(value, (uint32_t)strtoul(tags, &end, 16));
        if (!value.data)
            FAIL("no object %s in %s", tags, objects);
    }
    return to_hex(value);
}

static void issue(size_t ci)
{
    struct error error;
    const struct certs_pki_options options = {.curve = ci ? CERTS_BRAINPOOL_P256R1 : CERTS_P256,
                                              .seeded = true,
                                              .seed = ci,
                                              .validity = {DAYS(20000), DAYS(30000)}};
    struct certs_pki *pki = certs_pki_new(&options, &error);
    struct certs_euicc *issued = &credentials[ci];
    if (!pki || !certs_pki_issue_euicc(pki, hex(EID).data, test_arena(), issued, &error))
        FAIL("%s", error.text);
    issued->eum_certificate = arena_copy(test_arena(), issued->eum_certificate);
    issued->ci_key_id = arena_copy(test_arena(), issued->ci_key_id);
    cis[ci] = (struct certs_identity){arena_copy(test_arena(), certs_pki_certificate(pki, CERTS_CI)),
                                      *certs_pki_key(pki, CERTS_CI)};
    if (ci == 0)
        eim_identity =
            (struct certs_identity){arena_copy(test_arena(), certs_pki_certificate(pki, CERTS_EIM_SIGN)),
                                    *certs_pki_key(pki, CERTS_EIM_SIGN)};
    certs_pki_free(pki);
}

struct certs_euicc bench_credentials(size_t ci)
{
    REQUIRE(ci < CI_COUNT);
    if (!credentials[ci].certificate.data)
        issue(ci);
    return credentials[ci];
}

struct certs_identity bench_ci(size_t ci)
{
    (void)bench_credentials(ci);
    return cis[ci];
}

struct bytes bench_eim_certificate(struct certs_key *key)
{
    (void)bench_credentials(0);
    *key = eim_identity.key;
    return eim_identity.certificate;
}

static void log_event(void *context, const struct trace_event *event)
{
    buf_printf(context, "%s %s %s>%s: %s", text_name_of(trace_layer_names, event->layer), event->name,
               text_name_of(party_names, event->from), text_name_of(party_names, event->to),
               event->text ? event->text : "");
    if (event->type)
        buf_printf(context, "%s ", event->type->name);
    buf_add_hex(context, bytes_slice(event->bytes, 0, 32));
    buf_add_u8(context, '\n');
}

struct euicc_config bench_config(void)
{
    if (!bench_trace.readers) {
        log_reader = (struct trace_reader){.layers = TRACE_ALL, .read = log_event, .context = &bench.log};
        trace_subscribe(&bench_trace, &log_reader);
    }
    if (!crypto)
        crypto = certs_context_new();
    (void)bench_credentials(0);
    struct euicc_config config = {
        .credentials = credentials, .credential_count = 1, .trace = &bench_trace, .crypto = crypto};
    memcpy(config.eid, hex(EID).data, EID_LEN);
    return config;
}

static void discard_card(void)
{
    euicc_free(bench.card);
    buf_free(&bench.log);
    bench = (struct bench){0};
    bench_trace.strict = false;
}

int bench_release(void **state)
{
    (void)state;
    discard_card();
    certs_context_free(crypto);
    crypto = NULL;
    return 0;
}

void bench_blank(const struct euicc_config *config)
{
    struct error error;
    discard_card();
    bench.card = euicc_new(config, &error);
    if (!bench.card)
        FAIL("%s", error.text);
    bench.link = euicc_link(bench.card);
    bench.card_key = config->credentials[0].key.public_key;
    bench.eim_key = certs_key_derive(CERTS_P256, 1, "eim");
    bench.token = NO_TOKEN;
}

void bench_add_profile(struct euicc_profile profile)
{
    struct error error;
    if (!euicc_add_profile(bench.card, &profile, &error))
        FAIL("%s", error.text);
}

int64_t bench_add_eim(const char *configuration)
{
    struct error error;
    int64_t token = -1;
    if (!euicc_add_eim(bench.card, hex(wrap("30", configuration)), &token, &error))
        FAIL("%s", error.text);
    return token;
}

void bench_personalised(const struct euicc_config *config)
{
    bench_blank(config);
    bench_add_profile((struct euicc_profile){.iccid = ICCID_A,
                                             .imsi = "001010000000001",
                                             .name = "A",
                                             .provider = "Lab",
                                             .receivers = &receiver,
                                             .receiver_count = 1,
                                             .enabled = true});
    bench_add_profile((struct euicc_profile){.iccid = ICCID_B,
                                             .imsi = "310260123456789",
                                             .mnc_digits = 3,
                                             .name = "B",
                                             .provider = "Lab",
                                             .receivers = &receiver,
                                             .receiver_count = 1,
                                             .fallback_allowed = true});
    bench_add_profile(
        (struct euicc_profile){.iccid = ICCID_C, .profile_class = DER_INT(SGP22_PROFILE_CLASS_TEST)});
    if (!config->traits.consumer)
        assert_int_equal(bench_add_eim(text(EIM_ID_TLV "830100%s", key_data(&bench.eim_key))), 0);
}

void bench_ready(void)
{
    const struct euicc_config config = bench_config();
    bench_personalised(&config);
    restart();
}

void bench_equipped(const struct euicc_config *config)
{
    const struct euicc_config usual = bench_config();
    struct euicc_profile profile = {.receivers = &receiver, .receiver_count = 1, .fallback_allowed = true};
    bench_personalised(config ? config : &usual);
    profile.iccid = ICCID_D;
    profile.ecall_indication = true;
    bench_add_profile(profile);
    profile.iccid = ICCID_E;
    profile.ecall_indication = false;
    profile.fallback_attribute = true;
    bench_add_profile(profile);
    reset();
    if (!config || !config->ipae)
        open_es10();
}

struct bytes bench_state(void)
{
    struct buf state = {0};
    euicc_save(bench.card, &state);
    const struct bytes copy = arena_copy(test_arena(), buf_bytes(&state));
    buf_free(&state);
    return copy;
}

void bench_restore(void)
{
    struct error error;
    const struct bytes state = bench_state();
    euicc_free(bench.card);
    bench.card =
        euicc_restore(state, &(struct euicc_fittings){.trace = &bench_trace, .crypto = crypto}, &error);
    if (!bench.card)
        FAIL("%s", error.text);
    bench.link = euicc_link(bench.card);
    assert_bytes(bench_state(), state);
}

static const char *take_hex(struct buf *buf)
{
    const char *digits = to_hex(buf_bytes(buf));
    buf_free(buf);
    return digits;
}

const char *reset(void)
{
    struct buf atr = {0};
    REQUIRE(bench.link.reset(bench.link.card, &atr));
    return take_hex(&atr);
}

const char *apdu(const char *command)
{
    struct buf response = {0};
    REQUIRE(bench.link.transmit(bench.link.card, hex(command), &response));
    return take_hex(&response);
}

static const char *status_of(const char *response)
{
    return response + strlen(response) - 4;
}

const char *exchange(const char *command)
{
    const char *header = to_hex(bytes_slice(hex(command), 0, APDU_HEADER_LEN));
    const char *response = apdu(command);
    if (strncmp(status_of(response), "6C", 2) == 0)
        response = apdu(text("%s%s", header, status_of(response) + 2));
    while (strncmp(status_of(response), "61", 2) == 0)
        response = text("%.*s%s", (int)strlen(response) - 4, response,
                        apdu(text("%.2sC00000%s", header, status_of(response) + 2)));
    return response;
}

static bool succeeded(const char *response)
{
    return strcmp(status_of(response), "9000") == 0 || strncmp(status_of(response), "91", 2) == 0;
}

void open_es10(void)
{
    assert_text(apdu(DECLARE_IPAD), "9000");
    assert_text(apdu("0070000001"), "019000");
    REQUIRE(succeeded(exchange("01A4040010" ISDR_AID)));
}

void restart(void)
{
    reset();
    open_es10();
}

const char *es10(const char *request)
{
    struct bytes rest = hex(request);
    const char *response = "9000";
    for (unsigned block = 0; rest.len && succeeded(response); block++) {
        const struct bytes part = bytes_slice(rest, 0, BLOCK_LEN);
        rest = bytes_from(rest, BLOCK_LEN);
        response = exchange(text("81E2%s%02X%02zX%s", rest.len ? "11" : "91", block, part.len, to_hex(part)));
    }
    bench.sw = (uint16_t)strtoul(status_of(response), NULL, 16);
    return succeeded(response) ? text("%.*s", (int)strlen(response) - 4, response) : response;
}

const char *key_data(const struct certs_key *key)
{
    return wrap("A5",
                wrap("A0", inside(to_hex(certs_public_key_spki(test_arena(), &key->public_key)), "30")));
}

const char *package_data(const char *eid, int64_t counter, const char *rest)
{
    return wrap("30", text(EIM_ID_TLV "5A10%s%s%s", eid, number("81", counter), rest));
}

const char *sign_package(const char *data, const struct certs_key *key, const char *token)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    REQUIRE(certs_sign(crypto, key, CERTS_MESSAGE(hex(data), hex(token)), signature, NULL));
    return wrap("BF51", text("%s5F3740%s", data, to_hex(BYTES_OF(signature))));
}

const char *psmo_package(int64_t counter, const char *psmos)
{
    return sign_package(package_data(EID, counter, wrap("A0", psmos)), &bench.eim_key, bench.token);
}

bool signature_holds(const char *response, const struct certs_public_key *key, const char *token)
{
    const char *choice = inside(response, "BF51");
    const char *arm = inside(choice, text("%.2s", choice));
    return certs_verify(crypto, key, CERTS_MESSAGE(hex(wrap("30", inside(arm, "30"))), hex(token)),
                        hex(inside(arm, "5F37")), NULL);
}

const char *signed_content(const char *response, const char *arm)
{
    const char *content = inside(response, text("BF51 %s 30", arm));
    const char *signature = inside(response, text("BF51 %s 5F37", arm));
    assert_text(response, wrap("BF51", wrap(arm, text("%s5F3740%s", wrap("30", content), signature))));
    REQUIRE(signature_holds(response, &bench.card_key, bench.token));
    return content;
}

const char *run_list(const char *list)
{
    const char *package = sign_package(package_data(EID, ++bench.counter, list), &bench.eim_key, bench.token);
    const char *content = signed_content(es10(package), "A0");
    assert_text(wrap("81", inside(content, "81")), number("81", bench.counter));
    return inside(content, "30");
}

const char *run(const char *psmos)
{
    return run_list(wrap("A0", psmos));
}
