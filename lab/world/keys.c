#include "lab/world/keys.h"

#include <stdlib.h>

static struct certs_pki *derive_pki(enum certs_curve curve, uint64_t seed, struct error *error)
{
    const struct certs_pki_options options = {
        .curve = curve,
        .seeded = true,
        .seed = seed,
        .validity = {LAB_EPOCH - DAYS(365), LAB_EPOCH + DAYS(36525)},
    };
    return certs_pki_new(&options, error);
}

static bool trust_file(struct lab_keys *keys, const char *path, struct error *error)
{
    struct arena arena = {0};
    const struct bytes certificate = certs_certificate_load(&arena, path, error);
    const bool ok = certificate.data &&
                    (certs_trust_add(keys->trust, certificate, error) || error_wrap(error, "%s", path));
    if (ok) {
        keys->further_cis = mem_resize(keys->further_cis, keys->further_ci_count + 1, sizeof(certificate));
        keys->further_cis[keys->further_ci_count++] = bytes_clone(certificate);
    }
    arena_free(&arena);
    return ok;
}

bool lab_keys_load(struct lab_keys *keys, const struct lab_settings *settings, struct error *error)
{
    *keys = (struct lab_keys){
        .seed = settings->seed,
        .pki = settings->certs_folder ? certs_pki_load(settings->certs_folder, error)
                                      : derive_pki(CERTS_P256, settings->seed, error),
        .trust = certs_trust_new(),
        .crypto = certs_context_new(),
        .images = euicc_images_new(),
    };
    if (!keys->pki || !certs_trust_add(keys->trust, certs_pki_certificate(keys->pki, CERTS_CI), error))
        return false;
    for (size_t i = 0; i < settings->trust_count; i++)
        if (!trust_file(keys, settings->trust_files[i], error))
            return false;
    return true;
}

void lab_keys_free(struct lab_keys *keys)
{
    certs_pki_free(keys->pki);
    certs_pki_free(keys->foreign_pki);
    certs_pki_free(keys->other_curve_pki);
    for (size_t i = 0; i < keys->further_ci_count; i++)
        bytes_free(&keys->further_cis[i]);
    free(keys->further_cis);
    certs_trust_free(keys->trust);
    certs_context_free(keys->crypto);
    euicc_images_free(keys->images);
    *keys = (struct lab_keys){0};
}

struct certs_pki *lab_keys_foreign(struct lab_keys *keys, struct error *error)
{
    if (!keys->foreign_pki)
        keys->foreign_pki = derive_pki(CERTS_P256, ~keys->seed, error);
    return keys->foreign_pki;
}

struct certs_pki *lab_keys_on_curve(struct lab_keys *keys, enum certs_curve curve, struct error *error)
{
    if (certs_pki_key(keys->pki, CERTS_EUM)->public_key.curve == curve)
        return keys->pki;
    if (!keys->other_curve_pki)
        keys->other_curve_pki = derive_pki(curve, keys->seed, error);
    struct certs_pki *pki = keys->other_curve_pki;
    return pki && certs_trust_add(keys->trust, certs_pki_certificate(pki, CERTS_CI), error) ? pki : NULL;
}

const struct bytes *lab_keys_cis(const struct lab_keys *keys, struct arena *arena, size_t *count)
{
    *count = 1 + keys->further_ci_count;
    struct bytes *cis = ARENA_ARRAY(arena, struct bytes, *count);
    for (size_t i = 0; i < *count; i++)
        cis[i] = i ? keys->further_cis[i - 1] : certs_pki_certificate(keys->pki, CERTS_CI);
    return cis;
}

struct eim_config lab_keys_eim_config(const struct lab_keys *keys, const struct clock *clock,
                                      const struct trace *trace)
{
    return (struct eim_config){
        .id = CERTS_EIM_HOST,
        .signing_key = certs_pki_key(keys->pki, CERTS_EIM_SIGN),
        .tls_anchor_certificate = certs_pki_certificate(keys->pki, CERTS_CI),
        .rng = rng_seeded(keys->seed, "eim"),
        .trust = keys->trust,
        .crypto = keys->crypto,
        .clock = clock,
        .trace = trace,
    };
}
