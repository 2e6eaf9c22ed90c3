/* The lab's own card, as a case needs it. It has no eIM: the case brings that, as to any other card. */
#include "lab/check/euicc/bench.h"
#include "lab/fault/card_seam.h"
#include "lab/fault/fault.h"

#define OWNER "'imsi': '001010000000001', 'profileOwner': {'mccMnc': '00F110'}"

static const char *profiles_for(struct arena *arena, uint32_t needs)
{
    return arena_printf(
        arena, "{'connectivity': {'apn': 'lab'}%s}, {}, {}%s%s%s%s",
        needs & CARD_PPR1 ? ", " OWNER ", 'profilePolicyRules': ['ppr1']" : "",
        needs & CARD_FALLBACK ? ", {'fallbackAllowed': true}, {'fallbackAllowed': true}" : "",
        needs & CARD_EMERGENCY ? ", {'ecallIndication': true}" : "",
        needs & CARD_PPR2 ? ", {" OWNER ", 'profilePolicyRules': ['ppr2']}" : "",
        needs & CARD_EVERY_CLASS ? ", {'profileClass': 'test'}, {'profileClass': 'provisioning'}" : "");
}

void card_make_own(struct check *check, const json_t *faults)
{
    struct card_bench *bench = card_bench_of(check);
    const uint32_t needs = check_case_of(check)->needs;
    const json_t *description =
        check_json(check,
                   "{'profiles': [%s], 'card': {%s%s%s'rat': [{'pprIds': ['ppr1', 'ppr2'], 'pprFlags': [],"
                   " 'allowedOperators': [{'mccMnc': '00F110'}]}]}}",
                   profiles_for(check_arena(check), needs),
                   needs & CARD_BOTH_CURVES ? "'curves': ['P-256', 'brainpoolP256r1'], " : "",
                   needs & CARD_NO_FALLBACK ? "'fallbackSupported': false, " : "",
                   needs & CARD_SMALL_STORE ? "'capacity': {'notifications': 8}, " : "");
    const struct lab_card_factory factory = {.keys = &bench->target->keys,
                                             .clock = &bench->clock,
                                             .trace = &bench->trace,
                                             .tls = bench->target->tls};
    struct error error;
    if (!lab_card_make(&bench->own, &factory, description, BYTES_NONE, NULL, &error))
        check_abort(check, "the lab's card cannot be made: %s", error.text);
    bench->link = seam_card_link(&bench->own);
    if (json_array_size(faults) && !fault_apply(&(struct fault_targets){.card = &bench->own}, faults, &error))
        check_abort(check, "the case's misbehaviour is wrong: %s", error.text);
}
