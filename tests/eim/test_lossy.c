/* Seeded runs with losses, repeats, emergency calls, cancelling, and a counter and token that move by
 * themselves. However they fall, no operation runs twice and the eIM tells the truth about each. */
#include <stdlib.h>
#include <string.h>

#include "tests/eim/rig.h"

enum {
    SEEDS = 12,
    OPERATIONS = 16,
    MAX_POLLS = 600,
};

struct run {
    struct rig *rig;
    struct rng rng;
    const char *stored; /* the results on the card */
    unsigned times_run[OPERATIONS + 1];
};

static bool chance(struct run *run, unsigned percent)
{
    return rng_below(&run->rng, 100) < percent;
}

/* The card's checks in the order of SGP.32 5.9.1. Each order carries its number as an address. */
static const char *load(struct run *run, const char *package)
{
    struct card *card = &run->rig->card;
    const char *request = inside(package, 0xBF51);
    const char *fields = inside(request, 0x30);
    if (!certs_verify(NULL, &run->rig->config.signing_key->public_key,
                      CERTS_MESSAGE(hex(wrap(0x30, fields)), hex(card->token)), hex(inside(request, 0x5F37)),
                      NULL))
        return card_unsigned_error(package, card->token);
    const int64_t counter = strtoll(inside(fields, 0x81), NULL, 16);
    if (counter <= card->counter || chance(run, 10))
        return card_error(card, echo_of(package), counter <= card->counter ? 4 : 104);
    card->counter = counter;
    run->times_run[hex(inside(inside(inside(fields, 0xA0), 0xBF65), 0x80)).data[0] - 'A']++;
    const char *result = card_result(card, echo_of(package), "BF6503800100");
    run->stored = TEXT("%s%s", run->stored, result);
    return result;
}

static void poll_once(struct run *run)
{
    const char *request = rig_poll(run->rig);
    if (strcmp(request, "020101") == 0 || chance(run, 15))
        return;
    const bool is_package = strncmp(request, "BF51", 4) == 0;
    const char *answer = is_package ? load(run, request) : ipa_data(request, wrap(0xA2, run->stored), "");
    if (chance(run, 20))
        return;
    const char *response = rig_provide(run->rig, answer);
    if (chance(run, 20))
        rig_provide(run->rig, answer);
    /* Some IPAs clear the card after any acknowledgement, whatever it lists. */
    if (strcmp(response, EMPTY_RESPONSE) != 0 && chance(run, 70))
        run->stored = "";
}

static void disturb(struct run *run)
{
    struct rig *rig = run->rig;
    rig->clock.now += SECONDS(40);
    if (chance(run, 4))
        rig->card.counter += (int64_t)rng_below(&run->rng, 40);
    if (chance(run, 2))
        rig->card.token = integer(0x84, 1 + (int64_t)rng_below(&run->rng, 200));
    if (chance(run, 3))
        run->stored = ""; /* its store overflows */
    if (chance(run, 5) && !eim_cancel(rig->eim, 1 + rng_below(&run->rng, OPERATIONS), NULL))
        rig->clock.now += HOURS(1);
}

static bool has_work(struct rig *rig)
{
    struct eim_metrics metrics;
    REQUIRE(eim_read_metrics(rig->eim, &metrics, NULL));
    return metrics.operations[EIM_QUEUED] + metrics.operations[EIM_DELIVERED] > 0;
}

/* Returns whether it took more than one signature to succeed. */
static bool judge(struct run *run, uint64_t id)
{
    const json_t *operation = rig_operation(run->rig, id);
    const bool succeeded = strcmp(test_json_text(operation, "state"), "succeeded") == 0;
    assert_in_range(run->times_run[id], succeeded, 1);
    if (run->times_run[id] && !succeeded)
        assert_contains(test_json_text(operation, "reason"), "have run");
    return succeeded && json_integer_value(json_object_get(operation, "attempts")) > 1;
}

RIG_TEST(e036_e037_f16_nothing_runs_twice_or_unreported_and_the_queue_always_ends)
{
    unsigned recovered = 0;
    rig->config.ignore_state_changes = true; /* so that every package is one of the orders */
    for (uint64_t seed = 0; seed < SEEDS; seed++) {
        struct run run = {.rig = rig, .rng = rng_seeded(seed, "losses"), .stored = ""};
        rig->card = (struct card){.identity = rig->card.identity, .token = "840100"};
        rig_restart(rig);
        rig_register(rig, rig_registration(rig, true));
        for (int id = 1; id <= OPERATIONS; id++)
            rig_queue(rig,
                      TEXT("{'psmoList': [{'setDefaultDpAddress': {'defaultDpAddress': '%c'}}]}", 'A' + id));
        for (int polls = 0; has_work(rig); polls++) {
            REQUIRE(polls < MAX_POLLS);
            disturb(&run);
            poll_once(&run);
        }
        for (uint64_t id = 1; id <= OPERATIONS; id++)
            recovered += judge(&run, id);
    }
    REQUIRE(recovered >= SEEDS);
}

RUN_TESTS(WITHOUT_DEVICE(e036_e037_f16_nothing_runs_twice_or_unreported_and_the_queue_always_ends))
