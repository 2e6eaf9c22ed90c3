/* What an operator sees of many devices: lists, bulk registration, removal and figures. */
#include "tests/eim/rig.h"

#define LOW "00000000000000000000000000000000"
#define HIGH "99999999999999999999999999999999"
#define NEXT_RANGE "89049033000000000000000000000000"

struct query {
    enum {
        DEVICES,
        OPERATIONS,
        NOTIFICATIONS
    } list;
    const char *prefix;
    struct eim_operation_filter filter;
    struct eim_page page;
};

static json_t *fetch(struct rig *rig, struct query query, struct eim_failure *failure)
{
    if (query.list == DEVICES)
        return eim_list_devices(rig->eim, query.prefix, query.page, failure);
    return query.list == OPERATIONS ? eim_list_operations(rig->eim, query.filter, query.page, failure)
                                    : eim_list_notifications(rig->eim, query.filter.eid, query.page, failure);
}

/* The keys of all pages: "1 2 | 3 ". */
static const char *walk(struct rig *rig, struct query query)
{
    const char *keys = "";
    do {
        const json_t *page = rig_keep(rig, fetch(rig, query, NULL));
        const json_t *items = json_object_get(page, "items");
        for (size_t i = 0; i < json_array_size(items); i++) {
            const json_t *item = json_array_get(items, i);
            keys = query.list == DEVICES
                       ? TEXT("%s%s ", keys, test_json_text(item, "eid"))
                       : TEXT("%s%d ", keys, (int)json_integer_value(json_object_get(item, "id")));
        }
        query.page.cursor = json_string_value(json_object_get(page, "next"));
        keys = TEXT("%s%s", keys, query.page.cursor ? "| " : "");
    } while (query.page.cursor);
    return keys;
}

#define assert_pages(expected, ...) assert_string_equal(walk(rig, (struct query){__VA_ARGS__}), (expected))

static void assert_refused(struct rig *rig, struct query query, enum eim_failure_kind kind, const char *part)
{
    struct eim_failure failure;
    REQUIRE(!fetch(rig, query, &failure));
    assert_int_equal(failure.kind, kind);
    assert_contains(failure.error.text, part);
}

static struct eim_metrics metrics_of(struct rig *rig)
{
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    return metrics;
}

RIG_TEST(devices_come_by_eid_in_pages_and_by_prefix)
{
    const struct eim_registration more[] = {
        {.eid = hex(HIGH)}, {.eid = hex(NEXT_RANGE)}, {.eid = hex(LOW)}, {.eid = hex(OTHER_EID)}};
    REQUIRE(eim_register_all(rig->eim, more, ARRAY_LEN(more), NULL));
    assert_pages(LOW " " EID " | " OTHER_EID " " NEXT_RANGE " | " HIGH " ", DEVICES, .page.limit = 2);
    assert_pages(HIGH " " NEXT_RANGE " " OTHER_EID " | " EID " " LOW " ", DEVICES,
                 .page = {.limit = 3, .descending = true});
    assert_pages(EID " | " OTHER_EID " ", DEVICES, "89049032", .page.limit = 1);
    assert_pages(OTHER_EID " | " EID " ", DEVICES, "89049032", .page = {.limit = 1, .descending = true});
    assert_pages(EID " " OTHER_EID " " NEXT_RANGE " ", DEVICES, "8", .page.limit = 3);
    assert_pages(HIGH " ", DEVICES, .prefix = HIGH);
    assert_pages("", DEVICES, .prefix = "7");

    rig_call(rig, POLL);
    const json_t *page = rig_keep(rig, eim_list_devices(rig->eim, EID, (struct eim_page){0}, NULL));
    assert_member(json_array_get(json_object_get(page, "items"), 0), "polls", "1");
    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    assert_pages(OTHER_EID " " NEXT_RANGE " " HIGH " ", DEVICES, .page.cursor = EID);
}

/* Operations 1, 3 and 5 are the rig's, of which 1 has succeeded and left notifications 1 and 2. */
static void make_history(struct rig *rig)
{
    const struct eim_order order = rig_order(rig, ASK_ADDRESS);
    struct card other = {.identity = rig_issue(rig->pki, OTHER_EID)};
    rig_register(rig, (struct eim_registration){.eid = hex(OTHER_EID)});
    for (int i = 0; i < 3; i++) {
        rig_queue(rig, ENABLE_B);
        REQUIRE(eim_queue(rig->eim, hex(OTHER_EID), &order, (struct eim_queue_options){0}, NULL));
    }
    const char *result = rig_load(rig, rig_poll(rig), "830100");
    const char *first = card_notification(&rig->card, "81020520", ICCID_A_TLV);
    rig_provide(rig,
                bundle(result, TEXT("%s%s", first, card_notification(&rig->card, "81020640", ICCID_B_TLV))));
    rig_call(rig, wrap(0xBF3D, wrap(0xA0, card_notification(&other, "81020640", ICCID_B_TLV))));
    rig_cancel(rig, 4);
}

RIG_TEST(operations_and_notifications_come_by_id_and_can_be_narrowed)
{
    make_history(rig);
    assert_pages("1 2 3 | 4 5 6 ", OPERATIONS, .page.limit = 3);
    assert_pages("6 5 4 3 | 2 1 ", OPERATIONS, .page = {.limit = 4, .descending = true});
    assert_pages("1 3 | 5 ", OPERATIONS, .filter.eid = rig->eid, .page.limit = 2);
    assert_pages("2 3 5 | 6 ", OPERATIONS, .filter = {.by_state = true, .state = EIM_QUEUED},
                 .page.limit = 3);
    assert_pages("3 5 ", OPERATIONS, .filter = {rig->eid, true, EIM_QUEUED});
    assert_pages("", OPERATIONS, .filter = {rig->eid, true, EIM_CANCELLED});
    assert_pages("1 2 | 3 ", NOTIFICATIONS, .page.limit = 2);
    assert_pages("2 | 1 ", NOTIFICATIONS, .filter.eid = rig->eid, .page = {.limit = 1, .descending = true});
}

RIG_TEST(an_operation_shows_its_order_as_it_was_given)
{
    static const char *const orders[] = {ENABLE_B, DELETE_SELF, ASK_ADDRESS, DOWNLOAD};
    for (size_t i = 0; i < ARRAY_LEN(orders); i++) {
        const uint64_t id = rig_queue(rig, orders[i]);
        assert_operation(id, "order", orders[i]);
    }
}

RIG_TEST(a_bad_cursor_limit_or_filter_is_refused)
{
    static const char *const cursors[] = {"", "-1", "1 OR 1", "9223372036854775807", (EID "0")};
    for (size_t i = 0; i < ARRAY_LEN(cursors); i++) {
        assert_refused(rig, (struct query){DEVICES, .page.cursor = cursors[i]}, EIM_INVALID, "cursor");
        assert_refused(rig, (struct query){OPERATIONS, .page.cursor = cursors[i]}, EIM_INVALID, "cursor");
    }
    assert_refused(rig, (struct query){DEVICES, "7", .page.cursor = EID}, EIM_INVALID, "cursor");
    assert_refused(rig, (struct query){DEVICES, .prefix = "89%"}, EIM_INVALID, "decimal digits");
    assert_refused(rig, (struct query){DEVICES, .prefix = EID "0"}, EIM_INVALID, "at most 32");
    assert_refused(rig, (struct query){NOTIFICATIONS, .page.limit = 1001}, EIM_INVALID, "at most 1000");
    assert_refused(rig, (struct query){OPERATIONS, .filter.eid = hex("89")}, EIM_INVALID,
                   "32 decimal digits");
    assert_refused(rig, (struct query){NOTIFICATIONS, .filter.eid = hex(LOW)}, EIM_NOT_FOUND, LOW);
}

RIG_TEST(many_devices_are_registered_all_or_none)
{
    const struct {
        struct eim_registration last;
        enum eim_failure_kind kind;
        const char *error;
    } cases[] = {
        {{.eid = hex(OTHER_EID), .counter = -1}, EIM_INVALID, "entry 3: the counter -1"},
        {{.eid = hex(OTHER_EID), .euicc_ci_pk_id = BYTES_EMPTY}, EIM_INVALID, "entry 3: a CI key identifier"},
        {{.eid = rig->eid}, EIM_CONFLICT, "entry 3: EID " EID " is registered already"},
        {{.eid = hex(LOW)}, EIM_CONFLICT, "entry 3: EID " LOW " is registered already"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const struct eim_registration all[] = {
            {.eid = hex(LOW)}, {.eid = hex(HIGH)}, cases[i].last, {.eid = hex(NEXT_RANGE)}};
        struct eim_failure failure;
        REQUIRE(!eim_register_all(rig->eim, all, ARRAY_LEN(all), &failure));
        assert_int_equal(failure.kind, cases[i].kind);
        assert_int_equal(failure.entry, 2);
        assert_contains(failure.error.text, cases[i].error);
        assert_pages(EID " ", .list = DEVICES);
    }
    struct eim_registration many[EIM_DEFAULT_PAGE];
    for (size_t i = 0; i < ARRAY_LEN(many); i++)
        many[i] = (struct eim_registration){.eid = hex(TEXT("%032zu", i))};
    const uint64_t commits = metrics_of(rig).commits;
    REQUIRE(eim_register_all(rig->eim, many, ARRAY_LEN(many), NULL));
    assert_int_equal(metrics_of(rig).commits, commits + 1);
    assert_int_equal(metrics_of(rig).devices, 101);
    assert_contains(walk(rig, (struct query){.list = DEVICES}), "099 | " EID);
}

RIG_TEST(a_removed_device_takes_its_history_along_and_ids_are_not_used_again)
{
    struct eim_failure failure;
    make_history(rig);
    REQUIRE(eim_remove_device(rig->eim, hex(OTHER_EID), NULL));
    assert_pages("1 3 5 ", .list = OPERATIONS);
    assert_pages("1 2 ", .list = NOTIFICATIONS);
    assert_int_equal(metrics_of(rig).operations[EIM_CANCELLED], 0);
    assert_int_equal(metrics_of(rig).notifications, 2);
    REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
    assert_string_equal(rig_call(rig, POLL), "BF4F03020102");
    REQUIRE(!eim_remove_device(rig->eim, rig->eid, &failure));
    assert_int_equal(failure.kind, EIM_NOT_FOUND);
    assert_int_equal(metrics_of(rig).devices, 0);
    rig_register(rig, rig_registration(rig, true));
    assert_device("polls", "0");
    assert_int_equal(rig_queue(rig, GET_RAT), 7);
}

RIG_TEST(the_figures_follow_what_happens_with_or_without_a_trace)
{
    rig->trace.layers = 0;
    make_history(rig);
    rig_poll(rig);
    struct eim_http_answer answer = {0};
    eim_http_serve(rig->eim, hex("0102"), &answer);
    eim_http_serve(rig->eim, BYTES_EMPTY, &answer);
    buf_free(&answer.body);
    const struct eim_metrics metrics = metrics_of(rig);
    assert_int_equal(metrics.devices, 2);
    assert_int_equal(metrics.notifications, 3);
    assert_memory_equal(metrics.operations, ((uint64_t[]){3, 1, 1, 0, 1}), sizeof(metrics.operations));
    assert_memory_equal(metrics.requests, ((uint64_t[]){2, 1, 1, 0, 0, 0, 0, 1}), sizeof(metrics.requests));
    assert_int_equal(metrics.findings, 2);
    assert_int_equal(metrics.commits_failed, 0);
}

RUN_TESTS(WITH_DEVICE(devices_come_by_eid_in_pages_and_by_prefix),
          WITH_DEVICE(operations_and_notifications_come_by_id_and_can_be_narrowed),
          WITH_DEVICE(an_operation_shows_its_order_as_it_was_given),
          WITH_DEVICE(a_bad_cursor_limit_or_filter_is_refused),
          WITH_DEVICE(many_devices_are_registered_all_or_none),
          WITH_DEVICE(a_removed_device_takes_its_history_along_and_ids_are_not_used_again),
          WITH_DEVICE(the_figures_follow_what_happens_with_or_without_a_trace))
