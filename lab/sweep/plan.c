/* Which trials a sweep makes. */
#include "lab/input/validate.h"
#include "lab/sweep/trial.h"

enum {
    MOST_IN_A_TRIAL = 4,
    NEARBY = 10, /* a tenth of the run */
};

/* An interruption without its number. */
struct series {
    enum interruption_kind kind;
    enum interruption_point point;
    bool after;
    const char *eim; /* NULL for the first */
    uint64_t count;
};

struct plan {
    struct series series[(INTERRUPT_KIND_COUNT + WORLD_MAX_EIMS) * POINT_COUNT * 2];
    size_t count;
};

/* Only a power cut stops the card, so the others strike once the APDU is over either way. A packet has gone
 * when it is seen. And before an ES10 call is after whatever came before it. */
static bool differs(enum interruption_kind kind, enum interruption_point point, bool after)
{
    if (point == POINT_EXCHANGE)
        return true;
    if (point == POINT_PACKET)
        return after;
    return after ? point == POINT_APDU || kind == INTERRUPT_POWER_CUT
                 : point == POINT_APDU && kind == INTERRUPT_POWER_CUT;
}

static void add_series(struct plan *plan, struct series series, const struct sweep_options *options,
                       const json_t *counts)
{
    for (series.point = 0; series.point < POINT_COUNT; series.point++) {
        series.count =
            (uint64_t)validated_integer(counts, text_name_of(interruption_point_names, series.point), 0);
        for (int after = 0; after < 2; after++) {
            series.after = after;
            if ((options->kinds >> series.kind & 1) && (options->points >> series.point & 1) &&
                series.count && differs(series.kind, series.point, series.after))
                plan->series[plan->count++] = series;
        }
    }
}

static json_t *interruption_of(const struct series *series, uint64_t number, const char *outage)
{
    const bool restart = series->kind == INTERRUPT_EIM_RESTART;
    return mem_required(json_pack(
        "{s:s, s:s, s:I, s:s*, s:s*}", "interrupt", text_name_of(interruption_kind_names, series->kind),
        series->after ? "after" : "before", text_name_of(interruption_point_names, series->point), "number",
        (json_int_t)number, "for", restart ? NULL : outage, "at", series->eim));
}

/* Half are close behind the one before, where they meet the recovery from it. */
static json_t *random_trial(const struct plan *plan, const struct sweep_options *options, struct rng *rng)
{
    static const char *const outages[] = {"1s", "5s", "45s", "4m", "20m"};
    enum {
        WHOLE_RUN = 1 << 20
    };
    json_t *trial = mem_required(json_array());
    uint64_t place = 0;
    for (uint64_t left = 2 + rng_below(rng, MOST_IN_A_TRIAL - 1); left > 0; left--) {
        const struct series *series = &plan->series[rng_below(rng, plan->count)];
        const bool nearby = json_array_size(trial) && rng_below(rng, 2);
        place = nearby ? place + rng_below(rng, WHOLE_RUN / NEARBY) : rng_below(rng, WHOLE_RUN);
        const char *outage = outages[rng_below(rng, ARRAY_LEN(outages))];
        document_append(trial, interruption_of(series, 1 + place * series->count / WHOLE_RUN,
                                               options->outage ? options->outage : outage));
    }
    return trial;
}

json_t *trials_plan(const struct document *scenario, const struct sweep_options *options,
                    const json_t *counts)
{
    const json_t *eims = json_object_get(scenario->root, "eims");
    struct plan plan = {0};
    for (enum interruption_kind kind = 0; kind < INTERRUPT_KIND_COUNT; kind++)
        add_series(&plan, (struct series){.kind = kind}, options, counts);
    for (size_t i = 1; i < json_array_size(eims); i++) {
        const char *id = document_string(json_array_get(eims, i), "id");
        add_series(&plan, (struct series){.kind = INTERRUPT_EIM_RESTART, .eim = id ? id : CERTS_EIM_HOST},
                   options, counts);
    }
    json_t *trials = mem_required(json_array());
    struct rng rng = rng_seeded(options->settings->lab.seed, "sweep");
    for (const struct series *series = plan.series; options->every && series < plan.series + plan.count;
         series++)
        for (uint64_t number = 1 + rng_below(&rng, options->every); number <= series->count;
             number += options->every)
            document_append(trials, json_pack("[o]", interruption_of(series, number, options->outage)));
    rng = rng_seeded(options->settings->lab.seed, "random sweep");
    for (uint64_t i = 0; plan.count && i < options->random; i++)
        document_append(trials, random_trial(&plan, options, &rng));
    return trials;
}
