/* The invariant "card-whole". */
#include <inttypes.h>
#include <string.h>

#include "lab/scenario/invariants.h"

static bool profiles_are_whole(struct evidence *evidence)
{
    size_t enabled = 0;
    for (size_t i = 0; i < evidence->status.profile_count; i++) {
        const struct euicc_profile_status profile = euicc_profile_status(evidence->card, i);
        const char *iccid = profile.iccid.text;
        enabled += profile.enabled;
        if (profile.change_pending)
            return violation(evidence, "no change is left half done", "%s is still marked", iccid);
        if (!json_object_get(evidence->ledger->first_profiles, iccid) && !evidence_installed(evidence, iccid))
            return violation(evidence, "a new profile comes with its installation result", "%s has none",
                             iccid);
        for (size_t k = 0; k < i; k++)
            if (strcmp(euicc_profile_status(evidence->card, k).iccid.text, iccid) == 0)
                return violation(evidence, "each profile is there once", "%s is there twice", iccid);
    }
    return enabled <= 1 || violation(evidence, "at most one profile is enabled", "%zu are", enabled);
}

static bool numbers_are_unique(struct evidence *evidence)
{
    const json_t *const lists[] = {evidence->ledger->notifications, evidence->ledger->results};
    for (size_t list = 0; list < ARRAY_LEN(lists); list++) {
        for (size_t i = 0; i < json_array_size(lists[list]); i++) {
            const json_t *item = json_array_get(lists[list], i);
            if (ledger_find(lists[list], item, "seqNumber") != item ||
                ledger_find(lists[!list], item, "seqNumber"))
                return violation(evidence, "each sequence number is used once",
                                 "%" JSON_INTEGER_FORMAT " is used twice",
                                 json_integer_value(json_object_get(item, "seqNumber")));
        }
    }
    return true;
}

bool invariant_card_whole(struct evidence *evidence)
{
    const struct bip_status modem = bip_status(evidence->run->device.modem);
    const char *enabled = evidence->status.enabled_iccid.text;
    if (evidence->ledger->restore_failure.text[0])
        return violation(evidence, "what was stored can be restored", "%s",
                         evidence->ledger->restore_failure.text);
    if (!profiles_are_whole(evidence) || !numbers_are_unique(evidence))
        return false;
    if (modem.state != BIP_RUNNING)
        return violation(evidence, "the card is running", "the modem's state is %s",
                         text_name_of(bip_state_names, modem.state));
    return !enabled[0] || strcmp(modem.iccid.text, enabled) == 0 ||
           violation(evidence, "the modem has read the enabled profile",
                     "%s is enabled, and it has read \"%s\"", enabled, modem.iccid.text);
}

bool invariant_card_restores(struct evidence *evidence)
{
    const struct lab_keys *keys = &evidence->run->world.keys;
    struct buf saved = {0};
    struct buf again = {0};
    struct error error = {"it is saved differently the second time"};
    euicc_save(evidence->card, &saved);
    struct euicc *copy = euicc_restore(
        buf_bytes(&saved), &(struct euicc_fittings){.crypto = keys->crypto, .images = keys->images}, &error);
    if (copy)
        euicc_save(copy, &again);
    const bool same = bytes_equal(buf_bytes(&saved), buf_bytes(&again));
    euicc_free(copy);
    buf_free(&saved);
    buf_free(&again);
    return same || violation(evidence, "the card's state survives saving and restoring", "%s", error.text);
}
