/* What makes an order's profile its own: ICCID, IMSI, keys and metadata. */
#include <inttypes.h>
#include <openssl/rand.h>
#include <stdlib.h>
#include <string.h>

#include "smdp/task.h"

#define ICCID_PREFIX "8999901"
#define TEST_NETWORK "00101"
#define PROVIDER "eimlab"

enum {
    ICCID_DIGITS = 19,
    IMSI_DIGITS = 15,
    MCC_DIGITS = 3,
    TEST_KEY_FREE_BYTES = 4,
};

struct bytes smdp_secret(struct arena *arena, size_t len)
{
    uint8_t *secret = arena_alloc(arena, len, 1);
    if (RAND_priv_bytes(secret, (int)len) != 1)
        abort(); /* nothing may be sent with a key that is not random */
    return (struct bytes){secret, len};
}

/* `column` is "iccid" or "imsi". */
static const struct smdp_order_record *holder_of(struct smdp_task *task, const char *column,
                                                 struct bytes value)
{
    return smdp_find(task, &smdp_orders,
                     arena_printf(task->arena,
                                  "INDEXED BY orders_by_%s WHERE %s = ?1 AND " SMDP_SQL_HOLDS_IDENTIFIERS,
                                  column, column),
                     STORE_VALUES(STORE_BLOB(value)));
}

/* With room for one more. */
static char *random_digits(struct smdp_task *task, const char *prefix, size_t count)
{
    char *digits = arena_alloc(task->arena, count + 2, 1);
    for (size_t i = 0; i < count; i++)
        digits[i] =
            (char)(i < strlen(prefix) ? prefix[i] : '0' + (int)rng_below(&task->smdp->config.rng, 10));
    return digits;
}

/* ITU-T E.118 */
static char luhn_digit(const char *digits, size_t count)
{
    int sum = 0;
    for (size_t i = 0; i < count; i++) {
        const int term = (digits[count - 1 - i] - '0') * (i % 2 ? 1 : 2);
        sum += term / 10 + term % 10;
    }
    return (char)('0' + (10 - sum % 10) % 10);
}

static struct bytes new_iccid(struct smdp_task *task)
{
    uint8_t *iccid = arena_alloc(task->arena, ICCID_LEN, 1);
    for (;;) {
        char *digits = random_digits(task, ICCID_PREFIX, ICCID_DIGITS - 1);
        digits[ICCID_DIGITS - 1] = luhn_digit(digits, ICCID_DIGITS - 1);
        if (iccid_parse(digits, iccid, NULL) && !holder_of(task, "iccid", (struct bytes){iccid, ICCID_LEN}))
            return (struct bytes){iccid, ICCID_LEN};
    }
}

/* Where each digit of MCC and MNC lies in a PLMN, in half bytes, the low one first (TS 24.008 10.5.1.13). */
static const size_t plmn_places[] = {0, 1, 2, 4, 5, 3};

/* MCC and MNC: the owner's, else the package's, else those of the test network. */
static const char *network_of(struct smdp_task *task, const struct sgp22_operator_id *owner,
                              const struct saip_subscriber *found)
{
    char *digits = arena_printf(task->arena, "%.*s", MCC_DIGITS + (found->mnc_digits == 3 ? 3 : 2),
                                imsi_text(found->imsi).text);
    if (owner) {
        digits = arena_alloc(task->arena, ARRAY_LEN(plmn_places) + 1, 1);
        for (size_t i = 0; i < ARRAY_LEN(plmn_places); i++)
            digits[i] =
                (char)('0' + (owner->mcc_mnc.data[plmn_places[i] / 2] >> plmn_places[i] % 2 * 4 & 0x0F));
    }
    digits[strspn(digits, "0123456789")] = '\0';
    return strlen(digits) > MCC_DIGITS + 1 ? digits : TEST_NETWORK;
}

static struct bytes new_imsi(struct smdp_task *task, const char *network)
{
    uint8_t *imsi = arena_alloc(task->arena, IMSI_LEN, 1);
    for (;;)
        if (imsi_parse(random_digits(task, network, IMSI_DIGITS), imsi, NULL) &&
            !holder_of(task, "imsi", (struct bytes){imsi, IMSI_LEN}))
            return (struct bytes){imsi, IMSI_LEN};
}

/* A card takes a test profile only with a test key, which is zero but for its last 32 bits (SGP.22 2.4.5.3).
 */
static struct bytes new_key(struct arena *arena, size_t len, bool for_test)
{
    const struct bytes key = smdp_secret(arena, len);
    if (for_test && len > TEST_KEY_FREE_BYTES)
        memset((uint8_t *)key.data, 0, len - TEST_KEY_FREE_BYTES);
    return key;
}

static bool is_free(struct smdp_task *task, const char *column, struct bytes value)
{
    const struct smdp_order_record *holder = value.data ? holder_of(task, column, value) : NULL;
    return !holder || SMDP_REFUSE(task, SMDP_CONFLICT, "order %" PRId64 " has that %s", holder->id, column);
}

static void take_owner(struct saip_subscriber *subscriber, const struct sgp22_operator_id *owner)
{
    if (!owner)
        return;
    subscriber->mnc_digits = (unsigned)strlen(plmn_text(owner->mcc_mnc.data).text) - MCC_DIGITS;
    subscriber->gid1 = owner->gid1;
    subscriber->gid2 = owner->gid2;
}

static bool check_gid(int number, struct bytes stated, struct bytes file, struct error *error)
{
    if (stated.data && !file.data)
        return error_set(error, "it has a gid%d, but the package offers no EF.GID%d", number, number);
    return !stated.data || bytes_equal(saip_gid_unpadded(stated), file) ||
           error_set(error, "its gid%d is not what EF.GID%d holds", number, number);
}

/* SGP.22 5.5.5: a card refuses a profile whose files contradict its owner. */
static bool check_owner(const struct sgp22_operator_id *owner, const struct saip_subscriber *files,
                        struct error *error)
{
    const struct plmn_text network = plmn_text(owner->mcc_mnc.data);
    const struct identifier_text imsi = imsi_text(files->imsi);
    if (strncmp(imsi.text, network.text, strlen(network.text)) != 0)
        return error_set(error, "its network is %s, but the IMSI is %s", network.text,
                         imsi.text[0] ? imsi.text : "missing");
    if (files->mnc_digits && MCC_DIGITS + files->mnc_digits != strlen(network.text))
        return error_set(error, "its network is %s, but EF.AD gives the MNC %u digits", network.text,
                         files->mnc_digits);
    return check_gid(1, owner->gid1, files->gid1, error) && check_gid(2, owner->gid2, files->gid2, error);
}

/* `subscriber` goes from what the package holds to what the order's copy will. */
static bool personalise(struct smdp_task *task, const struct smdp_order *order,
                        const struct smdp_profile *profile, struct saip_subscriber *subscriber)
{
    const struct saip_subscriber *found = arena_dup(task->arena, subscriber, sizeof(*subscriber));
    const struct der_int class = order->metadata.profile_class;
    *subscriber = (struct saip_subscriber){
        .iccid = order->metadata.iccid, .imsi = order->imsi, .k = order->k, .opc = order->opc};
    take_owner(subscriber, order->metadata.profile_owner);
    if (!is_free(task, "iccid", subscriber->iccid) || !is_free(task, "imsi", subscriber->imsi))
        return false;
    if (!subscriber->iccid.data)
        subscriber->iccid = new_iccid(task);
    if (!subscriber->imsi.data && found->imsi.data)
        subscriber->imsi = new_imsi(task, network_of(task, order->metadata.profile_owner, found));
    if (!subscriber->k.data && found->k.len)
        subscriber->k =
            new_key(task->arena, found->k.len, class.present && class.value == SGP22_PROFILE_CLASS_TEST);
    if (!subscriber->opc.data && found->opc.len)
        subscriber->opc = smdp_secret(task->arena, found->opc.len);
    struct error error;
    struct saip_survey result;
    const struct bytes package = saip_personalise(task->arena, profile->package, subscriber, &error);
    if (!package.data || !saip_survey_package(task->arena, package, &result, &error))
        return SMDP_REFUSE(task, SMDP_INVALID, "profile \"%s\": %s", profile->name, error.text);
    subscriber->mnc_digits = result.subscriber.mnc_digits;
    subscriber->gid1 = result.subscriber.gid1;
    subscriber->gid2 = result.subscriber.gid2;
    return true;
}

static const struct sgp22_operator_id *owner_of(struct smdp_task *task,
                                                const struct saip_subscriber *subscriber)
{
    const char *digits = network_of(task, NULL, subscriber);
    uint8_t *plmn = arena_alloc(task->arena, PLMN_LEN, 1);
    for (size_t i = 0; i < ARRAY_LEN(plmn_places); i++) {
        const int digit = i < strlen(digits) ? digits[i] - '0' : 0x0F;
        plmn[plmn_places[i] / 2] |= (uint8_t)(digit << plmn_places[i] % 2 * 4);
    }
    return ARENA_VALUE(task->arena, struct sgp22_operator_id, .mcc_mnc = {plmn, PLMN_LEN});
}

bool smdp_assign_subscriber(struct smdp_task *task, const struct smdp_order *order,
                            struct smdp_order_record *record)
{
    const struct smdp_profile *profile = smdp_require_profile(task, record->profile);
    struct saip_survey survey;
    if (!profile || !smdp_survey(task, profile, &survey))
        return false;
    struct saip_subscriber subscriber = survey.subscriber;
    if ((record->flags & SMDP_PERSONALISED) && !personalise(task, order, profile, &subscriber))
        return false;

    struct sgp32_store_metadata_request metadata = order->metadata;
    if (!metadata.iccid.data)
        metadata.iccid = subscriber.iccid;
    if (!metadata.service_provider_name.data)
        metadata.service_provider_name = bytes_of_text(PROVIDER);
    if (!metadata.profile_name.data)
        metadata.profile_name = bytes_of_text(profile->name);
    if (metadata.notification_configuration_info && metadata.notification_configuration_info->count == 0)
        metadata.notification_configuration_info = NULL;
    if (metadata.profile_policy_rules.value && !metadata.profile_owner)
        metadata.profile_owner = owner_of(task, &subscriber);
    struct error error;
    if (metadata.profile_owner && (record->flags & SMDP_CHECK_ELIGIBILITY) &&
        !check_owner(metadata.profile_owner, &subscriber, &error))
        return SMDP_REFUSE(task, SMDP_INVALID, "the profileOwner does not fit profile \"%s\": %s",
                           profile->name, error.text);
    record->iccid = metadata.iccid;
    record->imsi = subscriber.imsi;
    record->k = subscriber.k;
    record->opc = subscriber.opc;
    record->metadata = DER_ENCODE(sgp32_store_metadata_request, task->arena, &metadata, &error);
    return record->metadata.data || SMDP_REFUSE(task, SMDP_INVALID, "%s", error.text);
}

const struct sgp32_store_metadata_request *
smdp_order_metadata(struct smdp_task *task, const struct smdp_order_record *order, const char *own_address)
{
    const struct sgp32_store_metadata_request *stored =
        SMDP_STORED(task, sgp32_store_metadata_request, order->metadata);
    if (!stored || !(order->flags & SMDP_OWN_RECEIVER))
        return stored;
    const struct sgp22_notification_configuration_information *receiver =
        ARENA_VALUE(task->arena, struct sgp22_notification_configuration_information,
                    .profile_management_operation = SGP22_NOTIFICATION_EVENT_NOTIFICATION_ENABLE |
                                                    SGP22_NOTIFICATION_EVENT_NOTIFICATION_DISABLE |
                                                    SGP22_NOTIFICATION_EVENT_NOTIFICATION_DELETE,
                    .notification_address = bytes_of_text(own_address));
    struct sgp32_store_metadata_request *metadata = arena_dup(task->arena, stored, sizeof(*stored));
    metadata->notification_configuration_info =
        ARENA_VALUE(task->arena, struct sgp32_store_metadata_request_notification_configuration_info,
                    .count = 1, .items = receiver);
    return metadata;
}

struct bytes smdp_order_package(struct smdp_task *task, const struct smdp_order_record *order)
{
    const struct smdp_profile *profile = smdp_require_profile(task, order->profile);
    const struct sgp32_store_metadata_request *metadata =
        SMDP_STORED(task, sgp32_store_metadata_request, order->metadata);
    struct saip_subscriber subscriber = {
        .iccid = order->iccid, .imsi = order->imsi, .k = order->k, .opc = order->opc};
    take_owner(&subscriber, metadata ? metadata->profile_owner : NULL);
    struct error error = {"its profile is missing"};
    struct bytes package = profile ? profile->package : BYTES_NONE;
    if (profile && (order->flags & SMDP_PERSONALISED))
        package = saip_personalise(task->arena, package, &subscriber, &error);
    if (!package.data)
        store_damaged(task->store, "order %" PRId64 ": %s", order->id, error.text);
    return package;
}
