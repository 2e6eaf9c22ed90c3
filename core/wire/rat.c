#include "core/wire/rat.h"

#include "core/wire/toolkit_values.h"

enum {
    ANY_DIGIT = 0xE
};

static bool digit_matches(unsigned allowed, unsigned actual)
{
    return allowed == ANY_DIGIT || allowed == actual;
}

/* An empty one matches any, and an absent one only an absent one. */
static bool gid_matches(struct bytes allowed, struct bytes actual)
{
    if (!allowed.data)
        return !actual.data;
    return allowed.len == 0 || bytes_equal(allowed, actual);
}

static bool operator_matches(const struct sgp22_operator_id *allowed, const struct sgp22_operator_id *owner)
{
    for (size_t i = 0; i < PLMN_LEN; i++) {
        const unsigned wanted = allowed->mcc_mnc.data[i];
        const unsigned actual = owner->mcc_mnc.data[i];
        if (!digit_matches(wanted >> 4, actual >> 4) || !digit_matches(wanted & 0x0F, actual & 0x0F))
            return false;
    }
    return gid_matches(allowed->gid1, owner->gid1) && gid_matches(allowed->gid2, owner->gid2);
}

uint64_t rat_allowed_rules(const struct sgp22_rules_authorisation_table *rat,
                           const struct sgp22_operator_id *owner)
{
    uint64_t allowed = 0;
    for (size_t i = 0; owner && i < rat->count; i++)
        for (size_t j = 0; j < rat->items[i].allowed_operators->count; j++)
            if (operator_matches(&rat->items[i].allowed_operators->items[j], owner))
                allowed |= rat->items[i].ppr_ids;
    return allowed;
}
