/* U001 to U009: who has signed a package, and how the card signs. */
#include "lab/check/euicc/cases.h"

enum {
    TWO_BYTE_TOKEN = 128,
    TOKENS_PER_PACKAGE = 4,
    MAX_TOKEN_PACKAGES = 64,
};

static struct pkg_answer expect_echo(struct check *check, struct signer *signer)
{
    const struct pkg_answer answer = pkg_send(check, (struct pkg){.from = signer});
    check_expect(check, "euiccResult", pkg_expect_result(check, answer), "[" RAT_LISTED "]");
    check_expect(check, "the result", answer.data, "{'counterValue': %" PRId64 "}", signer->counter);
    check_expect_bytes(check, "the result's eimId", bytes_of_text(document_string(answer.data, "eimId")),
                       bytes_of_text(signer->id));
    pkg_expect_signature(check, answer, signer);
    return answer;
}

static void without_token(struct check *check)
{
    struct signer *eim = signer_main(check);
    expect_echo(check, eim->token ? signer_guest(check, GUEST, false) : eim);
}

static void with_token(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, true);
    const struct pkg_answer answer = expect_echo(check, guest);
    CHECK_THAT(check, !pkg_signature_holds(check, answer, guest->ci, 0), "the card's signature",
               "one that holds with the eIM's token only", "one that holds with 84 01 00");
}

/* Tokens are the card's to choose, so an eIM comes and goes until they have grown. */
static void spend_tokens(struct check *check)
{
    const char *configuration = signer_configuration(check, signer_new(check, GUEST), ASK_FOR_TOKEN);
    const char *commands = "";
    for (size_t i = 0; i < TOKENS_PER_PACKAGE; i++)
        commands = arena_printf(check_arena(check), "%s%s" ADD_EIM ", " DELETE_EIM(GUEST), commands,
                                i ? ", " : "", configuration);
    for (size_t i = 0; i < MAX_TOKEN_PACKAGES; i++) {
        const json_t *entries = pkg_ecos(check, "{'contains': " ADDED_WITH_TOKEN "}", "%s", commands);
        if (json_integer_value(check_member(entries, "[0].addEimResult.associationToken")) >= TWO_BYTE_TOKEN)
            return;
    }
}

static void with_long_token(struct check *check)
{
    check_set_stage(check, CHECK_PREPARING);
    spend_tokens(check);
    struct signer *guest = signer_guest(check, GUEST, true);
    if (guest->token < TWO_BYTE_TOKEN)
        check_skip(check, "the card's tokens stay below 128");
    check_set_stage(check, CHECK_FIRM);
    check_note(check, "the token was %" PRId64, guest->token);
    expect_echo(check, guest);
}

static bool has_brainpool(struct check *check)
{
    const json_t *cis = json_object_get(card_bench_of(check)->info, "euiccCiPKIdListForSigning");
    for (size_t i = 0; i < json_array_size(cis); i++)
        if (pkg_card_key(check, json_string_value(json_array_get(cis, i))).curve == CERTS_BRAINPOOL_P256R1)
            return true;
    return false;
}

static void key_forms(struct check *check)
{
    const struct bytes certificate =
        certs_pki_certificate(card_bench_of(check)->target->keys.pki, CERTS_EIM_SIGN);
    pkg_ecos(check, "[" ADDED("ok") "]",
             "{'addEim': {'eimId': '" GUEST
             "', 'counterValue': 0, 'eimPublicKeyData': {'eimCertificate': '%s'}}}",
             text_hex(check_arena(check), certificate));
    pkg_expect_accepted(check, signer_new(check, GUEST));
    if (!has_brainpool(check)) {
        check_note(check, "the card has no key on brainpoolP256r1, so that curve was not tried");
        return;
    }
    struct signer *second = signer_new(check, SECOND_GUEST);
    second->key = signer_other_key(check, CERTS_BRAINPOOL_P256R1);
    pkg_ecos(check, "[" ADDED("ok") "]", ADD_EIM, signer_configuration(check, second, ""));
    pkg_expect_accepted(check, second);
}

static void expect_in_each_kind(struct check *check, struct bytes id, const char *pattern)
{
    struct pkg_answer answer = pkg_send(check, (struct pkg){.transaction_id = id});
    pkg_expect_result(check, answer);
    check_expect(check, "the result", answer.data, "{'eimTransactionId': %s}", pattern);
    answer = pkg_send(check, (struct pkg){.transaction_id = id, .other_eid = true});
    pkg_expect_error(check, answer, "invalidEid");
    check_expect(check, "the signed error", answer.data, "{'eimTransactionId': %s}", pattern);
    answer = pkg_send(check, (struct pkg){.transaction_id = id, .flaw = PKG_FLIPPED_BIT});
    pkg_expect_unsigned(check, answer, signer_main(check));
    check_expect(check, "the unsigned error", answer.data, "{'eimTransactionId': %s}", pattern);
}

static void transaction_id(struct check *check)
{
    expect_in_each_kind(check, BYTES(0xAB, 0xCD, 0x01), "'ABCD01'");
    expect_in_each_kind(check, BYTES_NONE, "{'absent': true}");
}

static void unknown_eim(struct check *check)
{
    const struct signer *guest = signer_guest(check, GUEST, true);
    struct signer *stranger = signer_new(check, STRANGER);
    pkg_expect_unsigned(
        check, pkg_send(check, (struct pkg){.from = stranger, .token = DER_INT(guest->token)}), stranger);
}

static void flipped_bit(struct check *check)
{
    for (int with = 0; with < 2; with++) {
        struct signer *guest = signer_guest(check, with ? SECOND_GUEST : GUEST, with);
        pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.from = guest, .flaw = PKG_FLIPPED_BIT}),
                            guest);
    }
}

static void wrong_token(struct check *check)
{
    struct signer *guest = signer_guest(check, GUEST, true);
    const struct pkg packages[] = {{.from = guest, .token = DER_INT(guest->token ^ 2)},
                                   {.from = guest, .token = DER_INT(0)},
                                   {.from = guest, .flaw = PKG_NO_TOKEN_APPENDED}};
    for (size_t i = 0; i < ARRAY_LEN(packages); i++)
        pkg_expect_unsigned(check, pkg_send(check, packages[i]), guest);
}

static void der_signature(struct check *check)
{
    pkg_expect_unsigned(check, pkg_send(check, (struct pkg){.flaw = PKG_DER_SIGNATURE}), signer_main(check));
}

#define SIGNS_WITHOUT_TOKEN(eim)                                                                             \
    ANSWERS("LoadEuiccPackage", "'request': {'euiccPackageSigned': " eim                                     \
                                "}, 'set': {'..euiccSignEPR': ''}, 'sign': true, 'token': 0")
#define REFUSES(eim)                                                                                         \
    READS("LoadEuiccPackage", "'when': {'euiccPackageSigned': " eim "}, 'flip': ['eimSignature']")

const struct check_case card_signature_cases[] = {
    {"U001", "A package from an eIM without a token",
     "The result repeats eimId and counterValue, and its signature covers 84 01 00 in place of a token.",
     "SGP.32 2.11.2.1", CHECK_FIRM, RUNS_PACKAGES, 0, without_token, "gives its signature as a DER SEQUENCE",
     FAULTS("{'fault': 'euicc-der-signature', 'times': 1000}")},
    {"U002", "A package from an eIM with a token",
     "The result's signature holds with that token, and only with it.", "SGP.32 2.11.2.1", CHECK_FIRM,
     ADDS_EIMS, 0, with_token, "signs with 84 01 00 for an eIM that has a token",
     FAULTS(SIGNS_WITHOUT_TOKEN(FROM_GUEST))},
    {"U003", "A token of 128 or more", "The token is signed as a DER INTEGER, so 128 is 84 02 00 80.",
     "SGP.32 2.11.1.1", CHECK_FIRM, ADDS_EIMS ", and spends up to 260 association tokens", 0, with_long_token,
     "cannot verify with a token of two bytes", FAULTS(REFUSES(FROM_GUEST))},
    {"U004", "An eIM's key as a certificate, or on Brainpool",
     "Packages verify under a key given as a certificate, and on brainpoolP256r1 if the card has that curve.",
     "SGP.32 2.11.1.1", CHECK_FIRM, ADDS_EIMS, CARD_BOTH_CURVES, key_forms,
     "stores a Brainpool key but cannot verify with it", FAULTS(REFUSES("{'eimId': '" SECOND_GUEST "'}"))},
    {"U005", "eimTransactionId comes back",
     "A result, a signed error and an unsigned error have the package's eimTransactionId, or none if it had "
     "none.",
     "SGP.32 2.11.2.1", CHECK_FIRM, RUNS_PACKAGES, 0, transaction_id, "leaves it out of unsigned errors",
     FAULTS(ANSWERS("LoadEuiccPackage",
                    "'when': {'euiccPackageErrorUnsigned': {'eimTransactionId': 'ABCD01'}},"
                    " 'remove': ['..eimTransactionId']"))},
    {"U006", "An unknown eIM", "Its package gets an unsigned error that tells no token.", "SGP.32 5.9.1",
     CHECK_FIRM, ADDS_EIMS, 0, unknown_eim, "tells a stranger another eIM's token",
     FAULTS(ANSWERS("LoadEuiccPackage", "'when': {'euiccPackageErrorUnsigned': {}},"
                                        " 'set': {'euiccPackageErrorUnsigned.associationToken': 1}"))},
    {"U007", "A signature with one wrong bit",
     "The package gets an unsigned error, with the token exactly if the eIM has one.", "SGP.32 5.9.1",
     CHECK_FIRM, ADDS_EIMS, 0, flipped_bit, "does not verify the signature",
     FAULTS(SKIPS_VERIFICATION(FROM_GUEST, 0))},
    {"U008", "A signature over the wrong token",
     "With another token, 84 01 00 or none at all, it is invalid.", "SGP.32 2.11.1.1", CHECK_FIRM, ADDS_EIMS,
     0, wrong_token, "takes a signature whatever token it covers", FAULTS(SKIPS_VERIFICATION(FROM_GUEST, 1))},
    {"U009", "A signature as a DER SEQUENCE",
     "5F37 holds r and s in 64 bytes; any other form gets an unsigned error.", "SGP.32 2.11.1.1", CHECK_WEAK,
     RUNS_PACKAGES, 0, der_signature, "takes that form too", FAULTS(SKIPS_VERIFICATION("{}", 0))},
    {0},
};
