/* A seeded stream in the place of OpenSSL's random generator, as a built-in provider (provider-rand(7)). */
#include <pthread.h>
#include <string.h>

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/err.h>
#include <openssl/provider.h>
#include <openssl/rand.h>

#include "certs/internal.h"

#define PROVIDER "eimlab"
#define ALGORITHM "EIMLAB-SEEDED"

/* OpenSSL's generator belongs to the process, so this does too. Its primary, public and private instances
 * all read the one stream and keep no state, which is why reseeding leaves no trace of the past. */
static struct {
    pthread_mutex_t lock;
    struct rng rng; /* the system's until `installed` */
    OSSL_PROVIDER *provider;
    bool installed;
} stream = {.lock = PTHREAD_MUTEX_INITIALIZER};

static void set_stream(struct rng rng)
{
    (void)pthread_mutex_lock(&stream.lock);
    stream.rng = rng;
    (void)pthread_mutex_unlock(&stream.lock);
}

static void *new_instance(void *provider, void *parent, const OSSL_DISPATCH *parent_calls)
{
    (void)provider, (void)parent, (void)parent_calls;
    return &stream;
}

static void free_instance(void *instance)
{
    (void)instance;
}

static int instantiate(void *instance, unsigned strength, int resistant, const uint8_t *personal,
                       size_t personal_len, const OSSL_PARAM *params)
{
    (void)instance, (void)strength, (void)resistant, (void)personal, (void)personal_len, (void)params;
    return 1;
}

static int nothing_to_do(void *instance)
{
    (void)instance;
    return 1;
}

static int generate(void *instance, uint8_t *out, size_t len, unsigned strength, int resistant,
                    const uint8_t *extra, size_t extra_len)
{
    (void)instance, (void)strength, (void)resistant, (void)extra, (void)extra_len;
    (void)pthread_mutex_lock(&stream.lock);
    rng_fill(&stream.rng, out, len);
    (void)pthread_mutex_unlock(&stream.lock);
    return 1;
}

static int get_params(void *instance, OSSL_PARAM *params)
{
    static const struct {
        const char *name;
        int value;
    } answers[] = {
        {OSSL_RAND_PARAM_STATE, EVP_RAND_STATE_READY},
        {OSSL_RAND_PARAM_STRENGTH, 256},
        {OSSL_RAND_PARAM_MAX_REQUEST, 1 << 16},
    };
    (void)instance;
    for (size_t i = 0; i < ARRAY_LEN(answers); i++) {
        OSSL_PARAM *param = OSSL_PARAM_locate(params, answers[i].name);
        if (param && !OSSL_PARAM_set_int(param, answers[i].value))
            return 0;
    }
    return 1;
}

static const OSSL_ALGORITHM *query(void *provider, int operation, int *no_cache)
{
    static const OSSL_DISPATCH functions[] = {
        {OSSL_FUNC_RAND_NEWCTX, (void (*)(void))new_instance},
        {OSSL_FUNC_RAND_FREECTX, (void (*)(void))free_instance},
        {OSSL_FUNC_RAND_INSTANTIATE, (void (*)(void))instantiate},
        {OSSL_FUNC_RAND_UNINSTANTIATE, (void (*)(void))nothing_to_do},
        {OSSL_FUNC_RAND_ENABLE_LOCKING, (void (*)(void))nothing_to_do},
        {OSSL_FUNC_RAND_GENERATE, (void (*)(void))generate},
        {OSSL_FUNC_RAND_GET_CTX_PARAMS, (void (*)(void))get_params},
        {0, NULL},
    };
    static const OSSL_ALGORITHM algorithms[] = {{ALGORITHM, "provider=" PROVIDER, functions, NULL}, {0}};
    (void)provider;
    *no_cache = 0;
    return operation == OSSL_OP_RAND ? algorithms : NULL;
}

static int start_provider(const OSSL_CORE_HANDLE *core, const OSSL_DISPATCH *in, const OSSL_DISPATCH **out,
                          void **provider)
{
    static const OSSL_DISPATCH functions[] = {{OSSL_FUNC_PROVIDER_QUERY_OPERATION, (void (*)(void))query},
                                              {0, NULL}};
    (void)core, (void)in;
    *out = functions;
    *provider = &stream;
    return 1;
}

/* The first half of a signature, r, follows from the nonce alone. */
static bool sign_from_start(const struct certs_key *key, const char *message,
                            uint8_t signature[CERTS_SIGNATURE_LEN])
{
    set_stream(rng_seeded(0, "nonce check"));
    return certs_sign(NULL, key, CERTS_MESSAGE(bytes_of_text(message)), signature, NULL);
}

/* A nonce taken straight from a known stream gives the key away. OpenSSL's own ECDSA hashes the key and the
 * message in, but the system may be configured with another provider's. */
static bool nonces_are_safe(void)
{
    const struct certs_key one = certs_key_derive(CERTS_P256, 1, "nonce check");
    const struct certs_key other = certs_key_derive(CERTS_P256, 2, "nonce check");
    uint8_t first[CERTS_SIGNATURE_LEN];
    uint8_t next[CERTS_SIGNATURE_LEN];
    const bool safe = sign_from_start(&one, "a", first) && sign_from_start(&one, "b", next) &&
                      memcmp(first, next, CERTS_SCALAR_LEN) != 0 && sign_from_start(&other, "a", next) &&
                      memcmp(first, next, CERTS_SCALAR_LEN) != 0;
    set_stream((struct rng){0});
    return safe;
}

static bool load(struct error *error)
{
    /* openssl.cnf may name a generator too, and the last word counts. */
    if (OPENSSL_init_crypto(OPENSSL_INIT_LOAD_CONFIG, NULL) != 1)
        return error_set(error, "OpenSSL does not start");
    if (RAND_set_DRBG_type(NULL, ALGORITHM, "provider=" PROVIDER, NULL, NULL) != 1)
        return error_set(error, "OpenSSL has drawn random numbers already");
    certs_require(OSSL_PROVIDER_add_builtin(NULL, PROVIDER, start_provider));
    stream.provider = OSSL_PROVIDER_try_load(NULL, PROVIDER, 1);
    if (!stream.provider || !RAND_get0_private(NULL))
        return error_set(error, "OpenSSL refuses the generator");
    return nonces_are_safe() ||
           error_set(error, "this OpenSSL's ECDSA nonces would give away the signing keys");
}

bool certs_random_install(uint64_t seed, struct error *error)
{
    if (!stream.installed && !load(error)) {
        ERR_clear_error();
        return error_wrap(error, "cannot seed the random generator");
    }
    stream.installed = true;
    certs_random_reseed(seed);
    return true;
}

void certs_random_reseed(uint64_t seed)
{
    if (stream.installed)
        set_stream(rng_seeded(seed, "openssl"));
}
