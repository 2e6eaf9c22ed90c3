/* What the operator does: profiles, orders and lists. */
#include <string.h>

#include "tests/smdp/rig.h"

TEST(bad_orders_name_the_key)
{
    static const char *const cases[][2] = {
        {"[]", "order: expected an object"},
        {"{'matchingID':'A'}", "did you mean \"matchingId\"?"},
        {"{'fallbackAlowed':true}", "did you mean \"fallbackAllowed\"?"},
        {"{'colour':1}", "unknown key \"colour\""},
        {"{'iotSpecificMetadata':{}}", "unknown key \"iotSpecificMetadata\""},
        {"{'matchingId':'a$b'}", "only A to Z"},
        {"{'matchingId':'A\\u0000B'}", "order.matchingId: expected text"},
        {"{'matchingId':''}", "needs an eid"},
        {"{'smds':true}", "needs an eid"},
        {"{'smds':true,'matchingId':'','eid':'" EID_A "'}", "its event ID"},
        {"{'eid':'89'}", "order.eid: "},
        {"{'iccid':'89'}", "order.iccid: "},
        {"{'imsi':1}", "order.imsi: expected text"},
        {"{'k':'00'}", "16 bytes"},
        {"{'released':'no'}", "true or false"},
        {"{'maxAttempts':0}", "from 1 to 1000"},
        {"{'expiresIn':'0s'}", "longer than 0"},
        {"{'confirmationCode':''}", "1 to 255"},
        {"{'personalise':false,'imsi':'001010000000001'}", "keeps its own"},
        {"{'profileClass':'operationl'}", "did you mean \"operational\"?"},
        {"{'serviceProviderName':'123456789012345678901234567890123'}", "order.serviceProviderName: "},
        {"{'icon':'00'}", "iconType"},
        {"{'notificationConfigurationInfo':[{'profileManagementOperation':[],'notificationAddress':'a b'}]}",
         "host name"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct smdp_order parsed;
        struct error error;
        assert_false(smdp_order_parse(test_arena(), json_of(cases[i][0]), "order", &parsed, &error));
        assert_contains(error.text, cases[i][1]);
    }
}

static void assert_refused(const char *json, enum smdp_failure_kind kind, const char *words)
{
    struct smdp_failure failure;
    assert_int_equal(try_order(json, &failure), 0);
    assert_contains(failure.error.text, words);
    assert_int_equal(failure.kind, kind);
}

TEST(identifiers_belong_to_one_order_at_a_time)
{
    const char *first = "{'matchingId':'A','iccid':'8900012345678901234','imsi':'001010000000001'}";
    const uint64_t id = order(first);
    assert_refused("{'matchingId':'A'}", SMDP_CONFLICT, "matching ID");
    assert_refused("{'iccid':'8900012345678901234F'}", SMDP_CONFLICT, "order 1 has that iccid");
    assert_refused("{'imsi':'001010000000001'}", SMDP_CONFLICT, "order 1 has that imsi");
    assert_refused("{'profile':'none'}", SMDP_NOT_FOUND, "no profile \"none\"");
    assert_refused(TEXT("{'k':'%064d'}", 0), SMDP_INVALID, "K of 16 bytes");
    assert_refused(TEXT("{'matchingId':'%0250d'}", 0), SMDP_INVALID, "at most 255");
    assert_int_equal(logged("order-created"), 1);

    assert_true(smdp_cancel_order(bench.smdp, id, NULL) && smdp_cancel_order(bench.smdp, id, NULL));
    struct smdp_failure failure;
    assert_false(smdp_release_order(bench.smdp, id, &failure));
    assert_int_equal(failure.kind, SMDP_CONFLICT);
    assert_false(smdp_cancel_order(bench.smdp, UINT64_MAX, &failure));
    assert_int_equal(failure.kind, SMDP_NOT_FOUND);
    assert_int_equal(order(first), 2);
    assert_string_equal(smdp_activation_code(bench.smdp, test_arena(), 2, NULL), "1$" DP "$A");
}

TEST(an_owner_that_the_files_would_contradict_is_refused)
{
    static const char *const cases[][2] = {
        {"'imsi':'001010000000001','profileOwner':{'mccMnc':'130062'}", "310260, but the IMSI is 00101"},
        {"'personalise':false,'profileOwner':{'mccMnc':'009110'}", "EF.AD gives the MNC 2 digits"},
        {"'personalise':false,'profileOwner':{'mccMnc':'00F110','gid2':'01'}", "not what EF.GID2 holds"},
        {"'profile':'plain','profileOwner':{'mccMnc':'00F110','gid1':'01'}", "offers no EF.GID1"},
    };
    const struct saip_description description = {.iccid = "8999901000000000004", .imsi = "001019000000000"};
    struct buf plain = {0};
    REQUIRE(saip_build(&plain, &description, NULL));
    assert_true(smdp_add_profile(bench.smdp, "plain", buf_bytes(&plain), NULL));
    buf_free(&plain);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_refused(TEXT("{%s}", cases[i][0]), SMDP_INVALID, cases[i][1]);
        assert_int_equal(order(TEXT("{%s,'checkEligibility':false}", cases[i][0])), i + 1);
    }
}

TEST(a_default_port_makes_no_other_address)
{
    static const char *const cases[][3] = {{DP, DP ":443", "ok"},
                                           {DP ":443", DP, "ok"},
                                           {DP, DP ":4430", "8.8.1/3.8"},
                                           {DP ":8443", DP, "8.8.1/3.8"}};
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        bench.config.dp.address = cases[i][0];
        bench_restart();
        struct card card = card_of(HOME, EID_A);
        card.address = cases[i][1];
        assert_status(initiate(&card), cases[i][2]);
    }
}

static bool luhn_holds(const char *digits)
{
    static const int doubled[] = {0, 2, 4, 6, 8, 1, 3, 5, 7, 9};
    int sum = 0;
    for (size_t i = strlen(digits), place = 0; i > 0; i--, place++)
        sum += place % 2 ? doubled[digits[i - 1] - '0'] : digits[i - 1] - '0';
    return sum % 10 == 0;
}

TEST(what_is_generated_stays_unique_when_the_seed_repeats)
{
    static const char *const keys[] = {"matchingId", "iccid", "imsi", "k", "opc"};
    bench_use_disk();
    for (uint64_t id = 1; id <= 6; id++) {
        assert_int_equal(order("{}"), id);
        for (size_t key = 0; key < ARRAY_LEN(keys); key++)
            for (uint64_t other = 1; other < id; other++)
                assert_string_not_equal(order_field(id, keys[key]), order_field(other, keys[key]));
        assert_true(luhn_holds(order_field(id, "iccid")));
        assert_memory_equal(order_field(id, "imsi"), "00101", 5);
        bench_restart();
    }
    assert_memory_equal(order_field(order("{'profileOwner':{'mccMnc':'130062'}}"), "imsi"), "310260", 6);
    assert_memory_equal(order_field(order("{'profileClass':'test'}"), "k"), "000000000000000000000000", 24);
}

static const char *ids_of(struct smdp_order_filter filter, struct smdp_page page)
{
    const json_t *list = kept(smdp_list_orders(bench.smdp, filter, page, NULL));
    const json_t *items = json_object_get(list, "items");
    const char *ids = "";
    for (size_t i = 0; i < json_array_size(items); i++) {
        assert_null(json_object_get(json_array_get(items, i), "k"));
        ids = TEXT("%s%s ", ids, printed(json_object_get(json_array_get(items, i), "id")));
    }
    return TEXT("%s>%s", ids, printed(json_object_get(list, "next")));
}

TEST(lists_are_paged_and_show_no_keys)
{
    for (size_t i = 0; i < 5; i++)
        order(i % 2 ? "{'eid':'" EID_A "','released':false}" : "{}");
    const struct smdp_order_filter all = {0};
    assert_string_equal(ids_of(all, (struct smdp_page){.limit = 2}), "1 2 >2");
    assert_string_equal(ids_of(all, (struct smdp_page){"2", 3, false}), "3 4 5 >");
    assert_string_equal(ids_of(all, (struct smdp_page){"5", 2, true}), "4 3 >3");
    assert_string_equal(ids_of((struct smdp_order_filter){.eid = hex(EID_A)}, (struct smdp_page){0}),
                        "2 4 >");
    assert_string_equal(
        ids_of((struct smdp_order_filter){.by_state = true, .state = SMDP_RELEASED}, (struct smdp_page){0}),
        "1 3 5 >");
    assert_null(smdp_list_orders(bench.smdp, all, (struct smdp_page){.cursor = "1 OR 1"}, NULL));
    assert_null(smdp_list_orders(bench.smdp, all, (struct smdp_page){.limit = SMDP_MAX_PAGE + 1}, NULL));
    assert_null(json_object_get(kept(smdp_order_json(bench.smdp, 1, false, NULL)), "opc"));
}

TEST(profiles_are_kept_while_orders_need_them)
{
    const struct bytes package = test_data("rsp/profiles/TS48v1A_SAIP2.1.der");
    const struct bytes other = test_data("rsp/profiles/TS48v4_SAIP2.3_NoBERTLV.der");
    struct smdp_failure failure;
    assert_false(smdp_add_profile(bench.smdp, "../x", package, NULL));
    assert_false(smdp_add_profile(bench.smdp, "x", bytes_slice(package, 0, 500), &failure));
    assert_int_equal(failure.kind, SMDP_INVALID);
    assert_true(smdp_add_profile(bench.smdp, "x", package, NULL));
    const json_t *view = kept(smdp_profile_json(bench.smdp, "x", NULL));
    assert_string_equal(test_json_text(view, "iccid"), "89000123456789012341");
    assert_string_equal(test_json_text(view, "version"), "2.1");
    assert_string_equal(test_json_text(view, "algorithm"), "usim-test-algorithm");

    const uint64_t id = order("{'profile':'x'}");
    assert_true(smdp_add_profile(bench.smdp, "x", package, NULL));
    assert_false(smdp_add_profile(bench.smdp, "x", other, &failure));
    assert_int_equal(failure.kind, SMDP_CONFLICT);
    assert_false(smdp_remove_profile(bench.smdp, "x", NULL));
    assert_true(smdp_cancel_order(bench.smdp, id, NULL));
    assert_true(smdp_add_profile(bench.smdp, "x", other, NULL));
    assert_string_equal(test_json_text(kept(smdp_profile_json(bench.smdp, "x", NULL)), "version"), "2.3");
    assert_true(smdp_remove_profile(bench.smdp, "x", NULL));
    assert_int_equal(json_array_size(json_object_get(
                         kept(smdp_list_profiles(bench.smdp, (struct smdp_page){0}, NULL)), "items")),
                     1);
}

TEST(settings_are_checked)
{
    struct error error;
    struct smdp_config config = bench.config;
    config.dp.address = "https://x";
    assert_null(smdp_new(&config, &error));
    assert_contains(error.text, "the SM-DP+ address");
    bench.config.ds.address = NULL;
    bench_restart();
    assert_refused("{'smds':true,'eid':'" EID_A "'}", SMDP_CONFLICT, "no SM-DS");
    bench.credentials[0].dp_pb.key = bench.credentials[0].dp_auth.key;
    assert_null(smdp_new(&bench.config, &error));
    assert_contains(error.text, "the DPpb certificate is for another key");
}

RUN_TESTS(WITH_SERVER(an_owner_that_the_files_would_contradict_is_refused),
          WITH_SERVER(a_default_port_makes_no_other_address), WITH_SERVER(bad_orders_name_the_key),
          WITH_SERVER(identifiers_belong_to_one_order_at_a_time),
          WITH_SERVER(what_is_generated_stays_unique_when_the_seed_repeats),
          WITH_SERVER(lists_are_paged_and_show_no_keys),
          WITH_SERVER(profiles_are_kept_while_orders_need_them), WITH_SERVER(settings_are_checked))
