#include "lab/fault/seams.h"

#include <string.h>

#include "lab/fault/server_mistakes.h"
#include "lab/input/validate.h"

struct dns_fault seam_dns(struct faults *faults)
{
    if (faults_strike(faults, "dns-silence", NULL))
        return (struct dns_fault){.drop = true};
    if (faults_strike(faults, "dns-failure", NULL))
        return (struct dns_fault){.rcode = DNS_SERVFAIL};
    return (struct dns_fault){.rcode = faults_strike(faults, "dns-unknown-name", NULL) ? DNS_NXDOMAIN
                                                                                       : DNS_NOERROR};
}

/* The EID of a poll; absent for anything else. */
static struct bytes poller_of(struct bytes request)
{
    const struct der_type *poll = &sgp32_get_eim_package_request_type;
    return tlv_find(tlv_find(request, poll->tag), poll->fields[0].tag);
}

static void remember_package(struct faults *faults, struct bytes request, struct bytes response)
{
    const struct bytes offer = tlv_find(response, sgp32_get_eim_package_response_type.tag);
    if (!tlv_find(offer, sgp32_euicc_package_request_type.tag).data)
        return;
    bytes_assign(&faults->last_package, response);
    bytes_assign(&faults->last_poller, poller_of(request));
}

static const char *esipa_function(struct bytes request)
{
    static const struct {
        const struct der_type *request;
        const char *name;
    } functions[] = {
        {&sgp32_get_eim_package_request_type, "GetEimPackage"},
        {&sgp32_provide_eim_package_result_type, "ProvideEimPackageResult"},
        {&sgp32_handle_notification_esipa_type, "HandleNotification"},
        {&sgp32_initiate_authentication_request_esipa_type, "InitiateAuthentication"},
        {&sgp32_authenticate_client_request_esipa_type, "AuthenticateClient"},
        {&sgp32_get_bound_profile_package_request_esipa_type, "GetBoundProfilePackage"},
        {&sgp32_cancel_session_request_esipa_type, "CancelSession"},
    };
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    const bool has_tag = tlv_read_tag(&reader, &tag, NULL);
    for (size_t i = 0; has_tag && i < ARRAY_LEN(functions); i++)
        if (der_starts_with(functions[i].request, tag))
            return functions[i].name;
    return "";
}

/* 0 for none. */
static uint16_t error_status(const struct faults *faults, const char *function)
{
    const struct fault_setting *setting = faults_strike(faults, "http-error", function);
    return setting ? (uint16_t)validated_integer(setting->parameters, "status", 0) : 0;
}

/* Whether a fault keeps the request from the server. */
static bool turned_away(struct faults *faults, const char *function, bool *drop, uint16_t *status,
                        struct buf *body)
{
    *drop = faults_strike(faults, "drop-request", function);
    const uint16_t error = *drop ? 0 : error_status(faults, function);
    if (!error)
        return *drop;
    *status = error;
    buf_add_text(body, "a fault of the lab\n");
    return true;
}

void seam_esipa(void *faults, struct bytes request, struct eim_http_answer *answer)
{
    struct faults *self = faults;
    const char *function = esipa_function(request);
    if (turned_away(self, function, &answer->drop, &answer->status, &answer->body))
        return;
    if (answer->chunked && faults_strike(self, "eim-refuses-chunks", function)) {
        answer->status = 411;
        return;
    }
    if (self->last_poller.data && bytes_equal(self->last_poller, poller_of(request)) &&
        faults_strike(self, "replay", function)) {
        answer->status = 200;
        buf_add(&answer->body, self->last_package);
        return;
    }
    self->caller = answer->caller;
    eim_http_serve(self->eim, request, answer);
    if (faults_strike(self, "repeat-request", function)) {
        if (answer->waiting)
            eim_stop_waiting(answer->waiter);
        eim_http_serve(self->eim, request, answer);
    }
    if (answer->status == 204 && strcmp(function, "HandleNotification") == 0 &&
        faults_strike(self, "eim-notification-200", function))
        answer->status = 200;
    if (answer->status == 400 && faults_strike(self, "eim-garbage-500", function))
        answer->status = 500;
    remember_package(self, request, buf_bytes(&answer->body));
    answer->drop = faults_strike(self, "drop-response", function);
}

bool seam_injection(void *faults, bool response)
{
    return faults_strike(faults, response ? "drop-response" : "drop-request", "TransferEimPackage");
}

uint16_t seam_injection_status(void *faults)
{
    return error_status(faults, "TransferEimPackage");
}

void seam_es9(void *faults, enum es9_function function, struct bytes request, struct smdp_http_answer *answer)
{
    struct faults *self = faults;
    if (turned_away(self, es9_function_name(function), &answer->drop, &answer->status, &answer->body))
        return;
    smdp_http_serve(self->smdp, self->smdp_role, function, request, answer);
    if (faults_strike(self, "repeat-request", es9_function_name(function)))
        smdp_http_serve(self->smdp, self->smdp_role, function, request, answer);
    mistake_in_es9_answer(self, function, answer);
    answer->drop = faults_strike(self, "drop-response", es9_function_name(function));
}

void seam_signing(void *faults, struct eim_draft *draft)
{
    struct sgp32_euicc_package_signed *package = &draft->package;
    if (faults_strike(faults, "wrong-key", NULL))
        draft->key = certs_key_derive(draft->key.public_key.curve, draft->operation_id, "wrong key");
    if (faults_strike(faults, "wrong-token", NULL))
        draft->association_token ^= 1;
    if (faults_strike(faults, "unknown-eim", NULL))
        package->eim_id = bytes_of_text("stranger.lab.test");
    if (faults_strike(faults, "counter-overflow", NULL))
        package->counter_value = INT32_MAX;
    if (faults_strike(faults, "wrong-eid", NULL)) {
        uint8_t *eid = arena_dup(draft->arena, package->eid_value.data, EID_LEN);
        eid[EID_LEN - 2] ^= 1;
        eid_set_check_digits(eid);
        package->eid_value = (struct bytes){eid, EID_LEN};
    }
}

static void take_foreign_identity(struct faults *faults, const char *fault, enum certs_role role,
                                  struct smdp_draft *draft)
{
    const struct certs_pki *pki =
        faults_next(faults, fault, NULL) ? lab_keys_foreign(faults->keys, NULL) : NULL;
    if (pki && faults_strike(faults, fault, NULL))
        draft->identity =
            (struct certs_identity){certs_pki_certificate(pki, role), *certs_pki_key(pki, role)};
}

static void spoil_binding(struct faults *faults, struct smdp_draft *draft)
{
    struct sgp32_store_metadata_request *metadata =
        arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
    if (faults_strike(faults, "metadata-mismatch", NULL)) {
        metadata->profile_name = bytes_of_text("Not the one shown");
        draft->metadata = metadata;
    }
    struct tlv_reader reader = tlv_reader_of(draft->package);
    struct tlv element;
    /* The package then lacks its end, and stops inside its third element. */
    if (faults_strike(faults, "damaged-profile", NULL) && tlv_read(&reader, &element, NULL) &&
        tlv_read(&reader, &element, NULL))
        draft->package.len = tlv_offset(&reader) + (reader.rest.len > 4 ? 4 : 0);
}

/* The metadata names another ICCID than the package, in both copies; so it strikes once for two steps. */
static void change_iccid(struct faults *faults, struct smdp_draft *draft)
{
    if (draft->step == SMDP_STEP_AUTHENTICATE)
        faults->iccid_changed = faults_strike(faults, "iccid-mismatch", NULL);
    if (!faults->iccid_changed)
        return;
    struct sgp32_store_metadata_request *metadata =
        arena_dup(draft->arena, draft->metadata, sizeof(*metadata));
    uint8_t *iccid = arena_dup(draft->arena, metadata->iccid.data, ICCID_LEN);
    iccid[ICCID_LEN / 2] ^= 1;
    metadata->iccid = (struct bytes){iccid, ICCID_LEN};
    draft->metadata = metadata;
}

void seam_download(void *faults, struct smdp_draft *draft)
{
    if (draft->role != SMDP_ROLE_DP)
        return;
    mistake_in_download(faults, draft);
    switch (draft->step) {
    case SMDP_STEP_INITIATE:
        take_foreign_identity(faults, "foreign-auth-certificate", CERTS_DP_AUTH, draft);
        break;
    case SMDP_STEP_AUTHENTICATE:
        take_foreign_identity(faults, "foreign-binding-certificate", CERTS_DP_PB, draft);
        change_iccid(faults, draft);
        break;
    case SMDP_STEP_BIND:
        change_iccid(faults, draft);
        spoil_binding(faults, draft);
        break;
    case SMDP_STEP_BOUND:
        /* In the second segment if there is one, so that the card has begun to install. */
        if (faults_strike(faults, "bad-mac", NULL) && !smdp_draft_damage_mac(draft, CERTS_BSP_PROFILE, 1) &&
            !smdp_draft_damage_mac(draft, CERTS_BSP_PROFILE, 0))
            trace_finding(((struct faults *)faults)->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                          "bad-mac found no segment");
        break;
    }
}
