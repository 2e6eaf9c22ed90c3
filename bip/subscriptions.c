/* What the networks grant each profile: coverage, and an access point. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "bip/modem.h"

enum {
    APN_SIZE = 100 /* TS 23.003 9.1 */
};

struct subscription {
    bool no_coverage;
    char apn[APN_SIZE]; /* empty for any */
};

/* As the modem prints what it reads from a card. The lengths of the two kinds do not overlap. */
static bool parse_profile(const char *text, struct identifier_text *key, struct error *error)
{
    uint8_t iccid[ICCID_LEN];
    uint8_t imsi[IMSI_LEN];
    if (text && iccid_parse(text, iccid, NULL))
        *key = iccid_text(BYTES_OF(iccid));
    else if (text && imsi_parse(text, imsi, NULL))
        *key = imsi_text(BYTES_OF(imsi));
    else
        return error_set(error, "\"%.40s\" is neither an ICCID (18 to 20 digits) nor an IMSI (6 to 15)",
                         text ? text : "");
    return true;
}

static struct subscription *find_or_add(struct bip_modem *modem, const char *profile, struct error *error)
{
    struct identifier_text key;
    if (!parse_profile(profile, &key, error))
        return NULL;
    struct subscription *subscription = map_get(&modem->subscriptions, bytes_of_text(key.text));
    if (!subscription) {
        subscription = mem_alloc(1, sizeof(*subscription));
        map_put(&modem->subscriptions, bytes_of_text(key.text), subscription);
    }
    return subscription;
}

static const struct subscription *terms_of(const struct bip_modem *modem, const struct identifier_text *key)
{
    static const struct subscription unrestricted;
    const struct subscription *subscription = map_get(&modem->subscriptions, bytes_of_text(key->text));
    return subscription ? subscription : &unrestricted;
}

bool subscription_has_coverage(const struct bip_modem *modem)
{
    return !terms_of(modem, &modem->identity.iccid)->no_coverage &&
           !terms_of(modem, &modem->identity.imsi)->no_coverage;
}

bool bip_has_coverage(const struct bip_modem *modem, const struct identifier_text *profile)
{
    return profile ? !terms_of(modem, profile)->no_coverage : modem->radio.coverage;
}

bool bip_set_profile_coverage(struct bip_modem *modem, const char *profile, bool coverage,
                              struct error *error)
{
    const bool before = subscription_has_coverage(modem);
    struct subscription *subscription = find_or_add(modem, profile, error);
    if (!subscription)
        return false;
    subscription->no_coverage = !coverage;
    if (subscription_has_coverage(modem) != before)
        radio_update(modem);
    return true;
}

bool bip_require_apn(struct bip_modem *modem, const char *profile, const char *apn, struct error *error)
{
    struct buf coded = {0};
    const bool valid = !apn || toolkit_put_access_name(&coded, apn, error);
    buf_free(&coded);
    struct subscription *subscription = valid ? find_or_add(modem, profile, error) : NULL;
    if (!subscription)
        return false;
    (void)snprintf(subscription->apn, sizeof(subscription->apn), "%s", apn ? apn : "");
    return true;
}

/* TS 23.003 9.1: case is not significant. */
static bool admits(const struct subscription *subscription, struct bytes apn, struct error *error)
{
    const size_t len = strlen(subscription->apn);
    if (!len || (apn.len == len && strncasecmp(subscription->apn, (const char *)apn.data, len) == 0))
        return true;
    if (!apn.len)
        return error_set(error, "the network requires the access point name \"%s\", and none was given",
                         subscription->apn);
    struct buf given = {0};
    text_escape(&given, text_truncate(apn, APN_SIZE));
    error_format(error, "the network requires the access point name \"%s\", not \"%s\"", subscription->apn,
                 buf_text(&given));
    buf_free(&given);
    return false;
}

enum bip_access subscription_check_access(const struct bip_modem *modem, struct bytes apn,
                                          struct error *error)
{
    if (modem->radio.service != TOOLKIT_SERVICE_NORMAL) {
        error_format(error, "there is no service");
        return BIP_ACCESS_NO_SERVICE;
    }
    const bool admitted = admits(terms_of(modem, &modem->identity.iccid), apn, error) &&
                          admits(terms_of(modem, &modem->identity.imsi), apn, error);
    return admitted ? BIP_ACCESS_GRANTED : BIP_ACCESS_WRONG_APN;
}

enum bip_access bip_check_access(const struct bip_modem *modem, const char *apn, struct error *error)
{
    return subscription_check_access(modem, bytes_of_text(apn), error);
}

void subscriptions_free(struct bip_modem *modem)
{
    map_free(&modem->subscriptions, free);
}
