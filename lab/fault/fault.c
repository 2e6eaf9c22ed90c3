#include "lab/fault/fault.h"

#include <string.h>

#include "lab/world/world.h"

enum {
    MAX_PLACES = WORLD_MAX_EIMS + SMDP_ROLE_COUNT + 1,
    MAX_SETTINGS = 256, /* at one place */
};

struct places {
    struct faults *all[MAX_PLACES]; /* the servers first */
    size_t count;
    size_t server_count;
    struct faults *device;
};

static struct places places_of(const struct fault_targets *targets)
{
    struct places places = {0};
    const size_t servers = targets->world ? targets->world->site_count : targets->server_count;
    for (; places.count < servers && places.count < MAX_PLACES - 1; places.count++)
        places.all[places.count] =
            targets->world ? &targets->world->sites[places.count].faults : &targets->servers[places.count];
    places.server_count = places.count;
    struct lab_card *card = targets->device ? &targets->device->card : targets->card;
    if (card) {
        places.device = places.all[places.count++] = &card->faults;
        card->faults.euicc = card->euicc;
        card->faults.ipa = card->ipa;
        card->faults.device = targets->device;
    }
    for (size_t i = 0; card && card->euicc && i < places.count; i++) {
        memcpy(places.all[i]->eid_copy, card->eid, EID_LEN);
        places.all[i]->eid = BYTES_OF(places.all[i]->eid_copy);
    }
    return places;
}

/* Why the fault cannot act there; NULL if it can. */
static const char *obstacle(const struct faults *place, enum fault_seam seam)
{
    switch (seam) {
    case SEAM_CARD:
        return place && place->euicc ? NULL : "it acts in a simulated card, and there is none here";
    case SEAM_IPA:
        return place && place->ipa ? NULL : "it acts in the lab's IPA, and there is none here";
    case SEAM_MODEM:
        return place && place->device ? NULL : "it acts in a simulated modem, and there is none here";
    case SEAM_DNS:
        return place && !place->no_resolver ? NULL
                                            : "it acts in the lab's resolver, which only simulated devices "
                                              "ask, and there are none here";
    case SEAM_TLS:
    case SEAM_STREAM:
        return place && place->stream_address.ip_len
                   ? NULL
                   : "it acts on the way to a server, and there is none here";
    case SEAM_DATAGRAM:
        return place && place->datagram_address.ip_len
                   ? NULL
                   : "it acts on the way to an eIM's CoAP port, and there is none here";
    case SEAM_EIM:
        return place && place->eim ? NULL : "it acts at an eIM of the lab, and there is none here";
    case SEAM_SMDP:
        return place && place->smdp ? NULL : "it acts at the lab's SM-DP+, and there is none here";
    default:
        return place && (place->eim || place->smdp)
                   ? NULL
                   : "it acts at a server of the lab, and there is none here";
    }
}

static struct faults *find_place(const struct places *places, const json_t *plain, struct error *error)
{
    const enum fault_seam seam = fault_seam_of(plain);
    const char *at = document_string(plain, "at");
    struct faults *place = fault_is_of_device(seam) ? places->device : NULL;
    for (size_t i = 0; !fault_is_of_device(seam) && !place && i < places->server_count; i++)
        if (at ? strcasecmp(places->all[i]->host, at) == 0 : seam != SEAM_SMDP || places->all[i]->smdp)
            place = places->all[i];
    if (at && !place && places->server_count) {
        error_format(error, "\"at\": there is no server %s", at);
        return NULL;
    }
    size_t count = 0;
    for (const struct fault_setting *setting = place ? place->settings : NULL; setting;
         setting = setting->next)
        count++;
    const char *reason = count < MAX_SETTINGS ? obstacle(place, seam) : "too many faults are set; clear some";
    if (reason)
        error_format(error, "%s", reason);
    return reason ? NULL : place;
}

/* Ends the settings that come from one of the origins, or else those of that name. */
static size_t remove_from(struct faults *place, const struct buf *origins, const char *name)
{
    size_t count = 0;
    for (struct fault_setting *setting = place->settings, *next = NULL; setting; setting = next) {
        next = setting->next;
        bool ends =
            !origins && (!name || strcmp(document_string(setting->origin->given, "fault"), name) == 0);
        for (size_t i = 0; origins && i < origins->len; i += sizeof(void *))
            ends = ends || memcmp(origins->data + i, (const void *)&setting->origin, sizeof(void *)) == 0;
        if (!ends)
            continue;
        const struct fault_kind *kind = setting->kind;
        count += setting->origin->settings == 1;
        faults_remove(place, setting, !origins);
        if (kind->changed)
            (void)kind->changed(place, NULL);
    }
    return count;
}

static bool add(const struct places *places, const json_t *fault, struct buf *origins, struct error *error)
{
    json_t *plain = fault_expand(fault, error);
    if (!plain)
        return false;
    struct fault_origin *origin = NULL;
    bool ok = true;
    for (size_t i = 0; ok && i < json_array_size(plain); i++) {
        const json_t *part = json_array_get(plain, i);
        const struct fault_kind *kind = fault_find(document_string(part, "fault"), NULL);
        struct faults *place = find_place(places, part, error);
        if (place && !origin) {
            origin = mem_alloc(1, sizeof(*origin));
            origin->given = mem_required(json_deep_copy(fault));
            buf_add(origins, (struct bytes){(const uint8_t *)&origin, sizeof(void *)});
        }
        if (place)
            faults_add(place, part, origin);
        ok = place && (!kind->changed || kind->changed(place, error));
    }
    json_decref(plain);
    return ok || error_wrap(error, "%s", document_string(fault, "fault"));
}

/* A state is there for all that follows, so it strikes by being put in place. */
static void strike_states(const struct faults *place)
{
    for (struct fault_setting *setting = place->settings; setting; setting = setting->next)
        if (setting->kind->lasting && setting->origin->strikes == 0)
            (void)faults_offer(place, setting);
}

bool fault_apply(const struct fault_targets *targets, const json_t *json, struct error *error)
{
    const struct places places = places_of(targets);
    struct buf origins = {0};
    bool ok = json_is_array(json) || add(&places, json, &origins, error);
    for (size_t i = 0; ok && i < json_array_size(json); i++)
        ok = add(&places, json_array_get(json, i), &origins, error);
    for (size_t i = 0; i < places.count; i++) {
        if (ok)
            strike_states(places.all[i]);
        else
            (void)remove_from(places.all[i], &origins, NULL);
    }
    buf_free(&origins);
    return ok;
}

size_t fault_clear(const struct fault_targets *targets, const char *name, const char *at)
{
    const struct places places = places_of(targets);
    size_t count = 0;
    for (size_t i = 0; i < places.count; i++)
        if (!at || (places.all[i]->host && strcasecmp(places.all[i]->host, at) == 0))
            count += remove_from(places.all[i], NULL, name);
    return count;
}

static bool is_first_of_its_origin(const struct places *places, const struct fault_setting *setting)
{
    for (size_t i = 0; i < places->count; i++)
        for (const struct fault_setting *other = places->all[i]->settings; other; other = other->next)
            if (other->origin == setting->origin)
                return other == setting;
    return false;
}

json_t *fault_list(const struct fault_targets *targets)
{
    const struct places places = places_of(targets);
    json_t *list = mem_required(json_array());
    for (size_t i = 0; i < places.count; i++) {
        for (const struct fault_setting *setting = places.all[i]->settings; setting;
             setting = setting->next) {
            if (!is_first_of_its_origin(&places, setting))
                continue;
            json_t *item = mem_required(json_deep_copy(setting->origin->given));
            document_set(item, "strikes", json_integer(setting->origin->strikes));
            document_append(list, item);
        }
    }
    return list;
}

void fault_add_key(const struct fault_targets *targets, const struct certs_key *key)
{
    const struct places places = places_of(targets);
    for (size_t i = 0; i < places.count; i++)
        buf_add(&places.all[i]->signing_keys, (struct bytes){(const uint8_t *)key, sizeof(*key)});
}
