/* I001 to I009: a poll from start to end, with each kind of package. */
#include <string.h>

#include "lab/check/ipa/cases.h"

enum {
    P1_CLOSE_CHANNEL = 0x80,
    QUEUED = 3,
};

static void start_up(struct check *check)
{
    const struct arrival *request = stand_try_poll(check);
    if (!stand_find(check, 0, AT_CONTACTS, "SELECT"))
        stand_poll(check);
    const uint8_t channel = stand_expect_opening(check, 0);
    stand_expect(check, 0, AT_CARD, "GetEimConfigurationData");
    CHECK_THAT(check, request, "a request at the eIM", "one", "none came");
    check_expect(check, "the poll", stand_expect(check, 0, AT_EIM, "GetEimPackage")->json,
                 "{'eidValue': '%s'}", CERTS_DEFAULT_EID);
    stand_expect(check, 0, AT_CARD, "GetEID");

    check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, channel, "the channel of the ISD-R", "a logical one", "the basic one");
    if (!stand_find(check, 0, AT_CARD, "ListNotification"))
        stand_expect(check, 0, AT_CARD, "RetrieveNotificationsList");
    bool closed = false;
    for (const struct arrival *arrival = request; arrival; arrival = arrival->next) {
        struct apdu apdu;
        closed = closed || (arrival->at == AT_CONTACTS && apdu_parse(arrival->request, &apdu, NULL) &&
                            apdu.ins == INS_MANAGE_CHANNEL && apdu.p1 == P1_CLOSE_CHANNEL);
    }
    check_show(check, NULL, BYTES_NONE);
    CHECK_THAT(check, closed, "the logical channel after the poll", "closed", "still open");
}

/* Appends the lengths of the segments into which SGP.22 2.5.5 cuts the list. */
static void add_lengths(json_t *lengths, const struct der_source *list, bool apart)
{
    struct tlv_reader reader = tlv_reader_of(list->content);
    struct tlv segment;
    document_append(lengths, json_integer((json_int_t)(list->tlv.len - (apart ? list->content.len : 0))));
    while (apart && reader.rest.len && tlv_read(&reader, &segment, NULL))
        document_append(lengths, json_integer((json_int_t)segment.whole.len));
}

static void expect_segments(struct check *check, const struct arrival *fetch)
{
    const struct sgp32_get_bound_profile_package_response_esipa *answer =
        DER_DECODE(sgp32_get_bound_profile_package_response_esipa, check_arena(check), fetch->response, NULL);
    CHECK_THAT(check, answer && answer->get_bound_profile_package_ok_esipa, "GetBoundProfilePackage",
               "a request that the SM-DP+ accepts", "it was refused");
    const struct sgp22_bound_profile_package *package =
        answer->get_bound_profile_package_ok_esipa->bound_profile_package;
    json_t *expected = check_json(check, "[%zu]",
                                  package->der.tlv.len - package->der.content.len +
                                      package->initialise_secure_channel_request->der.tlv.len);
    add_lengths(expected, &package->first_sequence_of87->der, false);
    add_lengths(expected, &package->sequence_of88->der, true);
    if (package->second_sequence_of87)
        add_lengths(expected, &package->second_sequence_of87->der, false);
    add_lengths(expected, &package->sequence_of86->der, true);
    json_t *actual = check_json(check, "[]");
    for (const struct arrival *load = fetch;
         (load = stand_find(check, load->number, AT_CARD, "LoadBoundProfilePackage"));)
        document_append(actual, json_integer((json_int_t)load->request.len));
    stand_expect_equal(check, "the lengths of the segments at the card", actual, expected);
}

static void indirect_download(struct check *check)
{
    struct download download = stand_place_order(check, "");
    stand_download(check, &download, NULL);
    if (stand_find(check, download.mark, AT_SMDP, "InitiateAuthentication"))
        check_skip(check, "the IPA has both routes, and took the direct one");
    const struct arrival *step = stand_expect(check, download.mark, AT_EIM, "InitiateAuthentication");
    check_expect(check, "InitiateAuthentication", step->json, "{'eimTransactionId': '%s'}", download.id);
    step = stand_expect(check, step->number, AT_EIM, "AuthenticateClient");
    expect_segments(check, stand_expect(check, step->number, AT_EIM, "GetBoundProfilePackage"));
    stand_drain(check);
    stand_expect_installed(check, &download);
    stand_expect_stored(check, 0, 0);
    if (!stand_find(check, download.mark, AT_CARD, "ImmediateEnable"))
        check_note(check, "it does not try ImmediateEnable after this download");
}

static void euicc_package(struct check *check)
{
    const struct offer *offer = stand_offer_package(check, DELETE_THIRD);
    stand_run(check);
    stand_expect_relayed(check, offer);
    stand_drain(check);
    const struct arrival *delivery = offer->served;
    while (delivery && !(delivery->taken && stand_deep(delivery->json, "tbsOtherNotification")))
        delivery = delivery->next;
    CHECK_THAT(check, delivery, "the notification of the deletion, at the eIM or the SM-DP+", "one",
               "none came");
    stand_expect_stored(check, 0, 0);
}

static void rollback(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct offer *offer = stand_offer_package(check, "{'psmoList': [{'enable': {'iccid': '" SECOND_ICCID
                                                     "', 'rollbackFlag': null}}]}");
    offer->cuts_off = true;
    stand_poll(check);
    const size_t mark = stand_expect_loaded(check, offer->package)->number;
    const struct arrival *order =
        stand_await_es10(check, mark, "ProfileRollback", stand->target->rollback_wait);
    /* When to give up on the eIM is the device's choice. */
    check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, order, "ProfileRollback at the card", "one",
               "none came in time (see --ipa-rollback-wait)");
    /* Before the switch is complete the card is busy. */
    for (int round = 1; round < STAND_ROUNDS && !json_object_get(order->answer, "eUICCPackageResult");
         round++) {
        const struct arrival *again =
            stand_await_es10(check, order->number, "ProfileRollback", stand->target->rollback_wait);
        if (!again)
            break;
        order = again;
    }
    stand_show(check, order);
    check_expect(check, "the card's answer to the last ProfileRollback", order->answer,
                 "{'cmdResult': 'ok'}");
    check_set_stage(check, CHECK_FIRM);
    stand->conduct.unreachable = false;
    stand_poll(check);
    stand_drain(check);
    stand_expect_enabled(check, FIRST_ICCID);
    CHECK_THAT(check, stand_find_bytes(check, mark, stand_signature_of(check, order->answer), true),
               "the result of the rollback at the eIM", "one", "none came");
}

static void data_request(struct check *check)
{
    const struct offer *offer = stand_offer_data_request(check, "'tagList': '81BF20BF2283A5A6A8'");
    stand_run(check);
    const json_t *result = stand_result(check, offer);
    check_expect(check, "the result", result, "{'ipaEuiccDataResponse': {'ipaEuiccData': {}}}");
    const json_t *certificates = stand_ask_card(
        check, check_encode(check, &sgp32_get_certs_request_type, "{}"), &sgp32_get_certs_response_type);
    const struct {
        const char *name;
        const json_t *expected;
    } items[] = {
        {"defaultSmdpAddress", check_json(check, "'%s'", stand_of(check)->sites[AT_SMDP].authority)},
        {"rootSmdsAddress", check_json(check, "'%s'", stand_of(check)->sites[AT_SMDS].authority)},
        {"euiccInfo1", stand_ask_card(check, check_encode(check, &sgp22_get_euicc_info1_request_type, "{}"),
                                      &sgp22_euicc_info1_type)},
        {"euiccInfo2", stand_ask_card(check, check_encode(check, &sgp22_get_euicc_info2_request_type, "{}"),
                                      &sgp32_euicc_info2_type)},
        {"eumCertificate", stand_deep(certificates, "eumCertificate")},
        {"euiccCertificate", stand_deep(certificates, "euiccCertificate")},
    };
    /* The copy that was asked has had an IPAd. */
    if (stand_of(check)->target->in_card)
        document_set((json_t *)items[3].expected, "ipaMode", json_string("ipae"));
    size_t given = 0;
    for (size_t i = 0; i < ARRAY_LEN(items); i++) {
        const json_t *actual = stand_deep(result, items[i].name);
        given += actual != NULL;
        if (actual)
            stand_expect_equal(check, items[i].name, actual, items[i].expected);
        else
            check_note(check, "it leaves out %s", items[i].name);
    }
    check_expect(check, "eimTransactionId", stand_deep(result, "eimTransactionId"), "'%s'", offer->id);
    check_set_stage(check, CHECK_WEAK);
    CHECK_THAT(check, given, "the items of the card", "at least one", "none");
}

static void poll_refused(struct check *check)
{
    const struct offer *refusal =
        stand_offer_bytes(check, check_encode(check, &sgp32_get_eim_package_response_type,
                                              "{'eimPackageError': 'undefinedError'}"));
    stand_run(check);
    CHECK_THAT(check, refusal->served, "GetEimPackage", "one", "none came");
    stand_expect_none(check, 0, AT_EIM, "ProvideEimPackageResult", "after an error");
    stand_expect_none(check, 0, AT_CARD, "LoadEuiccPackage", "after an error");
    stand_expect_alive(check);
}

static void expect_headers(struct check *check, const struct arrival *request, bool json)
{
    const struct esipa_json_function *function = request->type ? esipa_json_for(request->type) : NULL;
    check_show(check, request->type, request->request);
    check_expect(check, "the request", request->http, "{'method': 'POST', 'path': '%s%s%s'}",
                 json ? ESIPA_JSON_PATH : EIM_HTTP_PATH, json ? "/" : "",
                 json && function ? esipa_json_name(function) : "");
    const char *const expected[][2] = {
        {"Content-Type", json ? ESIPA_JSON_MEDIA_TYPE : EIM_HTTP_CONTENT_TYPE},
        {"User-Agent", stand_of(check)->target->in_card ? "gsma-rsp-ipae" : "gsma-rsp-ipad"},
    };
    for (size_t i = 0; i < ARRAY_LEN(expected); i++) {
        const char *value = document_string(request->http, expected[i][0]);
        const size_t len = strlen(expected[i][1]);
        CHECK_THAT(check,
                   value && strcspn(value, "; \t") == len && strncasecmp(value, expected[i][1], len) == 0,
                   expected[i][0], expected[i][1], "%s", value ? value : "(absent)");
    }
    const char *protocol = document_string(request->http, "X-Admin-Protocol");
    CHECK_THAT(check, sgp32_is_admin_protocol(protocol), "X-Admin-Protocol", SGP32_ADMIN_PROTOCOL, "%s",
               protocol ? protocol : "(absent)");
}

static void headers(struct check *check)
{
    stand_leave_notifications(check, DELETE_THIRD);
    stand_offer_package(check, GET_RAT);
    stand_run(check);
    for (const struct arrival *request = stand_find(check, 0, AT_EIM, NULL); request;
         request = stand_find(check, request->number, AT_EIM, NULL))
        expect_headers(check, request, stand_speaks_json(check));
}

static void nothing_queued(struct check *check)
{
    stand_poll(check);
    const struct arrival *poll = stand_expect(check, 0, AT_EIM, "GetEimPackage");
    /* Each state change takes a request of its own. */
    while (json_object_get(poll->json, "notifyStateChange") &&
           stand_find(check, poll->number, AT_EIM, "GetEimPackage"))
        poll = stand_find(check, poll->number, AT_EIM, "GetEimPackage");
    stand_expect_none(check, poll->number, AT_EIM, NULL, "after noEimPackageAvailable");
    const size_t mark = stand_mark(check);
    stand_poll(check);
    stand_expect(check, mark, AT_EIM, "GetEimPackage");
}

static void three_packages(struct check *check)
{
    const struct offer *offers[QUEUED];
    for (size_t i = 0; i < QUEUED; i++)
        offers[i] = stand_offer_package(check, GET_RAT);
    stand_poll(check);
    /* Out of order, the card would refuse a counter. */
    for (size_t i = 0; i < QUEUED; i++)
        check_expect(check, "the result", stand_expect_sent(check, offers[i])->answer,
                     "{'euiccPackageResultSigned': {}}");
    stand_expect(check, offers[QUEUED - 1]->served->number, AT_EIM, "GetEimPackage");
}

#define REPORTS_ROLLBACK                                                                                     \
    "{'eimPackageResult': {'ePRAndNotifications': {'euiccPackageResult': {'euiccPackageResultSigned': "      \
    "{'euiccPackageResultDataSigned': {'euiccResult': {'contains': {'rollbackResult': 'ok'}}}}}}}}"

const struct check_case ipa_session_cases[] = {
    {"I001", "Start-up",
     "The device declares its IPAd and selects the ISD-R; the IPA reads the EID and the eIM's configuration, "
     "and "
     "polls with that EID. It should use a logical channel, look for notifications, and close the channel",
     "3.8, 3.1.1.1", .needs = NEEDS_APDUS, .run = start_up,
     .catches = "polls with an EID that it has not read from this card",
     .faults = "[" OMITS("GetEID", "'answer': {'eidValue': '89049032000000000000000000000260'}") "]"},
    {"I002", "Indirect download",
     "A trigger with an activation code leads to the three calls at the eIM, the package loaded in its "
     "segments, "
     "and the installation result delivered and removed",
     "3.2.3.2", .needs = NEEDS_INDIRECT, .run = indirect_download,
     .catches = "leaves the installation result on the card", .faults = NEVER_REMOVES},
    {"I003", "eUICC Package",
     "A package is loaded, its result and notification are sent, and what is acknowledged is removed",
     "3.3.1", .run = euicc_package, .catches = "removes nothing", .faults = NEVER_REMOVES},
    {"I004", "Rollback",
     "If the eIM cannot be reached after an enable with rollbackFlag, the IPA should roll back, and then "
     "delivers "
     "the new result",
     "3.3.2, 5.9.16", .run = rollback, .catches = "drops the result of the rollback",
     .faults =
         "[" OMITS("ProvideEimPackageResult", "'when': " REPORTS_ROLLBACK
                                              ", 'answer': {'eimAcknowledgements': [1, 2, 3, 4, 5, 6]}") "]"},
    {"I005", "Data request",
     "The addresses, EUICCInfo and certificates that the IPA returns are the card's, and eimTransactionId is "
     "echoed",
     "2.11.1.2", .run = data_request, .catches = "reports an address that the card does not hold",
     .faults = "[" EDITS_RESPONSE("GetEuiccConfiguredAddresses",
                                  "'set': {'defaultDpAddress': 'stale.lab.test'}") "]"},
    {"I006", "Poll answered with undefinedError",
     "The IPA sends no result and loads nothing, and its next poll works", "5.14.5", .run = poll_refused,
     .catches = "takes the error for a package that it does not know",
     .faults = "[" ONCE_READS_INSTEAD("GetEimPackage", "BF4F03BF7000", 0) "]"},
    {"I007", "HTTP request",
     "Each request is a POST with the path, Content-Type, User-Agent and X-Admin-Protocol of its binding",
     "6.1", .needs = NEEDS_HTTP, .run = headers, .catches = "names another version in X-Admin-Protocol",
     .faults = "[{'fault': 'ipa-wrong-admin-protocol'}]"},
    {"I008", "Nothing queued", "After noEimPackageAvailable the IPA is silent until its next poll", "3.1.1.1",
     .run = nothing_queued, .catches = "takes the code for a package, and goes on",
     .faults = "[" ONCE_READS_INSTEAD("GetEimPackage", "BF4F03BF7000", 0) "]"},
    {"I009", "Three packages", "One poll runs all queued packages in order, and asks once more", "3.1.1.1",
     .run = three_packages, .catches = "stops after the first package",
     .faults = "[" OMITS("GetEimPackage", "'answer': {'eimPackageError': 1}, 'skip': 1, 'times': 1") "]"},
    {0},
};
