/* LoadCRL (SGP.22 5.7.12). */
#include "euicc/isdr/es10.h"
#include "euicc/isdr/revocations.h"

static uint16_t refuse(struct isdr_call *call, int64_t code)
{
    const struct sgp22_load_crl_response response = {
        .load_crl_response_error = DER_INT(isdr_decline(call, code, call->transaction.error.text))};
    return ISDR_ANSWER(call, sgp22_load_crl_response, &response);
}

uint16_t isdr_load_crl_bad_input(struct isdr_call *call)
{
    return refuse(call, SGP22_LOAD_CRL_RESPONSE_ERROR_INVALID_CRL_FORMAT);
}

uint16_t isdr_load_crl(struct isdr_call *call, const void *request)
{
    const struct sgp22_load_crl_request *asked = request;
    struct euicc_transaction *transaction = &call->transaction;
    const struct euicc_identity *identity = &transaction->card->identity;
    struct certs_crl crl;
    uint64_t missing = 0;
    const enum certs_crl_verdict verdict =
        certs_crl_verify(&transaction->arena, asked->crl, identity->trusted_cis, identity->trusted_ci_count,
                         &crl, &transaction->error);
    if (verdict != CERTS_CRL_VALID)
        return refuse(call, verdict);
    const int64_t code = isdr_take_crl(transaction, &crl, &missing);
    if (code)
        return refuse(call, code);
    euicc_report(transaction, "crl-loaded", "number %s in hex, part %u of %u, with %zu entries",
                 text_hex(&transaction->arena, crl.number), crl.part, crl.part_count, crl.serial_count);

    int64_t numbers[CERTS_CRL_MAX_PARTS];
    struct sgp22_load_crl_response_ok_missing_parts parts = {.items = numbers};
    for (unsigned i = 0; i < CERTS_CRL_MAX_PARTS; i++)
        if (missing >> i & 1)
            numbers[parts.count++] = i + 1;
    const struct sgp22_load_crl_response_ok ok = {.missing_parts = parts.count ? &parts : NULL};
    const struct sgp22_load_crl_response response = {.load_crl_response_ok = &ok};
    call->commit = true;
    return ISDR_ANSWER(call, sgp22_load_crl_response, &response);
}
