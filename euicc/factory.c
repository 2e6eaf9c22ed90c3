/* Personalisation: profiles and eIMs that a card has before it is first used. */
#include <inttypes.h>
#include <string.h>

#include "euicc/isdr/eim_association.h"
#include "euicc/uicc/basic_usim.h"

enum {
    MAX_ADDRESS_LEN = 255,
    MSIN_DIGITS = 10,
    NAME_DIGITS = 4,
};

#define ALL_EVENTS                                                                                           \
    (SGP22_NOTIFICATION_EVENT_NOTIFICATION_INSTALL | SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE |          \
     SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE | SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE)

static bool check_unpowered(const struct euicc *card, struct error *error)
{
    return !card->ram.powered || error_set(error, "the card is in use; personalise it without power");
}

static bool finish(struct euicc_transaction *transaction, struct euicc *card, bool ok, struct error *error)
{
    if (ok)
        euicc_commit(transaction, card);
    else
        error_format(error, "%s", transaction->error.text);
    euicc_end(transaction);
    return ok;
}

static const char *with_last_digits(struct arena *arena, const char *start, struct bytes iccid, size_t count)
{
    const struct identifier_text digits = iccid_text(iccid);
    return arena_printf(arena, "%s%s", start, digits.text + strlen(digits.text) - count);
}

static bool check_room(const struct nvm *nvm, struct bytes iccid, bool enabled, struct error *error)
{
    const struct nvm_profile *rival = nvm_enabled_profile(nvm);
    if (nvm_find_profile(nvm, iccid))
        return error_set(error, "the card already has a profile with this ICCID");
    if (nvm->profile_count == EUICC_MAX_PROFILES)
        return error_set(error, "the card is full: it holds %d profiles", EUICC_MAX_PROFILES);
    if (enabled && rival)
        return error_set(error, "only one profile can be enabled, and %s is",
                         iccid_text(BYTES_OF(rival->iccid)).text);
    return true;
}

static bool read_receivers(struct euicc_transaction *transaction, const struct euicc_profile *profile,
                           struct sgp32_store_metadata_request_notification_configuration_info *list)
{
    struct error *error = &transaction->error;
    if (profile->receiver_count > EUICC_MAX_NOTIFICATION_RECEIVERS)
        return error_set(error, "%zu notification receivers; the limit is %d", profile->receiver_count,
                         EUICC_MAX_NOTIFICATION_RECEIVERS);
    struct sgp22_notification_configuration_information *items = ARENA_ARRAY(
        &transaction->arena, struct sgp22_notification_configuration_information, profile->receiver_count);
    for (size_t i = 0; i < profile->receiver_count; i++) {
        const struct euicc_notification_receiver *receiver = &profile->receivers[i];
        const struct bytes address = bytes_of_text(receiver->address);
        if (address.len == 0 || address.len > MAX_ADDRESS_LEN)
            return error_set(error, "notification receiver %zu: the address must have 1 to %d bytes", i + 1,
                             MAX_ADDRESS_LEN);
        if (receiver->events == 0 || (receiver->events & ~ALL_EVENTS))
            return error_set(error,
                             "notification receiver %zu: the events must be some of install, enable, "
                             "disable and delete",
                             i + 1);
        items[i].profile_management_operation = receiver->events;
        items[i].notification_address = address;
    }
    list->items = items;
    list->count = profile->receiver_count;
    return true;
}

/* What an SM-DP+ would have sent along with the profile. Absent on failure. */
static struct bytes encode_metadata(struct euicc_transaction *transaction,
                                    const struct euicc_profile *profile, struct bytes iccid)
{
    struct sgp32_store_metadata_request_notification_configuration_info receivers = {0};
    if (!read_receivers(transaction, profile, &receivers))
        return BYTES_NONE;
    const struct der_int class = profile->profile_class;
    if (class.present && !text_name_of(sgp22_profile_class_type.names, class.value)) {
        error_format(&transaction->error, "there is no profile class %" PRId64, class.value);
        return BYTES_NONE;
    }
    const char *name =
        profile->name ? profile->name : with_last_digits(&transaction->arena, "Profile ", iccid, NAME_DIGITS);
    const struct sgp32_store_metadata_request metadata = {
        .iccid = iccid,
        .service_provider_name = bytes_of_text(profile->provider ? profile->provider : "eimlab"),
        .profile_name = bytes_of_text(name),
        .profile_class = class,
        .notification_configuration_info = receivers.count ? &receivers : NULL,
        .fallback_allowed = {.value = true, .present = profile->fallback_allowed},
    };
    return EUICC_ENCODE(transaction, sgp32_store_metadata_request, &metadata);
}

static bool install(struct euicc_transaction *transaction, const struct euicc_profile *profile,
                    struct uicc_subscription *subscription)
{
    const struct bytes iccid = BYTES_OF(subscription->iccid);
    const char *imsi =
        profile->imsi ? profile->imsi : with_last_digits(&transaction->arena, "00101", iccid, MSIN_DIGITS);
    if (!check_room(&transaction->draft, iccid, profile->enabled, &transaction->error) ||
        !imsi_parse(imsi, subscription->imsi, &transaction->error))
        return false;
    if (profile->mnc_digits == 1 || profile->mnc_digits > 3)
        return error_set(&transaction->error, "an MNC has 2 or 3 digits, not %u", profile->mnc_digits);
    subscription->mnc_digits = profile->mnc_digits == 3 ? 3 : 2;

    const struct bytes metadata = encode_metadata(transaction, profile, iccid);
    if (!metadata.data)
        return false;
    struct nvm_profile installed = {.isdp_number = nvm_free_isdp_number(&transaction->draft),
                                    .enabled = profile->enabled,
                                    .metadata = euicc_blob_new(metadata),
                                    .files = uicc_basic_usim(subscription)};
    memcpy(installed.iccid, iccid.data, ICCID_LEN);
    nvm_add_profile(&transaction->draft, installed);
    return true;
}

bool euicc_add_profile(struct euicc *card, const struct euicc_profile *profile, struct error *error)
{
    struct uicc_subscription subscription = {0};
    if (!profile->iccid)
        return error_set(error, "a profile needs an ICCID");
    if (!check_unpowered(card, error) || !iccid_parse(profile->iccid, subscription.iccid, error))
        return false;
    /* The marks name the profile to disable, and would know nothing of a new one. */
    if (profile->enabled && nvm_marked_profile(&card->nvm, NVM_TO_SWITCH))
        return error_set(error, "a profile switch is pending; reset the card first");
    struct euicc_transaction transaction;
    euicc_begin(&transaction, card);
    return finish(&transaction, card, install(&transaction, profile, &subscription), error) ||
           error_wrap(error, "profile %s", iccid_text(BYTES_OF(subscription.iccid)).text);
}

static bool associate(struct euicc_transaction *transaction, struct bytes configuration, int64_t *token)
{
    struct der_report report = {0};
    const struct sgp32_eim_configuration_data *data =
        DER_DECODE(sgp32_eim_configuration_data, &transaction->arena, configuration, &report);
    if (!data)
        return error_set(&transaction->error, "%s", report.error.text);
    return isdr_associate_eim(transaction, data, token) == SGP32_ADD_EIM_RESULT_CODE_OK;
}

bool euicc_add_eim(struct euicc *card, struct bytes configuration, int64_t *association_token,
                   struct error *error)
{
    if (!check_unpowered(card, error))
        return false;
    if (configuration.len > EUICC_MAX_REQUEST_LEN)
        return error_set(error, "an eIM configuration of %zu bytes; the limit is %d", configuration.len,
                         EUICC_MAX_REQUEST_LEN);
    struct euicc_transaction transaction;
    int64_t token = 0;
    euicc_begin(&transaction, card);
    if (!finish(&transaction, card, associate(&transaction, configuration, &token), error))
        return false;
    if (association_token)
        *association_token = token;
    return true;
}
