#include <string.h>

#include "tests/certs/fixtures.h"

#define EID "89049032000000000000000000000163"
#define POLICY(role) "critical,DER:300B30090607678112010201" role
/* The parts of a subtree: O = "eimlab test EUM", and a serialNumber of eight digits. */
#define ORGANIZATION "31183016060355040A0C0F65696D6C616220746573742045554D"
#define IIN(digits) "3111300F06035504051308" digits
#define OURS "3839303439303332"
#define THEIRS "3839303439303333"
#define SUBTREE(digits) "3031A42F302D" ORGANIZATION IIN(digits)

struct lab {
    struct certs_identity roles[CERTS_EUICC + 1];
    millis now;
};

static struct lab new_lab(void)
{
    struct certs_pki *pki = seeded_pki(CERTS_P256, 1);
    struct lab lab = {.now = START_2026};
    for (enum certs_role role = 0; role <= CERTS_EUICC; role++)
        lab.roles[role] = identity_of(pki, role);
    certs_pki_free(pki);
    return lab;
}

static struct lab official(enum certs_curve curve)
{
    return (struct lab){{sgp26("CI", curve), sgp26("EUM", curve), sgp26("EUICC", curve)}, START_2026};
}

static X509 *edit(const struct lab *lab, enum certs_role role)
{
    return x509_of(lab->roles[role].certificate);
}

static struct lab reissued(struct lab lab, enum certs_role role, X509 *x509)
{
    const struct certs_key *issuer = &lab.roles[role == CERTS_EUICC ? CERTS_EUM : CERTS_CI].key;
    lab.roles[role].certificate = sign_again(x509, issuer, EVP_sha256());
    return lab;
}

static struct lab with_extension(struct lab lab, enum certs_role role, const char *name, const char *value)
{
    X509 *x509 = edit(&lab, role);
    set_extension(x509, name, value);
    return reissued(lab, role, x509);
}

static struct lab with_certificate(struct lab lab, enum certs_role role, struct bytes certificate)
{
    lab.roles[role].certificate = certificate;
    return lab;
}

static struct lab at(struct lab lab, millis now)
{
    lab.now = now;
    return lab;
}

static void expect(struct lab lab, enum certs_verdict expected, const char *message)
{
    struct certs_trust *trust = certs_trust_new();
    assert_accepted(certs_trust_add(trust, lab.roles[CERTS_CI].certificate, &error));
    struct error error = {""};
    struct certs_chain chain = {0};
    const enum certs_verdict verdict = certs_chain_validate(
        trust, lab.roles[CERTS_EUM].certificate, lab.roles[CERTS_EUICC].certificate, lab.now, &chain, &error);
    certs_trust_free(trust);
    if (verdict != expected)
        FAIL("%s instead of %s: %s", text_name_of(certs_verdict_names, verdict),
             text_name_of(certs_verdict_names, expected), error.text);
    assert_contains(error.text, message);
    assert_int_equal(chain.eid[0], expected == CERTS_VALID ? 0x89 : 0);
    assert_no_openssl_error();
}

TEST(both_sgp26_chains_validate_each_under_its_own_ci)
{
    static const char *const key_ids[] = {"F54172BDF98A95D65CBEB88A38A1C11D800A85C3",
                                          "C0BC70BA36929D43B467FF57570530E57AB8FCD8"};
    const struct lab labs[] = {official(CERTS_P256), official(CERTS_BRAINPOOL_P256R1)};
    struct certs_trust *trust = certs_trust_new();
    for (size_t i = 0; i < 2 * ARRAY_LEN(labs); i++)
        assert_accepted(certs_trust_add(trust, labs[i % 2].roles[CERTS_CI].certificate, &error));
    assert_int_equal(certs_trust_count(trust), 2);
    for (size_t i = 0; i < ARRAY_LEN(labs); i++) {
        const struct certs_identity *roles = labs[i].roles;
        struct certs_chain chain;
        assert_accepted(certs_chain_validate(trust, roles[CERTS_EUM].certificate,
                                             roles[CERTS_EUICC].certificate, START_2026, &chain,
                                             &error) == CERTS_VALID);
        assert_hex(BYTES_OF(chain.eid), "89049032123451234512345678901235");
        assert_hex(chain.ci_key_id, key_ids[i]);
        assert_hex(certs_trust_key_id(trust, i), key_ids[i]);
        REQUIRE(certs_public_key_equal(&chain.key, &roles[CERTS_EUICC].key.public_key));
    }
    certs_trust_free(trust);
}

TEST(official_certificates_out_of_place_are_refused)
{
    const struct lab lab = official(CERTS_P256);
    const struct lab other = official(CERTS_BRAINPOOL_P256R1);
    expect(with_certificate(lab, CERTS_CI, other.roles[CERTS_CI].certificate), CERTS_CI_UNKNOWN,
           "F54172BDF98A95D65CBEB88A38A1C11D800A85C3");
    expect(with_certificate(lab, CERTS_EUICC, other.roles[CERTS_EUICC].certificate), CERTS_EUICC_INVALID,
           "issued by key 6FA1E521");
    expect(with_certificate(lab, CERTS_EUM, sgp26("S_SM_DPauth", CERTS_P256).certificate), CERTS_EUM_INVALID,
           "lacks the EUM role");
    expect(with_certificate(lab, CERTS_EUICC, lab.roles[CERTS_EUM].certificate), CERTS_EUICC_INVALID,
           "lacks the eUICC role");
    expect(at(lab, SECONDS(2660000000)), CERTS_EUM_EXPIRED,
           "EUM certificate (C=ES, O=RSP Test EUM, CN=EUM Test): expired on 2054-03-24T09:28:37Z");
    expect(at(lab, SECONDS(1585734000)), CERTS_EUICC_EXPIRED, "not valid before 2020-04-01T09:48:58Z");
}

static struct lab with_end(struct lab lab, enum certs_role role, const char *date)
{
    X509 *x509 = edit(&lab, role);
    REQUIRE(ASN1_STRING_set(X509_getm_notAfter(x509), date, -1) == 1);
    return reissued(lab, role, x509);
}

TEST(dates_include_both_ends)
{
    static const enum certs_verdict verdicts[] = {CERTS_CI_UNKNOWN, CERTS_EUM_EXPIRED, CERTS_EUICC_EXPIRED};
    const struct lab lab = new_lab();
    expect(lab, CERTS_VALID, "");
    expect(at(lab, START_2026 - 1), CERTS_CI_UNKNOWN, "not valid before 2026-01-01T00:00:00Z");
    for (enum certs_role role = 0; role <= CERTS_EUICC; role++) {
        const struct lab brief = with_end(lab, role, "260102000000Z");
        expect(at(brief, START_2026 + DAYS(1) + 999), CERTS_VALID, "");
        expect(at(brief, START_2026 + DAYS(1) + 1000), verdicts[role],
               "expired on 2026-01-02T00:00:00Z; the time is 2026-01-02T00:00:01Z");
        expect(at(brief, CERTS_ANY_TIME), CERTS_VALID, "");
    }
    expect(with_end(lab, CERTS_EUICC, "261302000000Z"), CERTS_EUICC_INVALID, "a date is malformed");
}

TEST(extensions_are_held_to_the_role)
{
    static const struct {
        enum certs_role role;
        const char *name;
        const char *value;
        const char *message; /* NULL if the chain stays valid */
    } cases[] = {
        {CERTS_EUM, "certificatePolicies", POLICY("02"), NULL},
        {CERTS_EUM, "certificatePolicies", POLICY("01"), "lacks the EUM role, 2.23.146.1.2.1.2"},
        {CERTS_EUM, "certificatePolicies", NULL, "lacks the EUM role"},
        {CERTS_EUM, "keyUsage", "critical,digitalSignature", "keyUsage lacks keyCertSign"},
        {CERTS_EUM, "keyUsage", NULL, "keyUsage lacks keyCertSign"},
        {CERTS_EUM, "basicConstraints", "critical,CA:FALSE", "does not make it a CA"},
        {CERTS_EUM, "basicConstraints", NULL, "does not make it a CA"},
        {CERTS_EUM, "subjectKeyIdentifier", NULL, "subjectKeyIdentifier is missing"},
        {CERTS_EUM, "authorityKeyIdentifier", NULL, "authorityKeyIdentifier is missing"},
        {CERTS_EUM, "2.999.99", "critical,DER:0500", "critical extension 2.999.99"},
        {CERTS_EUM, "2.999.99", "DER:0500", NULL},
        {CERTS_EUM, "nameConstraints", NULL, "nameConstraints is missing"},
        {CERTS_EUM, "nameConstraints", "critical,permitted;DNS:example.com",
         "permits no organization and IIN"},
        {CERTS_EUM, "nameConstraints", "critical,DER:3022A020301EA41C301A" ORGANIZATION,
         "permits no organization and IIN"},
        {CERTS_EUICC, "certificatePolicies", POLICY("04"), "lacks the eUICC role, 2.23.146.1.2.1.1"},
        {CERTS_EUICC, "certificatePolicies", "critical,DER:0500", "lacks the eUICC role"},
        {CERTS_EUICC, "keyUsage", "critical,keyAgreement", "keyUsage lacks digitalSignature"},
        {CERTS_EUICC, "keyUsage", NULL, "keyUsage lacks digitalSignature"},
        {CERTS_EUICC, "keyUsage", "critical,DER:0500", "an extension is malformed"},
        {CERTS_EUICC, "basicConstraints", "critical,CA:TRUE", "makes it a CA"},
        {CERTS_EUICC, "basicConstraints", "critical,CA:FALSE", NULL},
        {CERTS_EUICC, "authorityKeyIdentifier", NULL, "authorityKeyIdentifier is missing"},
        {CERTS_EUICC, "extendedKeyUsage", "critical,serverAuth", "critical extension 2.5.29.37"},
        {CERTS_EUICC, "2.999.99", "critical,DER:0500", "critical extension 2.999.99"},
    };
    const struct lab lab = new_lab();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        const enum certs_verdict refusal =
            cases[i].role == CERTS_EUM ? CERTS_EUM_INVALID : CERTS_EUICC_INVALID;
        expect(with_extension(lab, cases[i].role, cases[i].name, cases[i].value),
               cases[i].message ? refusal : CERTS_VALID, cases[i].message ? cases[i].message : "");
    }
}

static struct lab with_constraints(struct lab lab, const char *value)
{
    return with_extension(lab, CERTS_EUM, "nameConstraints",
                          arena_printf(test_arena(), "critical,DER:%s", value));
}

static void add_attribute(X509_NAME *name, const char *field, const char *text)
{
    if (text)
        REQUIRE(X509_NAME_add_entry_by_txt(name, field, V_ASN1_PRINTABLESTRING, (const uint8_t *)text, -1, -1,
                                           0) == 1);
}

static struct lab with_subject(struct lab lab, const char *organization, const char *eid,
                               const char *second_eid)
{
    X509 *x509 = edit(&lab, CERTS_EUICC);
    X509_NAME *name = X509_NAME_new();
    add_attribute(name, "O", organization);
    add_attribute(name, "serialNumber", eid);
    add_attribute(name, "serialNumber", second_eid);
    REQUIRE(X509_set_subject_name(x509, name) == 1);
    X509_NAME_free(name);
    return reissued(lab, CERTS_EUICC, x509);
}

TEST(name_constraints_follow_the_rsp_rule)
{
    const struct lab lab = new_lab();
    const char *maker = "eimlab test EUM";
    expect(with_subject(lab, maker, "89049032123451234512345678901234", NULL), CERTS_VALID, "");
    expect(with_subject(lab, maker, "89049033890490320000000000000000", NULL), CERTS_EUICC_INVALID,
           "with EID 89049033890490320000000000000000, only \"eimlab test EUM\" with IIN 89049032");
    expect(with_subject(lab, "eimlab test EUM 2", EID, NULL), CERTS_EUICC_INVALID,
           "do not permit \"eimlab test EUM 2\"");
    expect(with_subject(lab, NULL, EID, NULL), CERTS_EUICC_INVALID, "needs one organization");
    expect(with_subject(lab, maker, NULL, NULL), CERTS_EUICC_INVALID, "needs one serialNumber");
    expect(with_subject(lab, maker, EID, EID), CERTS_EUICC_INVALID, "needs one serialNumber");
    expect(with_subject(lab, maker, "89049032", NULL), CERTS_EUICC_INVALID, "32 digits");
    expect(with_subject(lab, maker, EID " ", NULL), CERTS_EUICC_INVALID, "32 digits");
    expect(with_subject(lab, maker, "8904903200000000000000000000016F", NULL), CERTS_EUICC_INVALID,
           "32 digits");

    expect(with_constraints(lab, "3068A066" SUBTREE(THEIRS) SUBTREE(OURS)), CERTS_VALID, "");
    expect(with_constraints(lab, "3035A033" SUBTREE(THEIRS)), CERTS_EUICC_INVALID, "with IIN 89049033");
    expect(with_constraints(lab, "306AA033" SUBTREE(OURS) "A133" SUBTREE(THEIRS)), CERTS_VALID, "");
    expect(with_constraints(lab, "306AA033" SUBTREE(OURS) "A133" SUBTREE(OURS)), CERTS_EUICC_INVALID,
           "exclude EID " EID);
}

TEST(a_hostile_subject_hides_neither_the_cause_nor_the_terminal)
{
    char organization[2000];
    memset(organization, 0x1B, sizeof(organization));
    organization[sizeof(organization) - 1] = 0;
    const struct lab lab = with_subject(new_lab(), organization, EID, NULL);
    expect(lab, CERTS_EUICC_INVALID, "(O=\\1B\\1B");
    expect(lab, CERTS_EUICC_INVALID, "do not permit \"\\x1B");
}

TEST(each_link_needs_its_issuers_name_key_and_algorithm)
{
    const struct lab lab = new_lab();
    const struct certs_key stranger = certs_key_generate(CERTS_P256);
    const struct certs_key brainpool = certs_key_generate(CERTS_BRAINPOOL_P256R1);
    for (enum certs_role role = CERTS_EUM; role <= CERTS_EUICC; role++) {
        const enum certs_verdict refusal = role == CERTS_EUM ? CERTS_EUM_INVALID : CERTS_EUICC_INVALID;
        expect(with_certificate(lab, role, sign_again(edit(&lab, role), &stranger, EVP_sha256())), refusal,
               "the signature does not match");
        expect(
            with_certificate(lab, role, sign_again(edit(&lab, role), &lab.roles[role - 1].key, EVP_sha1())),
            refusal, "signed with ecdsa-with-SHA1");

        X509 *x509 = edit(&lab, role);
        REQUIRE(X509_set_issuer_name(x509, X509_get_subject_name(x509)) == 1);
        expect(reissued(lab, role, x509), refusal, "its issuer's name");

        x509 = edit(&lab, role);
        REQUIRE(X509_set_version(x509, X509_VERSION_1) == 1);
        expect(reissued(lab, role, x509), refusal, "version 3");

        x509 = edit(&lab, role);
        EVP_PKEY *key = certs_key_to_evp(&brainpool);
        REQUIRE(X509_set_pubkey(x509, key) == 1);
        EVP_PKEY_free(key);
        expect(reissued(lab, role, x509), refusal, "its key is on brainpoolP256r1, its issuer's on P-256");

        const struct bytes good = lab.roles[role].certificate;
        expect(with_certificate(lab, role, BYTES_NONE), refusal, "certificate: offset 0");
        expect(with_certificate(lab, role, bytes_slice(good, 0, good.len - 1)), refusal,
               "certificate: offset ");
        expect(with_certificate(lab, role, join(good, good)), refusal, "more bytes follow");
        expect(with_certificate(lab, role, nested(100)), refusal, "nested more than");
    }
}

TEST(no_changed_byte_goes_unnoticed)
{
    const struct lab lab = new_lab();
    const struct bytes eum = lab.roles[CERTS_EUM].certificate;
    const struct bytes euicc = lab.roles[CERTS_EUICC].certificate;
    struct certs_trust *trust = certs_trust_new();
    struct certs_chain chain;
    assert_accepted(certs_trust_add(trust, lab.roles[CERTS_CI].certificate, &error));
    for (size_t i = 0; i < eum.len; i++)
        assert_refused(certs_chain_validate(trust, flipped(eum, i), euicc, lab.now, &chain, &error) ==
                           CERTS_VALID,
                       "EUM certificate");
    for (size_t i = 0; i < euicc.len; i++)
        assert_refused(certs_chain_validate(trust, eum, flipped(euicc, i), lab.now, &chain, &error) ==
                           CERTS_VALID,
                       "eUICC certificate");
    certs_trust_free(trust);
}

static struct bytes ci_with(const char *name, const char *value)
{
    return with_extension(new_lab(), CERTS_CI, name, value).roles[CERTS_CI].certificate;
}

TEST(only_a_ci_can_be_trusted)
{
    const struct lab lab = new_lab();
    const struct bytes ci = lab.roles[CERTS_CI].certificate;
    const struct {
        struct bytes certificate;
        const char *message;
    } cases[] = {
        {lab.roles[CERTS_EUM].certificate, "lacks the CI role"},
        {ci_with("basicConstraints", NULL), "does not make it a CA"},
        {ci_with("basicConstraints", "critical,CA:TRUE,pathlen:0"), "no room for an EUM"},
        {ci_with("keyUsage", "critical,cRLSign"), "lacks keyCertSign"},
        {ci_with("subjectKeyIdentifier", NULL), "subjectKeyIdentifier is missing"},
        {ci_with("nameConstraints", "critical,permitted;DNS:example.com"), "critical extension 2.5.29.30"},
        {flipped(ci, ci.len - 1), "not self-signed"},
        {bytes_slice(ci, 0, 50), "CI certificate: offset "},
    };
    struct certs_trust *trust = certs_trust_new();
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_refused(certs_trust_add(trust, cases[i].certificate, &error), cases[i].message);
    assert_int_equal(certs_trust_count(trust), 0);
    certs_trust_free(trust);

    expect(with_extension(with_extension(lab, CERTS_CI, "keyUsage", NULL), CERTS_CI, "certificatePolicies",
                          NULL),
           CERTS_VALID, "");
}

TEST(a_key_identifier_names_one_key_and_its_longest_certificate)
{
    const struct lab lab = new_lab();
    const struct bytes brief = with_end(lab, CERTS_CI, "260102000000Z").roles[CERTS_CI].certificate;
    struct certs_trust *trust = certs_trust_new();
    assert_accepted(certs_trust_add(trust, brief, &error) &&
                    certs_trust_add(trust, lab.roles[CERTS_CI].certificate, &error) &&
                    certs_trust_add(trust, brief, &error));

    struct certs_pki *other = seeded_pki(CERTS_P256, 2);
    X509 *x509 = x509_of(certs_pki_certificate(other, CERTS_CI));
    set_extension(x509, "subjectKeyIdentifier", text_hex(test_arena(), certs_trust_key_id(trust, 0)));
    const struct bytes impostor = sign_again(x509, certs_pki_key(other, CERTS_CI), EVP_sha256());
    certs_pki_free(other);
    assert_refused(certs_trust_add(trust, impostor, &error), "another key has the same key identifier");

    struct certs_chain chain;
    assert_accepted(certs_chain_validate(trust, lab.roles[CERTS_EUM].certificate,
                                         lab.roles[CERTS_EUICC].certificate, START_2036, &chain,
                                         &error) == CERTS_VALID);
    certs_trust_free(trust);
}

RUN_TESTS(cmocka_unit_test(both_sgp26_chains_validate_each_under_its_own_ci),
          cmocka_unit_test(official_certificates_out_of_place_are_refused),
          cmocka_unit_test(dates_include_both_ends), cmocka_unit_test(extensions_are_held_to_the_role),
          cmocka_unit_test(name_constraints_follow_the_rsp_rule),
          cmocka_unit_test(a_hostile_subject_hides_neither_the_cause_nor_the_terminal),
          cmocka_unit_test(each_link_needs_its_issuers_name_key_and_algorithm),
          cmocka_unit_test(no_changed_byte_goes_unnoticed), cmocka_unit_test(only_a_ci_can_be_trusted),
          cmocka_unit_test(a_key_identifier_names_one_key_and_its_longest_certificate))
