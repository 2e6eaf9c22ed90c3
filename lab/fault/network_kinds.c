/* Faults of the way to a server. seams.c is where they strike. */
#include "lab/fault/place.h"

/* Gives the server the certificate that the TLS faults call for. */
static bool present_certificate(struct faults *faults, struct error *error)
{
    if (!faults->tls)
        return error_set(error, "only a server of the lab can be given another certificate");
    if (faults->own_certificate)
        return error_set(error, "it needs the lab's own certificate and anchor, so it does not go with "
                                "--tls-cert or --tls-anchor-key");
    const bool untrusted = faults_next(faults, "tls-untrusted", NULL);
    const bool wrong_name = faults_next(faults, "tls-wrong-name", NULL);
    const bool expired = faults_next(faults, "tls-expired", NULL);
    const bool early = faults_next(faults, "tls-not-yet-valid", NULL);
    if (expired && early)
        return error_set(error, "a certificate cannot be both expired and not yet valid");
    const struct certs_pki *pki = untrusted ? lab_keys_foreign(faults->keys, error) : faults->keys->pki;
    if (!pki)
        return false;
    struct arena arena = {0};
    struct certs_identity identity = faults->identity;
    const char *const name = wrong_name ? "other.lab.test" : faults->host;
    const millis now = faults->clock->now;
    const struct certs_validity validity = {early ? now + DAYS(365) : now - DAYS(30),
                                            expired ? now - DAYS(1) : now + DAYS(36525)};
    const struct certs_server_request request = {
        .role = faults->tls_role,
        .validity = validity,
        .names = wrong_name || !faults->tls_names.count ? (struct certs_names){&name, 1} : faults->tls_names};
    const bool ok =
        (!(untrusted || wrong_name || expired || early) ||
         certs_pki_issue_server(pki, &request, &arena, &identity, error)) &&
        tls_server_set_identity(
            faults->tls, &(struct tls_identity){.certificate = identity.certificate, .key = &identity.key},
            error);
    arena_free(&arena);
    return ok;
}

#define CERTIFICATE(name, text)                                                                              \
    {                                                                                                        \
        name, SEAM_TLS, text, .lasting = true, .changed = present_certificate                                \
    }
#define FUNCTION                                                                                             \
    {                                                                                                        \
        "function", FAULT_TEXT, "only calls of this function",                                               \
            .choices = FAULT_CHOICES("GetEimPackage", "ProvideEimPackageResult", "HandleNotification",       \
                                     "TransferEimPackage", "InitiateAuthentication", "AuthenticateClient",   \
                                     "GetBoundProfilePackage", "CancelSession")                              \
    }

const struct fault_kind fault_network_kinds[] = {
    {"dns-failure", SEAM_DNS, .summary = "The resolver answers SERVFAIL"},
    {"dns-unknown-name", SEAM_DNS, .summary = "The resolver answers NXDOMAIN"},
    {"dns-silence", SEAM_DNS, .summary = "The resolver does not answer"},

    CERTIFICATE("tls-untrusted", "The server's certificate is from an issuer that nobody trusts"),
    CERTIFICATE("tls-wrong-name", "The server's certificate is for another name"),
    CERTIFICATE("tls-expired", "The server's certificate expired yesterday"),
    CERTIFICATE("tls-not-yet-valid", "The server's certificate is valid only from next year"),

    {"drop-request", SEAM_HTTP, "The connection closes before the server sees a request",
     .parameters = FAULT_PARAMETERS(FUNCTION)},
    {"drop-response", SEAM_HTTP, "The server acts on a request, and the connection closes before the answer",
     .parameters = FAULT_PARAMETERS(FUNCTION)},
    {"repeat-request", SEAM_HTTP, "The server gets a request twice, and the second answer is sent",
     .parameters = FAULT_PARAMETERS(FUNCTION)},
    {"http-error", SEAM_HTTP, "A request gets an error status, and does not reach the server",
     .parameters = FAULT_PARAMETERS(
         FUNCTION, {"status", FAULT_NUMBER, "the HTTP status", "503", .min = 400, .max = 599})},
    {0},
};
