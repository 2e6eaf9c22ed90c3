/* PE-AKAParameter and PE-CDMAParameter (SAIP 8.4). They are checked, and kept as they came. */
#include <inttypes.h>

#include "euicc/saip/interpreter.h"

enum {
    SHORT_KEY = 16,
    LONG_KEY = 32,
    /* SEQ has 43 bits. */
    SEQ_FIRST_BYTE_MAX = 0x07,
    /* The sizes in algorithmOptions. */
    LONGEST_RES = 3,
    LONGEST_MAC = 2,
};

static bool check_algorithm(struct saip_installer *installer, const struct saip_algo_parameter *algorithm)
{
    const int64_t id = algorithm->algorithm_id;
    const bool tuak = id == SAIP_ALGORITHM_ID_TUAK;
    const size_t opc_len = tuak ? LONG_KEY : SHORT_KEY;
    const uint8_t options = algorithm->algorithm_options.data[0];
    if (id < SAIP_ALGORITHM_ID_MILENAGE || id > SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM)
        return SAIP_FAIL(installer, FEATURE_NOT_SUPPORTED, algorithm->der.content.data,
                         "the card has no algorithm %" PRId64, id);
    if (algorithm->key.len != SHORT_KEY && !(tuak && algorithm->key.len == LONG_KEY))
        return SAIP_FAIL(installer, BAD_VALUES, algorithm->key.data,
                         "the key has %zu bytes, but must have 16%s", algorithm->key.len,
                         tuak ? " or 32" : "");
    if (id != SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM && algorithm->opc.len != opc_len)
        return SAIP_FAIL(installer, BAD_VALUES, algorithm->opc.data, "opc has %zu bytes, but must have %zu",
                         algorithm->opc.len, opc_len);
    if (tuak && ((options & 0x07) > LONGEST_RES || (options >> 3 & 0x07) > LONGEST_MAC))
        return SAIP_FAIL(installer, BAD_VALUES, algorithm->algorithm_options.data,
                         "the algorithmOptions %02X give no size of RES or MAC", options);
    return !tuak || algorithm->number_of_keccak.value ||
           SAIP_FAIL(installer, BAD_VALUES, algorithm->der.content.data, "numberOfKeccak is 0");
}

static bool check_mapping(struct saip_installer *installer, const struct saip_mapping_parameter *mapping)
{
    const struct uicc_file *source = uicc_find_adf(&installer->image, mapping->mapping_source);
    return (source && saip_origin(installer, source)->has_aka) ||
           SAIP_FAIL(installer, INVALID_PARAMETER, mapping->mapping_source.data,
                     "no earlier application %s has AKA parameters to map",
                     text_hex(&installer->scratch, mapping->mapping_source));
}

static bool check_seq(struct saip_installer *installer, const char *name, struct bytes value)
{
    return !value.len || value.data[0] <= SEQ_FIRST_BYTE_MAX ||
           SAIP_FAIL(installer, BAD_VALUES, value.data, "%s exceeds 07FFFFFFFFFF", name);
}

static bool check_sequence_numbers(struct saip_installer *installer, const struct saip_pe_aka_parameter *aka)
{
    const struct saip_algo_parameter *algorithm = aka->algo_configuration->algo_parameter;
    if (algorithm && algorithm->algorithm_id == SAIP_ALGORITHM_ID_USIM_TEST_ALGORITHM)
        return true;
    for (size_t i = 0; aka->sqn_init && i < aka->sqn_init->count; i++)
        if (!check_seq(installer, "sqnInit", aka->sqn_init->items[i]))
            return false;
    return check_seq(installer, "sqnDelta", aka->sqn_delta) &&
           check_seq(installer, "sqnAgeLimit", aka->sqn_age_limit);
}

bool saip_run_aka(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_pe_aka_parameter_algo_configuration *configuration =
        element->aka_parameter->algo_configuration;
    const struct uicc_file *owner = saip_directory_of(installer, &installer->application, "application");
    if (!owner)
        return false;
    if (saip_origin(installer, owner)->has_aka && installer->eap)
        owner = installer->eap;
    if (saip_origin(installer, owner)->has_aka)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "%s has its AKA parameters already",
                         uicc_path_text(&installer->scratch, owner));
    if (!(configuration->algo_parameter ? check_algorithm(installer, configuration->algo_parameter)
                                        : check_mapping(installer, configuration->mapping_parameter)) ||
        !check_sequence_numbers(installer, element->aka_parameter))
        return false;
    saip_origin(installer, owner)->has_aka = true;
    return saip_keep_element(installer, owner);
}

bool saip_run_cdma(struct saip_installer *installer, const struct saip_profile_element *element)
{
    (void)element;
    const struct uicc_file *owner = saip_directory_of(installer, &installer->application, "application");
    if (!owner)
        return false;
    struct saip_file_origin *origin = saip_origin(installer, owner);
    if (origin->application != SAIP_IN_CSIM || origin->has_cdma)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL,
                         "the application before it is no CSIM, or has its parameters already");
    origin->has_cdma = true;
    return saip_keep_element(installer, owner);
}
