#include "lab/fault/signing.h"

#include <string.h>

enum {
    TAG_SIGNATURE = 0x5F37,
    TAG_ONE_TIME_KEY = 0x5F49,
    SEEN_LIMIT = 2048, /* bytes */
    LAST_TOKEN = 32,   /* the lab's card counts them from 1 */
};

struct signer {
    const struct faults *faults;
    struct arena *arena;
    int64_t token;
    struct bytes eid, eim_id; /* that the message names */
    bool unchained;
};

static void observe(struct buf *seen, struct bytes objects, size_t depth)
{
    struct tlv_reader reader = tlv_reader_of(objects);
    struct tlv tlv;
    while (depth < DER_MAX_DEPTH && reader.rest.len && tlv_read(&reader, &tlv, NULL)) {
        if (tlv.tag == TAG_SIGNATURE || tlv.tag == TAG_ONE_TIME_KEY)
            buf_add(seen, tlv.whole);
        else if (tlv_is_constructed(tlv.tag))
            observe(seen, tlv.value, depth + 1);
    }
}

void signing_observe(struct faults *faults, struct bytes message)
{
    observe(&faults->seen, message, 0);
    struct tlv_reader reader = tlv_reader_of(buf_bytes(&faults->seen));
    struct tlv oldest;
    while (reader.rest.len > SEEN_LIMIT && tlv_read(&reader, &oldest, NULL))
        continue;
    buf_consume(&faults->seen, tlv_offset(&reader));
}

static void add_key(struct buf *keys, const struct certs_key *key)
{
    buf_add(keys, (struct bytes){(const uint8_t *)key, sizeof(*key)});
}

static void add_card_key(const struct signer *signer, struct certs_pki *pki, struct bytes eid,
                         struct buf *keys)
{
    struct certs_euicc euicc;
    if (eid.len == EID_LEN && certs_pki_issue_euicc(pki, eid.data, signer->arena, &euicc, NULL))
        add_key(keys, &euicc.key);
}

static bool is_named(const struct tree *node, const char *prefix)
{
    return bytes_starts_with(bytes_of_text(node->field->name), bytes_of_text(prefix));
}

/* The likeliest first. A signature's name says whose it is. */
static void add_lab_keys(const struct signer *signer, const struct tree *signature, struct certs_pki *pki,
                         struct buf *keys)
{
    const struct certs_key *eim_key = certs_pki_key(pki, CERTS_EIM_SIGN);
    if (is_named(signature, "euicc")) {
        add_card_key(signer, pki, signer->faults->eid, keys);
        add_card_key(signer, pki, signer->eid, keys);
        add_key(keys, certs_pki_key(pki, CERTS_EUICC));
    } else if (is_named(signature, "eim")) {
        const struct certs_key further = certs_key_derive(
            eim_key->public_key.curve, signer->faults->keys->seed, arena_text(signer->arena, signer->eim_id));
        add_key(keys, eim_key);
        add_key(keys, &further);
    } else {
        add_key(keys, certs_pki_key(pki, is_named(signature, "server") ? CERTS_DP_AUTH : CERTS_DP_PB));
        add_key(keys, certs_pki_key(pki, CERTS_DS_AUTH));
    }
}

static struct buf keys_for(const struct signer *signer, const struct tree *signature)
{
    const struct lab_keys *lab = signer->faults->keys;
    struct certs_pki *const pkis[] = {lab->pki, lab->other_curve_pki, lab->foreign_pki};
    struct buf keys = {0};
    for (size_t i = 0; i < ARRAY_LEN(pkis); i++)
        if (pkis[i])
            add_lab_keys(signer, signature, pkis[i], &keys);
    buf_add(&keys, buf_bytes(&signer->faults->signing_keys));
    return keys;
}

/* SGP.32 2.11.1.1, 2.11.2.1. */
static bool covers_token(const struct tree *signature)
{
    return is_named(signature, "eim") || is_named(signature, "euiccSignEP");
}

/* The likeliest first; absent past the last. */
static struct bytes suffix_at(const struct signer *signer, const struct tree *signature, size_t index)
{
    if (covers_token(signature) && index <= LAST_TOKEN + 1)
        return sgp32_signed_data(signer->arena, BYTES_EMPTY, index ? (int64_t)index - 1 : signer->token);
    index -= covers_token(signature) ? LAST_TOKEN + 2 : 0;
    struct tlv_reader reader = tlv_reader_of(buf_bytes(&signer->faults->seen));
    struct tlv tlv = {.whole = BYTES_EMPTY};
    for (; index > 0; index--)
        if (!tlv_read(&reader, &tlv, NULL))
            return BYTES_NONE;
    return tlv.whole;
}

/* A signature covers the member before it; only InitialiseSecureChannel's covers them all (SGP.22 5.5.1). */
static bool covers_all(const struct tree *signature)
{
    return signature->parent->type == &sgp22_initialise_secure_channel_request_type;
}

static struct bytes signed_part(struct arena *arena, const struct tree *signature)
{
    struct buf part = {0};
    for (const struct tree *node = signature->parent->first; node != signature; node = node->next)
        if (covers_all(signature) || node->next == signature)
            tree_write(&part, node);
    const struct bytes bytes = arena_copy(arena, buf_bytes(&part));
    buf_free(&part);
    return bytes;
}

static bool renew(const struct signer *signer, struct tree *signature, struct error *error)
{
    struct certs_context *crypto = signer->faults->keys->crypto;
    const struct bytes before = covers_all(signature) ? signature->all_previous : signature->previous;
    const struct bytes now = signed_part(signer->arena, signature);
    const bool empty = signature->content.len == 0;
    if (!empty && !signer->unchained && (signature->changed || bytes_equal(before, now)))
        return true;
    struct buf keys = keys_for(signer, signature);
    struct certs_key key;
    struct bytes suffix = BYTES_NONE;
    bool found = false;
    for (size_t i = 0; !found && (suffix = suffix_at(signer, signature, i)).data; i++) {
        for (size_t at = 0; !found && at < keys.len; at += sizeof(key)) {
            memcpy(&key, keys.data + at, sizeof(key));
            found = empty || certs_verify(crypto, &key.public_key, CERTS_MESSAGE(before, suffix),
                                          signature->content, NULL);
        }
    }
    buf_free(&keys);
    if (!found)
        return error_set(error, "no key at hand made %s, so it cannot be signed again",
                         signature->field->name);
    uint8_t *fresh = ARENA_ARRAY(signer->arena, uint8_t, CERTS_SIGNATURE_LEN);
    if (!certs_sign(crypto, &key, CERTS_MESSAGE(now, signer->unchained ? BYTES_EMPTY : suffix), fresh, error))
        return false;
    tree_set_content(signer->arena, signature, (struct bytes){fresh, CERTS_SIGNATURE_LEN});
    return true;
}

static struct bytes content_named(const struct tree *message, const char *name)
{
    const struct tree *node = tree_find(message, name);
    struct tlv_reader reader = tlv_reader_of(node ? node->whole : BYTES_EMPTY);
    struct tlv as_read;
    return tlv_read(&reader, &as_read, NULL) ? as_read.value : BYTES_EMPTY;
}

/* In reading order, a signature inside a signed part comes before the one over that part. */
bool signing_renew(const struct faults *faults, struct arena *arena, struct tree *message, int64_t token,
                   struct error *error)
{
    const struct signer signer = {
        faults, arena, token, content_named(message, "eidValue"), content_named(message, "eimId"), false};
    for (struct tree *node = message; node; node = tree_walk(message, node))
        if (node->tag == TAG_SIGNATURE && node->field && node->parent && !renew(&signer, node, error))
            return false;
    return true;
}

bool signing_unchain(const struct faults *faults, struct arena *arena, const struct tree *message,
                     struct tree *signature, struct error *error)
{
    const struct signer signer = {faults, arena, .eim_id = content_named(message, "eimId"),
                                  .unchained = true};
    return renew(&signer, signature, error);
}
