#include "lab/check/euicc/signer.h"

#include <inttypes.h>
#include <string.h>

#include "lab/check/euicc/package.h"
#include "lab/input/document.h"

enum {
    LONGEST_COUNTER_STEP = 4096
};

struct signer *signer_new(struct check *check, const char *id)
{
    return ARENA_VALUE(check_arena(check), struct signer, .id = id,
                       .key = *certs_pki_key(card_bench_of(check)->target->keys.pki, CERTS_EIM_SIGN));
}

struct certs_key signer_other_key(struct check *check, enum certs_curve curve)
{
    return certs_key_derive(curve, card_bench_of(check)->target->keys.seed, "another eIM");
}

const char *signer_key_member(struct check *check, const struct certs_key *key)
{
    struct arena *arena = check_arena(check);
    return arena_printf(arena, "'eimPublicKeyData': {'eimPublicKey': '%s'}",
                        text_hex(arena, certs_public_key_spki(arena, &key->public_key)));
}

const char *signer_configuration(struct check *check, const struct signer *signer, const char *further)
{
    return arena_printf(check_arena(check), "{'eimId': '%s', 'counterValue': %" PRId64 ", %s%s}", signer->id,
                        signer->counter, signer_key_member(check, &signer->key), further);
}

json_t *signer_list(struct check *check)
{
    return json_object_get(slot_call(check, CALL_EIMS, "{}"), "eimConfigurationDataList");
}

json_t *signer_find(const json_t *list, const char *id)
{
    for (size_t i = 0; i < json_array_size(list); i++)
        if (strcmp(document_string(json_array_get(list, i), "eimId"), id) == 0)
            return json_array_get(list, i);
    return NULL;
}

bool signer_is_the_suites(const json_t *entry)
{
    const char *id = document_string(entry, "eimId");
    const size_t len = strlen(id);
    const size_t ending = strlen("." SIGNER_DOMAIN);
    return strcmp(id, SIGNER_DOMAIN) == 0 ||
           (len > ending && strcmp(id + len - ending, "." SIGNER_DOMAIN) == 0);
}

/* Resetting the eIMs is optional, so only the list says what came of it. */
static void try_to_remove_all(struct check *check)
{
    slot_try(check, CALL_MEMORY_RESET,
             check_encode(check, &sgp32_euicc_memory_reset_request_type,
                          "{'resetOptions': ['resetEimConfigData']}"));
    slot_restart(check);
    card_bench_of(check)->eim = NULL;
}

bool signer_none_left(struct check *check, bool may_remove)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    if (may_remove && json_array_size(signer_list(check)))
        try_to_remove_all(check);
    const bool none = json_array_size(signer_list(check)) == 0;
    check_set_stage(check, stage);
    return none;
}

void signer_require_none(struct check *check)
{
    if (signer_none_left(check, card_bench_of(check)->target->expendable))
        return;
    card_require_expendable(check, "needs a card without an eIM and would remove those of this one");
    check_skip(check, "it needs a card without an eIM, and a memory reset does not make this one so");
}

/* No card shows its counter, and an earlier run may have moved it: longer and longer steps find a good one.
 */
static struct signer *adopt(struct check *check, const json_t *entry, struct signer *signer)
{
    signer->token = json_integer_value(json_object_get(entry, "associationToken"));
    signer->ci = document_string(entry, "euiccCiPKId");
    for (int64_t step = 1; step <= LONGEST_COUNTER_STEP; step *= 2) {
        signer->counter += step - 1;
        const struct pkg_answer answer = pkg_send(check, (struct pkg){.from = signer});
        if (json_object_get(answer.json, "euiccPackageErrorUnsigned"))
            check_skip(check, "the card refuses the signature of eIM %s: give --card-eim and --card-eim-key",
                       signer->id);
        if (!check_matches(check, answer.data, "{'euiccPackageErrorCode': 'replayError'}")) {
            pkg_expect_result(check, answer);
            return signer;
        }
    }
    check_skip(check, "the counter of eIM %s is beyond %" PRId64 ": give --card-eim-counter", signer->id,
               signer->counter);
}

static struct signer *associate(struct check *check)
{
    const struct card_target *target = card_bench_of(check)->target;
    const json_t *list = signer_list(check);
    struct signer *signer = signer_new(check, SIGNER_DOMAIN);
    const json_t *entry = signer_find(list, target->eim_id);
    if (entry) {
        *signer = (struct signer){target->eim_id, target->eim_key, target->eim_counter,
                                  .outlasts_cases = !target->fresh};
        return adopt(check, entry, signer);
    }
    entry = signer_find(list, signer->id);
    if (entry)
        return adopt(check, entry, signer);
    if (!signer_none_left(check, target->fresh))
        check_skip(check,
                   "the card belongs to eIM %s: give --card-eim, --card-eim-key and --card-eim-counter",
                   document_string(json_array_get(list, 0), "eimId"));
    check_expect(check, "the answer to AddInitialEim",
                 slot_call(check, CALL_ADD_INITIAL_EIM, "{'eimConfigurationDataList': [%s]}",
                           signer_configuration(check, signer, "")),
                 "{'addInitialEimOk': {'atLeast': 0}}");
    return signer;
}

struct signer *signer_main(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    if (!bench->eim)
        bench->eim = associate(check);
    check_set_stage(check, stage);
    return bench->eim;
}

static struct signer *add_guest(struct check *check, const char *id, bool with_token)
{
    struct signer *guest = signer_new(check, id);
    const json_t *entries =
        pkg_ecos(check, with_token ? "[" ADDED_WITH_TOKEN "]" : "[" ADDED("ok") "]", ADD_EIM,
                 signer_configuration(check, guest, with_token ? ASK_FOR_TOKEN : ""));
    guest->token = json_integer_value(check_member(entries, "[0].addEimResult.associationToken"));
    return guest;
}

struct signer *signer_guest(struct check *check, const char *id, bool with_token)
{
    const enum check_stage stage = check_set_stage(check, CHECK_PREPARING);
    struct signer *guest = add_guest(check, id, with_token);
    /* A card may count its tokens from 0, and that one signs like none. */
    if (with_token && !guest->token) {
        pkg_ecos(check, "[" ENTRY("deleteEimResult", "ok") "]", DELETE_EIM("%s"), id);
        guest = add_guest(check, id, true);
    }
    check_set_stage(check, stage);
    return guest;
}
