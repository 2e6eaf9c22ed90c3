#include "lab/world/faults.h"

#include <string.h>

const struct text_name fault_names[] = {
    {FAULT_DNS_FAILURE, "dns-failure"},
    {FAULT_DNS_UNKNOWN_NAME, "dns-unknown-name"},
    {FAULT_DNS_SILENCE, "dns-silence"},
    {FAULT_TLS_UNTRUSTED, "tls-untrusted"},
    {FAULT_TLS_WRONG_NAME, "tls-wrong-name"},
    {FAULT_TLS_EXPIRED, "tls-expired"},
    {FAULT_LOSE_DATAGRAM, "lose-datagram"},
    {FAULT_REPEAT_DATAGRAM, "repeat-datagram"},
    {FAULT_REORDER_DATAGRAM, "reorder-datagram"},
    {FAULT_DROP_REQUEST, "drop-request"},
    {FAULT_DROP_RESPONSE, "drop-response"},
    {FAULT_HTTP_ERROR, "http-error"},
    {FAULT_REPLAY, "replay"},
    {FAULT_WRONG_KEY, "wrong-key"},
    {FAULT_WRONG_TOKEN, "wrong-token"},
    {FAULT_WRONG_EID, "wrong-eid"},
    {FAULT_UNKNOWN_EIM, "unknown-eim"},
    {FAULT_COUNTER_OVERFLOW, "counter-overflow"},
    {FAULT_FOREIGN_AUTH_CERTIFICATE, "foreign-auth-certificate"},
    {FAULT_FOREIGN_BINDING_CERTIFICATE, "foreign-binding-certificate"},
    {FAULT_METADATA_MISMATCH, "metadata-mismatch"},
    {FAULT_ICCID_MISMATCH, "iccid-mismatch"},
    {FAULT_DAMAGED_PROFILE, "damaged-profile"},
    {FAULT_BAD_MAC, "bad-mac"},
    {0, NULL},
};

enum fault_seam fault_seam(enum fault fault)
{
    static const enum fault last_of[] = {
        [SEAM_DNS] = FAULT_DNS_SILENCE,           [SEAM_TLS] = FAULT_TLS_EXPIRED,
        [SEAM_DATAGRAM] = FAULT_REORDER_DATAGRAM, [SEAM_HTTP] = FAULT_HTTP_ERROR,
        [SEAM_EIM] = FAULT_COUNTER_OVERFLOW,
    };
    enum fault_seam seam = SEAM_DNS;
    while (seam < SEAM_SMDP && fault > last_of[seam])
        seam++;
    return seam;
}

bool faults_strike(struct faults *faults, enum fault fault, const char *function)
{
    struct fault_setting *setting = &faults->settings[fault];
    if (setting->times == 0 || (setting->function && !(function && strcmp(setting->function, function) == 0)))
        return false;
    if (setting->skip > 0) {
        setting->skip--;
        return false;
    }
    if (setting->times != FAULT_UNTIL_CLEARED)
        setting->times--;
    setting->skip = setting->gap;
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

/* Gives the server the certificate that the TLS faults call for. */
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
    const struct certs_server_request request = {
        .role = faults->tls_role, .validity = validity, .names = {&name, 1}};
    if ((untrusted || wrong_name || expired) &&
        !certs_pki_issue_server(pki, &request, arena, &identity, error))
        return false;
    return tls_server_set_identity(
        faults->tls, &(struct tls_identity){.certificate = identity.certificate, .key = &identity.key},
        error);
}

bool faults_set(struct faults *faults, enum fault fault, struct fault_setting setting, struct error *error)
{
    report_if_idle(faults, fault);
    faults->settings[fault] = setting;
    if (fault_seam(fault) != SEAM_TLS)
        return true;
    /* A certificate is there for every connection, so it strikes by being put in place. */
    (void)faults_strike(faults, fault, NULL);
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
