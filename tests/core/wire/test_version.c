/* SGP.32 v1.0 and v1.3 beside v1.2, with bytes written out by hand. */
#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

#define EID "5A10 89049032123451234512345678901235"
#define UNSIGNED_ERROR "BF5105 A203 800165"
#define VENDOR "3009 80022A03 A103 040107"

static const struct der_type *named(const char *module, const char *name)
{
    const struct der_type *type = der_find_type(arena_printf(test_arena(), "%s:%s", module, name), NULL);
    REQUIRE(type);
    return type;
}

TEST(f03_each_v1_0_form_is_named)
{
    static const struct {
        const char *type, *message, *form;
        bool needs_type; /* as another type it is valid, or it has no telling tag */
    } cases[] = {
        {"ProvideEimPackageResult", "BF5003 020101", "ProvideEimPackageResult: the error", true},
        {"ProvideEimPackageResultResponse", "BF5000", "ProvideEimPackageResultResponse", false},
        {"ProvideEimPackageResult", "BF500F 300D" UNSIGNED_ERROR "BF2B02A000", "ePRAndNotifications", false},
        {"TransferEimPackageResponse", "BF4E0F 300D" UNSIGNED_ERROR "BF2B02A000", "ePRAndNotifications",
         false},
        {"HandleNotificationEsipa", "BF3D0A A108" UNSIGNED_ERROR, "HandleNotificationEsipa", false},
        {"GetEimPackageRequest", "BF4F17" EID "810362F210", "GetEimPackageRequest: 81 is rPLMN", false},
        {"EsipaMessageFromIpaToEim", "BF4F19" EID "8000 810300F110", "GetEimPackageRequest", false},
        {"GetEimPackageResponse", "BF4F0B BF5208 5C02BF2B A1028200", "IpaEuiccDataRequest", false},
        {"ProvideEimPackageResult", "BF5006 BF5203 810101", "IpaEuiccDataResponse", false},
        {"IpaEuiccDataResponse", "BF5207 A005 BF2B02A000", "IpaEuiccData: the notifications", false},
        {"IpaEuiccDataResponse", "BF5207 A005 8003612E62", "IpaEuiccData: defaultSmdpAddress", false},
        {"ProfileDownloadTriggerResult", "BF5402 3000", "profileDownloadError", false},
        {"ProfileDownloadTriggerResult", "BF540A 3008 8006 BF3B03810106", "profileDownloadError", false},
        {"EuiccResultData", "AB0A A008 3006 800165 840102", "EimIdInfo", true},
        {"RetrieveNotificationsListResponse", "BF2B06 A304 30003000", "RetrieveNotificationsListResponse",
         false},
        {"ImmediateEnableRequest", "BF5A00", "ImmediateEnableRequest", false},
        {"EuiccMemoryResetRequest", "BF3404 82020410", "EuiccMemoryResetRequest", true},
        {"EuiccMemoryResetResponse", "BF3403 020100", "EuiccMemoryResetResponse", false},
        {"AddInitialEimRequest", "BF5706 A004 3002 8000", "eimId", false},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct der_type *type = named("sgp32", cases[i].type);
        const struct bytes message = hex(cases[i].message);
        const char *wanted = arena_printf(test_arena(), "this is the SGP.32 v1.0 form of %s", cases[i].form);
        struct der_report report = {0};
        const bool decoded = sgp32_decode(type, test_arena(), message, &report) != NULL;
        REQUIRE(!decoded || report.notes);
        assert_contains(decoded ? report.notes->text : report.error.text, wanted);
        const struct der_type *guess = sgp32_v1_0_type(message);
        if ((guess == NULL) != cases[i].needs_type)
            FAIL("%s was taken for %s", cases[i].message, guess ? guess->name : "nothing");
        if (guess)
            assert_contains(sgp32_v1_0_form(guess, message), wanted);
        for (size_t len = 0; len < message.len; len++)
            assert_null(sgp32_v1_0_form(type, bytes_slice(message, 0, len)));
    }
}

static const char *form_with_id_of(size_t characters)
{
    struct buf id = {0};
    for (size_t i = 0; i < characters; i++)
        buf_add(&id, hex("C3A9"));
    tlv_wrap(&id, 0, 0x80);
    tlv_wrap(&id, 0, 0x30);
    const char *form = sgp32_v1_0_form(&sgp32_eim_configuration_data_type, buf_bytes(&id));
    buf_free(&id);
    return form;
}

TEST(what_is_valid_in_both_or_in_neither_is_not_named)
{
    static const char *const cases[][2] = {
        {"ProvideEimPackageResult", "BF5008" UNSIGNED_ERROR},
        {"ProvideEimPackageResultResponse", "BF5006 BF5303 80010D"},
        {"ProvideEimPackageResultResponse", "BF5003 020102"},
        {"GetEimPackageRequest", "BF4F14" EID "8000"},
        {"GetEimPackageRequest", "BF4F1C" EID "8000 810103 820362F210"},
        {"IpaEuiccDataRequest", "BF5208 5C01A0 A103800101"},
        {"ProfileDownloadTriggerResult", "BF5405 3003 80017F"},
        {"EuiccMemoryResetRequest", "BF6404 82020410"},
        {"EuiccMemoryResetResponse", "BF3403 800100"},
        {"ProvideEimPackageResult", "BF5003 040101"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_null(sgp32_v1_0_form(named("sgp32", cases[i][0]), hex(cases[i][1])));
        assert_null(sgp32_v1_0_type(hex(cases[i][1])));
    }
    assert_null(form_with_id_of(128));
    assert_non_null(form_with_id_of(129));
}

TEST(no_reference_vector_is_called_v1_0)
{
    static const char *const files[] = {"wire/der-vectors.jsonl", "wire/real-captures.jsonl"};
    size_t count = 0;
    for (size_t file = 0; file < ARRAY_LEN(files); file++) {
        const json_t *vectors = test_data_json(files[file]);
        for (size_t i = 0; i < json_array_size(vectors); i++, count++) {
            const json_t *vector = json_array_get(vectors, i);
            const struct bytes der = hex(test_json_text(vector, "der"));
            const char *form =
                sgp32_v1_0_form(named(test_json_text(vector, "module"), test_json_text(vector, "type")), der);
            if (form || sgp32_v1_0_type(der))
                FAIL("%s, line %zu: %s", files[file], i + 1, form ? form : "guessed to be v1.0");
        }
    }
    assert_int_equal(count, 540 + 32);
}

TEST(what_v1_3_adds_is_shown_and_passed_on)
{
    static const char *const cases[][3] = {
        {"EimConfigurationData", "3010 800165 AA0B" VENDOR, "eSipaProprietaryProtocolInformation [v1.3]\n"},
        {"IpaCapabilities", "3011 80020780 A20B" VENDOR, "eSipaProprietaryProtocolInformation [v1.3]\n"},
        {"EuiccPackageErrorUnsigned", "3006 800165 8F010F",
         "euiccPackageUnsignedErrorCode [v1.3]: sizeOverflow(15)"},
        {"EUICCInfo2",
         "BF2225 8103020301 8203020500 8303010000 8400 850100 880100 A900 AA00 0403010000 0C00 950102",
         "euiccMinimumSecurityLevel [v1.3]: 02"},
        {"IoTSpecificInfo", "3004 A000 8300", "fallbackAllowedUpdateSupported [v1.3]: present"},
        {"ProfileInfo", "E303 BF6400", "iotSpecificProfileInfo [v1.3]"},
        {"StoreMetadataRequest", "BF2513 5A0A98001032547698103214 9100 9200 BF6400",
         "iotSpecificMetadata [v1.3]"},
        {"UpdateMetadataRequest", "BF2A04 9F6701FF", "fallbackAllowed [v1.3]: true"},
        {"CompactOtherSignedNotification", "3014 BF2F0A 800101 81020640 0C0161 5F3701AA 0401BB",
         "euiccCiPKIdentifierToBeUsed [v1.3]: BB"},
        {"TransferEimPackageResponse", "BF4E17 BF6014 A012" EID, "eimPackageReceivedWithCid [v1.3]"},
        {"TransferEimPackageResponse", "BF4E0B BF6108 A003800107 810102", "eimPackageErrorWithCid [v1.3]"},
        {"DisableEmergencyProfileResponse", "BF5C03 800108", "ecallNotAvailable(8) [v1.3]"},
        {"AuthenticateClientResponseEsipa", "BF3B03 820112", "downloadOrderExpired(18) [v1.3]"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct der_type *type = named("sgp32", cases[i][0]);
        struct der_report report = {0};
        const void *value = sgp32_decode(type, test_arena(), hex(cases[i][1]), &report);
        if (!value || report.notes)
            FAIL("%s", value ? report.notes->text : report.error.text);
        struct buf dump = {0};
        der_dump(&dump, type, value, (struct der_dump_options){0});
        assert_contains(buf_text(&dump), cases[i][2]);
        buf_free(&dump);
        json_t *json = der_to_json(type, value, DER_JSON_WIRE);
        const void *built = der_from_json(type, test_arena(), json, DER_JSON_WIRE, type->name, NULL);
        json_decref(json);
        REQUIRE(built);
        assert_hex(der_encode(type, test_arena(), built, NULL), cases[i][1]);
    }
}

RUN_TESTS(cmocka_unit_test(f03_each_v1_0_form_is_named),
          cmocka_unit_test(what_is_valid_in_both_or_in_neither_is_not_named),
          cmocka_unit_test(no_reference_vector_is_called_v1_0),
          cmocka_unit_test(what_v1_3_adds_is_shown_and_passed_on))
