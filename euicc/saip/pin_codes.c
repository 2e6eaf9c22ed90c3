/* PE-PINCodes and PE-PUKCodes (SAIP 8.5). */
#include <inttypes.h>
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    LOCAL = 0x80,
    ALL_ATTRIBUTES = 0x07,
};

static const struct uicc_pin *find(const struct saip_installer *installer, size_t directory, bool is_puk,
                                   int64_t reference)
{
    for (size_t i = 0; i < installer->pin_count; i++) {
        const struct uicc_pin *pin = &installer->pins[i];
        if (pin->directory == directory && pin->is_puk == is_puk &&
            (pin->reference == reference || !reference))
            return pin;
    }
    return NULL;
}

/* `tries` has the most in its high nibble, and those left in the low one. */
static bool add(struct saip_installer *installer, struct uicc_pin pin, int64_t tries, struct bytes value,
                const uint8_t *at)
{
    const char *kind = pin.is_puk ? "PUK" : "PIN";
    pin.max_tries = (uint8_t)(tries >> 4);
    pin.tries = tries & 0x0F;
    memcpy(pin.value, value.data, UICC_PIN_LEN);
    if (find(installer, pin.directory, pin.is_puk, pin.reference))
        return SAIP_FAIL(installer, INVALID_PARAMETER, at, "%s %02X is defined twice", kind, pin.reference);
    if (pin.tries > pin.max_tries)
        return SAIP_FAIL(installer, BAD_VALUES, at, "%s %02X has %u tries left of %u", kind, pin.reference,
                         pin.tries, pin.max_tries);
    if (installer->pin_count == UICC_MAX_PINS)
        return SAIP_FAIL(installer, NOT_ENOUGH_MEMORY, at, "a profile has at most %d PINs and PUKs",
                         UICC_MAX_PINS);
    installer->pins[installer->pin_count++] = pin;
    return saip_take_memory(installer, sizeof(pin), at);
}

static bool check_reference(struct saip_installer *installer, const struct der_type *type, int64_t reference,
                            const uint8_t *at)
{
    return text_name_of(type->names, reference) ||
           SAIP_FAIL(installer, BAD_VALUES, at, "%" PRId64 " is no %s", reference, type->name);
}

bool saip_run_puks(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_pe_puk_codes_puk_codes *list = element->puk_codes->puk_codes;
    if (find(installer, 0, true, 0))
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "a package has one pukCodes element");
    if (!installer->image.count && !installer->header->iot_options)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "no MF comes before it");
    for (size_t i = 0; i < list->count; i++) {
        const struct saip_puk_configuration *puk = &list->items[i];
        const uint8_t *at = puk->der.tlv.data;
        if (!check_reference(installer, &saip_puk_key_reference_value_type, puk->key_reference, at) ||
            !add(installer, (struct uicc_pin){.is_puk = true, .reference = (uint8_t)puk->key_reference},
                 puk->max_num_of_attemps_retry_num_left.value, puk->puk_value, at))
            return false;
    }
    return true;
}

static bool add_pin(struct saip_installer *installer, const struct uicc_file *df,
                    const struct saip_pin_configuration *given)
{
    const uint8_t *at = given->der.tlv.data;
    const struct der_int puk = given->unblocking_pin_reference;
    if (!check_reference(installer, &saip_pin_key_reference_value_type, given->key_reference, at))
        return false;
    const uint8_t reference = (uint8_t)given->key_reference;
    /* The one element of an IoT minimal profile has the global PINs too. */
    if (installer->header->iot_options && !(reference & LOCAL))
        df = installer->files;
    const bool anywhere = reference >= SAIP_PIN_KEY_REFERENCE_VALUE_ADM6;
    if (!anywhere && (df->parent != NULL) != ((reference & LOCAL) != 0))
        return SAIP_FAIL(installer, INVALID_PARAMETER, at, "PIN %02X is %s, so it cannot belong to %s",
                         reference, reference & LOCAL ? "local" : "global",
                         uicc_path_text(&installer->scratch, df));
    if (puk.present && (!puk.value || !find(installer, 0, true, puk.value)))
        return SAIP_FAIL(installer, PIN_CODE_MISSING, at,
                         "PIN %02X names PUK %02" PRIX64 ", which is not defined", reference,
                         (uint64_t)puk.value);
    const struct uicc_pin pin = {.directory = (uint16_t)(df - installer->files),
                                 .reference = reference,
                                 .puk = (uint8_t)puk.value,
                                 .attributes = given->pin_attributes.value & ALL_ATTRIBUTES};
    return add(installer, pin, given->max_num_of_attemps_retry_num_left.value, given->pin_value, at);
}

static bool share_pins(struct saip_installer *installer, const struct uicc_file *df, struct bytes path)
{
    const struct uicc_file *source = saip_follow_path(installer, path);
    if (!source)
        return false;
    source = uicc_original(source);
    source = source->pins_from ? source->pins_from : source;
    if (!find(installer, (size_t)(source - installer->files), false, 0))
        return SAIP_FAIL(installer, PIN_CODE_MISSING, path.data, "%s has no PINs to share",
                         uicc_path_text(&installer->scratch, source));
    installer->files[df - installer->files].pins_from = source;
    return true;
}

bool saip_run_pins(struct saip_installer *installer, const struct saip_profile_element *element)
{
    const struct saip_pe_pin_codes_pin_codes *codes = element->pin_codes->pin_codes;
    const struct uicc_file *df = saip_directory_of(installer, &installer->pin_context, "directory");
    if (!df)
        return false;
    df = uicc_original(df);
    if (df->pins_from || find(installer, (size_t)(df - installer->files), false, 0))
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "%s has its PINs already",
                         uicc_path_text(&installer->scratch, df));
    if (!codes->pinconfig)
        return share_pins(installer, df, codes->file_path);
    for (size_t i = 0; i < codes->pinconfig->count; i++)
        if (!add_pin(installer, df, &codes->pinconfig->items[i]))
            return false;
    return true;
}

bool saip_add_default_pin(struct saip_installer *installer)
{
    const struct uicc_pin disabled = {.reference = SAIP_PIN_KEY_REFERENCE_VALUE_PIN_APPL1};
    return find(installer, 0, false, disabled.reference) ||
           add(installer, disabled, 0x33, bytes_of_text("0000\xFF\xFF\xFF\xFF"), NULL);
}
