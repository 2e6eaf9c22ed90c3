#include "ipa/association.h"

static struct bytes address_of(const struct sgp32_eim_configuration_data *configuration)
{
    if (configuration->eim_fqdn.len)
        return configuration->eim_fqdn;
    const bool id_is_name = configuration->eim_id_type.value == SGP32_EIM_ID_TYPE_EIM_ID_TYPE_FQDN;
    return id_is_name ? configuration->eim_id : BYTES_NONE;
}

/* A card fills in eimProprietary alone for an eIM that has stated nothing. */
static bool excludes(const struct sgp32_eim_configuration_data *configuration, uint64_t protocol)
{
    const uint64_t stated =
        configuration->eim_supported_protocol.value & ~SGP32_EIM_SUPPORTED_PROTOCOL_EIM_PROPRIETARY;
    return stated && !(stated & protocol);
}

static struct ipa_eim eim_of(struct arena *arena, const struct sgp32_eim_configuration_data *configuration,
                             struct ipa_contact *contact, uint64_t protocols)
{
    const bool coaps = protocols & SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_RETRIEVE_COAPS;
    struct ipa_eim eim = {.configuration = configuration, .contact = contact};
    const struct bytes address = address_of(configuration);
    struct error error;
    const bool injects = protocols & SGP32_IPA_SUPPORTED_PROTOCOLS_IPA_INJECT_HTTPS &&
                         !excludes(configuration, SGP32_EIM_SUPPORTED_PROTOCOL_EIM_INJECT_HTTPS);
    eim.only_injects = excludes(configuration, coaps ? SGP32_EIM_SUPPORTED_PROTOCOL_EIM_RETRIEVE_COAPS
                                                     : SGP32_EIM_SUPPORTED_PROTOCOL_EIM_RETRIEVE_HTTPS);
    if (eim.only_injects && !injects)
        eim.obstacle = coaps ? "the eIM's eimSupportedProtocol excludes eimRetrieveCoaps"
                             : "the eIM's eimSupportedProtocol excludes eimRetrieveHttps";
    else if (!address.data)
        eim.obstacle = "the eIM has no address: eimFqdn, or an eimId of type FQDN";
    else if (!ipa_server_parse(arena, PARTY_EIM, address, &eim.server, &error))
        eim.obstacle = arena_printf(arena, "%s", error.text);
    const struct sgp32_eim_configuration_data_trusted_public_key_data_tls *anchor =
        configuration->trusted_public_key_data_tls;
    if (anchor) {
        eim.server.has_anchor = true;
        eim.server.anchor_key = anchor->trusted_eim_pk_tls;
        eim.server.anchor_certificate = anchor->trusted_certificate_tls;
    }
    eim.may_inject = injects && !eim.obstacle;
    eim.server.tls_session = &contact->tls_session;
    return eim;
}

bool ipa_read_eims(const struct ipa_card *card, struct ipa_memory *memory, uint64_t protocols,
                   struct arena *arena, struct ipa_eims *eims, struct error *error)
{
    const struct sgp32_get_eim_configuration_data_request request = {0};
    const struct sgp32_get_eim_configuration_data_response *response =
        IPA_ES10(card, arena, sgp32_get_eim_configuration_data_request, &request,
                 sgp32_get_eim_configuration_data_response, error);
    if (!response)
        return false;
    for (struct ipa_contact *contact = memory->contacts; contact; contact = contact->next)
        contact->associated = false;
    const size_t count = response->eim_configuration_data_list->count;
    struct ipa_eim *items = ARENA_ARRAY(arena, struct ipa_eim, count);
    for (size_t i = 0; i < count; i++) {
        const struct sgp32_eim_configuration_data *data = &response->eim_configuration_data_list->items[i];
        items[i] = eim_of(arena, data, ipa_meet_contact(memory, data->eim_id), protocols);
        items[i].contact->associated = true;
    }
    if (count)
        memory->newcomer_causes = 0;
    *eims = (struct ipa_eims){items, count};
    return true;
}

const struct ipa_eim *ipa_find_eim(struct ipa_eims eims, const struct ipa_contact *contact)
{
    for (size_t i = 0; i < eims.count; i++)
        if (eims.items[i].contact == contact)
            return &eims.items[i];
    return NULL;
}

const struct ipa_eim *ipa_former_eim(struct arena *arena, struct ipa_contact *contact, uint64_t protocols)
{
    const struct sgp32_eim_configuration_data *configuration =
        contact->former.data
            ? DER_DECODE(sgp32_eim_configuration_data, arena, arena_copy(arena, contact->former), NULL)
            : NULL;
    if (!configuration)
        return NULL;
    const struct ipa_eim eim = eim_of(arena, configuration, contact, protocols);
    return eim.obstacle ? NULL : arena_dup(arena, &eim, sizeof(eim));
}
