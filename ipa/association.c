#include "ipa/association.h"

#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"
#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ-_." DIGITS

enum {
    HTTPS_PORT = 443,
    LONGEST_NAME = 253, /* RFC 1035 2.3.4 */
    LONGEST_QUOTE = 80,
};

static struct bytes address_of(const struct sgp32_eim_configuration_data *configuration)
{
    if (configuration->eim_fqdn.len)
        return configuration->eim_fqdn;
    const bool id_is_name = configuration->eim_id_type.value == SGP32_EIM_ID_TYPE_EIM_ID_TYPE_FQDN;
    return id_is_name ? configuration->eim_id : BYTES_NONE;
}

static bool parse_literal(struct arena *arena, const char *text, struct ipa_eim *eim)
{
    if (!net_address_parse(text, HTTPS_PORT, &eim->address, NULL))
        return false;
    struct net_address bare = eim->address;
    bare.port = 0;
    eim->host = arena_printf(arena, "%s", net_address_format(&bare).text);
    return true;
}

static bool parse_name(struct arena *arena, const char *text, struct ipa_eim *eim)
{
    size_t len = strspn(text, NAME_CHARACTERS);
    const char *rest = text + len;
    unsigned long port = HTTPS_PORT;
    if (*rest == ':' && strspn(rest + 1, DIGITS) == strlen(rest + 1))
        port = strtoul(rest + 1, NULL, 10);
    else if (*rest)
        return false;
    if (len && text[len - 1] == '.')
        len--;
    eim->host = arena_text(arena, bytes_slice(bytes_of_text(text), 0, len));
    eim->address = (struct net_address){.port = (uint16_t)port};
    return len > 0 && len <= LONGEST_NAME && port <= UINT16_MAX;
}

static bool parse_address(struct arena *arena, struct bytes address, struct ipa_eim *eim, struct error *error)
{
    const char *text = arena_text(arena, address);
    if (strlen(text) != address.len || !(parse_literal(arena, text, eim) || parse_name(arena, text, eim)) ||
        eim->address.port == 0) {
        struct buf quoted = {0};
        text_escape(&quoted, text_truncate(address, LONGEST_QUOTE));
        error_format(error, "the eIM's address \"%s\" is not a host name or IP address with an optional port",
                     buf_text(&quoted));
        buf_free(&quoted);
        return false;
    }
    const char *host = strchr(eim->host, ':') ? arena_printf(arena, "[%s]", eim->host) : eim->host;
    eim->authority =
        eim->address.port == HTTPS_PORT ? host : arena_printf(arena, "%s:%u", host, eim->address.port);
    return true;
}

/* A card fills in eimProprietary alone for an eIM that has stated nothing. */
static bool excludes_https_retrieval(const struct sgp32_eim_configuration_data *configuration)
{
    const uint64_t stated =
        configuration->eim_supported_protocol.value & ~SGP32_EIM_SUPPORTED_PROTOCOL_EIM_PROPRIETARY;
    return stated && !(stated & SGP32_EIM_SUPPORTED_PROTOCOL_EIM_RETRIEVE_HTTPS);
}

static struct ipa_eim eim_of(struct arena *arena, const struct sgp32_eim_configuration_data *configuration,
                             struct ipa_contact *contact)
{
    struct ipa_eim eim = {.configuration = configuration, .contact = contact};
    const struct bytes address = address_of(configuration);
    struct error error;
    if (excludes_https_retrieval(configuration))
        eim.obstacle = "the eIM's eimSupportedProtocol excludes eimRetrieveHttps";
    else if (!address.data)
        eim.obstacle = "the eIM has no address: eimFqdn, or an eimId of type FQDN";
    else if (!parse_address(arena, address, &eim, &error))
        eim.obstacle = arena_printf(arena, "%s", error.text);
    return eim;
}

bool ipa_read_eims(const struct ipa_card *card, struct ipa_memory *memory, struct arena *arena,
                   struct ipa_eims *eims, struct error *error)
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
        items[i] = eim_of(arena, data, ipa_meet_contact(memory, data->eim_id));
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

const struct ipa_eim *ipa_former_eim(struct arena *arena, struct ipa_contact *contact)
{
    const struct sgp32_eim_configuration_data *configuration =
        contact->former.data
            ? DER_DECODE(sgp32_eim_configuration_data, arena, arena_copy(arena, contact->former), NULL)
            : NULL;
    if (!configuration)
        return NULL;
    const struct ipa_eim eim = eim_of(arena, configuration, contact);
    return eim.obstacle ? NULL : arena_dup(arena, &eim, sizeof(eim));
}

static struct bytes anchor_of(const struct ipa_eim *eim)
{
    const struct sgp32_eim_configuration_data_trusted_public_key_data_tls *anchor =
        eim->configuration->trusted_public_key_data_tls;
    return anchor ? anchor->der.content : BYTES_NONE;
}

bool ipa_same_server(const struct ipa_eim *a, const struct ipa_eim *b)
{
    return strcmp(a->authority, b->authority) == 0 && bytes_equal(anchor_of(a), anchor_of(b));
}
