/* Downloads that succeed, are tried again, or are cancelled; notifications; discovery. */
#include <string.h>

#include "tests/smdp/rig.h"

#define ICCID "8900012345678901234"
#define ICCID_OBJECT "5A0A980010325476981032F4"

static bool holds(struct bytes whole, const char *part)
{
    const struct bytes wanted = hex(part);
    return memmem(whole.data, whole.len, wanted.data, wanted.len) != NULL;
}

static void download(enum pki_kind kind, bool replace)
{
    const uint64_t id =
        order(TEXT("{'matchingId':'A','iccid':'" ICCID "','imsi':'262011234567890','replaceSessionKeys':%s,"
                   "'k':'11111111111111111111111111111111','opc':'22222222222222222222222222222222'}",
                   replace ? "true" : "false"));
    struct card card = card_of(kind, EID_A);
    assert_status(up_to_package(&card, "A"), "ok");
    assert_order(id, "state", "downloaded");
    assert_order(id, "eid", EID_A);
    assert_bytes(card.offer->smdp_signed2->der.content, JOIN(TLV(0x80, card.transaction_id), hex("010100")));
    assert_int_equal(card.bound->second_sequence_of87 != NULL, replace);
    const struct opened opened = open_package(&card);
    assert_int_equal(opened.verdict, CERTS_BSP_VALID);
    assert_hex(opened.metadata, "BF2535" ICCID_OBJECT "9106 65696D6C6162 9208 6275696C742D696E"
                                "B615 3013 80020470 810D 736D64702E6C61622E74657374");
    assert_bytes(card.offer->profile_meta_data->der.tlv, opened.metadata);
    assert_true(holds(opened.package, "830A 8900012345678901234F"));
    assert_true(holds(opened.package, "0A 980010325476981032F4"));
    assert_true(holds(opened.package, "09 082926102143658709"));
    assert_true(
        holds(opened.package, "8210 11111111111111111111111111111111 8310 22222222222222222222222222222222"));

    card.seq_number = (uint8_t)(10 * id);
    assert_status(report(&card, INSTALLED), "ok");
    assert_order(id, "state", "installed");
    assert_order(id, "profileState", "disabled");
    assert_order(id, "result", "{'successResult':{'aid':'A000000559','simaResponse':'3007A0053003800100'}}");
    assert_status(notify(&card, "0640", ICCID), "ok");
    assert_order(id, "profileState", "enabled");
    assert_status(notify(&card, "0410", ICCID), "ok");
    assert_order(id, "profileState", "deleted");
}

TEST(on_each_curve_with_and_without_new_keys)
{
    download(HOME, false);
    download(HOME, true);
    download(BRAINPOOL, true);
    assert_int_equal(logged("smdp order-installed"), 3);
    assert_int_equal(logged("smdp notification-received"), 9);
    assert_int_equal(logged("refused") + logged("irregular") + logged("AuthenticateClient"), 0);
}

TEST(the_server_is_killed_between_every_two_steps)
{
    bench_use_disk();
    bench.restarts = true;
    download(HOME, true);
    order("{'matchingId':'B','confirmationCode':'open sesame','maxConfirmationAttempts':2}");
    struct card card = card_of(HOME, EID_B);
    card.code = "0000";
    assert_status(up_to_package(&card, "B"), "8.2.7/3.8");
    assert_status(cancel(&card, 1), "ok");
    assert_status(up_to_package(&card, "B"), "8.2.7/6.4");
    assert_false(holds(disk_image(bench.folder), "736573616D65")); /* "sesame" */
}

TEST(a_full_disk_changes_nothing)
{
    bench_use_disk();
    const uint64_t id = order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    for (size_t step = 0; step < 4; step++) {
        const char *before = printed(kept(smdp_order_json(bench.smdp, id, true, NULL)));
        for (int full = 1; full >= 0; full--) {
            disk_set_fault(full ? DISK_FULL : DISK_SOUND, 0);
            assert_true(smdp_check_health(bench.smdp, NULL));
            assert_status(step == 0   ? initiate(&card)
                          : step == 1 ? authenticate(&card, "A")
                          : step == 2 ? fetch(&card)
                                      : report(&card, INSTALLED),
                          full ? "HTTP 503" : "ok");
            assert_int_equal(smdp_check_health(bench.smdp, NULL), !full);
            if (full)
                assert_string_equal(printed(kept(smdp_order_json(bench.smdp, id, true, NULL))), before);
        }
    }
    assert_order(id, "attempts", "1");
    assert_int_equal(logged("order-downloaded") + logged("order-installed"), 2);
    struct smdp_failure failure;
    disk_set_fault(DISK_FULL, 0);
    assert_int_equal(try_order("{}", &failure), 0);
    assert_int_equal(failure.kind, SMDP_STORAGE);
}

TEST(one_ci_for_both_sides_is_preferred)
{
    struct card card = card_of(BRAINPOOL, EID_A);
    card.verification_cis = JOIN(ci_of(FOREIGN), ci_of(HOME), ci_of(BRAINPOOL));
    card.signing_cis = JOIN(ci_of(FOREIGN), ci_of(BRAINPOOL));
    assert_status(initiate(&card), "ok");
    assert_bytes(card.start->server_certificate, bench.credentials[BRAINPOOL].dp_auth.certificate);

    order("{'matchingId':'A'}");
    card.verification_cis = ci_of(HOME);
    assert_status(up_to_package(&card, "A"), "ok");
    assert_bytes(card.start->server_certificate, bench.credentials[HOME].dp_auth.certificate);
    assert_bytes(TLV(0x04, card.start->euicc_ci_pk_id_to_be_used), ci_of(BRAINPOOL));
    assert_int_equal(open_package(&card).verdict, CERTS_BSP_VALID);
}

TEST(an_alias_is_signed_and_notified_as_it_was_called)
{
    order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    card.address = "LocalHost:8443";
    assert_status(up_to_offer(&card, "A"), "ok");
    assert_bytes(
        card.offer->profile_meta_data->notification_configuration_info->items[0].notification_address,
        bytes_of_text(card.address));
}

TEST(members_of_other_versions_are_signed_and_sent)
{
    order("{'matchingId':'A','iccid':'" ICCID
          "','serviceProviderName':'','profileName':'','profileClass':'provisioning',"
          "'notificationConfigurationInfo':[],'profilePolicyRules':['ppr2'],'imsi':'262011234567890',"
          "'fallbackAllowed':true,'ecallIndication':false}");
    struct card card = card_of(HOME, EID_A);
    card.later_members = hex("900101");
    assert_status(up_to_package(&card, "A"), "ok");
    assert_hex(open_package(&card).metadata,
               "BF2526" ICCID_OBJECT "9100 9200 950101 B705800362F210 99020520 9F7B0100 9F6701FF");
    assert_int_equal(logged("irregular-encoding"), 0);
    card.later_members = hex("9F7F810101");
    assert_status(up_to_offer(&card, "A"), "ok");
    assert_true(logged("irregular-encoding") > 0);
}

TEST(long_metadata_and_packages_are_split)
{
    REQUIRE(smdp_add_profile(bench.smdp, "ts48", test_data("rsp/profiles/TS48v1A_SAIP2.1.der"), NULL));
    order(
        TEXT("{'profile':'ts48','personalise':false,'matchingId':'A','iconType':'png','icon':'%02048d'}", 0));
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_package(&card, "A"), "ok");
    assert_int_equal(card.bound->sequence_of88->count, 2);
    assert_bytes(open_package(&card).package, test_data("rsp/profiles/TS48v1A_SAIP2.1.der"));
}

TEST(the_default_server_finds_orders_by_eid)
{
    const uint64_t named = order("{'eid':'" EID_A "'}");
    const uint64_t unnamed = order("{'eid':'" EID_A "','matchingId':''}");
    assert_order(unnamed, "activationCode", "1$" DP "$");
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_package(&card, NULL), "ok");
    assert_order(unnamed, "state", "downloaded");
    assert_status(up_to_package(&card, ""), "ok");
    assert_order(named, "state", "downloaded");
}

TEST(requests_may_come_twice)
{
    const uint64_t id = order("{'matchingId':'A','confirmationCode':'1234','replaceSessionKeys':true}");
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "A"), "ok");
    assert_true(card.offer->smdp_signed2->cc_required_flag);
    assert_status(send_request(&card, card.last_request), "ok");
    assert_bytes(
        card.reply.response->authenticate_client_response_es9->authenticate_client_ok->smdp_signature2,
        card.offer->smdp_signature2);
    assert_order(id, "attempts", "1");
    card.code = "9999";
    for (size_t i = 0; i < 4; i++)
        assert_status(fetch(&card), "8.2.7/3.8");
    card.code = "1234";
    assert_status(fetch(&card), "ok");
    const struct bytes segments = card.bound->sequence_of86->der.tlv;
    assert_status(fetch(&card), "ok");
    assert_bytes(card.bound->sequence_of86->der.tlv, segments);
    assert_status(report(&card, INSTALLED), "ok");
    assert_status(send_request(&card, card.last_request), "ok");
    assert_int_equal(logged("order-installed"), 1);
    assert_int_equal(logged("duplicate-notification"), 1);
}

TEST(a_retry_names_the_one_time_key)
{
    const uint64_t id = order("{'matchingId':'A','replaceSessionKeys':true}");
    struct card card = card_of(HOME, EID_A);
    card.keeps_key = true;
    assert_status(up_to_package(&card, "A"), "ok");
    const struct card first = card;
    assert_status(cancel(&card, 2), "ok");
    assert_order(id, "state", "released");
    assert_status(up_to_package(&card, "A"), "ok");
    assert_bytes(card.offer->smdp_signed2->bpp_euicc_otpk, BYTES_OF(first.one_time_key.public_key.point));
    assert_bytes(card.bound->sequence_of86->der.tlv, first.bound->sequence_of86->der.tlv);
    assert_int_equal(open_package(&card).verdict, CERTS_BSP_VALID);

    card.keeps_key = false;
    assert_status(up_to_package(&card, "A"), "ok");
    assert_false(bytes_equal(card.bound->initialise_secure_channel_request->smdp_otpk,
                             first.bound->initialise_secure_channel_request->smdp_otpk));
    assert_bytes(open_package(&card).package, open_package(&first).package);
}

TEST(the_reason_for_cancelling_decides)
{
    static const char *const states[] = {"error", "released", "released", "error", "error", "error"};
    struct card card = card_of(HOME, EID_A);
    for (size_t reason = 0; reason < ARRAY_LEN(states); reason++) {
        const uint64_t id = order("{}");
        assert_status(up_to_offer(&card, order_field(id, "matchingId")), "ok");
        assert_status(cancel(&card, (uint8_t)reason), "ok");
        assert_status(cancel(&card, (uint8_t)reason), "ok");
        assert_order(id, "state", states[reason]);
        assert_status(fetch(&card), "8.10.1/3.9");
    }
    assert_contains(order_field(4, "reason"), "pprNotAllowed");
    assert_int_equal(logged("session-cancelled"), ARRAY_LEN(states));
}

TEST(results_settle_the_order)
{
    const uint64_t id = order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_package(&card, "A"), "ok");
    assert_status(report(&card, FAILED("0B")), "ok");
    assert_order(id, "state", "released");
    assert_status(up_to_package(&card, "A"), "ok");
    struct card earlier = card;
    assert_status(up_to_package(&card, "A"), "ok");
    assert_status(report(&earlier, FAILED("08")), "ok");
    assert_order(id, "state", "downloaded");
    assert_status(report(&card, FAILED("09")), "ok");
    assert_order(id, "state", "error");
    assert_contains(order_field(id, "reason"), "installFailedDueToIccidAlreadyExistsOnEuicc");

    bench.clock.now += DAYS(30);
    assert_status(report(&earlier, INSTALLED), "ok");
    assert_order(id, "state", "installed");
    assert_order(id, "reason", "");
}

TEST(notifications_are_verified_and_may_overtake)
{
    const uint64_t id = order("{'matchingId':'A','iccid':'" ICCID "'}");
    struct card card = card_of(HOME, EID_A);
    struct card other = card_of(HOME, EID_B);
    struct card stranger = card_of(FOREIGN, EID_A);
    assert_status(up_to_package(&card, "A"), "ok");
    card.signs_wrongly = true;
    assert_status(report(&card, INSTALLED), "ok");
    assert_status(notify(&card, "0640", ICCID), "ok");
    assert_status(notify(&stranger, "0640", ICCID), "ok");
    assert_status(notify(&other, "0640", ICCID), "ok");
    assert_order(id, "state", "downloaded");
    assert_order(id, "profileState", "");
    assert_int_equal(logged("bad-signature"), 2);
    assert_int_equal(logged("bad-certificate"), 1);

    card.signs_wrongly = false;
    card.seq_number = 20;
    assert_status(notify(&card, "0640", ICCID), "ok");
    card.seq_number = 10;
    card.oid = hex("88370C");
    assert_status(report(&card, INSTALLED), "ok");
    assert_status(notify(&card, "0520", ICCID), "ok");
    assert_order(id, "profileState", "enabled");
    assert_int_equal(logged("result-mismatch"), 1);
    card.signed_transaction_id = hex("01");
    assert_status(report(&card, INSTALLED), "ok");
    assert_int_equal(logged("HandleNotification: 8.10.1/3.9"), 1);
    assert_string_equal(printed(kept(smdp_list_notifications(bench.smdp, BYTES_OF(card.eid),
                                                             (struct smdp_page){.limit = 1}, NULL))),
                        "{'items':[{'seqNumber':21,'profileManagementOperation':['notificationEnable'],"
                        "'notificationAddress':'" DP "','iccid':'" ICCID "','id':2,'eid':'" EID_A "',"
                        "'receivedAt':'2026-01-01T00:00:00Z','orderId':1}],'next':'2'}");
}

static struct bytes discover(struct card *card, const char *event_id)
{
    card->role = SMDP_ROLE_DS;
    card->address = DS;
    assert_status(up_to_offer(card, event_id), "ok");
    assert_bytes(card->start->server_certificate, bench.credentials[HOME].ds_auth.certificate);
    card->role = SMDP_ROLE_DP;
    card->address = DP;
    return tlv_find(
        DER_ENCODE(sgp22_authenticate_client_ok_es11, test_arena(),
                   card->reply.response->authenticate_client_response_es11->authenticate_client_ok, NULL),
        0x30);
}

static void assert_events(struct card *card, const char *event_id, const char *entries)
{
    assert_hex(tlv_find(discover(card, event_id), 0xA1), entries);
}

TEST(events_lead_to_downloads)
{
    struct card card = card_of(HOME, EID_A);
    struct card other = card_of(HOME, EID_B);
    const uint64_t id = order("{'matchingId':'A','eid':'" EID_A "','smds':true,'released':false}");
    assert_events(&card, NULL, "");
    assert_true(smdp_release_order(bench.smdp, id, NULL) && smdp_release_order(bench.smdp, id, NULL));
    const struct smdp_event elsewhere = {BYTES_OF(card.eid), "B", "x.y"};
    assert_int_equal(smdp_register_event(bench.smdp, &elsewhere, NULL), 2);
    assert_int_equal(smdp_register_event(bench.smdp, &elsewhere, NULL), 0);
    assert_int_equal(
        smdp_register_event(bench.smdp, &(struct smdp_event){BYTES_OF(card.eid), "C", "x/y"}, NULL), 0);
    assert_events(&other, NULL, "");
    assert_events(&card, NULL, "3012 800141 810D736D64702E6C61622E74657374 3008 800142 8103782E79");
    assert_events(&card, "B", "3008 800142 8103782E79");
    assert_status(up_to_package(&card, "A"), "ok");
    assert_status(report(&card, INSTALLED), "ok");
    assert_string_equal(printed(kept(smdp_list_events(bench.smdp, BYTES_NONE, (struct smdp_page){0}, NULL))),
                        "{'items':[{'id':2,'eid':'" EID_A "','eventId':'B','rspServerAddress':'x.y',"
                        "'registeredAt':'2026-01-01T00:00:00Z'}]}");
    assert_true(smdp_delete_event(bench.smdp, 2, NULL));
    assert_false(smdp_delete_event(bench.smdp, 2, NULL));
    assert_events(&card, NULL, "");
    assert_int_equal(logged("smds event-registered"), 2);
    assert_int_equal(logged("smds event-deleted"), 2);
}

TEST(messages_are_traced_on_request)
{
    bench.config.trace_es9 = true;
    bench_restart();
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "NONE"), "8.2.6/3.8");
    assert_int_equal(logged("ipa InitiateAuthentication"), 1);
    assert_int_equal(logged("smdp AuthenticateClient: 8.2.6/3.8"), 1);
}

RUN_TESTS(WITH_SERVER(on_each_curve_with_and_without_new_keys),
          WITH_SERVER(the_server_is_killed_between_every_two_steps), WITH_SERVER(a_full_disk_changes_nothing),
          WITH_SERVER(one_ci_for_both_sides_is_preferred),
          WITH_SERVER(an_alias_is_signed_and_notified_as_it_was_called),
          WITH_SERVER(members_of_other_versions_are_signed_and_sent),
          WITH_SERVER(long_metadata_and_packages_are_split),
          WITH_SERVER(the_default_server_finds_orders_by_eid), WITH_SERVER(requests_may_come_twice),
          WITH_SERVER(a_retry_names_the_one_time_key), WITH_SERVER(the_reason_for_cancelling_decides),
          WITH_SERVER(results_settle_the_order), WITH_SERVER(notifications_are_verified_and_may_overtake),
          WITH_SERVER(events_lead_to_downloads), WITH_SERVER(messages_are_traced_on_request))
