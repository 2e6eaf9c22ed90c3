/* GetBoundProfilePackage (SGP.22 5.6.2). */
#include <inttypes.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>
#include <string.h>

#include "smdp/bound_package.h"

#define HOST_ID "eimlab"

/* What an order keeps of its last binding, so that the same one-time key gets the same package. */
struct secrets {
    uint8_t scalar[CERTS_SCALAR_LEN];
    struct smdp_protection_keys protection_keys;
};

/* hashCc is SHA-256(SHA-256(code) || transactionId), and only the inner hash is stored. */
static bool is_right_code(struct arena *arena, const struct smdp_order_record *order,
                          const struct sgp22_euicc_signed2 *signed2)
{
    struct buf input = {0};
    buf_add(&input, order->code_hash);
    buf_add(&input, signed2->transaction_id);
    const uint8_t *expected =
        mem_required(SHA256(input.data, input.len, arena_alloc(arena, SHA256_DIGEST_LENGTH, 1)));
    buf_free(&input);
    return CRYPTO_memcmp(expected, signed2->hash_cc.data, SHA256_DIGEST_LENGTH) == 0;
}

static bool check_confirmation(struct smdp_exchange *exchange, struct smdp_order_record *order,
                               const struct sgp22_euicc_signed2 *signed2)
{
    struct smdp_task *task = exchange->task;
    if (!order->code_hash.data || (signed2->hash_cc.data && is_right_code(task->arena, order, signed2)))
        return true;
    if (!signed2->hash_cc.data) {
        smdp_postpone_order(task, order, "the confirmation code is missing");
        return SMDP_DENY(exchange, ES9_CONFIRMATION_MISSING, "%s", order->reason);
    }
    /* A request that is sent again is not another guess. */
    order->wrong_codes += !bytes_equal(exchange->session->refused, signed2->hash_cc);
    exchange->session->refused = signed2->hash_cc;
    const char *reason =
        arena_printf(task->arena, "the confirmation code is wrong (try %" PRId64 " of %" PRId64 ")",
                     order->wrong_codes, order->max_wrong_codes);
    if (order->wrong_codes < order->max_wrong_codes) {
        smdp_postpone_order(task, order, reason);
        return SMDP_DENY(exchange, ES9_CONFIRMATION_REFUSED, "%s", reason);
    }
    smdp_finish_order(task, order, SMDP_ERROR, reason);
    return SMDP_DENY(exchange, ES9_CONFIRMATION_RETRIES_EXCEEDED, "%s", reason);
}

static bool check_order(struct smdp_exchange *exchange, struct smdp_order_record *order,
                        const struct sgp22_euicc_signed2 *signed2)
{
    const bool locked = order->wrong_codes >= order->max_wrong_codes;
    if (!smdp_check_downloadable(exchange, order,
                                 locked ? ES9_CONFIRMATION_RETRIES_EXCEEDED : ES9_REBINDING_REFUSED))
        return false;
    if (order->eid.data && !bytes_equal(order->eid, exchange->session->eid))
        return SMDP_DENY(exchange, ES9_REBINDING_REFUSED, "order %" PRId64 " has been bound to another eUICC",
                         order->id);
    if (!check_confirmation(exchange, order, signed2))
        return false;
    if (!order->euicc_otpk.data || (order->flags & SMDP_REBINDING) ||
        bytes_equal(order->euicc_otpk, signed2->euicc_otpk))
        return true;
    smdp_finish_order(exchange->task, order, SMDP_ERROR,
                      "it is bound to another one-time key, and allows no rebinding");
    return SMDP_DENY(exchange, ES9_REBINDING_REFUSED, "order %" PRId64 ": %s", order->id, order->reason);
}

static bool find_identity(struct smdp_exchange *exchange, const struct sgp22_authenticate_client_ok *offer,
                          struct certs_identity *identity)
{
    const struct bytes other = exchange->session->other_key;
    const struct smdp_signer *signer = smdp_signer_under(exchange->task, exchange->session->server_ci);
    identity->certificate = offer->smdp_certificate;
    if (other.len && other.data[0] < CERTS_CURVE_COUNT &&
        certs_key_from_scalar(other.data[0], bytes_from(other, 1), &identity->key, NULL))
        return true;
    if (!signer)
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN,
                         "the server's certificates have changed meanwhile");
    identity->key = signer->pb.key;
    return true;
}

/* The one-time keys are on the curve of the DPpb certificate. */
static void choose_secrets(struct smdp_order_record *order, struct bytes euicc_otpk, struct smdp_draft *draft)
{
    const enum certs_curve curve = draft->identity.key.public_key.curve;
    struct secrets *secrets = ARENA_NEW(draft->arena, struct secrets);
    if (bytes_equal(order->euicc_otpk, euicc_otpk) && order->secrets.len == sizeof(*secrets))
        memcpy(secrets, order->secrets.data, sizeof(*secrets));
    if (!certs_key_from_scalar(curve, BYTES_OF(secrets->scalar), &draft->one_time_key, NULL)) {
        draft->one_time_key = certs_key_generate(curve);
        memcpy(secrets, smdp_secret(draft->arena, sizeof(*secrets)).data, sizeof(*secrets));
        memcpy(secrets->scalar, draft->one_time_key.scalar, sizeof(secrets->scalar));
    }
    draft->protection_keys = secrets->protection_keys;
    order->euicc_otpk = euicc_otpk;
    order->secrets = (struct bytes){(const uint8_t *)secrets, sizeof(*secrets)};
}

static void record_download(struct smdp_task *task, const struct smdp_session *session,
                            struct smdp_order_record *order, size_t len)
{
    struct smdp_binding binding = {0, session->transaction_id, order->id, session->euicc_key, session->oid};
    if (!smdp_find(task, &smdp_bindings, "WHERE transaction_id = ?1",
                   STORE_VALUES(STORE_BLOB(session->transaction_id))))
        smdp_save(task, &smdp_bindings, &binding);
    order->state = SMDP_DOWNLOADED;
    order->reason = NULL;
    order->result = BYTES_NONE;
    order->eid = session->eid;
    order->transaction_id = session->transaction_id;
    order->downloaded_at = task->now;
    smdp_save(task, &smdp_orders, order);
    task->subject = session->eid;
    SMDP_STATE(task, "order-downloaded", "order %" PRId64 ": %zu bytes for EID %s", order->id, len,
               eid_text(order->eid).text);
}

static bool deliver(struct smdp_exchange *exchange, struct smdp_order_record *order,
                    const struct sgp22_authenticate_client_ok *offer, struct bytes euicc_otpk)
{
    struct smdp_task *task = exchange->task;
    struct smdp_draft draft = {.arena = task->arena,
                               .order_id = (uint64_t)order->id,
                               .metadata = smdp_order_metadata(task, order, exchange->session->address),
                               .package = smdp_order_package(task, order),
                               .host_id = bytes_of_text(HOST_ID),
                               .replace_session_keys = order->flags & SMDP_REPLACE_KEYS};
    if (!draft.metadata || !draft.package.data || !find_identity(exchange, offer, &draft.identity))
        return false;
    choose_secrets(order, euicc_otpk, &draft);
    smdp_show_draft(exchange, SMDP_STEP_BIND, &draft);
    draft.package = smdp_bind(exchange, &draft, euicc_otpk);
    if (!draft.package.data)
        return false;
    smdp_show_draft(exchange, SMDP_STEP_BOUND, &draft);

    const struct sgp22_bound_profile_package *package =
        DER_DECODE(sgp22_bound_profile_package, task->arena, draft.package, NULL);
    if (!package) { /* the lab has damaged it, and it is sent as it is */
        struct sgp22_bound_profile_package *opaque =
            ARENA_NEW(task->arena, struct sgp22_bound_profile_package);
        opaque->der = (struct der_source){.self = opaque, .tlv = draft.package};
        package = opaque;
    }
    record_download(task, exchange->session, order, draft.package.len);
    exchange->response->get_bound_profile_package_response = ARENA_VALUE(
        task->arena, struct sgp22_get_bound_profile_package_response,
        .get_bound_profile_package_ok = ARENA_VALUE(task->arena, struct sgp22_get_bound_profile_package_ok,
                                                    .transaction_id = exchange->session->transaction_id,
                                                    .bound_profile_package = package));
    return true;
}

bool smdp_get_bound_profile_package(struct smdp_exchange *exchange,
                                    const struct sgp22_get_bound_profile_package_request *request)
{
    struct smdp_task *task = exchange->task;
    const struct sgp22_prepare_download_response *response = request->prepare_download_response;
    const struct sgp22_prepare_download_response_ok *proof = response->download_response_ok;
    if (!smdp_join_session(exchange, request->transaction_id))
        return false;
    const struct smdp_session *session = exchange->session;
    struct smdp_order_record *order = smdp_find_order(task, session->order_id);
    if (!order || session->stage != SMDP_STAGE_AUTHENTICATED || session->eid.len != EID_LEN)
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN, "no profile is on offer in this transaction");
    if (response->download_response_error) {
        smdp_deny(exchange, ES9_EUICC_ERROR, "the eUICC answered PrepareDownload with %s",
                  SMDP_NAME_OF(task->arena, sgp22_prepare_download_response_error,
                               response->download_response_error, download_error_code));
        if (smdp_order_is_open(order))
            smdp_postpone_order(task, order, exchange->refusal.status.message);
        return false;
    }
    if (!proof)
        return SMDP_DENY(exchange, ES9_INVALID_REQUEST,
                         "prepareDownloadResponse has an alternative that SGP.22 does not define");

    const struct sgp22_authenticate_client_ok *offer =
        SMDP_STORED(task, sgp22_authenticate_client_ok, session->answer);
    const struct sgp22_euicc_signed2 *signed2 = proof->euicc_signed2;
    return offer &&
           smdp_verify(exchange, session->euicc_key, "euiccSignature2",
                       CERTS_MESSAGE(signed2->der.tlv,
                                     smdp_object(task->arena, SMDP_TAG_SIGNATURE, offer->smdp_signature2)),
                       proof->euicc_signature2) &&
           smdp_check_transaction(exchange, signed2->transaction_id) &&
           check_order(exchange, order, signed2) && deliver(exchange, order, offer, signed2->euicc_otpk);
}
