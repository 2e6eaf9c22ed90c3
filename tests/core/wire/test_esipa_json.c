/* The JSON binding of ESipa. Bodies are written out from SGP.32 6.4, with ' for " and <hex> for base64. */
#include <openssl/evp.h>
#include <string.h>

#include "core/wire/wire.h"
#include "tests/support/support.h"

#define EID "89049032000000000000000000000163"
#define SIXTEEN "000102030405060708090A0B0C0D0E0F"
#define SUCCESS "{'header':{'functionExecutionStatus':{'status':'Executed-Success'}}"
#define FAILED "{'header':{'functionExecutionStatus':{'status':'Failed'}}"
#define FAILED_WITH(subject, reason, message)                                                                \
    "{'header':{'functionExecutionStatus':{'status':'Failed','statusCodeData':{'subjectCode':'" subject      \
    "','reasonCode':'" reason "','message':'" message "'}}}"
#define SIGNED1 "302A8001AB8110" SIXTEEN "8301648410" SIXTEEN
#define SIGNED2 "30068001AB010100"
#define CERTIFICATE "3003020101"
#define CONTEXT "A00AA108800401020304A100"
#define METADATA "BF25125A0A989909000000000010F4910161920162"
#define RESULT "BF5105A203800165"
#define DATA_REQUEST "BF52035C0181"
#define TRIGGER "BF5404A0028100"
#define PACKAGE "BF5120301A8001655A10" EID "810101A0005F370155"
#define NOTIFICATION "A113BF2F0A800101810206400C01645F3703010203"

struct pair {
    const char *function;
    const char *json;
    const char *asn1;
};

static struct bytes body_of(const char *text)
{
    struct buf out = {0};
    for (; *text; text++) {
        if (*text != '<') {
            buf_printf(&out, "%c", *text == '\'' ? '"' : *text);
            continue;
        }
        const int len = (int)strcspn(++text, ">");
        const struct bytes bytes = hex(arena_printf(test_arena(), "%.*s", len, text));
        EVP_EncodeBlock(buf_extend(&out, (bytes.len + 2) / 3 * 4 + 1), bytes.data, (int)bytes.len);
        out.len--;
        text += len;
    }
    const struct bytes body = arena_copy(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return body;
}

static struct bytes read_either(bool request, const char *function, struct bytes body,
                                struct der_report *report)
{
    const char *remark = NULL;
    return request
               ? esipa_json_read_request(test_arena(), esipa_json_named(function), body, report)
               : esipa_json_read_response(test_arena(), esipa_json_named(function), body, &remark, report);
}

static void assert_read(bool request, const struct pair *pair, size_t notes)
{
    struct der_report report = {0};
    const struct bytes message = read_either(request, pair->function, body_of(pair->json), &report);
    if (!message.data)
        FAIL("%s: %s", pair->json, report.error.text);
    assert_hex(message, pair->asn1);
    assert_int_equal(report.note_count, notes);
}

static void assert_both_ways(bool request, const struct pair *pair)
{
    assert_read(request, pair, 0);
    struct error error;
    const struct bytes written = (request ? esipa_json_write_request : esipa_json_write_response)(
        test_arena(), esipa_json_named(pair->function), hex(pair->asn1), &error);
    if (!written.data)
        FAIL("%s: %s", pair->asn1, error.text);
    const struct bytes body = body_of(pair->json);
    assert_string_equal(arena_text(test_arena(), written), arena_text(test_arena(), body));
    for (size_t len = 0; len < body.len; len++)
        assert_null(
            read_either(request, pair->function, (struct bytes){body.data, len}, &(struct der_report){0})
                .data);
}

TEST(e050_requests)
{
    static const struct pair pairs[] = {
        {"getEimPackage", "{'eidValue':'" EID "'}", "BF4F125A10" EID},
        {"getEimPackage",
         "{'eidValue':'" EID "','notifyStateChange':true,'stateChangeCause':0,'rPlmn':'APEQ'}",
         "BF4F1C5A10" EID "8000 810100 820300F110"},
        {"provideEimPackageResult", "{'eidValue':'" EID "','eimPackageResult':'<" RESULT ">'}",
         "BF501A5A10" EID RESULT},
        {"provideEimPackageResult", "{'eimPackageResult':'oAMCAQI='}", "BF5005A003020102"},
        /* A padded length stays as it is, since a signature may cover it. */
        {"provideEimPackageResult", "{'eimPackageResult':'<BF518106A28103800165>'}",
         "BF500ABF518106A28103800165"},
        {"handleNotification", "{'pendingNotification':'<" NOTIFICATION ">'}", "BF3D17A015" NOTIFICATION},
        {"handleNotification", "{'provideEimPackageResult':'<BF5008" RESULT ">'}", "BF3D0BBF5008" RESULT},
        {"initiateAuthentication", "{'euiccChallenge':'AAECAwQFBgcICQoLDA0ODw=='}", "BF39128110" SIXTEEN},
        {"initiateAuthentication",
         "{'euiccChallenge':'<" SIXTEEN ">','smdpAddress':'d','euiccInfo1':'<BF20098203020500A900AA00>',"
         "'eimTransactionId':'0A'}",
         "BF39248110" SIXTEEN "830164 BF20098203020500A900AA00 82010A"},
        {"authenticateClient",
         "{'transactionId':'AB','authenticateServerResponse':'<BF3808A1068001AB020101>'}",
         "BF3B0E8001AB BF3808A1068001AB020101"},
        {"getBoundProfilePackage",
         "{'transactionId':'AB','prepareDownloadResponse':'<BF2108A1068001AB020101>'}",
         "BF3A0E8001AB BF2108A1068001AB020101"},
        {"cancelSession", "{'transactionId':'AB','cancelSessionResponse':'<BF4103810105>'}",
         "BF41088001AB A103810105"},
    };
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++)
        assert_both_ways(true, &pairs[i]);
}

TEST(e050_results)
{
    static const struct pair pairs[] = {
        {"getEimPackage", SUCCESS ",'euiccPackageRequest':'<" PACKAGE ">'}", "BF4F23" PACKAGE},
        {"getEimPackage", SUCCESS ",'ipaEuiccDataRequest':'<" DATA_REQUEST ">'}", "BF4F06" DATA_REQUEST},
        {"getEimPackage", SUCCESS ",'profileDownloadTriggerRequest':'<" TRIGGER ">'}", "BF4F07" TRIGGER},
        {"provideEimPackageResult", SUCCESS "}", "BF50023000"},
        {"provideEimPackageResult", SUCCESS ",'eimAcknowledgements':'v1MDgAEH'}", "BF5006BF5303800107"},
        {"initiateAuthentication",
         SUCCESS ",'transactionId':'AB','serverSigned1':'<" SIGNED1 ">','serverSignature1':'<5F370155>',"
                 "'euiccCiPKIdentifierToBeUsed':'<0401C1>','serverCertificate':'<" CERTIFICATE
                 ">','matchingId':'M','ctxParams1':'<" CONTEXT ">'}",
         "BF394EA04C8001AB" SIGNED1 "5F370155 0401C1" CERTIFICATE "0C014D A20C" CONTEXT},
        {"authenticateClient",
         SUCCESS ",'transactionId':'AB','profileMetadata':'<" METADATA ">','smdpSigned2':'<" SIGNED2
                 ">','smdpSignature2':'<5F370155>','smdpCertificate':'<" CERTIFICATE
                 ">','hashCc':'<0420" SIXTEEN SIXTEEN ">'}",
         "BF3B4DA04B8001AB" METADATA SIGNED2 "5F370155" CERTIFICATE "0420" SIXTEEN SIXTEEN},
        {"authenticateClient", SUCCESS ",'transactionId':'AB','profileDownloadTrigger':'<" TRIGGER ">'}",
         "BF3B0CA10A8001AB" TRIGGER},
        {"authenticateClient", SUCCESS ",'transactionId':'AB'}", "BF3B05A1038001AB"},
        {"cancelSession", SUCCESS "}", "BF4102A000"},
    };
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++)
        assert_both_ways(false, &pairs[i]);
}

TEST(i043_status_codes)
{
    static const struct pair pairs[] = {
        {"getEimPackage", FAILED_WITH("8.1.1", "3.7", "noEimPackageAvailable") ",'eimPackageError':1}",
         "BF4F03020101"},
        {"getEimPackage", FAILED_WITH("8.1.1", "3.9", "eidNotFound") ",'eimPackageError':2}", "BF4F03020102"},
        {"getEimPackage", FAILED ",'eimPackageError':127}", "BF4F0302017F"},
        {"provideEimPackageResult", FAILED_WITH("8.1.1", "2.1", "invalidEid") "}", "BF5003020103"},
        {"provideEimPackageResult", FAILED_WITH("8.1.1", "2.2", "missingEid") "}", "BF5003020104"},
        {"initiateAuthentication", FAILED_WITH("8.8.1", "3.8", "invalidDpAddress") "}", "BF3903810101"},
        {"initiateAuthentication", FAILED_WITH("8.8.1", "3.10", "smdpAddressMismatch") "}", "BF3903810132"},
        {"initiateAuthentication", FAILED_WITH("8.8", "3.10", "smdpOidMismatch") "}", "BF3903810133"},
        {"initiateAuthentication", FAILED_WITH("8.31.2", "3.10", "invalidEimTransactionId") "}",
         "BF3903810134"},
        {"authenticateClient", FAILED_WITH("8.2.6", "3.8", "matchingIdRefused") "}", "BF3B03820106"},
        {"authenticateClient", FAILED_WITH("8.2.8", "1.2", "pprNotAllowed") "}", "BF3B03820132"},
        {"authenticateClient", FAILED_WITH("8.10.1", "3.9", "invalidTransactionId") "}", "BF3B0382010A"},
        {"getBoundProfilePackage", FAILED_WITH("8.2.9", "3.11", "metadataMismatch") "}", "BF3A03810132"},
        {"getBoundProfilePackage", FAILED_WITH("8.10.1", "3.9", "invalidTransactionId") "}", "BF3A0381015F"},
        {"cancelSession", FAILED_WITH("8.1", "6.1", "euiccSignatureInvalid") "}", "BF4103810102"},
        {"cancelSession", FAILED "}", "BF410381017F"},
    };
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++)
        assert_both_ways(false, &pairs[i]);
}

TEST(every_named_error_survives_the_binding)
{
    const struct der_type *requests = &sgp32_esipa_message_from_ipa_to_eim_type;
    const struct der_type *responses = &sgp32_esipa_message_from_eim_to_ipa_type;
    size_t checked = 0;
    for (size_t i = 0; i < requests->field_count * responses->field_count; i++) {
        const struct der_field *request = &requests->fields[i / responses->field_count];
        const struct der_type *response = responses->fields[i % responses->field_count].type;
        const struct esipa_json_function *function = esipa_json_for(request->type);
        if (!function || response->tag != request->tag)
            continue;
        const struct der_field *code = &response->fields[response->field_count - 1];
        for (const struct text_name *name = code->type->names; name->name; name++, checked++) {
            const struct bytes message = hex(arena_printf(test_arena(), "%04X03%02X01%02X", response->tag,
                                                          code->tag, (unsigned)name->value));
            const struct bytes body = esipa_json_write_response(test_arena(), function, message, NULL);
            assert_bytes(read_either(false, esipa_json_name(function), body, &(struct der_report){0}),
                         message);
        }
    }
    assert_true(checked >= 42);
}

TEST(other_readings_are_accepted_without_a_note)
{
    static const struct pair pairs[] = {
        {"getEimPackage", SUCCESS ",'eimPackageError':1}", "BF4F03020101"},
        {"getEimPackage", FAILED_WITH("8.1.1", "3.7", "") "}", "BF4F03020101"},
        {"getEimPackage", SUCCESS ",'eimPackageError':0,'ipaEuiccDataRequest':'<" DATA_REQUEST ">'}",
         "BF4F06" DATA_REQUEST},
        {"initiateAuthentication",
         SUCCESS ",'serverSigned1':'<" SIGNED1
                 ">','serverSignature1':'<55>','euiccCiPKIdentifierToBeUsed':'<C1>',"
                 "'serverCertificate':'<" CERTIFICATE ">'}",
         "BF393AA038" SIGNED1 "5F370155 0401C1" CERTIFICATE},
        {"initiateAuthentication", FAILED_WITH("8.8.4", "3.7", "") "}", "BF3903810103"},
        {"getBoundProfilePackage", SUCCESS ",'transactionId':'ab','boundProfilePackage':'<BF3600>'}",
         "BF3A08A0068001ABBF3600"},
        {"getBoundProfilePackage", FAILED_WITH("8.1.1", "3.7", "another function") "}", "BF3A0381017F"},
    };
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++)
        assert_read(false, &pairs[i], 0);
}

TEST(deviations_are_noted)
{
    assert_read(
        true,
        &(struct pair){"getEimPackage", "{'notifyStateChange':false,'rPLMN':'APEQ'}", "BF4F05820300F110"}, 1);
    assert_read(true, &(struct pair){"getEimPackage", "{'eidValue':'890'}", "BF4F035A0100"}, 1);
    assert_read(true,
                &(struct pair){"provideEimPackageResult",
                               "{'eidValue':'890','eimPackageResult':'<" RESULT ">'}", "BF500B5A0100" RESULT},
                1);
    assert_read(false,
                &(struct pair){"getEimPackage", FAILED_WITH("8.1.1", "3.9", "") ",'eimPackageError':1}",
                               "BF4F03020101"},
                1);
}

TEST(bad_bodies_are_refused_with_the_member_and_the_cause)
{
    static const struct {
        bool request;
        const char *function, *json, *cause;
    } cases[] = {
        {true, "getEimPackage", "[]", "not a JSON object"},
        {true, "getEimPackage", "{'eidValue':89}", "eidValue: expected a string"},
        {true, "getEimPackage", "{'notifyStateChange':1}", "notifyStateChange: expected true or false"},
        {true, "getEimPackage", "{'stateChangeCause':'1'}", "stateChangeCause: expected a whole number"},
        {true, "provideEimPackageResult", "{'eimPackageResult':'a*'}",
         "eimPackageResult: offset 1: not base64"},
        {true, "provideEimPackageResult", "{'eimPackageResult':'<BF5105A2>'}", "eimPackageResult: offset 0"},
        {true, "provideEimPackageResult", "{'eimPackageResult':'<" RESULT "0500>'}",
         "offset 8: bytes follow"},
        {true, "provideEimPackageResult", "{'eimPackageResult':'<5A10" EID ">'}", "tag 5A does not belong"},
        {false, "provideEimPackageResult", "{}", "status: it is missing"},
        {false, "cancelSession", "{'header':{'functionExecutionStatus':{'status':'OK'}}}",
         "\"OK\" is unknown"},
        {false, "getEimPackage", SUCCESS "}", "neither a package nor eimPackageError"},
        {false, "handleNotification", SUCCESS "}", "has no response"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct der_report report = {0};
        assert_null(read_either(cases[i].request, cases[i].function, body_of(cases[i].json), &report).data);
        assert_contains(report.error.text, cases[i].cause);
    }
    uint8_t deep[5000];
    memset(deep, '[', sizeof(deep));
    struct der_report report = {0};
    assert_null(read_either(true, "getEimPackage", BYTES_OF(deep), &report).data);
    assert_contains(report.error.text, "depth");
}

TEST(transfer_eim_package)
{
    static const struct pair requests[] = {
        {"transferEimPackage", "{'euiccPackageRequest':'<" PACKAGE ">'}", "BF4E23" PACKAGE},
        {"transferEimPackage", "{'ipaEuiccDataRequest':'<" DATA_REQUEST ">'}", "BF4E06" DATA_REQUEST},
        {"transferEimPackage", "{'eimAcknowledgements':'<BF5303800107>'}", "BF4E06 BF5303800107"},
        {"transferEimPackage", "{'profileDownloadTriggerRequest':'<" TRIGGER ">'}", "BF4E07" TRIGGER},
    };
    static const struct pair responses[] = {
        {"transferEimPackage", SUCCESS ",'euiccPackageResult':'<" RESULT ">'}", "BF4E08" RESULT},
        {"transferEimPackage",
         SUCCESS ",'ePRAndNotifications':{'euiccPackageResult':'<" RESULT
                 ">','notificationList':'<A015" NOTIFICATION ">'}}",
         "BF4E21 301F" RESULT "A015" NOTIFICATION},
        {"transferEimPackage", SUCCESS ",'ipaEuiccDataResponse':'<BF5202A000>'}", "BF4E05 BF5202A000"},
        {"transferEimPackage", SUCCESS ",'eimPackageReceived':{}}", "BF4E02 0500"},
        {"transferEimPackage", FAILED_WITH("8.31.1", "1.1", "unknownPackage") ",'eimPackageError':2}",
         "BF4E03 020102"},
    };
    static const struct pair other_readings[] = {
        {"transferEimPackage",
         SUCCESS ",'ePRAndNotifications':{'euiccPackageResult':'<" RESULT
                 ">','notificationList':'<3015" NOTIFICATION ">'}}",
         "BF4E21 301F" RESULT "A015" NOTIFICATION},
        {"transferEimPackage", SUCCESS ",'eimPackageError':1}", "BF4E03 020101"},
        {"transferEimPackage", FAILED_WITH("8.31.1", "2.1", "") "}", "BF4E03 020101"},
        {"transferEimPackage", SUCCESS ",'eimPackageReceivedWithCid':{}}", "BF4E02 0500"},
        {"transferEimPackage", SUCCESS ",'eimPackageErrorWithCid':'<BF6108A003800107810102>'}",
         "BF4E0B BF6108A003800107810102"},
        {"transferEimPackage", FAILED_WITH("8.31.1", "1.1", "") ",'eimPackageErrorWithCid':'<BF6103810102>'}",
         "BF4E03 020102"},
    };
    for (size_t i = 0; i < ARRAY_LEN(requests); i++)
        assert_both_ways(true, &requests[i]);
    for (size_t i = 0; i < ARRAY_LEN(responses); i++)
        assert_both_ways(false, &responses[i]);
    for (size_t i = 0; i < ARRAY_LEN(other_readings); i++)
        assert_read(false, &other_readings[i], 0);
}

TEST(the_ways_of_other_stacks_are_read_with_a_note)
{
    static const struct pair requests[] = {
        {"provideEimPackageResult", "{'eidValue':'','eimPackageResult':'<" RESULT ">'}", "BF5008" RESULT},
        {"provideEimPackageResult", "{'eimPackageResult':'<BF501A5A10" EID RESULT ">'}",
         "BF501A5A10" EID RESULT},
        {"provideEimPackageResult", "{'eidValue':'" EID "','eimPackageResult':'<BF5008" RESULT ">'}",
         "BF501A5A10" EID RESULT},
        {"provideEimPackageResult", "{'eidValue':'" EID "','eimPackageResult':'<BF501A5A10" EID RESULT ">'}",
         "BF501A5A10" EID RESULT},
        {"handleNotification", "{'provideEimPackageResult':'<" RESULT ">'}", "BF3D0BBF5008" RESULT},
        {"handleNotification", "{'provideEimPackageResult':'','pendingNotification':'<" NOTIFICATION ">'}",
         "BF3D17A015" NOTIFICATION},
    };
    static const struct pair responses[] = {
        {"provideEimPackageResult", SUCCESS ",'eimPackageError':2}", "BF5003020102"},
        {"provideEimPackageResult", SUCCESS ",'eimAcknowledgements':''}", "BF50023000"},
    };
    for (size_t i = 0; i < ARRAY_LEN(responses); i++)
        assert_read(false, &responses[i], 1);
    for (size_t i = 0; i < ARRAY_LEN(requests); i++)
        assert_read(true, &requests[i], 1);
    struct der_report report = {0};
    assert_null(
        read_either(true, "provideEimPackageResult",
                    body_of("{'eidValue':'" SIXTEEN "','eimPackageResult':'<BF501A5A10" EID RESULT ">'}"),
                    &report)
            .data);
    assert_contains(report.error.text, "another eidValue");
}

RUN_TESTS(cmocka_unit_test(the_ways_of_other_stacks_are_read_with_a_note),
          cmocka_unit_test(transfer_eim_package), cmocka_unit_test(e050_requests),
          cmocka_unit_test(e050_results), cmocka_unit_test(i043_status_codes),
          cmocka_unit_test(every_named_error_survives_the_binding),
          cmocka_unit_test(other_readings_are_accepted_without_a_note),
          cmocka_unit_test(deviations_are_noted),
          cmocka_unit_test(bad_bodies_are_refused_with_the_member_and_the_cause))
