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

const struct ipa_eim *ipa_read_eim(const struct ipa_card *card, struct arena *arena, struct error *error)
{
    const struct sgp32_get_eim_configuration_data_request request = {0};
    const struct sgp32_get_eim_configuration_data_response *response =
        IPA_ES10(card, arena, sgp32_get_eim_configuration_data_request, &request,
                 sgp32_get_eim_configuration_data_response, error);
    if (!response)
        return NULL;
    struct ipa_eim *eim = ARENA_NEW(arena, struct ipa_eim);
    eim->associated = response->eim_configuration_data_list;
    error_format(error, "%s",
                 eim->associated->count
                     ? "no associated eIM has an address: eimFqdn, or an eimId of type FQDN"
                     : "no eIM is associated with the card");
    for (size_t i = 0; i < eim->associated->count; i++) {
        eim->configuration = &eim->associated->items[i];
        const struct bytes address = address_of(eim->configuration);
        if (address.data && parse_address(arena, address, eim, error))
            return eim;
    }
    return NULL;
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

bool ipa_result_is_for(const struct ipa_eim *eim, const struct sgp32_euicc_package_result *result)
{
    if (!result->euicc_package_result_signed)
        return true;
    const struct bytes id = result->euicc_package_result_signed->euicc_package_result_data_signed->eim_id;
    for (size_t i = 0; i < eim->associated->count; i++)
        if (bytes_equal(eim->associated->items[i].eim_id, id))
            return &eim->associated->items[i] == eim->configuration;
    return true;
}
