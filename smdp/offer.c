/* AuthenticateClient at the SM-DP+ (SGP.22 3.1.3, 5.6.3): which order it is, and whether the eUICC may have
 * it. */
#include <inttypes.h>

#include "smdp/functions.h"

enum {
    TAG_FREE_NVM = 0x82, /* in extCardResource (TS 102 226 8.2.1.7.2) */
};

/* A matching ID may be used again once its order is over. By EID, an order that waits to be downloaded comes
 * before one whose result is awaited, and the rest serve only to say why there is none. */
static struct smdp_order_record *find_order(struct smdp_exchange *exchange, struct bytes matching_id)
{
    struct smdp_task *task = exchange->task;
    const struct bytes eid = exchange->session->eid;
    if (matching_id.len == 0) {
        struct smdp_order_record *order =
            smdp_find(task, &smdp_orders,
                      "INDEXED BY orders_by_eid WHERE eid = ?1 AND state IN (?2, ?3, ?4, ?5)"
                      " ORDER BY state = ?5, state = ?4, state, matching_id IS NOT NULL, id",
                      STORE_VALUES(STORE_BLOB(eid), STORE_INT(SMDP_RELEASED), STORE_INT(SMDP_DOWNLOADED),
                                   STORE_INT(SMDP_AVAILABLE), STORE_INT(SMDP_EXPIRED)));
        if (!order)
            smdp_deny(exchange, ES9_EID_REFUSED, "no order is waiting for EID %s", eid_text(eid).text);
        return order;
    }
    struct smdp_order_record *order =
        smdp_find(task, &smdp_orders, "WHERE matching_id = ?1 ORDER BY id DESC",
                  STORE_VALUES((struct store_value){.kind = STORE_KIND_TEXT, .bytes = matching_id}));
    if (!order)
        smdp_deny(exchange, ES9_MATCHING_ID_REFUSED, "no order has that matching ID");
    else if (order->eid.data && !bytes_equal(order->eid, eid))
        smdp_deny(exchange, ES9_EID_REFUSED, "order %" PRId64 " is not for EID %s", order->id,
                  eid_text(eid).text);
    else
        return order;
    return NULL;
}

bool smdp_check_downloadable(struct smdp_exchange *exchange, const struct smdp_order_record *order,
                             enum es9_code otherwise)
{
    const bool overdue =
        smdp_order_is_open(order) && order->expires_at && order->expires_at <= exchange->task->now;
    if (order->state == SMDP_EXPIRED || overdue)
        return SMDP_DENY(exchange, ES9_ORDER_EXPIRED, "order %" PRId64 " has expired", order->id);
    if (order->state == SMDP_AVAILABLE)
        return SMDP_DENY(exchange, ES9_NOT_RELEASED, "order %" PRId64 " is not released", order->id);
    return smdp_order_is_open(order) ||
           SMDP_DENY(exchange, otherwise, "order %" PRId64 " is over: its state is %s", order->id,
                     smdp_state_name(order));
}

static bool count_attempt(struct smdp_exchange *exchange, struct smdp_order_record *order)
{
    if (order->attempts++ < order->max_attempts)
        return true;
    smdp_deny(exchange, ES9_TOO_MANY_ATTEMPTS, "all %" PRId64 " download attempts are used",
              order->max_attempts);
    smdp_finish_order(exchange->task, order, SMDP_ERROR, exchange->refusal.status.message);
    return false;
}

static bool takes_version(const struct sgp22_euicc_info2 *info, int64_t major)
{
    bool takes = info->profile_version.data[0] >= major;
    for (size_t i = 0; info->additional_euicc_profile_package_versions &&
                       i < info->additional_euicc_profile_package_versions->count;
         i++)
        takes = takes || info->additional_euicc_profile_package_versions->items[i].data[0] >= major;
    return takes;
}

/* An eUICC that does not say has room. */
static uint64_t free_memory(const struct sgp22_euicc_info2 *info)
{
    const struct bytes number = tlv_find(info->ext_card_resource, TAG_FREE_NVM);
    if (number.len == 0 || number.len > sizeof(uint64_t))
        return UINT64_MAX;
    uint64_t value = 0;
    for (size_t i = 0; i < number.len; i++)
        value = value << 8 | number.data[i];
    return value;
}

static bool check_eligibility(struct smdp_exchange *exchange, const struct smdp_order_record *order,
                              const struct sgp32_store_metadata_request *metadata,
                              const struct sgp22_euicc_info2 *info)
{
    const struct smdp_profile *profile = smdp_require_profile(exchange->task, order->profile);
    struct saip_survey survey;
    if (!profile || !smdp_survey(exchange->task, profile, &survey))
        return false;
    if (!takes_version(info, survey.major_version))
        return SMDP_DENY(exchange, ES9_NO_ELIGIBLE_PROFILE,
                         "the eUICC takes no profile package of version %" PRId64, survey.major_version);
    if (metadata->profile_class.value == SGP22_PROFILE_CLASS_TEST &&
        !(info->rsp_capability & SGP22_RSP_CAPABILITY_TEST_PROFILE_SUPPORT))
        return SMDP_DENY(exchange, ES9_NO_ELIGIBLE_PROFILE, "the eUICC takes no test profile");
    return free_memory(info) >= profile->package.len ||
           SMDP_DENY(exchange, ES9_INSUFFICIENT_MEMORY,
                     "the eUICC has %" PRIu64 " bytes free, and the package has %zu", free_memory(info),
                     profile->package.len);
}

/* Keeps the answer in the session. */
static bool make_answer(struct smdp_exchange *exchange, const struct smdp_order_record *order,
                        const struct sgp32_store_metadata_request *metadata)
{
    struct arena *arena = exchange->task->arena;
    struct smdp_session *session = exchange->session;
    const struct smdp_signer *signer = smdp_signer_under(exchange->task, session->server_ci);
    if (!signer)
        return SMDP_DENY(exchange, ES9_TRANSACTION_UNKNOWN,
                         "the server's certificates have changed meanwhile");
    struct smdp_draft draft = {.identity = signer->pb, .metadata = metadata, .order_id = (uint64_t)order->id};
    smdp_show_draft(exchange, SMDP_STEP_AUTHENTICATE, &draft);

    const struct sgp22_smdp_signed2 signed2 = {.transaction_id = session->transaction_id,
                                               .cc_required_flag = order->code_hash.data != NULL,
                                               .bpp_euicc_otpk = order->euicc_otpk};
    struct sgp22_authenticate_client_ok ok = {
        .transaction_id = session->transaction_id,
        .profile_meta_data = smdp_seal(exchange, &sgp32_store_metadata_request_type, draft.metadata,
                                       &sgp22_store_metadata_request_type),
        .smdp_signed2 = SMDP_SEAL(exchange, sgp22_smdp_signed2, &signed2),
        .smdp_certificate = draft.identity.certificate};
    if (!ok.profile_meta_data || !ok.smdp_signed2)
        return false;
    const struct certs_key *key = &draft.identity.key;
    ok.smdp_signature2 = smdp_sign(
        exchange, key,
        CERTS_MESSAGE(ok.smdp_signed2->der.tlv, smdp_object(arena, SMDP_TAG_SIGNATURE, session->proof)));
    const struct sgp22_authenticate_client_ok *sealed =
        ok.smdp_signature2.data ? SMDP_SEAL(exchange, sgp22_authenticate_client_ok, &ok) : NULL;
    if (!sealed)
        return false;
    session->order_id = order->id;
    session->answer = sealed->der.tlv;
    if (!certs_public_key_equal(&key->public_key, &signer->pb.key.public_key))
        session->other_key = smdp_pack_key(arena, key->public_key.curve, BYTES_OF(key->scalar));
    return true;
}

static bool offer(struct smdp_exchange *exchange, const struct sgp22_euicc_info2 *info,
                  struct bytes matching_id)
{
    struct smdp_task *task = exchange->task;
    struct smdp_order_record *order = find_order(exchange, matching_id);
    if (!order)
        return false;
    const bool exhausted = order->state == SMDP_ERROR && order->attempts > order->max_attempts;
    if (!smdp_check_downloadable(exchange, order,
                                 exhausted ? ES9_TOO_MANY_ATTEMPTS : ES9_MATCHING_ID_REFUSED))
        return false;
    const struct sgp32_store_metadata_request *metadata =
        smdp_order_metadata(task, order, exchange->session->address);
    if (!metadata)
        return false;
    if ((order->flags & SMDP_CHECK_ELIGIBILITY) && !check_eligibility(exchange, order, metadata, info)) {
        smdp_postpone_order(task, order, exchange->refusal.status.message);
        return false;
    }
    if (!count_attempt(exchange, order) || !make_answer(exchange, order, metadata))
        return false;
    smdp_save(task, &smdp_orders, order);
    task->subject = exchange->session->eid;
    SMDP_STATE(task, "order-offered", "order %" PRId64 " to EID %s, attempt %" PRId64, order->id,
               eid_text(exchange->session->eid).text, order->attempts);
    return true;
}

bool smdp_offer_profile(struct smdp_exchange *exchange, const struct sgp22_authenticate_response_ok *proof,
                        struct bytes matching_id)
{
    struct smdp_task *task = exchange->task;
    if (!exchange->session->answer.data && !offer(exchange, proof->euicc_signed1->euicc_info2, matching_id))
        return false;
    const struct sgp22_authenticate_client_ok *ok =
        SMDP_STORED(task, sgp22_authenticate_client_ok, exchange->session->answer);
    exchange->response->authenticate_client_response_es9 =
        ARENA_VALUE(task->arena, struct sgp22_authenticate_client_response_es9, .authenticate_client_ok = ok);
    return ok != NULL;
}
