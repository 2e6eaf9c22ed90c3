#include "lab/world/faults.h"

const struct text_name fault_names[] = {
    {FAULT_DNS_FAILURE, "dns-failure"},
    {FAULT_DNS_UNKNOWN_NAME, "dns-unknown-name"},
    {FAULT_DNS_SILENCE, "dns-silence"},
    {FAULT_TLS_UNTRUSTED, "tls-untrusted"},
    {FAULT_TLS_WRONG_NAME, "tls-wrong-name"},
    {FAULT_TLS_EXPIRED, "tls-expired"},
    {FAULT_DROP_REQUEST, "drop-request"},
    {FAULT_DROP_RESPONSE, "drop-response"},
    {FAULT_HTTP_ERROR, "http-error"},
    {FAULT_REPLAY, "replay"},
    {FAULT_WRONG_KEY, "wrong-key"},
    {FAULT_WRONG_TOKEN, "wrong-token"},
    {FAULT_WRONG_EID, "wrong-eid"},
    {FAULT_UNKNOWN_EIM, "unknown-eim"},
    {FAULT_COUNTER_OVERFLOW, "counter-overflow"},
    {0, NULL},
};

bool fault_is_counted(enum fault fault)
{
    return fault != FAULT_TLS_UNTRUSTED && fault != FAULT_TLS_WRONG_NAME && fault != FAULT_TLS_EXPIRED;
}

bool fault_takes_function(enum fault fault)
{
    return fault == FAULT_DROP_REQUEST || fault == FAULT_DROP_RESPONSE || fault == FAULT_HTTP_ERROR;
}

bool fault_needs_eim(enum fault fault)
{
    return fault != FAULT_DNS_FAILURE && fault != FAULT_DNS_UNKNOWN_NAME && fault != FAULT_DNS_SILENCE;
}

static bool is_request(const struct der_type *type, struct bytes request)
{
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag = 0;
    return tlv_read_tag(&reader, &tag, NULL) && der_starts_with(type, tag);
}

/* Whether the fault takes this chance. */
static bool strikes(struct faults *faults, enum fault fault, struct bytes request)
{
    struct fault_setting *setting = &faults->settings[fault];
    if (setting->times == 0 || (setting->function && !is_request(setting->function, request)))
        return false;
    if (setting->skip > 0) {
        setting->skip--;
        return false;
    }
    if (setting->times != FAULT_UNTIL_CLEARED)
        setting->times--;
    setting->struck = true;
    trace_state(faults->trace, PARTY_LAB, "fault", "%s", text_name_of(fault_names, fault));
    return true;
}

static void report_if_idle(const struct faults *faults, enum fault fault)
{
    if (faults->settings[fault].times && !faults->settings[fault].struck)
        trace_finding(faults->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                      "%s was set, but had no chance to strike", text_name_of(fault_names, fault));
}

/* Gives the eIM's server the certificate that the TLS faults call for. */
static bool present_certificate(struct faults *faults, struct arena *arena, struct error *error)
{
    const bool untrusted = faults->settings[FAULT_TLS_UNTRUSTED].times;
    const bool wrong_name = faults->settings[FAULT_TLS_WRONG_NAME].times;
    const bool expired = faults->settings[FAULT_TLS_EXPIRED].times;
    const struct certs_pki *pki = untrusted ? lab_keys_foreign(faults->keys, error) : faults->keys->pki;
    if (!pki)
        return false;
    struct certs_identity identity = faults->identity;
    const char *const name = wrong_name ? "other.lab.test" : faults->host;
    const millis now = faults->clock->now;
    const struct certs_validity validity = {now - DAYS(30), expired ? now - DAYS(1) : now + DAYS(36525)};
    if ((untrusted || wrong_name || expired) &&
        !certs_pki_issue_tls(pki, (struct certs_names){&name, 1}, validity, arena, &identity, error))
        return false;
    return tls_server_set_identity(
        faults->tls, &(struct tls_identity){.certificate = identity.certificate, .key = &identity.key},
        error);
}

bool faults_set(struct faults *faults, enum fault fault, struct fault_setting setting, struct error *error)
{
    report_if_idle(faults, fault);
    faults->settings[fault] = setting;
    if (fault_is_counted(fault))
        return true;
    /* A certificate is there for every connection, so it strikes by being put in place. */
    (void)strikes(faults, fault, BYTES_NONE);
    struct arena arena = {0};
    const bool ok = present_certificate(faults, &arena, error);
    arena_free(&arena);
    return ok;
}

void faults_finish(struct faults *faults)
{
    for (enum fault fault = 0; fault < FAULT_COUNT; fault++) {
        report_if_idle(faults, fault);
        faults->settings[fault] = (struct fault_setting){0};
    }
    bytes_free(&faults->last_package);
}

struct dns_fault faults_at_dns(struct faults *faults)
{
    if (strikes(faults, FAULT_DNS_SILENCE, BYTES_NONE))
        return (struct dns_fault){.drop = true};
    if (strikes(faults, FAULT_DNS_FAILURE, BYTES_NONE))
        return (struct dns_fault){.rcode = DNS_SERVFAIL};
    return (struct dns_fault){.rcode = strikes(faults, FAULT_DNS_UNKNOWN_NAME, BYTES_NONE) ? DNS_NXDOMAIN
                                                                                           : DNS_NOERROR};
}

static void remember_package(struct faults *faults, struct bytes response)
{
    struct arena arena = {0};
    const struct sgp32_get_eim_package_response *decoded =
        DER_DECODE(sgp32_get_eim_package_response, &arena, response, NULL);
    if (decoded && decoded->euicc_package_request)
        bytes_assign(&faults->last_package, response);
    arena_free(&arena);
}

void faults_at_esipa(void *faults, struct bytes request, struct eim_http_answer *answer)
{
    struct faults *self = faults;
    if (strikes(self, FAULT_DROP_REQUEST, request)) {
        answer->drop = true;
    } else if (strikes(self, FAULT_HTTP_ERROR, request)) {
        answer->status = self->settings[FAULT_HTTP_ERROR].status;
        buf_add_text(&answer->body, "a fault of the lab\n");
    } else if (self->last_package.data && is_request(&sgp32_get_eim_package_request_type, request) &&
               strikes(self, FAULT_REPLAY, request)) {
        answer->status = 200;
        buf_add(&answer->body, self->last_package);
    } else {
        eim_http_serve(self->eim, request, answer);
        remember_package(self, buf_bytes(&answer->body));
        answer->drop = strikes(self, FAULT_DROP_RESPONSE, request);
    }
}

void faults_at_signing(void *faults, struct eim_draft *draft)
{
    struct sgp32_euicc_package_signed *package = &draft->package;
    if (strikes(faults, FAULT_WRONG_KEY, BYTES_NONE))
        draft->key = certs_key_derive(draft->key.public_key.curve, draft->operation_id, "wrong key");
    if (strikes(faults, FAULT_WRONG_TOKEN, BYTES_NONE))
        draft->association_token ^= 1;
    if (strikes(faults, FAULT_UNKNOWN_EIM, BYTES_NONE))
        package->eim_id = bytes_of_text("stranger.lab.test");
    if (strikes(faults, FAULT_COUNTER_OVERFLOW, BYTES_NONE))
        package->counter_value = INT32_MAX;
    if (strikes(faults, FAULT_WRONG_EID, BYTES_NONE)) {
        uint8_t *eid = arena_dup(draft->arena, package->eid_value.data, EID_LEN);
        eid[EID_LEN - 2] ^= 1;
        eid_set_check_digits(eid);
        package->eid_value = (struct bytes){eid, EID_LEN};
    }
}
