/* The eIM that the IPA talks to, from the card's configuration (SGP.32 5.9.18). */
#pragma once

#include "core/net/net.h"
#include "ipa/es10.h"

struct ipa_eim {
    const struct sgp32_eim_configuration_data *configuration;
    /* Every associated eIM, this one too. */
    const struct sgp32_get_eim_configuration_data_response_eim_configuration_data_list *associated;
    const char *host;           /* a name without a final dot, or an IP address without brackets */
    const char *authority;      /* as in a URL */
    struct net_address address; /* the port; and the IP address if `host` is one, else `ip_len` is 0 */
};

/* The first associated eIM that has an address; it lives in the arena. NULL if there is none. */
MUST_CHECK const struct ipa_eim *ipa_read_eim(const struct ipa_card *card, struct arena *arena,
                                              struct error *error);

/* Whether a connection to one serves for the other: the same host, port and trust anchor. */
bool ipa_same_server(const struct ipa_eim *a, const struct ipa_eim *b);

/* False for the result of another associated eIM's package, which is that eIM's to acknowledge. */
bool ipa_result_is_for(const struct ipa_eim *eim, const struct sgp32_euicc_package_result *result);
