/* The profile header: what the profile demands of the card (SAIP 8.2). */
#include <inttypes.h>
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    OLDEST_VERSION = 2,
    NEWEST_VERSION = 3,
    TAG_SMS_PARAMETERS = 0xA0,
    TAG_HTTP_PARAMETERS = 0xA1,
    TAG_CAT_TP_PARAMETERS = 0xA2,
};

/* The services that a profile may list. Profiles list Java Card without having an applet, so it is let
 * through here, and not claimed. */
static const struct {
    const char *name;
    uint64_t capability;
} services[] = {
    {"usim", SAIP_UICC_CAPABILITY_USIM_SUPPORT},
    {"isim", SAIP_UICC_CAPABILITY_ISIM_SUPPORT},
    {"csim", SAIP_UICC_CAPABILITY_CSIM_SUPPORT},
    {"milenage", SAIP_UICC_CAPABILITY_AKA_MILENAGE},
    {"cave", SAIP_UICC_CAPABILITY_AKA_CAVE},
    {"tuak128", SAIP_UICC_CAPABILITY_AKA_TUAK128},
    {"tuak256", SAIP_UICC_CAPABILITY_AKA_TUAK256},
    {"usim-test-algorithm", SAIP_UICC_CAPABILITY_USIM_TEST_ALGORITHM},
    {"gba-usim", SAIP_UICC_CAPABILITY_GBA_AUTHEN_USIM},
    {"gba-isim", SAIP_UICC_CAPABILITY_GBA_AUTHEN_I_SIM},
    {"eap", SAIP_UICC_CAPABILITY_EAP_CLIENT},
    {"multiple-usim", SAIP_UICC_CAPABILITY_MULTIPLE_USIM_SUPPORT},
    {"multiple-isim", SAIP_UICC_CAPABILITY_MULTIPLE_ISIM_SUPPORT},
    {"multiple-csim", SAIP_UICC_CAPABILITY_MULTIPLE_CSIM_SUPPORT},
    {"ber-tlv", SAIP_UICC_CAPABILITY_BER_TLV_FILE_SUPPORT},
    {"dfLink", SAIP_UICC_CAPABILITY_DF_LINK_SUPPORT},
    {"get-identity", SAIP_UICC_CAPABILITY_GET_IDENTITY},
    {"profile-a-x25519", SAIP_UICC_CAPABILITY_PROFILE_A_X25519},
    {"profile-b-p256", SAIP_UICC_CAPABILITY_PROFILE_B_P256},
    {"javacard", 0},
};

uint64_t saip_capabilities(void)
{
    uint64_t capabilities = SAIP_UICC_CAPABILITY_IOTMINIMAL;
    for (size_t i = 0; i < ARRAY_LEN(services); i++)
        capabilities |= services[i].capability;
    return capabilities;
}

static bool offers(const char *service)
{
    for (size_t i = 0; i < ARRAY_LEN(services); i++)
        if (strcmp(services[i].name, service) == 0)
            return true;
    return false;
}

static bool check_services(struct saip_installer *installer, const struct saip_services_list *list)
{
    const uint8_t *at = list->der.tlv.data;
    if (list->multos)
        return SAIP_FAIL(installer, RUNTIME_NOT_SUPPORTED, at, "the card has no MULTOS runtime");
    for (size_t i = 0; i < saip_services_list_type.field_count; i++) {
        const struct der_field *service = &saip_services_list_type.fields[i];
        if (der_member(service, list) && !offers(service->name))
            return SAIP_FAIL(installer, FEATURE_NOT_SUPPORTED, at, "the card lacks the service %s",
                             service->name);
    }
    return !list->der.unknown.len ||
           SAIP_FAIL(installer, FEATURE_NOT_SUPPORTED, at, "the card knows no service with tag %02X",
                     list->der.unknown.data[0]);
}

static bool check_demands(struct saip_installer *installer, const struct saip_profile_header *header)
{
    const struct saip_profile_header_euicc_mandatory_gfste_list *templates =
        header->euicc_mandatory_gfste_list;
    if (header->major_version < OLDEST_VERSION || header->major_version > NEWEST_VERSION)
        return SAIP_FAIL(installer, UNSUPPORTED_PROFILE_VERSION, header->der.content.data,
                         "the card takes versions %d and %d, not %" PRId64 ".%" PRId64, OLDEST_VERSION,
                         NEWEST_VERSION, header->major_version, header->minor_version);
    if (!check_services(installer, header->euicc_mandatory_services))
        return false;
    for (size_t i = 0; i < templates->count; i++)
        if (!saip_find_template(templates->items[i]))
            return saip_refuse_template(installer, templates->items[i]);
    if (!header->euicc_mandatory_ai_ds || header->euicc_mandatory_ai_ds->count == 0)
        return true;
    const struct bytes library = header->euicc_mandatory_ai_ds->items[0].aid;
    return SAIP_FAIL(installer, LIB_NOT_SUPPORTED, library.data, "the card has no library %s",
                     text_hex(&installer->scratch, library));
}

/* GetConnectivityParameters gives those of the HTTP bearer. Some profiles have them without a bearer's tag.
 */
static void read_connectivity(struct saip_installer *installer, struct bytes parameters)
{
    struct connectivity unused;
    struct error error;
    if (parameters.len == 0)
        return;
    if (!connectivity_parse(&installer->scratch, parameters, &unused, &error))
        saip_note(installer, "the header's connectivityParameters are of no use: %s", error.text);
    else if (parameters.data[0] >= TAG_SMS_PARAMETERS && parameters.data[0] <= TAG_CAT_TP_PARAMETERS)
        installer->http_params = tlv_find(parameters, TAG_HTTP_PARAMETERS);
    else
        installer->http_params = parameters;
}

bool saip_run_header(struct saip_installer *installer, const struct saip_profile_element *element)
{
    installer->header = element->header;
    if (!check_demands(installer, element->header))
        return false;
    read_connectivity(installer, element->header->connectivity_parameters);
    return saip_keep_element(installer, NULL);
}
