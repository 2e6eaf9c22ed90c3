/* InitiateAuthentication (SGP.22 5.6.1, 5.8.1). */
#include <string.h>

#include "smdp/functions.h"

enum {
    TRANSACTION_ID_LEN = 16,
    CHALLENGE_LEN = 16,
    OLDEST_MAJOR_VERSION = 2, /* a later eUICC speaks version 2 to a server of that version */
};

static const struct refusals {
    enum es9_code address;
    enum es9_code signing_ci;
    enum es9_code version;
    enum es9_code certificate;
} refusals[SMDP_ROLE_COUNT] = {
    [SMDP_ROLE_DP] = {ES9_ADDRESS_REFUSED, ES9_SIGNING_CI_UNSUPPORTED, ES9_VERSION_UNSUPPORTED,
                      ES9_NO_SERVER_CERTIFICATE},
    [SMDP_ROLE_DS] = {ES11_ADDRESS_REFUSED, ES11_SIGNING_CI_UNSUPPORTED, ES11_VERSION_UNSUPPORTED,
                      ES11_NO_SERVER_CERTIFICATE},
};

static bool check_address(struct smdp_exchange *exchange, struct bytes called)
{
    const struct smdp_task *task = exchange->task;
    const struct smdp_addresses *own =
        task->role == SMDP_ROLE_DP ? &task->smdp->config.dp : &task->smdp->config.ds;
    bool known = server_address_equal(called, bytes_of_text(own->address));
    for (size_t i = 0; i < own->aliases.count; i++)
        known = known || server_address_equal(called, bytes_of_text(own->aliases.names[i]));
    return known ||
           SMDP_DENY(exchange, refusals[task->role].address, "this server is %s, not \"%s\"", own->address,
                     arena_text(task->arena, text_truncate(called, ACTIVATION_CODE_MAX_LEN)));
}

static bool is_trusted(const struct certs_trust *trust, struct bytes ci_key_id)
{
    for (size_t i = 0; i < certs_trust_count(trust); i++)
        if (bytes_equal(certs_trust_key_id(trust, i), ci_key_id))
            return true;
    return false;
}

/* The eUICC lists its CIs by preference. One CI for both sides comes first, since that keeps to one curve. */
static const struct smdp_signer *choose_cis(struct smdp_exchange *exchange,
                                            const struct sgp22_euicc_info1 *info, struct bytes *euicc_ci)
{
    const struct smdp_task *task = exchange->task;
    const struct smdp_signer *signer = NULL;
    *euicc_ci = BYTES_NONE;
    for (size_t i = 0; i < info->euicc_ci_pk_id_list_for_signing->count; i++) {
        const struct bytes signing = info->euicc_ci_pk_id_list_for_signing->items[i];
        if (!is_trusted(task->smdp->config.trust, signing))
            continue;
        *euicc_ci = euicc_ci->data ? *euicc_ci : signing;
        for (size_t j = 0; j < info->euicc_ci_pk_id_list_for_verification->count; j++) {
            const struct smdp_signer *candidate =
                smdp_signer_under(task, info->euicc_ci_pk_id_list_for_verification->items[j]);
            if (candidate && bytes_equal(candidate->ci_key_id, signing)) {
                *euicc_ci = signing;
                return candidate;
            }
            signer = signer ? signer : candidate;
        }
    }
    if (!euicc_ci->data)
        smdp_deny(exchange, refusals[task->role].signing_ci,
                  "the eUICC signs under no CI that this server trusts");
    else if (!signer)
        smdp_deny(exchange, refusals[task->role].certificate,
                  "this server has no certificate under a CI that the eUICC trusts");
    return signer;
}

/* Anyone can start a session, so those that have no order go first. */
static void make_room(struct smdp_task *task)
{
    const uint64_t count = smdp_total(task, STORE_TEXT(smdp_sessions.name));
    const size_t limit = task->smdp->config.max_sessions;
    if (count < limit)
        return;
    store_write(task->store,
                "DELETE FROM sessions WHERE id IN (SELECT id FROM sessions ORDER BY order_id > 0, expires_at "
                "LIMIT ?1)",
                STORE_VALUES(STORE_INT(count - limit + 1)));
    SMDP_STATE(task, "session-dropped", "%zu sessions are open, so the stalest made room", limit);
}

static bool is_in_use(struct smdp_task *task, struct bytes transaction_id)
{
    const struct store_values id = STORE_VALUES(STORE_BLOB(transaction_id));
    return smdp_find(task, &smdp_sessions, "WHERE transaction_id = ?1", id) ||
           smdp_find(task, &smdp_bindings, "WHERE transaction_id = ?1", id);
}

/* A seeded generator starts again with the process, and the store does not. */
static struct bytes new_transaction_id(struct smdp_task *task)
{
    uint8_t *id = arena_alloc(task->arena, TRANSACTION_ID_LEN, 1);
    do
        rng_fill(&task->smdp->config.rng, id, TRANSACTION_ID_LEN);
    while (is_in_use(task, (struct bytes){id, TRANSACTION_ID_LEN}));
    return (struct bytes){id, TRANSACTION_ID_LEN};
}

bool smdp_initiate_authentication(struct smdp_exchange *exchange,
                                  const struct sgp22_initiate_authentication_request *request)
{
    struct smdp_task *task = exchange->task;
    const uint8_t *svn = request->euicc_info1->svn.data;
    if (!check_address(exchange, request->smdp_address))
        return false;
    if (svn[0] < OLDEST_MAJOR_VERSION)
        return SMDP_DENY(exchange, refusals[task->role].version, "the eUICC has SGP.22 version %u.%u.%u",
                         svn[0], svn[1], svn[2]);
    struct bytes euicc_ci;
    const struct smdp_signer *signer = choose_cis(exchange, request->euicc_info1, &euicc_ci);
    if (!signer)
        return false;

    struct smdp_draft draft = {.identity = signer->auth,
                               .transaction_id = new_transaction_id(task),
                               .server_challenge = smdp_secret(task->arena, CHALLENGE_LEN)};
    smdp_show_draft(exchange, SMDP_STEP_INITIATE, &draft);
    if (is_in_use(task, draft.transaction_id))
        return SMDP_DENY(exchange, ES9_EXECUTION_ERROR, "the draft's transactionId is in use");
    const struct sgp22_server_signed1 unsealed = {.transaction_id = draft.transaction_id,
                                                  .euicc_challenge = request->euicc_challenge,
                                                  .server_address = request->smdp_address,
                                                  .server_challenge = draft.server_challenge};
    const struct sgp22_server_signed1 *signed1 = SMDP_SEAL(exchange, sgp22_server_signed1, &unsealed);
    const struct bytes signature =
        signed1 ? smdp_sign(exchange, &draft.identity.key, CERTS_MESSAGE(signed1->der.tlv)) : BYTES_NONE;
    if (!signature.data)
        return false;

    make_room(task);
    exchange->progressed = true;
    exchange->session = ARENA_VALUE(
        task->arena, struct smdp_session, .transaction_id = signed1->transaction_id, .role = task->role,
        .address = arena_text(task->arena, request->smdp_address), .challenge = signed1->server_challenge,
        .server_ci = signer->ci_key_id, .euicc_ci = euicc_ci,
        .oid = certs_certificate_owner(task->arena, draft.identity.certificate, NULL));
    exchange->response->initiate_authentication_response = ARENA_VALUE(
        task->arena, struct sgp22_initiate_authentication_response,
        .initiate_authentication_ok = ARENA_VALUE(
            task->arena, struct sgp22_initiate_authentication_ok_es9,
            .transaction_id = signed1->transaction_id, .server_signed1 = signed1,
            .server_signature1 = signature, .euicc_ci_pk_id_to_be_used = arena_copy(task->arena, euicc_ci),
            .server_certificate = arena_copy(task->arena, draft.identity.certificate)));
    return true;
}
