/* What kind of IPA this is: the capabilities that it states, and the binding that it polls in. */
#include "lab/check/ipa/stand.h"

static const struct {
    enum stand_need need;
    const char *list; /* of IpaCapabilities */
    const char *name;
} capabilities[] = {
    {NEEDS_DIRECT, "ipaFeatures", "directRspServerCommunication"},
    {NEEDS_INDIRECT, "ipaFeatures", "indirectRspServerCommunication"},
    {NEEDS_DATA_HANDLING, "ipaFeatures", "eimDownloadDataHandling"},
    {NEEDS_CTX_PARAMS, "ipaFeatures", "eimCtxParams1Generation"},
    {NEEDS_COMPACT, "ipaFeatures", "minimizeEsipaBytes"},
    {NEEDS_INJECTION, "ipaSupportedProtocols", "ipaInjectHttps"},
    {NEEDS_COAP, "ipaSupportedProtocols", "ipaRetrieveCoaps"},
};

static void learn_binding(struct check *check, const struct arrival *request)
{
    uint32_t *claims = &stand_of(check)->target->claims;
    *claims |= request->http ? NEEDS_HTTP : NEEDS_COAP;
    if (stand_speaks_json(check))
        *claims |= NEEDS_JSON;
}

/* On a card of its own, and before any misbehaviour. */
static void ask(struct check *check)
{
    struct stand *stand = stand_of(check);
    struct stand_target *target = stand->target;
    const json_t *faults = stand->faults;
    stand->faults = NULL;
    stand_new_card(check, (struct stand_card){0});
    const struct offer *offer = stand_offer_data_request(check, "'tagList': 'A8'");
    stand_run(check);
    target->claims = 0;
    learn_binding(check, stand_expect(check, 0, AT_EIM, NULL));
    const json_t *stated = offer->result ? stand_deep(offer->result->result, "ipaCapabilities") : NULL;
    for (size_t i = 0; i < ARRAY_LEN(capabilities); i++)
        if (check_matches(check, stated, "{'%s': {'contains': '%s'}}", capabilities[i].list,
                          capabilities[i].name))
            target->claims |= capabilities[i].need;
    target->states_claims = stated != NULL;
    target->asked = true;
    stand->faults = faults;
    stand_remove_card(stand);
    stand->first = stand->last = NULL;
}

void stand_require(struct check *check, uint32_t needs)
{
    const struct stand_target *target = stand_of(check)->target;
    if (needs & NEEDS_APDUS && target->in_card)
        check_skip(check, "an IPA in the card sends no APDUs");
    needs &= ~(uint32_t)NEEDS_APDUS;
    /* The lab's own IPA is made for each case, so its answer does not keep. */
    if (needs && !(target->outside && target->asked))
        ask(check);
    const uint32_t missing = needs & ~target->claims;
    if (missing & NEEDS_HTTP)
        check_skip(check, "the IPA polls over CoAP");
    if (missing & NEEDS_JSON)
        check_skip(check, "the IPA polls in the ASN.1 binding");
    if (missing && !target->states_claims)
        check_skip(check, "the IPA does not state its capabilities: see I020");
    for (size_t i = 0; i < ARRAY_LEN(capabilities); i++)
        if (missing & capabilities[i].need)
            check_skip(check, "the IPA does not claim %s", capabilities[i].name);
    if (needs & NEEDS_INJECTION && target->outside && !target->injection.port)
        check_skip(check, "say with --ipa-inject where the IPA takes calls");
}

bool stand_speaks_json(const struct check *check)
{
    const struct arrival *request = stand_find(check, 0, AT_EIM, NULL);
    const char *type = request ? document_string(request->http, "Content-Type") : NULL;
    return type && stand_holds(bytes_of_text(type), bytes_of_text("json"));
}
