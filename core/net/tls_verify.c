/* Holding the server's chain against the anchor (SGP.32 2.6.3), and saying why it fails. */
#include <openssl/x509v3.h>
#include <time.h>

#include "core/net/address.h"
#include "core/net/tls_private.h"

static millis time_of(const ASN1_TIME *stated)
{
    struct tm fields;
    return ASN1_TIME_to_tm(stated, &fields) ? SECONDS(timegm(&fields)) : 0;
}

static void add_name(struct buf *out, const X509_NAME *name)
{
    char text[160] = "";
    (void)X509_NAME_oneline(name, text, sizeof(text));
    buf_printf(out, "\"%s\"", text);
}

static void add_hosts(struct buf *out, const X509 *certificate)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    size_t count = 0;
    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        int type = 0;
        const ASN1_STRING *value = GENERAL_NAME_get0_value(sk_GENERAL_NAME_value(names, i), &type);
        if (type != GEN_DNS && type != GEN_IPADD)
            continue;
        const struct bytes bytes = {ASN1_STRING_get0_data(value), (size_t)ASN1_STRING_length(value)};
        struct net_address address;
        buf_add_text(out, count++ ? ", " : "");
        if (type == GEN_IPADD && net_address_from_ip(bytes, 0, &address))
            buf_add_text(out, net_address_format(&address).text);
        else
            text_escape(out, bytes);
    }
    buf_add_text(out, count ? "" : "no host");
    GENERAL_NAMES_free(names);
}

static void add_date(struct buf *out, const char *verdict, const ASN1_TIME *date, millis now)
{
    buf_add_text(out, verdict);
    clock_format_time(out, time_of(date));
    buf_add_text(out, ", and it is now ");
    clock_format_time(out, now);
}

static void add_cause(struct buf *out, const struct tls_trust *trust, int code, const X509 *certificate)
{
    switch (code) {
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_UNABLE_TO_VERIFY_LEAF_SIGNATURE:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
        buf_add_text(out, " has an unknown issuer, ");
        add_name(out, X509_get_issuer_name(certificate));
        buf_add_text(out, ", whose key is not that of the anchor ");
        for (int i = 0; i < sk_X509_num(trust->certificates); i++) {
            buf_add_text(out, i ? " or " : "");
            add_name(out, X509_get_subject_name(sk_X509_value(trust->certificates, i)));
        }
        break;
    case X509_V_ERR_HOSTNAME_MISMATCH:
    case X509_V_ERR_IP_ADDRESS_MISMATCH:
        buf_printf(out, " has a name mismatch: it is not for %s but for ", trust->host);
        add_hosts(out, certificate);
        break;
    case X509_V_ERR_CERT_HAS_EXPIRED:
        add_date(out, " expired at ", X509_get0_notAfter(certificate), trust->now);
        break;
    case X509_V_ERR_CERT_NOT_YET_VALID:
        add_date(out, " is not valid before ", X509_get0_notBefore(certificate), trust->now);
        break;
    default:
        buf_printf(out, " is refused: %s", X509_verify_cert_error_string(code));
    }
}

static const char *own_certificate(const struct tls *tls)
{
    return tls->trust.of_client ? "the client's certificate " : "the server's certificate ";
}

static void explain(struct tls *tls, X509_STORE_CTX *store)
{
    const X509 *culprit = X509_STORE_CTX_get_current_cert(store);
    if (!culprit)
        culprit = X509_STORE_CTX_get0_cert(store);
    struct buf text = {0};
    buf_add_text(&text, X509_STORE_CTX_get_error_depth(store) ? "the CA certificate " : own_certificate(tls));
    add_name(&text, X509_get_subject_name(culprit));
    add_cause(&text, &tls->trust, X509_STORE_CTX_get_error(store), culprit);
    error_format(&tls->failure, "%s", buf_text(&text));
    buf_free(&text);
}

static millis first_expiry(const STACK_OF(X509) * chain, millis latest)
{
    for (int i = 0; i < sk_X509_num(chain); i++) {
        const millis expiry = time_of(X509_get0_notAfter(sk_X509_value(chain, i)));
        latest = expiry < latest ? expiry : latest;
    }
    return latest;
}

static bool verify_under(struct tls *tls, X509_STORE_CTX *store, STACK_OF(X509) * anchors)
{
    struct tls_trust *trust = &tls->trust;
    X509_STORE_CTX_set0_trusted_stack(store, anchors);
    /* The anchor need not be a root. */
    X509_STORE_CTX_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN | X509_V_FLAG_TRUSTED_FIRST);
    if (trust->now)
        X509_STORE_CTX_set_time(store, 0, (time_t)(trust->now / 1000));
    else
        X509_STORE_CTX_set_flags(store, X509_V_FLAG_NO_CHECK_TIME);

    const bool valid = X509_verify_cert(store) == 1;
    if (valid)
        trust->valid_until = first_expiry(X509_STORE_CTX_get0_chain(store), trust->now + TLS_TICKET_LIFETIME);
    else
        explain(tls, store);
    X509_STORE_CTX_set0_trusted_stack(store, NULL);
    return valid;
}

static bool is_among(const X509 *certificate, const STACK_OF(X509) * anchors)
{
    for (int i = 0; i < sk_X509_num(anchors); i++)
        if (X509_cmp(certificate, sk_X509_value(anchors, i)) == 0)
            return true;
    return false;
}

bool tls_verify_chain(struct tls *tls, X509_STORE_CTX *store)
{
    X509 *own = X509_STORE_CTX_get0_cert(store);
    if (tls->trust.key) {
        const EVP_PKEY *key = X509_get0_pubkey(own);
        if (!key || EVP_PKEY_eq(key, tls->trust.key) != 1) {
            X509_STORE_CTX_set_error(store, X509_V_ERR_CERT_UNTRUSTED);
            return error_set(&tls->failure, "%sholds another public key than the anchor",
                             own_certificate(tls));
        }
    } else if (!is_among(own, tls->trust.certificates)) {
        return verify_under(tls, store, tls->trust.certificates);
    }
    /* The server itself is the anchor, so its issuers do not matter. */
    X509_STORE_CTX_set0_untrusted(store, NULL);
    STACK_OF(X509) *itself = mem_required(sk_X509_new_null());
    if (!sk_X509_push(itself, own))
        mem_exhausted();
    const bool valid = verify_under(tls, store, itself);
    sk_X509_free(itself);
    return valid;
}

int tls_verify_peer(X509_STORE_CTX *store, __attribute__((unused)) void *unused)
{
    const SSL *ssl = X509_STORE_CTX_get_ex_data(store, SSL_get_ex_data_X509_STORE_CTX_idx());
    struct tls *tls = SSL_get_app_data(ssl);
    tls->trust.refused = !(tls->callers ? tls_verify_caller : tls_verify_chain)(tls, store);
    return !tls->trust.refused;
}

bool tls_server_distrusted(const struct tls *tls)
{
    return tls->trust.refused;
}
