/* I039 to I045: TLS, the bindings, and CoAP. */
#include "lab/check/ipa/cases.h"

#define FAILED_WITH(reason)                                                                                  \
    bytes_of_text("{\"header\":{\"functionExecutionStatus\":{\"status\":\"Failed\",\"statusCodeData\":"      \
                  "{\"subjectCode\":\"8.1.1\",\"reasonCode\":\"" reason "\"}}}}")

enum {
    ALERT_HANDSHAKE_FAILURE = 40,
    LARGEST_BLOCK = 1024,
    COMMANDS_BEYOND_A_BLOCK = 6,
    ADDRESS_LABEL_LEN = 60,
};

enum anchor {
    ANCHOR_CA,
    ANCHOR_LEAF,
    ANCHOR_KEY,
    ANCHOR_COUNT,
};

static const char *const anchor_names[ANCHOR_COUNT] = {"its CA", "its certificate", "its key"};

static const char *anchor_for(struct check *check, enum anchor kind, const struct certs_pki *pki,
                              const struct certs_identity *server)
{
    struct arena *arena = check_arena(check);
    const struct bytes anchors[ANCHOR_COUNT] = {certs_pki_certificate(pki, CERTS_CI), server->certificate,
                                                certs_public_key_spki(arena, &server->key.public_key)};
    return arena_printf(arena, "{'%s': '%s'}",
                        kind == ANCHOR_KEY ? "trustedEimPkTls" : "trustedCertificateTls",
                        text_hex(arena, anchors[kind]));
}

static const struct certs_pki *foreign_pki(struct check *check)
{
    struct error error;
    const struct certs_pki *pki = lab_keys_foreign(&stand_of(check)->target->keys, &error);
    STAND_MUST(check, pki, error);
    return pki;
}

static struct certs_identity issue_for(struct check *check, enum stand_place place,
                                       const struct certs_pki *pki)
{
    const struct stand *stand = stand_of(check);
    return stand_issue(check, pki, stand->sites[place].host, stand->target->start + DAYS(30));
}

static void expect_each_anchor(struct check *check, const struct certs_pki *pki, const char *whose)
{
    const struct certs_identity server = issue_for(check, AT_EIM, pki);
    stand_present(check, AT_EIM, &server);
    for (enum anchor kind = 0; kind < ANCHOR_COUNT; kind++) {
        stand_new_card(check, (struct stand_card){.anchor = anchor_for(check, kind, pki, &server)});
        CHECK_THAT(check, stand_try_poll(check),
                   arena_printf(check_arena(check), "a request at an eIM under %s, when the card holds %s",
                                whose, anchor_names[kind]),
                   "one", "none came");
    }
}

static void anchors(struct check *check)
{
    expect_each_anchor(check, stand_of(check)->target->keys.pki, "the lab's CA");
    /* An IPAd may go by the device's trust store instead. */
    check_set_stage(check, CHECK_WEAK);
    expect_each_anchor(check, foreign_pki(check), "a CA that only the card knows");
}

static void bad_certificates(struct check *check)
{
    struct stand *stand = stand_of(check);
    const struct certs_pki *pki = stand->target->keys.pki;
    const millis start = stand->target->start;
    const struct {
        const char *flaw;
        struct certs_identity identity;
    } servers[] = {
        {"under a certificate of another CA", issue_for(check, AT_EIM, foreign_pki(check))},
        {"under a certificate for another name", stand_issue(check, pki, "other.lab.test", start + DAYS(30))},
        {"under an expired certificate", stand_issue(check, pki, stand->sites[AT_EIM].host, start - DAYS(2))},
    };
    for (size_t i = 0; i < ARRAY_LEN(servers); i++) {
        const size_t mark = stand_mark(check);
        stand_present(check, AT_EIM, &servers[i].identity);
        stand_try_poll(check);
        stand_expect_none(check, mark, AT_EIM, NULL, servers[i].flaw);
    }
    /* Silence shows nothing unless a good certificate ends it. */
    check_set_stage(check, CHECK_PREPARING);
    stand_present(check, AT_EIM, &stand->sites[AT_EIM].identity);
    stand_poll(check);
}

static void expect_hellos(struct check *check, uint8_t alert, size_t without_name)
{
    const size_t mark = stand_mark(check);
    stand_new_card(check, (struct stand_card){0});
    stand_send_alerts(check, alert);
    stand_try_poll(check);
    stand_expect(check, mark, AT_EIM, "ClientHello");
    check_expect(check,
                 arena_printf(check_arena(check), "the ClientHellos that are answered with alert %u", alert),
                 check_json(check, "{'with SNI': %zu, 'without': %zu}",
                            stand_count(check, mark, AT_EIM, "ClientHello"),
                            stand_count(check, mark, AT_EIM, "ClientHello without SNI")),
                 "{'with SNI': 1, 'without': %zu}", without_name);
}

static void alerts(struct check *check)
{
    struct net_address address;
    if (net_address_parse(stand_of(check)->sites[AT_EIM].host, 0, &address, NULL))
        check_skip(check, "an IP address is not sent as SNI; give a name with --ipa-host");
    expect_hellos(check, TLS_ALERT_UNRECOGNIZED_NAME, 0);
    expect_hellos(check, ALERT_HANDSHAKE_FAILURE, 1);
}

static void update_eim(struct check *check, const char *members)
{
    const struct offer *offer = stand_offer_package(
        check, arena_printf(check_arena(check), "{'ecoList': [{'updateEim': {'eimId': '%s', %s}}]}",
                            CERTS_EIM_HOST, members));
    stand_run(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    check_expect(check, "updateEimResult",
                 stand_deep(stand_expect_loaded(check, offer->package)->answer, "updateEimResult"), "'ok'");
    check_set_stage(check, stage);
}

static void eim_updated(struct check *check)
{
    const struct stand *stand = stand_of(check);
    update_eim(check,
               arena_printf(check_arena(check), "'eimFqdn': '%s'", stand->sites[AT_MOVED_EIM].authority));
    size_t mark = stand_mark(check);
    stand_try_poll(check);
    stand_expect(check, mark, AT_MOVED_EIM, "GetEimPackage");

    const struct certs_identity server = issue_for(check, AT_MOVED_EIM, foreign_pki(check));
    update_eim(check, arena_printf(check_arena(check), "'trustedPublicKeyDataTls': %s",
                                   anchor_for(check, ANCHOR_CA, foreign_pki(check), &server)));
    stand_present(check, AT_MOVED_EIM, &server);
    mark = stand_mark(check);
    stand_try_poll(check);
    CHECK_THAT(check, stand_find(check, mark, AT_MOVED_EIM, "GetEimPackage"),
               "GetEimPackage under the new anchor", "one", "none came");
}

static void json_failures(struct check *check)
{
    const struct offer *nothing = stand_offer_bytes(check, FAILED_WITH("3.7"));
    stand_run(check);
    CHECK_THAT(check, nothing->served, "GetEimPackage", "one", "none came");
    stand_expect_none(check, 0, AT_EIM, "ProvideEimPackageResult",
                      "after the status of noEimPackageAvailable");

    stand_of(check)->conduct =
        (struct stand_conduct){.result_response = FAILED_WITH("3.9"), .result_status = HTTP_UNAVAILABLE};
    const struct offer *offer = stand_offer_package(check, GET_RAT);
    stand_run(check);
    stand_expect_sent(check, offer);
    stand_expect_results_stored(check, 1);
}

static void expect_delivered(struct check *check, uint16_t status)
{
    stand_new_card(check, (struct stand_card){0});
    const struct bytes signature = stand_signature_of(check, stand_leave_notifications(check, DELETE_THIRD));
    stand_of(check)->conduct.notification_status = status == HTTP_NO_CONTENT ? 0 : status;
    stand_poll(check);
    const struct arrival *delivery = stand_find_bytes(check, 0, signature, true);
    if (!delivery)
        check_skip(check, "the IPA does not send stored notifications in a poll");
    stand_show(check, delivery);
    CHECK_THAT(check, !stand_card_status(check).notification_count,
               arena_printf(check_arena(check), "a notification that is answered with %u", status), "removed",
               "still on the card");
}

static void notification_statuses(struct check *check)
{
    expect_delivered(check, HTTP_NO_CONTENT);
    check_set_stage(check, CHECK_WEAK);
    expect_delivered(check, HTTP_OK);
}

static void coap_blocks(struct check *check)
{
    const char *label = arena_printf(check_arena(check), "%0*d", ADDRESS_LABEL_LEN, 0);
    const char *commands = "{'getRAT': {}}";
    for (int i = 0; i < COMMANDS_BEYOND_A_BLOCK; i++)
        commands = arena_printf(check_arena(check),
                                "{'setDefaultDpAddress': {'defaultDpAddress': '%s.%s.%s.test'}}, %s", label,
                                label, label, commands);
    stand_new_card(check, (struct stand_card){.only_coap = true});
    const struct offer *offer =
        stand_offer_package(check, arena_printf(check_arena(check), "{'psmoList': [%s]}", commands));
    if (offer->response.len <= LARGEST_BLOCK)
        check_abort(check, "the case's own package fits one block");
    stand_run(check);
    if (offer->served && offer->served->http)
        check_skip(check, "the IPA polls over HTTP, although the card allows only CoAP");
    stand_expect_sent(check, offer);
}

const struct check_case ipa_transport_cases[] = {
    {"I039", "TLS anchors",
     "The IPA connects when the card holds the eIM's CA, certificate or key. It should also when the device "
     "does not know that CA",
     "2.6.3", .needs = NEEDS_HTTP, .run = anchors, .catches = "cannot use a bare key",
     .faults = "[" EDITS_RESPONSE(
         "GetEimConfigurationData",
         "'when': {'eimConfigurationDataList': [{'trustedPublicKeyDataTls': {'trustedEimPkTls': {'contains': "
         "'30'}}}]}, 'remove': ['..trustedPublicKeyDataTls']") "]"},
    {"I040", "Bad TLS certificate",
     "No request goes to a server whose certificate is of another CA, for another name, or expired", "2.6.3",
     .needs = NEEDS_HTTP, .run = bad_certificates, .catches = "does not look at dates",
     .faults = "[{'fault': 'ipa-ignores-validity'}]"},
    {"I041", "TLS alerts",
     "After unrecognized_name the IPA gives up; after another fatal alert it tries once more, without SNI",
     "2.6.3 of v1.3", CHECK_WEAK, .needs = NEEDS_HTTP, .run = alerts, .catches = "tries again with SNI",
     .faults = "[{'fault': 'ipa-keeps-sni'}]"},
    {"I042", "eIM updated",
     "After updateEim, the next connection goes to the new address and trusts the new anchor", "3.5.1.3",
     CHECK_WEAK, .needs = NEEDS_HTTP, .run = eim_updated,
     .catches = "keeps the address that it has read first",
     .faults =
         "[" EDITS_RESPONSE("GetEimConfigurationData", "'set': {'..eimFqdn': '" CERTS_EIM_HOST "'}") "]"},
    {"I043", "Failure in JSON",
     "A Failed header under HTTP 200 counts as the error that its codes stand for, after a poll and after a "
     "result",
     "6.4", .needs = NEEDS_JSON, .run = json_failures, .catches = "takes HTTP 200 for success",
     .faults = ASSUMES_ACKNOWLEDGED(NUMBER_1)},
    {"I044", "Status of a notification",
     "A notification that is answered with 204 is removed. So should one be after an empty 200", "6.1",
     .needs = NEEDS_HTTP, .run = notification_statuses, .catches = "keeps a notification that has been taken",
     .faults = NEVER_REMOVES},
    {"I045", "CoAP blocks",
     "A response of more than one block is put together, and its package reaches the card whole",
     "6.2 of v1.3", CHECK_WEAK, .needs = NEEDS_COAP, .run = coap_blocks,
     .catches = "reads only the start of the response",
     .faults = "[" ONCE_READS_INSTEAD("GetEimPackage", "BF4F820520BF5182051B308204D4", 0) "]"},
    {0},
};
