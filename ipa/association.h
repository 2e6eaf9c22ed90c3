/* The eIMs that the IPA talks to, from the card's configuration (SGP.32 5.9.18). */
#pragma once

#include "ipa/es10.h"
#include "ipa/memory.h"
#include "ipa/server.h"

struct ipa_eim {
    const struct sgp32_eim_configuration_data *configuration;
    struct ipa_contact *contact;
    const char *obstacle; /* why it cannot be polled; if NULL, the server is set */
    struct ipa_server server;
    bool may_inject;
    bool only_injects; /* it is sent results, but not asked for packages */
};

struct ipa_eims {
    const struct ipa_eim *items;
    size_t count;
};

/* Every associated eIM, in the arena. It brings the memory's contacts up to date, and frees none.
 * `protocols` are the IPA's own. On failure nothing has changed. */
MUST_CHECK bool ipa_read_eims(const struct ipa_card *card, struct ipa_memory *memory, uint64_t protocols,
                              struct arena *arena, struct ipa_eims *eims, struct error *error);
/* NULL if it is not associated. */
const struct ipa_eim *ipa_find_eim(struct ipa_eims eims, const struct ipa_contact *contact);
/* The eIM at its former address; NULL if it has none that can be used. */
const struct ipa_eim *ipa_former_eim(struct arena *arena, struct ipa_contact *contact, uint64_t protocols);
