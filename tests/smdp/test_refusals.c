/* Each status code, by what brings it about; and the faults that the lab can ask for. */
#include "tests/smdp/rig.h"

TEST(initiate_authentication_at_both_servers)
{
    for (enum smdp_role role = SMDP_ROLE_DP; role < SMDP_ROLE_COUNT; role++) {
        const char *subject = role == SMDP_ROLE_DP ? "8.8" : "8.9";
        struct card sound = card_of(HOME, EID_A);
        sound.role = role;
        sound.address = role == SMDP_ROLE_DP ? DP : DS;
        struct card cards[] = {sound, sound, sound, sound};
        cards[0].address = role == SMDP_ROLE_DP ? DS : DP;
        cards[1].signing_cis = ci_of(FOREIGN);
        cards[2].svn = hex("010900");
        cards[3].verification_cis = ci_of(FOREIGN);
        assert_status(initiate(&cards[0]), TEXT("%s.1/3.8", subject));
        assert_status(initiate(&cards[1]), TEXT("%s.2/3.1", subject));
        assert_status(initiate(&cards[2]), TEXT("%s.3/3.1", subject));
        assert_status(initiate(&cards[3]), TEXT("%s.4/3.7", subject));
    }
    assert_int_equal(logged("smds request-refused: InitiateAuthentication: 8.9."), 4);
}

static struct bytes spoilt(struct bytes certificate)
{
    uint8_t *copy = arena_dup(test_arena(), certificate.data, certificate.len);
    copy[certificate.len - 1] ^= 1;
    return (struct bytes){copy, certificate.len};
}

TEST(a_false_proof_does_not_end_the_session)
{
    order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    assert_status(initiate(&card), "ok");
    struct card cards[] = {card, card, card, card, card, card, card, card, card, card};
    static const char *const statuses[ARRAY_LEN(cards)] = {
        "8.10.1/3.9", "8.10.1/3.9", "8.10.1/3.9", "8.1/6.1",    "8.1/6.1",
        "8.8.1/3.8",  "8.1.2/6.1",  "8.1.3/6.1",  "8.11.1/3.9", "8.11.1/3.9"};
    cards[0].transaction_id = hex("01");
    cards[1].signed_transaction_id = hex("01");
    cards[2].role = SMDP_ROLE_DS;
    cards[3].signs_wrongly = true;
    cards[4].challenge = hex("00000000000000000000000000000000");
    cards[5].address = "localhost:8443";
    cards[6].identity.eum_certificate = spoilt(card.identity.eum_certificate);
    cards[7].identity.certificate = spoilt(card.identity.certificate);
    cards[8].identity = card_of(FOREIGN, EID_A).identity;
    cards[9].identity = card_of(BRAINPOOL, EID_A).identity;
    for (size_t i = 0; i < ARRAY_LEN(cards); i++)
        assert_status(authenticate(&cards[i], "A"), statuses[i]);
    assert_status(fetch(&card), "8.10.1/3.9");
    assert_status(cancel(&card, 0), "8.10.1/3.9");
    assert_status(authenticate(&card, "A"), "ok");

    struct card intruder = card;
    intruder.identity = card_of(HOME, EID_B).identity;
    assert_status(authenticate(&intruder, "A"), "8.10.1/3.9");
    assert_status(fetch(&intruder), "8.1/6.1");
    assert_status(cancel(&intruder, 0), "8.1/6.1");
    struct card confused = card;
    confused.oid = hex("88370C");
    assert_status(cancel(&confused, 0), "8.8/3.10");
    confused.signed_transaction_id = hex("01");
    assert_status(fetch(&confused), "8.10.1/3.9");
    confused = card;
    confused.one_time_key.public_key.point[9] ^= 1;
    assert_status(fetch(&confused), "1.6/2.1");
    assert_int_equal(logged("bad-one-time-key"), 1);
    assert_status(fetch(&card), "ok");
}

/* The same CI issues an EUM with the same key twice, with other dates. */
static struct certs_euicc issued_until(millis not_after)
{
    const struct certs_identity ci = {certs_pki_certificate(pki_of(HOME), CERTS_CI),
                                      *certs_pki_key(pki_of(HOME), CERTS_CI)};
    struct certs_pki *pki = certs_pki_new(
        &(struct certs_pki_options){
            .seeded = true, .seed = 9, .validity = {START - DAYS(1), not_after}, .ci = &ci},
        NULL);
    REQUIRE(pki);
    const struct certs_euicc euicc = {.key = *certs_pki_key(pki, CERTS_EUICC),
                                      .certificate = JOIN(certs_pki_certificate(pki, CERTS_EUICC)),
                                      .eum_certificate = JOIN(certs_pki_certificate(pki, CERTS_EUM))};
    certs_pki_free(pki);
    return euicc;
}

TEST(expired_certificates)
{
    struct card card = card_of(HOME, EID_A);
    card.identity = issued_until(START - HOURS(1));
    assert_status(up_to_offer(&card, "A"), "8.1.2/6.3");
    card.identity.eum_certificate = issued_until(START + HOURS(1)).eum_certificate;
    assert_status(up_to_offer(&card, "A"), "8.1.3/6.3");
}

TEST(orders_that_are_not_to_be_had)
{
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "NONE"), "8.2.6/3.8");
    assert_status(cancel(&card, 0), "ok");
    assert_status(up_to_offer(&card, NULL), "8.1.1/3.8");
    order("{'matchingId':'OTHER','eid':'" EID_B "'}");
    assert_status(up_to_offer(&card, "OTHER"), "8.1.1/3.8");
    order("{'matchingId':'HELD','eid':'" EID_A "','released':false}");
    assert_status(up_to_offer(&card, "HELD"), "8.2/1.2");
    assert_status(up_to_offer(&card, NULL), "8.2/1.2");
    assert_true(smdp_cancel_order(bench.smdp, order("{'matchingId':'GONE'}"), NULL));
    assert_status(up_to_offer(&card, "GONE"), "8.2.6/3.8");

    const uint64_t late = order("{'matchingId':'LATE','expiresIn':'10m','eid':'" EID_A "','smds':true}");
    assert_status(up_to_offer(&card, "LATE"), "ok");
    bench.clock.now += MINUTES(10);
    assert_status(fetch(&card), "8.8.5/4.10");
    assert_status(up_to_offer(&card, "LATE"), "8.8.5/4.10");
    assert_order(late, "state", "expired");
    card.role = SMDP_ROLE_DS;
    card.address = DS;
    assert_status(up_to_offer(&card, "LATE"), "8.9.5/3.9");
    assert_status(fetch(&card), "1.6/2.1");
}

TEST(attempts_and_codes_run_out)
{
    struct card card = card_of(HOME, EID_A);
    const uint64_t tried = order("{'matchingId':'A','maxAttempts':2}");
    for (size_t i = 0; i < 4; i++)
        assert_status(up_to_offer(&card, "A"), i < 2 ? "ok" : "8.8.5/6.4");
    assert_order(tried, "state", "error");

    const uint64_t coded = order("{'matchingId':'B','confirmationCode':'1234'}");
    assert_order(coded, "activationCode", "1$" DP "$B$$1");
    assert_status(up_to_package(&card, "B"), "8.2.7/2.2");
    for (unsigned i = 1; i <= 3; i++) {
        card.code = TEXT("%u", i);
        assert_status(fetch(&card), i < 3 ? "8.2.7/3.8" : "8.2.7/6.4");
    }
    card.code = "1234";
    assert_status(fetch(&card), "8.2.7/6.4");
    assert_order(coded, "state", "error");
}

TEST(eligibility)
{
    const uint64_t id = order("{'matchingId':'A','profileClass':'test'}");
    order("{'matchingId':'B','profileClass':'test','checkEligibility':false}");
    const struct card sound = card_of(HOME, EID_A);
    struct card cards[] = {sound, sound, sound};
    cards[0].profile_version = hex("010000");
    cards[1].rsp_capability = hex("0780");
    cards[2].free_memory = hex("0100");
    for (size_t i = 0; i < ARRAY_LEN(cards); i++) {
        assert_status(up_to_offer(&cards[i], "A"), i < 2 ? "8.2.5/4.3" : "8.1/4.8");
        assert_status(up_to_offer(&cards[i], "B"), "ok");
    }
    assert_contains(order_field(id, "reason"), "256 bytes free");
    cards[0].later_members = hex("AF05 0403020301");
    assert_status(up_to_offer(&cards[0], "A"), "ok");
}

TEST(a_package_is_bound_to_one_euicc)
{
    const uint64_t id = order("{'matchingId':'A','rebinding':false}");
    struct card card = card_of(HOME, EID_A);
    struct card rival = card_of(HOME, EID_B);
    assert_status(up_to_offer(&rival, "A"), "ok");
    assert_status(up_to_package(&card, "A"), "ok");
    assert_status(fetch(&rival), "8.2/3.7");
    assert_status(cancel(&rival, 0), "ok");
    assert_status(up_to_offer(&rival, "A"), "8.1.1/3.8");
    card.keeps_key = true;
    assert_status(up_to_package(&card, "A"), "ok");
    card.keeps_key = false;
    assert_status(up_to_package(&card, "A"), "8.2/3.7");
    assert_order(id, "state", "error");
}

TEST(errors_of_the_euicc_and_compact_forms)
{
    const uint64_t id = order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "A"), "ok");
    const struct bytes transaction = TLV(0x80, card.transaction_id);
    const struct bytes error = TLV(0xA1, transaction, hex("020101"));
    assert_status(send_request(&card, TLV(0xBF3B, transaction, TLV(0xBF38, error))), "8.1/4.2");
    assert_status(send_request(&card, TLV(0xBF3A, transaction, TLV(0xBF21, error))), "8.1/4.2");
    assert_contains(order_field(id, "reason"), "PrepareDownload with invalidCertificate");
    assert_status(send_request(&card, TLV(0xBF41, transaction, hex("A103810105"))), "8.1/4.2");
    assert_contains(card.reply.status.message, "invalidTransactionId");
    assert_status(send_request(&card, TLV(0xBF3B, transaction, hex("BF3802A200"))), "1.6/2.1");
    assert_status(send_request(&card, TLV(0xBF3A, transaction, hex("BF2102A200"))), "1.6/2.1");
    assert_status(send_request(&card, TLV(0xBF41, transaction, hex("A102A200"))), "1.6/2.1");
    assert_status(send_request(&card, hex("BF3D04A002A000")), "HTTP 400");
}

TEST(sessions_are_bounded_in_number_and_time)
{
    bench.config.max_sessions = 3;
    bench_restart();
    order("{'matchingId':'A'}");
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "A"), "ok");
    struct card idle[4];
    for (size_t i = 0; i < ARRAY_LEN(idle); i++) {
        bench.clock.now += MINUTES(1);
        idle[i] = card_of(HOME, EID_B);
        assert_status(initiate(&idle[i]), "ok");
    }
    for (size_t i = 0; i < ARRAY_LEN(idle); i++)
        assert_status(authenticate(&idle[i], "NONE"), i < 2 ? "8.10.1/3.9" : "8.2.6/3.8");
    assert_status(fetch(&card), "ok");
    bench.clock.now += MINUTES(59);
    assert_status(fetch(&card), "ok");
    bench.clock.now += MINUTES(60);
    assert_status(fetch(&card), "8.10.1/3.9");
    struct smdp_metrics metrics;
    REQUIRE(smdp_read_metrics(bench.smdp, &metrics, NULL));
    assert_int_equal(metrics.sessions, 0);
    assert_int_equal(metrics.refusals, 5);
    assert_int_equal(metrics.requests[SMDP_ROLE_DP][ES9_GET_BOUND_PROFILE_PACKAGE], 3);
    assert_int_equal(metrics.orders[SMDP_DOWNLOADED], 1);
    assert_int_equal(metrics.orders[SMDP_RELEASED], 0);
}

static void use_hook(void (*hook)(void *context, struct smdp_draft *draft), void *context)
{
    bench.config.before_answering = hook;
    bench.config.context = context;
    bench_restart();
    order("{'matchingId':'A','replaceSessionKeys':true}");
}

static void pose(__attribute__((unused)) void *context, struct smdp_draft *draft)
{
    const struct smdp_credentials foreign = smdp_credentials_of(pki_of(FOREIGN));
    if (draft->step == SMDP_STEP_INITIATE)
        draft->identity = foreign.dp_auth;
    if (draft->step == SMDP_STEP_AUTHENTICATE)
        draft->identity = foreign.dp_pb;
    if (draft->step == SMDP_STEP_BIND) {
        assert_int_equal(draft->order_id, 1);
        assert_string_equal(eid_text(draft->eid).text, EID_A);
        struct sgp32_store_metadata_request *metadata =
            arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
        metadata->profile_name = bytes_of_text("other");
        draft->metadata = metadata;
        draft->package = hex("0102");
    }
}

TEST(the_lab_changes_identities_and_content)
{
    use_hook(pose, NULL);
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_package(&card, "A"), "ok");
    assert_bytes(card.start->server_certificate, certs_pki_certificate(pki_of(FOREIGN), CERTS_DP_AUTH));
    assert_bytes(card.offer->smdp_certificate, certs_pki_certificate(pki_of(FOREIGN), CERTS_DP_PB));
    const struct opened opened = open_package(&card);
    assert_bytes(card.offer->profile_meta_data->profile_name, bytes_of_text("built-in"));
    assert_bytes(tlv_find(tlv_find(opened.metadata, 0xBF25), 0x92), bytes_of_text("other"));
    assert_hex(opened.package, "0102");
}

static void damage(void *context, struct smdp_draft *draft)
{
    static const struct {
        enum certs_bsp_tag tag;
        size_t index;
    } segments[] = {
        {CERTS_BSP_COMMAND, 0}, {CERTS_BSP_METADATA, 0}, {CERTS_BSP_COMMAND, 1}, {CERTS_BSP_PROFILE, 0}};
    const size_t which = *(const size_t *)context;
    assert_false(smdp_draft_damage_mac(draft, CERTS_BSP_METADATA, 1));
    if (draft->step == SMDP_STEP_BOUND && which < ARRAY_LEN(segments))
        assert_true(smdp_draft_damage_mac(draft, segments[which].tag, segments[which].index));
    else if (draft->step == SMDP_STEP_BOUND)
        draft->package = hex("BF3605A0");
}

TEST(the_lab_damages_the_bound_package)
{
    size_t which = 0;
    use_hook(damage, &which);
    struct card card = card_of(HOME, EID_A);
    assert_status(up_to_offer(&card, "A"), "ok");
    for (; which < 4; which++) {
        assert_status(fetch(&card), "ok");
        assert_int_equal(open_package(&card).verdict, CERTS_BSP_SECURITY_ERROR);
        assert_int_equal(open_package(&card).segments, which);
    }
    struct es9_reply reply;
    REQUIRE(smdp_call(bench.smdp, SMDP_ROLE_DP, test_arena(),
                      DER_DECODE(sgp22_remote_profile_provisioning_request, test_arena(),
                                 TLV(0xA2, card.last_request), NULL),
                      &reply));
    assert_contains(
        arena_text(test_arena(), es9_write_reply(test_arena(), ES9_GET_BOUND_PROFILE_PACKAGE, &reply, NULL)),
        "\"boundProfilePackage\":\"vzYFoA==\"");
}

RUN_TESTS(WITH_SERVER(initiate_authentication_at_both_servers),
          WITH_SERVER(a_false_proof_does_not_end_the_session), WITH_SERVER(expired_certificates),
          WITH_SERVER(orders_that_are_not_to_be_had), WITH_SERVER(attempts_and_codes_run_out),
          WITH_SERVER(eligibility), WITH_SERVER(a_package_is_bound_to_one_euicc),
          WITH_SERVER(errors_of_the_euicc_and_compact_forms),
          WITH_SERVER(sessions_are_bounded_in_number_and_time),
          WITH_SERVER(the_lab_changes_identities_and_content), WITH_SERVER(the_lab_damages_the_bound_package))
