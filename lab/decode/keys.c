/* The keys and association tokens that are known, and what they make of a signature. */
#include <inttypes.h>

#include "lab/decode/decoder.h"

enum {
    MAX_KEY_FILE = 1 << 20,
    MAX_TRIED = 16, /* keys of one signer on one card, and tokens */
};

struct key {
    struct key *next;
    struct certs_public_key key;
    enum signer signer;
    const char *path; /* NULL if the input carried it */
    size_t card;
    struct bytes eim_id;
    struct bytes der;
};

struct token {
    struct token *next;
    size_t card;
    struct bytes eim_id;
    int64_t value;
};

struct keyring {
    struct certs_context *context;
    struct key *given, *carried;
    struct token *tokens;
};

static bool parse_key(struct bytes der, struct certs_public_key *key, struct error *error)
{
    return certs_public_key_from_spki(der, key, NULL) || certs_public_key_from_certificate(der, key, error);
}

static bool add_given(struct decoder *decoder, const char *path, struct bytes der, struct error *error)
{
    struct key *key = ARENA_VALUE(&decoder->arena, struct key, .next = decoder->keyring->given, .path = path,
                                  .signer = certificate_signer(der));
    decoder->keyring->given = key;
    return parse_key(der, &key->key, error);
}

/* A PEM file may hold a whole chain. */
static bool load_file(struct decoder *decoder, const char *path, struct bytes content, struct error *error)
{
    struct buf text = {0};
    struct buf der = {0};
    struct bytes label = BYTES_EMPTY;
    bool ok = true;
    if (!text_decode(content, &text, NULL) || !text_after(buf_bytes(&text), "-----BEGIN ").data) {
        ok = add_given(decoder, path, content, error);
        label = BYTES_NONE;
    }
    for (size_t offset = 0; ok && label.data; buf_clear(&der))
        ok = pem_read(buf_bytes(&text), &offset, &label, &der, error) &&
             (!label.data || add_given(decoder, path, buf_bytes(&der), error));
    buf_free(&text);
    buf_free(&der);
    return ok || error_wrap(error, "--cert %s", path);
}

bool keys_load(struct decoder *decoder, struct error *error)
{
    struct buf content = {0};
    bool ok = true;
    decoder->keyring = ARENA_NEW(&decoder->arena, struct keyring);
    for (size_t i = 0; ok && i < decoder->options->certificate_count; i++) {
        const char *path = decoder->options->certificates[i];
        buf_clear(&content);
        ok = file_read(path, MAX_KEY_FILE, &content, error) &&
             load_file(decoder, path, buf_bytes(&content), error);
    }
    buf_free(&content);
    return ok;
}

void keys_free(struct decoder *decoder)
{
    if (decoder->keyring->context)
        certs_context_free(decoder->keyring->context);
}

static bool is_for(const struct decoder *decoder, const struct key *key, enum signer signer,
                   struct bytes eim_id)
{
    return key->card == decoder->card && key->signer == signer &&
           (signer != SIGNER_EIM || bytes_equal(key->eim_id, eim_id));
}

void keys_learn(struct decoder *decoder, enum signer signer, struct bytes eim_id, struct bytes der)
{
    struct key key = {.next = decoder->keyring->carried, .signer = signer, .card = decoder->card};
    size_t count = 0;
    for (const struct key *known = key.next; known; known = known->next)
        if (is_for(decoder, known, signer, eim_id) && (bytes_equal(known->der, der) || ++count == MAX_TRIED))
            return;
    if (!parse_key(der, &key.key, NULL))
        return;
    key.eim_id = arena_copy(&decoder->arena, eim_id);
    key.der = arena_copy(&decoder->arena, der);
    decoder->keyring->carried = arena_dup(&decoder->arena, &key, sizeof key);
}

void keys_learn_token(struct decoder *decoder, struct bytes eim_id, int64_t token)
{
    struct keyring *keyring = decoder->keyring;
    for (const struct token *known = keyring->tokens; known; known = known->next)
        if (known->card == decoder->card && known->value == token && bytes_equal(known->eim_id, eim_id))
            return;
    keyring->tokens = ARENA_VALUE(&decoder->arena, struct token, keyring->tokens, decoder->card,
                                  arena_copy(&decoder->arena, eim_id), token);
}

struct attempt {
    const struct signed_claim *claim;
    int64_t tokens[MAX_TRIED + 1];
    size_t token_count; /* 1 if the signature covers none */
    int64_t token;      /* the last that was tried */
    struct error error;
};

static void gather_tokens(const struct decoder *decoder, struct attempt *attempt)
{
    const struct bytes eim_id = attempt->claim->eim_id;
    const struct der_int given = decoder->options->token;
    bool stated = false;
    for (const struct token *token = decoder->keyring->tokens; token && eim_id.data && !given.present;
         token = token->next) {
        if (token->card != decoder->card || attempt->token_count == MAX_TRIED ||
            (token->eim_id.data && !bytes_equal(token->eim_id, eim_id)))
            continue;
        attempt->tokens[attempt->token_count++] = token->value;
        stated = stated || token->eim_id.data;
    }
    if (!stated)
        attempt->tokens[attempt->token_count++] = given.value;
}

static bool holds(struct decoder *decoder, const struct certs_public_key *key, struct attempt *attempt)
{
    const struct signed_claim *claim = attempt->claim;
    struct arena arena = {0};
    bool ok = false;
    if (!decoder->keyring->context)
        decoder->keyring->context = certs_context_new();
    for (size_t i = 0; !ok && i < attempt->token_count; i++) {
        attempt->token = attempt->tokens[i];
        const struct bytes object =
            claim->eim_id.data ? sgp32_signed_data(&arena, claim->object, attempt->token) : claim->object;
        ok = certs_verify(decoder->keyring->context, key, CERTS_MESSAGE(object, claim->suffix),
                          claim->signature, &attempt->error);
    }
    arena_free(&arena);
    return ok;
}

/* Whether a signature that a given key refutes is bad. A key whose certificate names no role may be anybody's
 * in a single message; in a log it is the eIM's, unless it is seen to sign for another. An eIM has no role of
 * its own, and may state that of profile binding. */
static bool speaks_for(const struct decoder *decoder, const struct key *key, const struct signed_claim *claim)
{
    if (key->signer != SIGNER_UNKNOWN)
        return key->signer == claim->signer ||
               (!decoder->unit && claim->signer == SIGNER_EIM && key->signer == SIGNER_BINDING);
    return claim->signer == SIGNER_EIM || (!decoder->unit && !claim->certificate.data);
}

static enum verdict judge_by_given(struct decoder *decoder, struct attempt *attempt, const char **source)
{
    enum verdict verdict = VERDICT_UNCHECKED;
    for (struct key *key = decoder->keyring->given; key; key = key->next) {
        if (decoder->learning && key->signer != SIGNER_UNKNOWN)
            continue;
        if (holds(decoder, &key->key, attempt)) {
            *source = key->path;
            key->signer = key->signer == SIGNER_UNKNOWN ? attempt->claim->signer : key->signer;
            return VERDICT_HOLDS;
        }
        if (speaks_for(decoder, key, attempt->claim)) {
            *source = verdict == VERDICT_BAD ? "the given keys" : key->path;
            verdict = VERDICT_BAD;
        }
    }
    return verdict;
}

static enum verdict judge_by_carried(struct decoder *decoder, struct attempt *attempt, const char **source)
{
    const struct signed_claim *claim = attempt->claim;
    struct certs_public_key own;
    if (claim->certificate.data) {
        *source = "the certificate in the message";
        if (!parse_key(claim->certificate, &own, &attempt->error))
            return VERDICT_BAD;
        return holds(decoder, &own, attempt) ? VERDICT_HOLDS : VERDICT_BAD;
    }
    enum verdict verdict = VERDICT_UNCHECKED;
    *source = "a key from elsewhere in the input";
    for (const struct key *key = decoder->keyring->carried; key && verdict != VERDICT_HOLDS; key = key->next)
        if (is_for(decoder, key, claim->signer, claim->eim_id))
            verdict = holds(decoder, &key->key, attempt) ? VERDICT_HOLDS : VERDICT_BAD;
    return verdict;
}

enum verdict keys_judge(struct decoder *decoder, const struct signed_claim *claim, struct buf *why)
{
    static const char *const owners[] = {[SIGNER_EUICC] = "the eUICC's",
                                         [SIGNER_SERVER] = "the server's",
                                         [SIGNER_BINDING] = "the SM-DP+'s profile binding",
                                         [SIGNER_EIM] = "the eIM's"};
    struct attempt attempt = {.claim = claim};
    const char *source = NULL;
    gather_tokens(decoder, &attempt);
    enum verdict verdict = judge_by_given(decoder, &attempt, &source);
    /* The key of an eIM that the input names overrules a given one, which may be another eIM's. */
    if (!decoder->learning &&
        (verdict == VERDICT_UNCHECKED || (verdict == VERDICT_BAD && claim->signer == SIGNER_EIM))) {
        const char *carried_source;
        const enum verdict carried = judge_by_carried(decoder, &attempt, &carried_source);
        if (carried != VERDICT_UNCHECKED) {
            verdict = carried;
            source = carried_source;
        }
    }
    if (verdict == VERDICT_UNCHECKED) {
        buf_printf(why, "give %s certificate with --cert", owners[claim->signer]);
        return verdict;
    }
    buf_printf(why, "with %s", source);
    if (claim->eim_id.data)
        buf_printf(why, " and association token %" PRId64, attempt.token);
    if (verdict == VERDICT_BAD)
        buf_printf(why, ": %s", attempt.error.text);
    if (verdict == VERDICT_BAD && claim->eim_id.data && !decoder->options->token.present)
        buf_add_text(why, "; --token gives another token");
    return verdict;
}

enum verdict keys_judge_certificate(const struct decoder *decoder, struct bytes certificate,
                                    enum signer issuer, struct bytes eum, struct buf *why)
{
    enum verdict verdict = VERDICT_UNCHECKED;
    bool has_ci = false;
    for (const struct key *key = decoder->keyring->given; key; key = key->next) {
        has_ci = has_ci || key->signer == SIGNER_CI;
        if (key->signer != issuer)
            continue;
        if (certificate_is_signed_by(certificate, &key->key)) {
            buf_printf(why, "with %s", key->path);
            return VERDICT_HOLDS;
        }
        verdict = VERDICT_BAD;
    }
    if (verdict == VERDICT_BAD) {
        buf_printf(why, "with every %s certificate that was given", issuer == SIGNER_CI ? "CI" : "EUM");
    } else if (has_ci && eum.data) {
        struct certs_public_key key;
        buf_add_text(why, "with the EUM certificate in the message");
        verdict = parse_key(eum, &key, NULL) && certificate_is_signed_by(certificate, &key) ? VERDICT_HOLDS
                                                                                            : VERDICT_BAD;
    }
    return verdict;
}
