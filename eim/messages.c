#include "eim/messages.h"

enum {
    MAX_SHOWN_BYTES = 16
};

const void *eim_decode(const struct der_type *type, struct arena *arena, struct bytes input,
                       struct error *error)
{
    struct der_report report = {.keep_damaged_items = true};
    const void *value = der_decode(type, arena, input, &report);
    if (!value)
        error_format(error, "%s", report.error.text);
    return value;
}

struct bytes eim_transaction_id_of(const struct sgp32_get_eim_package_response *sent)
{
    if (sent->euicc_package_request)
        return sent->euicc_package_request->euicc_package_signed->eim_transaction_id;
    if (sent->ipa_euicc_data_request)
        return sent->ipa_euicc_data_request->eim_transaction_id;
    return sent->profile_download_trigger_request->eim_transaction_id;
}

size_t eim_command_count(const struct sgp32_euicc_package *package)
{
    return package->psmo_list ? package->psmo_list->count : package->eco_list->count;
}

const char *eim_command_name(const struct sgp32_euicc_package *package, size_t index)
{
    const struct der_field *command = package->psmo_list
                                          ? der_chosen(&sgp32_psmo_type, &package->psmo_list->items[index])
                                          : der_chosen(&sgp32_eco_type, &package->eco_list->items[index]);
    return command ? command->name : NULL;
}

const struct sgp32_euicc_package_request *eim_sign_package(struct certs_context *crypto, struct arena *arena,
                                                           const struct certs_key *key,
                                                           const struct sgp32_euicc_package_signed *package,
                                                           int64_t token, struct error *error)
{
    const struct bytes encoded = DER_ENCODE(sgp32_euicc_package_signed, arena, package, error);
    uint8_t *signature = ARENA_ARRAY(arena, uint8_t, CERTS_SIGNATURE_LEN);
    if (!encoded.data ||
        !certs_sign(crypto, key, CERTS_MESSAGE(sgp32_signed_data(arena, encoded, token)), signature, error))
        return NULL;
    return ARENA_VALUE(arena, struct sgp32_euicc_package_request, .euicc_package_signed = package,
                       .eim_signature = {signature, CERTS_SIGNATURE_LEN});
}

bool eim_verify_with_token(const struct hook *hook, struct certs_context *crypto, struct arena *arena,
                           const struct certs_public_key *key, const struct der_source *signed_object,
                           int64_t token, struct bytes signature, struct error *error)
{
    const struct bytes covered =
        hook_bytes(hook, PARTY_EIM, HOOK_VERIFIED_DATA, sgp32_signed_data(arena, signed_object->tlv, token));
    return certs_verify(crypto, key, CERTS_MESSAGE(covered), signature, error);
}

const char *eim_words(struct arena *arena, const struct der_type *type, const void *value)
{
    struct buf text = {0};
    der_dump_scalar(&text, type, value, MAX_SHOWN_BYTES);
    const char *words = arena_text(arena, buf_bytes(&text));
    buf_free(&text);
    return words;
}

const char *eim_member_words(struct arena *arena, const struct der_type *type, const void *parent,
                             size_t offset)
{
    const struct der_field *field = type->fields;
    while (field->offset != offset)
        field++;
    const void *value = der_member(field, parent);
    return value ? eim_words(arena, field->type, value) : "none";
}
