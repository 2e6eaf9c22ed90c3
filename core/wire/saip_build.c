/* The files are those of TS 102 221 clause 13 and TS 31.102 4.2, by the templates of SAIP annex A. */
#include "core/wire/saip_build.h"

#include <inttypes.h>
#include <string.h>

#include "core/wire/connectivity.h"
#include "core/wire/der_types.h"
#include "core/wire/identifier.h"
#include "core/wire/tlv.h"

/* A string literal as bytes, without its terminator. */
#define LITERAL(text)                                                                                        \
    {                                                                                                        \
        (const uint8_t *)(text), sizeof(text) - 1                                                            \
    }
#define OCTETS(text) ((struct bytes)LITERAL(text))

#define TEMPLATE "\x67\x81\x0F\x01\x02"
#define MF_TEMPLATE TEMPLATE "\x01"
#define TELECOM_TEMPLATE TEMPLATE "\x03"
#define USIM_TEMPLATE TEMPLATE "\x04"
#define OPT_USIM_TEMPLATE TEMPLATE "\x05"

#define USIM_AID "\xA0\x00\x00\x00\x87\x10\x02\xFF\xFF\xFF\xFF\x89\x07\x09\x00\x00"
#define DIR_RECORD "\x61\x18\x4F\x10" USIM_AID "\x50\x04USIM"

/* Expanded access rules (TS 102 221 9.2.4). */
#define MODES(bits) "\x80\x01" bits
#define INCREASE "\x84\x01\x32"
#define ALWAYS "\x90\x00"
#define NEVER "\x97\x00"
#define KEY(reference) "\xA4\x06\x83\x01" reference "\x95\x01\x08"
#define PIN1 KEY("\x01")
#define PIN2 KEY("\x81")
#define ADM1 KEY("\x0A")

static const struct bytes template_rules[SAIP_TEMPLATE_RULES] = {
    LITERAL(MODES("\x01") ALWAYS MODES("\x02") PIN1 MODES("\x58") ADM1),
    LITERAL(MODES("\x01") PIN1 MODES("\x5A") ADM1),
    LITERAL(MODES("\x5B") ADM1),
    LITERAL(MODES("\x01") ALWAYS MODES("\x1A") NEVER MODES("\x40") ADM1),
    LITERAL(MODES("\x03") PIN1 MODES("\x58") ADM1),
    LITERAL(MODES("\x11") PIN1 MODES("\x4A") ADM1),
    LITERAL(MODES("\x03") PIN1 MODES("\x58") ADM1 INCREASE PIN1),
    LITERAL(MODES("\x01") PIN1 MODES("\x02") PIN2 MODES("\x58") ADM1),
    LITERAL(MODES("\x01") ALWAYS MODES("\x1A") PIN1 MODES("\x40") ADM1),
    LITERAL(MODES("\x01") ALWAYS MODES("\x5A") ADM1),
    LITERAL(MODES("\x01") ALWAYS MODES("\x18") ADM1 MODES("\x42") NEVER),
    LITERAL(MODES("\x01") PIN1 MODES("\x5A") NEVER),
    LITERAL(MODES("\x13") PIN1 MODES("\x48") ADM1),
    LITERAL(MODES("\x5E") ADM1),
};

enum {
    CODE_LEN = 8,
    SHORTEST_PIN = 4,
    SPN_CHARACTERS = 16,
    GID_MAX_LEN = 255,
    KEY_LEN = 16,
    LONG_KEY_LEN = 32,
    TAG_HTTP_PARAMETERS = 0xA1,

    PIN_ENABLED = 0x01,
    PIN_CHANGEABLE = 0x02,
    PIN_MAY_BE_DISABLED = 0x04,
    TEN_TRIES = 0xAA,
};

struct building {
    const struct saip_description *description;
    struct buf *out;
    struct arena arena;
    struct error *error;
    int64_t identification;
    uint8_t iccid[ICCID_LEN];
    uint8_t imsi[IMSI_LEN];
    struct saip_algo_parameter algorithm;
};

void saip_put_template_rule(struct buf *out, unsigned number)
{
    const struct bytes rule = template_rules[number - 1];
    uint8_t *record = memset(buf_extend(out, SAIP_TEMPLATE_RULE_LEN), 0xFF, SAIP_TEMPLATE_RULE_LEN);
    memcpy(record, rule.data, rule.len);
}

static const struct saip_pe_header *next_header(struct building *building)
{
    return ARENA_VALUE(&building->arena, struct saip_pe_header, .mandated = true,
                       .identification = ++building->identification);
}

#define PUT(building, member, value)                                                                         \
    DER_APPEND(saip_profile_element, &(struct saip_profile_element){.member = (value)}, (building)->out,     \
               (building)->error)

/* Without `fcp` the template's holds; without `content`, its default. */
static const struct saip_file *file(struct building *building, const struct saip_fcp *fcp,
                                    struct bytes content)
{
    struct saip_file_item *items = ARENA_ARRAY(&building->arena, struct saip_file_item, 2);
    size_t count = 0;
    if (fcp)
        items[count++].file_descriptor = arena_dup(&building->arena, fcp, sizeof(*fcp));
    if (content.data)
        items[count++].fill_file_content = content;
    return ARENA_VALUE(&building->arena, struct saip_file, .count = count, .items = items);
}

static const struct saip_file *filled(struct building *building, struct bytes content)
{
    return file(building, NULL, content);
}
#define SHAPED(building, content, ...) file(building, &(struct saip_fcp){__VA_ARGS__}, content)

static struct bytes name_of(const struct building *building)
{
    return bytes_of_text(building->description->name ? building->description->name : "eimlab");
}

static bool has_gids(const struct saip_description *description)
{
    return description->gid1.len || description->gid2.len;
}

static bool read_connectivity(struct building *building, struct bytes *parameters)
{
    const struct saip_description *description = building->description;
    if (!description->apn && !description->login && !description->password)
        return true;
    struct buf bearers = {0};
    const bool ok = connectivity_put(&bearers, description->apn, description->login, description->password,
                                     building->error);
    tlv_wrap(&bearers, 0, TAG_HTTP_PARAMETERS);
    *parameters = arena_copy(&building->arena, buf_bytes(&bearers));
    buf_free(&bearers);
    return ok;
}

static bool put_header(struct building *building)
{
    static const struct bytes templates[] = {LITERAL(MF_TEMPLATE), LITERAL(TELECOM_TEMPLATE),
                                             LITERAL(USIM_TEMPLATE), LITERAL(OPT_USIM_TEMPLATE)};
    /* Unlike EF.ICCID, the header has the digits in order. */
    uint8_t iccid[ICCID_LEN];
    for (size_t i = 0; i < ICCID_LEN; i++)
        iccid[i] = (uint8_t)(building->iccid[i] << 4 | building->iccid[i] >> 4);
    const int64_t algorithm = building->algorithm.algorithm_id;
    const size_t key_len = building->algorithm.key.len;
    const struct saip_services_list services = {
        .usim = true,
        .milenage = algorithm == SAIP_ALGORITHM_ID_MILENAGE,
        .tuak128 = algorithm == SAIP_ALGORITHM_ID_TUAK && key_len == KEY_LEN,
        .tuak256 = algorithm == SAIP_ALGORITHM_ID_TUAK && key_len == LONG_KEY_LEN,
        .usim_test_algorithm = algorithm == SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM,
    };
    const struct saip_profile_header_euicc_mandatory_gfste_list list = {
        .count = ARRAY_LEN(templates) - !has_gids(building->description), .items = templates};
    struct saip_profile_header header = {.major_version = 2,
                                         .minor_version = 3,
                                         .profile_type =
                                             name_of(building).len ? name_of(building) : BYTES_NONE,
                                         .iccid = BYTES_OF(iccid),
                                         .euicc_mandatory_services = &services,
                                         .euicc_mandatory_gfste_list = &list};
    return read_connectivity(building, &header.connectivity_parameters) && PUT(building, header, &header);
}

static bool put_mf(struct building *building)
{
    struct buf rules = {0};
    for (unsigned number = 1; number <= SAIP_TEMPLATE_RULES; number++)
        saip_put_template_rule(&rules, number);
    const struct saip_pe_mf mf = {
        .mf_header = next_header(building),
        .template_id = OCTETS(MF_TEMPLATE),
        .mf = SHAPED(building, BYTES_NONE, .pin_status_template_do = OCTETS("\x01\x0A")),
        .ef_pl = filled(building, OCTETS("en")),
        .ef_iccid = SHAPED(building, BYTES_OF(building->iccid), .short_efid = BYTES(0x02 << 3)),
        .ef_dir = SHAPED(building, OCTETS(DIR_RECORD),
                         .file_descriptor = BYTES(0x42, 0x21, 0, sizeof(DIR_RECORD) - 1),
                         .ef_file_size = BYTES(sizeof(DIR_RECORD) - 1)),
        .ef_arr = SHAPED(building, buf_bytes(&rules),
                         .file_descriptor = BYTES(0x42, 0x21, 0, SAIP_TEMPLATE_RULE_LEN),
                         .ef_file_size = BYTES((uint8_t)(rules.len >> 8), (uint8_t)rules.len),
                         .short_efid = BYTES(0x06 << 3)),
        /* 10 mA, 5 s for a command, no suspension. */
        .ef_umpc = filled(building, OCTETS("\x0A\x05\x00\x00\x00")),
    };
    const bool ok = PUT(building, mf, &mf);
    buf_free(&rules);
    return ok;
}

enum code_kind {
    PIN,
    PUK,
    ADMINISTRATIVE
};

/* TS 102 221 9.4.2: ASCII, padded with FF. The error never repeats the code. */
static bool read_code(struct building *building, const char *name, const char *given, const char *usual,
                      enum code_kind kind, struct bytes *value)
{
    static const char *const forms[] = {"4 to 8 digits", "8 digits", "4 to 8 ASCII characters"};
    const struct bytes code = bytes_of_text(given ? given : usual);
    bool fits = code.len >= (kind == PUK ? CODE_LEN : SHORTEST_PIN) && code.len <= CODE_LEN;
    for (size_t i = 0; i < code.len; i++)
        fits = fits && code.data[i] >= (kind == ADMINISTRATIVE ? ' ' : '0') &&
               code.data[i] <= (kind == ADMINISTRATIVE ? '~' : '9');
    if (!fits)
        return error_set(building->error, "%s must have %s", name, forms[kind]);
    uint8_t *padded = memset(arena_alloc(&building->arena, CODE_LEN, 1), 0xFF, CODE_LEN);
    *value = (struct bytes){memcpy(padded, code.data, code.len), CODE_LEN};
    return true;
}

static bool put_puks(struct building *building)
{
    const struct saip_description *description = building->description;
    struct saip_puk_configuration puks[] = {{.key_reference = SAIP_PUK_KEY_REFERENCE_VALUE_PUK_APPL1},
                                            {.key_reference = SAIP_PUK_KEY_REFERENCE_VALUE_SECOND_PUK_APPL1}};
    const struct saip_pe_puk_codes_puk_codes list = {.count = ARRAY_LEN(puks), .items = puks};
    const struct saip_pe_puk_codes element = {.puk_header = next_header(building), .puk_codes = &list};
    return read_code(building, "puk1", description->puk1, "11111111", PUK, &puks[0].puk_value) &&
           read_code(building, "puk2", description->puk2, "22222222", PUK, &puks[1].puk_value) &&
           PUT(building, puk_codes, &element);
}

static bool put_pins(struct building *building, const struct saip_pin_configuration *pins, size_t count)
{
    const struct saip_pe_pin_codes_pin_codes_pinconfig list = {.count = count, .items = pins};
    const struct saip_pe_pin_codes_pin_codes codes = {.pinconfig = &list};
    const struct saip_pe_pin_codes element = {.pin_header = next_header(building), .pin_codes = &codes};
    return PUT(building, pin_codes, &element);
}

static bool put_global_pins(struct building *building)
{
    const struct saip_description *description = building->description;
    struct saip_pin_configuration pins[] = {
        {.key_reference = SAIP_PIN_KEY_REFERENCE_VALUE_PIN_APPL1,
         .unblocking_pin_reference = DER_INT(SAIP_PUK_KEY_REFERENCE_VALUE_PUK_APPL1),
         .pin_attributes =
             DER_INT(PIN_CHANGEABLE | PIN_MAY_BE_DISABLED | (description->pin1_enabled ? PIN_ENABLED : 0))},
        {.key_reference = SAIP_PIN_KEY_REFERENCE_VALUE_ADM1,
         .pin_attributes = DER_INT(PIN_ENABLED | PIN_CHANGEABLE),
         .max_num_of_attemps_retry_num_left = DER_INT(TEN_TRIES)},
    };
    return read_code(building, "pin1", description->pin1, "0000", PIN, &pins[0].pin_value) &&
           read_code(building, "adm1", description->adm1, "55555555", ADMINISTRATIVE, &pins[1].pin_value) &&
           put_pins(building, pins, ARRAY_LEN(pins));
}

static bool put_local_pin(struct building *building)
{
    struct saip_pin_configuration pin = {.key_reference = SAIP_PIN_KEY_REFERENCE_VALUE_SECOND_PIN_APPL1,
                                         .unblocking_pin_reference =
                                             DER_INT(SAIP_PUK_KEY_REFERENCE_VALUE_SECOND_PUK_APPL1),
                                         .pin_attributes = DER_INT(PIN_ENABLED | PIN_CHANGEABLE)};
    return read_code(building, "pin2", building->description->pin2, "9999", PIN, &pin.pin_value) &&
           put_pins(building, &pin, 1);
}

static const struct saip_file *link_to_rules(struct building *building)
{
    return SHAPED(building, BYTES_NONE, .link_path = OCTETS("\x2F\x06"));
}

static bool put_telecom(struct building *building)
{
    const struct saip_pe_telecom telecom = {
        .telecom_header = next_header(building),
        .template_id = OCTETS(TELECOM_TEMPLATE),
        .df_telecom = SHAPED(building, BYTES_NONE, .pin_status_template_do = OCTETS("\x01\x0A")),
        .ef_arr = link_to_rules(building),
    };
    return PUT(building, telecom, &telecom);
}

/* No display condition, then the name. What the GSM alphabet codes otherwise than ASCII becomes "?". */
static struct bytes provider_name(struct building *building)
{
    const struct bytes name = name_of(building);
    uint8_t *content = arena_alloc(&building->arena, 1 + SPN_CHARACTERS, 1);
    size_t len = 1;
    for (size_t i = 0; i < name.len && len <= SPN_CHARACTERS; i++) {
        const uint8_t c = name.data[i];
        if ((c & 0xC0) != 0x80)
            content[len++] = c < ' ' || c > 'z' || strchr("$@[\\]^_`", c) ? '?' : c;
    }
    return (struct bytes){content, len};
}

static bool put_usim(struct building *building)
{
    static const struct saip_file_item do_not_create = {.do_not_create = true};
    static const struct saip_file left_out = {.count = 1, .items = &do_not_create};
    const struct saip_description *description = building->description;
    /* Services 17 and 18 (GIDs), 19 (SPN), 33 (always set), 34 (EST) and 85 (EPS mobility management). */
    const uint8_t services[14] = {
        [2] = (uint8_t)((description->gid1.len ? 0x01 : 0) | (description->gid2.len ? 0x02 : 0) | 0x04),
        [4] = 0x03,
        [10] = 0x10};
    /* The access classes 0 to 9 are spread by the last digit of the IMSI. */
    const struct identifier_text imsi = imsi_text(BYTES_OF(building->imsi));
    const unsigned access_class = 1U << (unsigned)(imsi.text[strlen(imsi.text) - 1] - '0');
    const struct saip_pe_usim usim = {
        .usim_header = next_header(building),
        .template_id = OCTETS(USIM_TEMPLATE),
        .adf_usim = SHAPED(building, BYTES_NONE, .file_id = OCTETS("\x7F\xF0"), .df_name = OCTETS(USIM_AID),
                           .pin_status_template_do = OCTETS("\x01\x81\x0A")),
        .ef_imsi = filled(building, BYTES_OF(building->imsi)),
        .ef_arr = link_to_rules(building),
        .ef_ust = filled(building, BYTES_OF(services)),
        .ef_fdn = &left_out,
        .ef_sms = &left_out,
        .ef_smsp = &left_out,
        .ef_smss = &left_out,
        .ef_spn = filled(building, provider_name(building)),
        .ef_est = filled(building, OCTETS("\x00")),
        .ef_acc = filled(building, BYTES((uint8_t)(access_class >> 8), (uint8_t)access_class)),
        .ef_ad = filled(building, BYTES(0, 0, 0, description->mnc_digits == 3 ? 3 : 2)),
        /* 112, of no particular category. */
        .ef_ecc = filled(building, OCTETS("\x11\xF2\xFF\x00")),
    };
    return PUT(building, usim, &usim);
}

static bool put_gids(struct building *building)
{
    const struct bytes gid1 = building->description->gid1;
    const struct bytes gid2 = building->description->gid2;
    if (!has_gids(building->description))
        return true;
    if (gid1.len > GID_MAX_LEN || gid2.len > GID_MAX_LEN)
        return error_set(building->error, "a GID has at most %d bytes", GID_MAX_LEN);
    const struct saip_pe_opt_usim files = {
        .optusim_header = next_header(building),
        .template_id = OCTETS(OPT_USIM_TEMPLATE),
        .ef_gid1 = gid1.len ? SHAPED(building, gid1, .ef_file_size = BYTES((uint8_t)gid1.len)) : NULL,
        .ef_gid2 = gid2.len ? SHAPED(building, gid2, .ef_file_size = BYTES((uint8_t)gid2.len)) : NULL,
    };
    return PUT(building, opt_usim, &files);
}

static bool put_aka(struct building *building)
{
    const struct saip_pe_aka_parameter_algo_configuration configuration = {.algo_parameter =
                                                                               &building->algorithm};
    const struct saip_pe_aka_parameter aka = {.aka_header = next_header(building),
                                              .algo_configuration = &configuration};
    return PUT(building, aka_parameter, &aka);
}

/* The operator's security domain, which every profile has. It gets no keys, so it opens no secure channel. */
static bool put_security_domain(struct building *building)
{
    static const struct saip_application_instance instance = {
        .application_load_package_aid = LITERAL("\xA0\x00\x00\x01\x51\x53\x50"),
        .class_aid = LITERAL("\xA0\x00\x00\x01\x51\x53\x50\x41"),
        .instance_aid = LITERAL("\xA0\x00\x00\x01\x51\x00\x00\x00"),
        .application_privileges = LITERAL("\x82\xDC\x00"),
        .life_cycle_state = LITERAL("\x0F"),
        .application_specific_parameters_c9 = LITERAL("\x81\x02\x80\x00"),
    };
    const struct saip_pe_security_domain domain = {.sd_header = next_header(building), .instance = &instance};
    return PUT(building, security_domain, &domain);
}

static bool put_end(struct building *building)
{
    const struct saip_pe_end end = {.end_header = next_header(building)};
    return PUT(building, end, &end);
}

static bool read_algorithm(struct building *building)
{
    static const uint8_t usual_key[KEY_LEN] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    static const uint8_t zeros[LONG_KEY_LEN];
    const struct saip_description *description = building->description;
    const int64_t id = description->algorithm ? description->algorithm : SAIP_ALGORITHM_ID_MILENAGE;
    const bool tuak = id == SAIP_ALGORITHM_ID_TUAK;
    const size_t opc_len = tuak ? LONG_KEY_LEN : KEY_LEN;
    const struct bytes key = description->k.data ? description->k : BYTES_OF(usual_key);
    const struct bytes opc = description->opc.data ? description->opc : (struct bytes){zeros, opc_len};
    if (id < SAIP_ALGORITHM_ID_MILENAGE || id > SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM)
        return error_set(building->error, "there is no algorithm %" PRId64, id);
    if (key.len != KEY_LEN && !(tuak && key.len == LONG_KEY_LEN))
        return error_set(building->error, "k has %zu bytes, but must have 16%s", key.len,
                         tuak ? " or 32" : "");
    if (opc.len != opc_len)
        return error_set(building->error, "opc has %zu bytes, but must have %zu", opc.len, opc_len);
    /* RES has 64 bits, or all 128 of the test algorithm. */
    building->algorithm = (struct saip_algo_parameter){
        .algorithm_id = id,
        .algorithm_options = id == SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM ? OCTETS("\x02") : OCTETS("\x01"),
        .key = key,
        .opc = opc};
    return true;
}

static bool read_identities(struct building *building)
{
    const struct saip_description *description = building->description;
    if (!description->iccid || !description->imsi)
        return error_set(building->error, "a profile needs an ICCID and an IMSI");
    if (description->mnc_digits == 1 || description->mnc_digits > 3)
        return error_set(building->error, "an MNC has 2 or 3 digits, not %u", description->mnc_digits);
    return iccid_parse(description->iccid, building->iccid, building->error) &&
           imsi_parse(description->imsi, building->imsi, building->error);
}

bool saip_build(struct buf *out, const struct saip_description *description, struct error *error)
{
    static bool (*const steps[])(struct building *) = {
        read_identities, read_algorithm,      put_header, put_mf,   put_puks,
        put_global_pins, put_telecom,         put_usim,   put_gids, put_local_pin,
        put_aka,         put_security_domain, put_end,
    };
    struct building building = {.description = description, .out = out, .error = error};
    const size_t start = out->len;
    bool ok = true;
    for (size_t i = 0; ok && i < ARRAY_LEN(steps); i++)
        ok = steps[i](&building);
    arena_free(&building.arena);
    if (!ok)
        out->len = start;
    return ok;
}
