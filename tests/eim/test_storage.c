/* The eIM on a state folder: stopped, killed or short of space at every step of one long conversation. */
#include <sqlite3.h>
#include <string.h>

#include "tests/core/base/disk.h"
#include "tests/eim/rig.h"

#define ON_DISK(name) cmocka_unit_test_setup_teardown(name, start_on_disk, stop_on_disk)

static struct {
    const char *path;
    struct store_folder *folder;
    enum disk_fault fault; /* that every step meets */
    void (*after_step)(struct rig *rig);
    unsigned failures;
} site;

static void stop(struct rig *rig)
{
    eim_free(rig->eim);
    rig->eim = NULL;
    store_folder_close(site.folder);
    site.folder = NULL;
}

static void start(struct rig *rig)
{
    rig->config.state = site.folder = store_folder_open(site.path, NULL);
    REQUIRE(site.folder);
    rig_restart(rig);
}

static int start_on_disk(void **state)
{
    disk_set_fault(DISK_SOUND, 0);
    rig_setup_bare(state);
    memset(&site, 0, sizeof(site));
    site.path = disk_new_folder();
    start(*state);
    return 0;
}

static int stop_on_disk(void **state)
{
    stop(*state);
    disk_remove_folder(site.path);
    return rig_teardown(state);
}

/* All that an operator can see; a kill may take away what polls have shown. */
static json_t *look(struct rig *rig, bool with_polls)
{
    const struct eim_page page = {0};
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    json_t *devices = eim_list_devices(rig->eim, NULL, page, NULL);
    static const char *const lazy[] = {"polls", "lastPoll", "stateChangeCause", "rPLMN"};
    for (size_t i = 0; !with_polls && i < ARRAY_LEN(lazy); i++)
        json_object_del(json_array_get(json_object_get(devices, "items"), 0), lazy[i]);
    json_t *view = json_pack(
        "[o, o, o, I]", devices, eim_list_operations(rig->eim, (struct eim_operation_filter){0}, page, NULL),
        eim_list_notifications(rig->eim, BYTES_NONE, page, NULL), (json_int_t)metrics.operations[EIM_QUEUED]);
    REQUIRE(view);
    return view;
}

static void assert_looks(struct rig *rig, const json_t *expected, bool with_polls)
{
    json_t *view = look(rig, with_polls);
    const bool same = json_equal(view, expected);
    json_decref(view);
    REQUIRE(same);
}

static void reopen(struct rig *rig)
{
    const json_t *before = rig_keep(rig, look(rig, true));
    stop(rig);
    start(rig);
    assert_looks(rig, before, true);
}

static void crash(struct rig *rig)
{
    const json_t *before = rig_keep(rig, look(rig, false));
    const char *copy = disk_copy_folder(site.path);
    stop(rig);
    disk_remove_folder(site.path);
    site.path = copy;
    start(rig);
    assert_looks(rig, before, false);
}

struct step {
    enum {
        ESIPA,
        REGISTER,
        QUEUE,
        CANCEL,
        REMOVE
    } kind;
    const char *text; /* the request or the order */
    uint64_t number;  /* the operation, or the lifetime */
};

/* The response, or the new id; NULL if the store failed. */
static const char *attempt(struct rig *rig, struct step step)
{
    struct eim_failure failure = {.kind = EIM_STORAGE};
    const struct eim_registration registration = rig_registration(rig, false);
    uint64_t outcome = 0;
    if (step.kind == ESIPA) {
        struct buf response = {0};
        const enum eim_outcome served = eim_esipa(rig->eim, hex(step.text), &response, &failure.error);
        const char *text = hex_of(buf_bytes(&response));
        buf_free(&response);
        if (served == EIM_ANSWERED || served == EIM_NO_CONTENT)
            return text;
        REQUIRE(served == EIM_NOT_STORED && !text[0]);
    } else if (step.kind == QUEUE) {
        const struct eim_order order = rig_order(rig, step.text);
        outcome = eim_queue(rig->eim, rig->eid, &order,
                            (struct eim_queue_options){.expires_in = (millis)step.number}, &failure);
    } else {
        outcome = step.kind == REGISTER ? eim_register(rig->eim, &registration, &failure)
                  : step.kind == CANCEL ? eim_cancel(rig->eim, step.number, &failure)
                                        : eim_remove_device(rig->eim, rig->eid, &failure);
    }
    if (outcome)
        return TEXT("%d", (int)outcome);
    assert_int_equal(failure.kind, EIM_STORAGE);
    assert_contains(failure.error.text, "eim.sqlite: ");
    return NULL;
}

/* The fault strikes at the step's first write, then at a later one and so on, until the step gets through.
 * A frame of the log takes two writes, so an odd stride meets both kinds. */
static const char *take(struct rig *rig, struct step step)
{
    const json_t *before = rig_keep(rig, look(rig, true));
    const char *outcome = NULL;
    for (unsigned spared = 0; !outcome; spared += 3) {
        buf_clear(&rig->log);
        disk_set_fault(site.fault, spared);
        outcome = attempt(rig, step);
        REQUIRE(!outcome || !disk_writes() || disk_is_flushed());
        disk_set_fault(DISK_SOUND, 0);
        if (outcome)
            break;
        site.failures++;
        assert_traced("commit-failed: ");
        REQUIRE(strchr(buf_text(&rig->log), '\n')[1] == '\0');
        assert_looks(rig, before, true);
    }
    site.after_step(rig);
    return outcome;
}

static const char *call(struct rig *rig, const char *request)
{
    return take(rig, (struct step){ESIPA, request, 0});
}

static const char *ask(struct rig *rig)
{
    return inside(call(rig, POLL), 0xBF4F);
}

static const char *give(struct rig *rig, const char *result)
{
    return call(rig, rig_result_request(rig, result));
}

static void order(struct rig *rig, const char *json, millis expires_in, const char *id)
{
    assert_string_equal(take(rig, (struct step){QUEUE, json, (uint64_t)expires_in}), id);
}

/* Certificates, token and counter are all unknown to the eIM. */
static void meet_the_card(struct rig *rig)
{
    rig->card.token = "840107";
    rig->card.counter = 10;
    take(rig, (struct step){.kind = REGISTER});
    order(rig, LIST_PROFILES, 0, "1");
    give(rig, ipa_data(ask(rig), certificates_of(&rig->card.identity), "A8088002064081020780"));
    give(rig, card_unsigned_error(ask(rig), "840107"));
    give(rig, rig_load(rig, ask(rig), A_ENABLED_ENTRY));
    give(rig, ipa_data(ask(rig), "A200", ""));
    assert_string_equal(call(rig, wrap(0xBF50, rig_load(rig, ask(rig), A_ENABLED_ENTRY))), ACK("01"));
    assert_device("profiles", A_ENABLED);
    assert_device("counter", "17");
}

static void switch_and_roll_back(struct rig *rig)
{
    order(rig, ROLLBACK_B, 0, "2");
    const char *package = ask(rig);
    give(rig, card_error(&rig->card, echo_of(package), 104));
    assert_string_equal(call(rig, POLL), NO_PACKAGE);
    rig->clock.now += HOURS(1);
    assert_string_equal(ask(rig), package); /* this copy is lost */
    give(rig, ipa_data(ask(rig), "A200", ""));
    assert_string_equal(ask(rig), package);
    const char *result = rig_load(rig, package, "830100"); /* and then the result */
    assert_string_equal(give(rig, ipa_data(ask(rig), wrap(0xA2, result), "")), ACK("02"));
    assert_device("profiles", B_ENABLED);
    const char *notification = card_notification(&rig->card, "81020640", ICCID_B_TLV);
    assert_string_equal(give(rig, bundle(result, notification)), "BF5009BF5306800102800103");
    call(rig, wrap(0xBF3D, wrap(0xA0, notification)));
    assert_int_equal(json_array_size(json_object_get(rig_device(rig), "notifications")), 1);
    assert_string_equal(give(rig, card_result(&rig->card, echo_of(package), "8C0100")), ACK("04"));
    assert_failed(2, "rolled back");
    assert_device("profiles", A_ENABLED);
}

static void wind_up(struct rig *rig)
{
    order(rig, GET_RAT, HOURS(1), "3");
    order(rig, GET_RAT, 0, "4");
    take(rig, (struct step){.kind = CANCEL, .number = 4});
    rig->clock.now += HOURS(1);
    order(rig, DELETE_SELF, 0, "5");
    const char *package = inside(call(rig, POLL_WITH_CAUSE("01")), 0xBF4F);
    assert_string_equal(give(rig, rig_load(rig, package, "890102")), ACK("05"));
    assert_failed(3, "expired");
    assert_operation(5, "counterValue", "19");
    assert_failed(6, "the association has ended");
    take(rig, (struct step){.kind = REGISTER});
    take(rig, (struct step){.kind = REMOVE});
    take(rig, (struct step){.kind = REGISTER});
    order(rig, GET_RAT, 0, "7");
    assert_int_equal(rig->card.runs, 3);
}

static void converse(struct rig *rig, enum disk_fault fault, void (*after_step)(struct rig *rig))
{
    site.fault = fault;
    site.after_step = after_step;
    meet_the_card(rig);
    switch_and_roll_back(rig);
    wind_up(rig);
}

RIG_TEST(e022_e037_a_restart_between_any_two_steps_changes_nothing)
{
    converse(rig, DISK_SOUND, reopen);
}

RIG_TEST(a_full_disk_at_any_step_gives_no_false_success_and_a_kill_after_it_loses_nothing)
{
    converse(rig, DISK_FULL, crash);
    REQUIRE(site.failures > 100);
}

RIG_TEST(nor_does_a_flush_that_fails)
{
    converse(rig, DISK_FLUSH_FAILS, crash);
    REQUIRE(site.failures > 30);
}

RIG_TEST(an_empty_poll_writes_nothing_and_is_counted_at_a_clean_stop)
{
    rig_register(rig, rig_registration(rig, true));
    rig_learn_profiles(rig);
    disk_set_fault(DISK_FULL, 0);
    assert_string_equal(rig_call(rig, POLL), NO_PACKAGE);
    assert_string_equal(rig_call(rig, "BF4F175A10" EID "820300F110"), NO_PACKAGE);
    assert_string_equal(rig_call(rig, "BF4F125A10" OTHER_EID), "BF4F03020102");
    REQUIRE(eim_check_health(rig->eim, NULL));
    assert_int_equal(disk_writes() + disk_flushes(), 0);
    disk_set_fault(DISK_SOUND, 0);
    reopen(rig);
    assert_device("polls", "3");
    assert_device("rPLMN", "'00F110'");
}

RIG_TEST(a_full_disk_shows_in_http_health_and_figures_until_there_is_space)
{
    struct eim_http_answer answer = {0};
    struct eim_failure failure;
    struct eim_metrics metrics;
    rig_register(rig, rig_registration(rig, true));
    rig_queue_expiring(rig, ENABLE_B, HOURS(1));
    disk_set_fault(DISK_FULL, 0);
    eim_http_serve(rig->eim, hex(POLL), &answer);
    assert_int_equal(answer.status, 503);
    REQUIRE(!strstr(buf_text(&answer.body), site.path));
    buf_free(&answer.body);
    REQUIRE(!eim_check_health(rig->eim, &failure) && failure.kind == EIM_STORAGE);
    assert_contains(failure.error.text, "the disk is full");
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    assert_int_equal(metrics.commits_failed, 2);
    rig->clock.now += HOURS(1);
    assert_state(1, "queued");
    disk_set_fault(DISK_SOUND, 0);
    REQUIRE(eim_check_health(rig->eim, NULL));
    assert_failed(1, "expired before it was delivered");
}

static void assert_start_refused(const struct eim_config *config, const char *part)
{
    struct error error;
    const struct bytes before = disk_image(site.path);
    REQUIRE(!eim_new(config, &error));
    assert_contains(error.text, TEXT("%s/eim.sqlite: ", site.path));
    assert_contains(error.text, part);
    REQUIRE(bytes_equal(disk_image(site.path), before));
}

RIG_TEST(the_state_of_another_id_or_key_is_refused_but_the_address_may_change)
{
    rig_register(rig, rig_registration(rig, true));
    eim_free(rig->eim);
    rig->eim = NULL;
    struct eim_config config = rig->config;
    config.id = "other.test";
    assert_start_refused(&config, "the state of the eIM \"" EIM_ID "\", not of \"other.test\"");
    config = rig->config;
    config.signing_key = &rig->card.identity.key;
    assert_start_refused(&config, "another signing key");
    rig->config.fqdn = "moved.test:8443";
    rig->config.signing_certificate = certs_pki_certificate(rig->pki, CERTS_EIM_SIGN);
    rig_restart(rig);
    assert_device("certificatesValidated", "true");
}

static void tamper(struct rig *rig, const char *sql)
{
    sqlite3 *db = NULL;
    stop(rig);
    REQUIRE(sqlite3_open(TEXT("%s/eim.sqlite", site.path), &db) == SQLITE_OK);
    REQUIRE(sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK && sqlite3_changes(db) > 0);
    sqlite3_close(db);
    start(rig);
}

RIG_TEST(a_row_that_makes_no_sense_is_an_error_and_its_device_can_be_removed)
{
    static const char *const changes[] = {
        "devices SET key = x'00'",
        "devices SET profiles = x'0102'",
        "operations SET order_kind = 9",
        "operations SET order_der = x'A0'",
        "operations SET sent = x'BF4F'",
        "operations SET sent = x'BF4F03020101'",
        "operations SET answer = x'BF5102A700'",
        "notifications SET pending = x'3000'",
    };
    for (size_t i = 0; i < ARRAY_LEN(changes); i++) {
        struct eim_failure failure;
        rig_register(rig, rig_registration(rig, true));
        const uint64_t id = rig_queue(rig, ENABLE_B);
        const char *result = rig_load(rig, rig_poll(rig), "830100");
        rig_provide(rig, bundle(result, card_notification(&rig->card, "81020640", ICCID_B_TLV)));
        tamper(rig, TEXT("UPDATE %s", changes[i]));
        REQUIRE(changes[i][0] == 'o' ? !eim_operation_json(rig->eim, id, &failure)
                                     : !eim_device_json(rig->eim, rig->eid, &failure));
        assert_int_equal(failure.kind, EIM_STORAGE);
        assert_contains(failure.error.text, "the file is damaged");
        REQUIRE(eim_remove_device(rig->eim, rig->eid, NULL));
        rig->card.counter = 0;
    }
}

RUN_TESTS(ON_DISK(e022_e037_a_restart_between_any_two_steps_changes_nothing),
          ON_DISK(a_full_disk_at_any_step_gives_no_false_success_and_a_kill_after_it_loses_nothing),
          ON_DISK(nor_does_a_flush_that_fails),
          ON_DISK(an_empty_poll_writes_nothing_and_is_counted_at_a_clean_stop),
          ON_DISK(a_full_disk_shows_in_http_health_and_figures_until_there_is_space),
          ON_DISK(the_state_of_another_id_or_key_is_refused_but_the_address_may_change),
          ON_DISK(a_row_that_makes_no_sense_is_an_error_and_its_device_can_be_removed))
