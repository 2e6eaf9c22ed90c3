/* The templates, against the reference's figures, and the IoT minimal profile. */
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "euicc/saip/templates.h"
#include "tests/euicc/saip.h"

#define IOT_HEADER saip_header("", "", "A909 8007 1002FF33FF0189")
#define IOT_AID "A0000000871002FF33FF0189"
#define IOT_FILES "A90B8309080910100000000010 B20483020001"

TEST(every_member_of_every_element_has_a_row_in_every_version)
{
    size_t found = 0;
    for (uint8_t number = 1; number <= 18; number++) {
        for (uint8_t version = 1; version <= 5; version++) {
            const struct saip_template *template = saip_find_template(
                bytes_slice(BYTES(0x67, 0x81, 0x0F, 0x01, 0x02, number, version), 0, version == 1 ? 6 : 7));
            for (size_t i = 0; template && i < saip_profile_element_type.field_count; i++) {
                const struct der_field *kind = &saip_profile_element_type.fields[i];
                if (strcmp(kind->name, template->element) != 0)
                    continue;
                found++;
                for (size_t j = 2; j < kind->type->field_count; j++)
                    if (!saip_template_file(template, kind->type->fields[j].name))
                        FAIL("%s lacks %s", kind->name, kind->type->fields[j].name);
            }
        }
    }
    assert_int_equal(found, 28);
}

static size_t figure(const json_t *file, const char *key, size_t otherwise)
{
    const json_t *value = json_object_get(file, key);
    return json_is_integer(value) ? (size_t)json_integer_value(value) : otherwise;
}

static bool is(const json_t *object, const char *key, const char *wanted)
{
    const char *value = json_string_value(json_object_get(object, key));
    return value && strcmp(value, wanted) == 0;
}

static bool has_records(const json_t *file)
{
    return is(file, "type", "linear_fixed") || is(file, "type", "cyclic");
}

/* The IoT template works these out, and has a test of its own. */
static bool is_derived(const json_t *template, const json_t *file)
{
    return is(template, "element", "iot") &&
           (is(file, "field", "ef-dir") || is(file, "field", "ef-iccid") || is(file, "field", "ef-arr") ||
            is(file, "field", "ef-arr-usim"));
}

/* Only what the template leaves open: 3 records of 7 bytes, or 21 bytes. */
static const char *least_fcp(const json_t *template, const json_t *file)
{
    const json_t *range = json_object_get(file, "fid_range");
    const size_t record_len = figure(file, "record_length", 7);
    const char *fcp = "";
    if (is_derived(template, file))
        return "";
    if (has_records(file) && !figure(file, "record_length", 0))
        fcp = is(file, "type", "cyclic") ? "820446210007" : "820442210007";
    if (!json_is_string(json_object_get(file, "fid")))
        fcp = text("%s8302%s", fcp, range ? json_string_value(json_array_get(range, 0)) : "7FAA");
    if (is(file, "type", "ADF") && !is(template, "element", "iot"))
        return text("%s8405A000000001", fcp);
    if (has_records(file) ? !figure(file, "records", 0)
                          : !is(file, "type", "DF") && !is(file, "type", "MF") && !is(file, "type", "ADF") &&
                                !figure(file, "size", 0))
        fcp = text("%s8001%02zX", fcp, has_records(file) ? 3 * record_len : 21);
    return fcp;
}

static const char *default_unit(const json_t *file, size_t len)
{
    const json_t *rule = json_object_get(file, "default");
    if (!json_is_object(rule))
        return repeat("FF", len);
    const char *head = test_json_text(rule, "hex");
    const char *tail = is(rule, "kind", "fill_then_tail") ? test_json_text(rule, "tail") : "";
    const char *run = is(rule, "kind", "literal")  ? "FF"
                      : is(rule, "kind", "repeat") ? head
                                                   : head + strlen(head) - 2;
    return text("%.*s%s", (int)(2 * len - strlen(tail)), text("%s%s", head, repeat(run, len)), tail);
}

static const char *id_of(const json_t *file)
{
    const json_t *range = json_object_get(file, "fid_range");
    const char *id = json_string_value(range ? json_array_get(range, 0) : json_object_get(file, "fid"));
    return id ? id : "7FAA";
}

static const char *path_of(const json_t *template, const json_t *file, const char *base)
{
    const json_t *files = json_object_get(template, "files");
    for (size_t i = 0; i < json_array_size(files); i++)
        if (is(file, "parent", test_json_text(json_array_get(files, i), "field")))
            return text("%s/%s", path_of(template, json_array_get(files, i), base), id_of(file));
    return is(file, "type", "MF") ? "3F00" : text("%s/%s", base, id_of(file));
}

static void check_file(const json_t *template, const json_t *file, const struct euicc_package_file *made)
{
    const char *name = text("%s %s", test_json_text(template, "oid"), test_json_text(file, "field"));
    assert_string_equal(made->name, test_json_text(file, "field"));
    assert_int_equal(strcasecmp(made->structure, test_json_text(file, "type")), 0);
    /* The reference has no rules and SFIs for a CSIM, and none for EF.ICCID, which has one in TS 102 221. */
    if (!json_object_get(template, "partial"))
        assert_string_equal(text("%s: %u %u", name, made->arr_record, made->sfi),
                            text("%s: %zu %zu", name, figure(file, "arr_record", 0),
                                 figure(file, "sfi", is(file, "field", "ef-iccid") ? 2 : 0)));
    if (made->is_directory || is_derived(template, file))
        return;
    const size_t unit = has_records(file) ? figure(file, "record_length", 7) : figure(file, "size", 21);
    assert_int_equal(made->record_len, has_records(file) ? unit : 0);
    assert_string_equal(
        text("%s: %s", name, to_hex(made->body)),
        text("%s: %s", name,
             repeat(default_unit(file, unit), has_records(file) ? figure(file, "records", 3) : 1)));
}

static const char *element_of(const json_t *template)
{
    const json_t *files = json_object_get(template, "files");
    const char *arcs = test_json_text(template, "oid") + strlen("2.23.143.1.2.");
    const char *version = strchr(arcs, '.');
    const char *members = wrap(
        "81", text("67810F0102%02lX%s", strtol(arcs, NULL, 10), version ? text("0%s", version + 1) : ""));
    for (size_t i = 0; i < json_array_size(files); i++) {
        const json_t *file = json_array_get(files, i);
        if (json_is_string(json_object_get(file, "type")))
            members =
                text("%s%s", members, member(test_json_text(file, "tag"), least_fcp(template, file), ""));
    }
    return mandated(test_json_text(template, "element_tag"), members);
}

/* What must come before it, and the path of its base. */
static const char *preamble(const json_t *template, const char **base)
{
    const char *adf = is(template, "base", "ADF.ISIM")   ? "A0000000871004"
                      : is(template, "base", "ADF.CSIM") ? "A0000003431002"
                                                         : "A0000000871002";
    *base = "3F00";
    if (is(template, "element", "mf") || is(template, "element", "iot"))
        return is(template, "element", "mf") ? saip_header("", "", "") : IOT_HEADER;
    if (is(template, "base", "MF"))
        return saip_start("");
    *base = "3F00/7FF1";
    if (is(template, "element", "opt-iot"))
        return text("%s%s", IOT_HEADER, mandated("BF20", TEMPLATE("11") IOT_FILES));
    return text("%s%s", saip_start(""), generic(create(text("82027821 83027FF1 8407%s 8B010E", adf))));
}

TEST(every_template_gives_the_figures_of_the_reference)
{
    const json_t *templates = json_object_get(test_data_json("rsp/saip-templates.json"), "templates");
    assert_int_equal(json_array_size(templates), 26);
    for (size_t i = 0; i < json_array_size(templates); i++) {
        const json_t *template = json_array_get(templates, i);
        const json_t *files = json_object_get(template, "files");
        const char *base = NULL;
        const char *before = preamble(template, &base);
        const struct euicc_package_report report = examine(text("%s%s" END, before, element_of(template)));
        assert_string_equal(report.message, "");
        for (size_t j = 0; j < json_array_size(files); j++) {
            const json_t *file = json_array_get(files, j);
            if (json_is_string(json_object_get(file, "type")))
                check_file(template, file, file_at(&report, path_of(template, file, base)));
        }
    }
}

TEST(the_rules_of_the_templates_are_those_of_the_reference)
{
    const json_t *rules = json_object_get(test_data_json("rsp/saip-templates.json"), "access_rules");
    for (unsigned number = 1; number <= SAIP_TEMPLATE_RULES; number++) {
        const char *expected = test_json_text(rules, text("%u", number));
        struct buf record = {0};
        saip_put_template_rule(&record, number);
        assert_hex(buf_bytes(&record), text("%s%s", expected, repeat("FF", 33 - strlen(expected) / 2)));
        buf_free(&record);
    }
}

TEST(only_some_templates_create_what_is_not_mentioned)
{
    const char *usim =
        mandated("B3", text(TEMPLATE("04") "%s A300 %s A800 A9028000 AD00 AE00 B200 B600",
                            member("A2", "83027FF0 8408" ADF_AID, ""), member("A4", "C7022F06", "")));
    const struct euicc_package_report report =
        installed(text("%s%s", usim, mandated("B4", TEMPLATE("05") "A300")));
    /* The MF with 5, the ADF with 23 less EF.FDN, and EF.ACMmax. */
    assert_int_equal(report.file_count, 6 + 23 + 1);
    assert_hex(file_at(&report, "3F00/7FF0/6F7E")->body, "FFFFFFFFFFFFFF0000FF01");
    assert_hex(file_at(&report, "3F00/7FF0/6F37")->body, "000000");
    assert_int_equal(file_at(&report, "3F00/2F08")->body.len, 5);

    const struct euicc_package_report mf = examine(text(
        "%s%s" END, saip_header("", "", ""),
        mandated("B0", text(TEMPLATE("01") "A200 A3028000 A400 %s%s", member("A5", "820442210001 800101", ""),
                            member("A6", "820442210001 800101", "")))));
    assert_hex(file_at(&mf, "3F00/2F05")->body, "FFFF");
}

TEST(an_fcp_overrides_the_template_and_a_further_one_starts_a_file)
{
    const struct euicc_package_report report = installed(text(
        "%s%s%s", saip_usim(""),
        mandated("B4", text(TEMPLATE("05") "%s%s", member("A2", "83026F99 8B032F0603 800103 8800", "830101"),
                            member("AC", "820442210002", ""))),
        mandated("B1", TEMPLATE("02") "A200 A418 A107 83026F40 800101 830111 A107 83026F41 800102 830122")));
    const struct euicc_package_file *li = file_at(&report, "3F00/7FF0/6F99");
    assert_string_equal(text("%04X %u %u %s", li->arr_id, li->arr_record, li->sfi, to_hex(li->body)),
                        "2F06 3 0 01FFFF");
    assert_hex(file_at(&report, "3F00/7FF0/6F4B")->body, repeat("00FF", 10));
    assert_hex(file_at(&report, "3F00/7F11/6F40")->body, "11");
    assert_hex(file_at(&report, "3F00/7F11/6F41")->body, "22FF");
}

TEST(an_iot_minimal_profile_needs_only_an_imsi_and_an_access_class)
{
    card_with(hex(text("%s%s%s" END, IOT_HEADER, mandated("BF20", TEMPLATE("11") IOT_FILES), saip_aka(""))));
    assert_text(apdu("00B082000A"), RAW_A "9000");
    assert_text(exchange("00B201F400"), "6114 4F0C" IOT_AID "50045553494D 9000");
    assert_text(exchange("00A404040C" IOT_AID),
                "6222 82027821 840C" IOT_AID "8A0105 8B032F0607 C606900100830101 9000");
    assert_text(apdu("00B0870009"), "080910100000000010 9000");
    assert_text(apdu("00B0840006"), "000000000100 9000");
    assert_text(apdu("00B204BC21"),
                "800103" KEY_CONDITION("01") "800158" KEY_CONDITION("0A") "FFFFFFFFFFFFFFFFFFFFFF 9000");
}

TEST(an_iot_minimal_profile_may_have_its_own_pins_and_more_files)
{
    const struct euicc_package_report report =
        examine(text("%s%s%s%s%s" END, IOT_HEADER, mandated("A3", "A10F 300D 800101 8108" PUK_1),
                     mandated("BF20", TEMPLATE("11") IOT_FILES),
                     pin_codes("3010 800101 8108" PIN_1234 "820101 300E 80020081 8108" PIN_9999),
                     mandated("BF21", TEMPLATE("12") "A300 AD00 AE00")));
    assert_string_equal(report.message, "");
    assert_int_equal(report.pin_count, 3);
    assert_string_equal(report.pins[1].directory, "3F00");
    assert_true(report.pins[1].enabled);
    assert_string_equal(report.pins[2].directory, "3F00/7FF1");
    assert_string_equal(file_at(&report, "3F00/7FF1/5FC0/4F01")->read, "01");

    assert_contains(
        examine(text("%s%s", saip_header("", "", ""), mandated("BF20", TEMPLATE("11") IOT_FILES))).message,
        "the header has no iotOptions");
    assert_contains(
        examine(text("%s%s", IOT_HEADER, mandated("B0", TEMPLATE("01") "A200A400A500A600"))).message,
        "the header has iotOptions");
}

RUN_TESTS(cmocka_unit_test(every_member_of_every_element_has_a_row_in_every_version),
          cmocka_unit_test(every_template_gives_the_figures_of_the_reference),
          cmocka_unit_test(the_rules_of_the_templates_are_those_of_the_reference),
          cmocka_unit_test(only_some_templates_create_what_is_not_mentioned),
          cmocka_unit_test(an_fcp_overrides_the_template_and_a_further_one_starts_a_file),
          CARD_TEST(an_iot_minimal_profile_needs_only_an_imsi_and_an_access_class),
          cmocka_unit_test(an_iot_minimal_profile_may_have_its_own_pins_and_more_files))
