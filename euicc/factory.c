/* Personalisation: profiles and eIMs that a card has before it is first used. */
#include <inttypes.h>
#include <string.h>

#include "euicc/isdr/eim_association.h"
#include "euicc/isdr/policy.h"
#include "euicc/saip/installer.h"

enum {
    IMSI_DIGITS = 15,
    MCC_DIGITS = 3,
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
    ok = ok && euicc_commit(transaction, card);
    if (!ok)
        error_format(error, "%s", transaction->error.text);
    euicc_end(transaction);
    return ok;
}

static const char *with_last_digits(struct arena *arena, const char *start, struct bytes iccid, size_t count)
{
    const struct identifier_text digits = iccid_text(iccid);
    const size_t len = strlen(digits.text);
    return arena_printf(arena, "%s%s", start, digits.text + (len > count ? len - count : 0));
}

static bool check_sole(const char *what, const struct nvm_profile *rival, struct error *error)
{
    return !rival || error_set(error, "only one profile can be %s, and %s is", what,
                               iccid_text(BYTES_OF(rival->iccid)).text);
}

static bool check_room(struct euicc_transaction *transaction, const struct euicc_profile *profile,
                       struct bytes iccid)
{
    const struct nvm *nvm = &transaction->draft;
    struct error *error = &transaction->error;
    if (nvm_find_profile(nvm, iccid))
        return error_set(error, "the card already has a profile with this ICCID");
    if (nvm->profile_count == transaction->card->identity.capacity.profiles)
        return error_set(error, "the card is full: it holds %zu profiles", nvm->profile_count);
    return !profile->enabled || check_sole("enabled", nvm_enabled_profile(nvm), error);
}

static bool check_roles(struct euicc_transaction *transaction, const struct euicc_profile *profile)
{
    const struct euicc_traits *traits = &transaction->card->identity.traits;
    const struct nvm *nvm = &transaction->draft;
    struct error *error = &transaction->error;
    if (profile->ecall_indication) {
        if (traits->consumer || traits->no_emergency)
            return error_set(error, "ecallIndication: this card supports no emergency profile");
        if (!check_sole("the emergency profile", nvm_emergency_profile(nvm), error))
            return false;
    }
    if (!profile->fallback_attribute)
        return true;
    if (traits->consumer || traits->no_fallback)
        return error_set(error, "fallbackAttribute: this card supports no fallback");
    if (!profile->fallback_allowed || profile->ecall_indication)
        return error_set(error,
                         "fallbackAttribute needs fallbackAllowed, and is not for the emergency profile");
    return check_sole("the fallback profile", nvm_marked_profile(nvm, NVM_FALLBACK_ATTRIBUTE), error);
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
        if (address.len == 0 || address.len > EUICC_MAX_ADDRESS_LEN)
            return error_set(error, "notification receiver %zu: the address must have 1 to %d bytes", i + 1,
                             EUICC_MAX_ADDRESS_LEN);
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

/* What an SM-DP+ would have sent along with the profile, as the card would have decoded it. NULL on failure.
 */
static const struct sgp32_store_metadata_request *
make_metadata(struct euicc_transaction *transaction, const struct euicc_profile *profile, struct bytes iccid)
{
    struct sgp32_store_metadata_request_notification_configuration_info receivers = {0};
    if (!read_receivers(transaction, profile, &receivers))
        return NULL;
    const struct der_int class = profile->profile_class;
    if (class.present && !text_name_of(sgp22_profile_class_type.names, class.value)) {
        error_format(&transaction->error, "there is no profile class %" PRId64, class.value);
        return NULL;
    }
    const char *name =
        profile->name ? profile->name : with_last_digits(&transaction->arena, "Profile ", iccid, NAME_DIGITS);
    const struct sgp32_store_metadata_request metadata = {
        .iccid = iccid,
        .service_provider_name = bytes_of_text(profile->provider ? profile->provider : "eimlab"),
        .profile_name = bytes_of_text(name),
        .profile_class = class,
        .notification_configuration_info = receivers.count ? &receivers : NULL,
        .profile_owner = profile->owner,
        .profile_policy_rules = {profile->policy_rules, profile->policy_rules != 0},
        .ecall_indication = {.value = true, .present = profile->ecall_indication},
        .fallback_allowed = {.value = true, .present = profile->fallback_allowed},
    };
    const struct bytes encoded = EUICC_ENCODE(transaction, sgp32_store_metadata_request, &metadata);
    return encoded.data ? DER_DECODE(sgp32_store_metadata_request, &transaction->arena, encoded, NULL) : NULL;
}

static bool has_description(const struct euicc_profile *profile)
{
    return profile->imsi || profile->mnc_digits || profile->algorithm || profile->k.data ||
           profile->opc.data || profile->apn || profile->login || profile->password || profile->pin1 ||
           profile->puk1 || profile->pin2 || profile->puk2 || profile->adm1 || profile->pin1_enabled;
}

static bool build(struct arena *arena, const struct euicc_profile *profile, struct buf *out,
                  struct error *error)
{
    const struct sgp22_operator_id *owner = profile->owner;
    const struct plmn_text network = owner ? plmn_text(owner->mcc_mnc.data) : (struct plmn_text){"00101"};
    const size_t digits = strlen(network.text);
    uint8_t iccid[ICCID_LEN];
    if (!profile->iccid)
        return error_set(error, "a profile needs an ICCID");
    if (!iccid_parse(profile->iccid, iccid, error))
        return false;
    if (strspn(network.text, "0123456789") != digits)
        return error_set(error, "the owner's network %s is not decimal", network.text);
    const struct saip_description description = {
        .iccid = profile->iccid,
        .imsi = profile->imsi ? profile->imsi
                              : with_last_digits(arena, network.text, BYTES_OF(iccid), IMSI_DIGITS - digits),
        .mnc_digits = profile->mnc_digits ? profile->mnc_digits : (unsigned)(digits - MCC_DIGITS),
        .gid1 = owner ? owner->gid1 : BYTES_NONE,
        .gid2 = owner ? owner->gid2 : BYTES_NONE,
        .algorithm = profile->algorithm,
        .k = profile->k,
        .opc = profile->opc,
        .apn = profile->apn,
        .login = profile->login,
        .password = profile->password,
        .pin1 = profile->pin1,
        .puk1 = profile->puk1,
        .pin2 = profile->pin2,
        .puk2 = profile->puk2,
        .adm1 = profile->adm1,
        .pin1_enabled = profile->pin1_enabled,
    };
    return saip_build(out, &description, error);
}

bool euicc_profile_package(const struct euicc_profile *profile, struct buf *out, struct error *error)
{
    if (profile->owner && profile->owner->mcc_mnc.len != PLMN_LEN)
        return error_set(error, "the owner's mccMnc must have %d bytes", PLMN_LEN);
    if (profile->package.data && has_description(profile))
        return error_set(error, "a package has its own IMSI, keys, PINs and connectivity parameters");
    if (profile->package.data) {
        buf_add(out, profile->package);
        return true;
    }
    struct arena arena = {0};
    const bool ok = build(&arena, profile, out, error);
    arena_free(&arena);
    return ok;
}

/* SGP.22 5.5.5: what is said of the profile agrees with its files. */
static bool check_identities(const struct euicc_profile *profile, const struct saip_identities *installed,
                             struct error *error)
{
    const struct sgp22_operator_id *owner = profile->owner;
    uint8_t iccid[ICCID_LEN];
    if (profile->iccid && !iccid_parse(profile->iccid, iccid, error))
        return false;
    if (profile->iccid && !bytes_equal(BYTES_OF(iccid), installed->iccid))
        return error_set(error, "the package has this ICCID, not %s", iccid_text(BYTES_OF(iccid)).text);
    if (!owner)
        return true;
    const struct plmn_text network = plmn_text(owner->mcc_mnc.data);
    const struct identifier_text imsi = imsi_text(installed->imsi);
    const size_t digits = strlen(network.text);
    if (strncmp(imsi.text, network.text, digits) != 0 ||
        (installed->mnc_digits && installed->mnc_digits != digits - MCC_DIGITS))
        return error_set(error, "IMSI %s, with an MNC of %u digits, is not of the owner's network %s",
                         imsi.text, installed->mnc_digits, network.text);
    return ((!owner->gid1.data || bytes_equal(owner->gid1, installed->gid1)) &&
            (!owner->gid2.data || bytes_equal(owner->gid2, installed->gid2))) ||
           error_set(error, "the owner's GIDs are not those of EF.GID1 and EF.GID2");
}

static bool admit(struct euicc_transaction *transaction, const struct euicc_profile *profile,
                  const struct saip_installer *installer)
{
    const struct saip_identities identities = saip_installer_identities(installer);
    if (!check_identities(profile, &identities, &transaction->error) ||
        !check_room(transaction, profile, identities.iccid) || !check_roles(transaction, profile))
        return false;
    const struct sgp32_store_metadata_request *metadata =
        make_metadata(transaction, profile, identities.iccid);
    const struct sgp22_rules_authorisation_table *rat = euicc_read_rat(transaction);
    /* The schema knows what a nickname may be. */
    const struct sgp22_profile_info info = {.profile_nickname = bytes_of_text(profile->nickname)};
    if (!metadata || !rat || !isdr_check_policy_rules(rat, metadata, &transaction->error) ||
        !EUICC_ENCODE(transaction, sgp22_profile_info, &info).data)
        return false;
    struct nvm_profile *installed = saip_installer_commit(installer, &transaction->draft, metadata);
    installed->enabled = profile->enabled;
    installed->field_loaded = profile->field_loaded;
    installed->marks = profile->fallback_attribute ? NVM_FALLBACK_ATTRIBUTE : 0;
    euicc_blob_assign(&installed->nickname, info.profile_nickname);
    return true;
}

static bool install(struct euicc *card, const struct euicc_profile *profile, struct bytes package,
                    struct error *error)
{
    struct saip_installer *installer = saip_installer_new(euicc_free_memory(&card->identity, &card->nvm));
    bool ok =
        (saip_installer_feed(installer, package) && saip_installer_finish(installer)) ||
        error_set(error, "the package does not install: %s: %s",
                  saip_status_name(saip_installer_status(installer)), saip_installer_message(installer));
    if (ok) {
        struct euicc_transaction transaction;
        euicc_begin(&transaction, card);
        ok = finish(&transaction, card, admit(&transaction, profile, installer), error) ||
             error_wrap(error, "profile %s", iccid_text(saip_installer_identities(installer).iccid).text);
    }
    saip_installer_free(installer);
    return ok;
}

bool euicc_add_profile(struct euicc *card, const struct euicc_profile *profile, struct error *error)
{
    if (!check_unpowered(card, error))
        return false;
    /* The marks name the profile to disable, and would know nothing of a new one. */
    if (profile->enabled && nvm_marked_profile(&card->nvm, NVM_TO_SWITCH))
        return error_set(error, "a profile switch is pending; reset the card first");
    struct buf package = {0};
    const bool ok =
        euicc_profile_package(profile, &package, error) && install(card, profile, buf_bytes(&package), error);
    buf_free(&package);
    return ok;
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
