/* Mistakes with signatures, keys and certificates, as products have made them. */
#include "lab/fault/habits.h"
#include "lab/fault/messages.h"
#include "lab/fault/signing.h"

/* Signatures are named for their makers: eimSignature, euiccSignEPR, smdpSign. */
static struct tree *next_signature(const struct habit_message *passing, const char *maker,
                                   const struct tree *after)
{
    enum {
        TAG_SIGNATURE = 0x5F37
    };
    struct tree *node = tree_walk(passing->message, after ? after : passing->message);
    while (node && !(node->tag == TAG_SIGNATURE && node->field &&
                     bytes_starts_with(bytes_of_text(node->field->name), bytes_of_text(maker))))
        node = tree_walk(passing->message, node);
    return node;
}

static void write_der(const struct habit_message *passing)
{
    const char *self = text_name_of(party_names, passing->call->by);
    for (struct tree *node = NULL; habit_sends(passing) && (node = next_signature(passing, self, node));) {
        if (node->content.len != CERTS_SIGNATURE_LEN)
            continue;
        struct buf der = {0};
        certs_signature_to_der(&der, node->content.data);
        tree_set_content(passing->arena, node, arena_copy(passing->arena, buf_bytes(&der)));
        buf_free(&der);
    }
}

/* What is no DER yields no numbers, and so cannot verify. */
static void read_as_der(const struct habit_message *passing, const char *maker)
{
    for (struct tree *node = NULL; !habit_sends(passing) && (node = next_signature(passing, maker, node));) {
        uint8_t *numbers = ARENA_ARRAY(passing->arena, uint8_t, CERTS_SIGNATURE_LEN);
        const bool is_der = certs_signature_from_der(node->content, numbers);
        tree_set_content(passing->arena, node, (struct bytes){numbers, is_der ? CERTS_SIGNATURE_LEN : 0});
    }
}

static void eim_want_der(const struct habit_message *passing)
{
    read_as_der(passing, "euiccSignEP");
}

static void card_want_der(const struct habit_message *passing)
{
    read_as_der(passing, "");
}

static void sign_alone(const struct habit_message *passing)
{
    const char *name = passing->call->by == PARTY_EIM ? "eimSignature" : "smdpSignature2";
    struct tree *signature = habit_sends(passing) ? next_signature(passing, name, NULL) : NULL;
    struct error error;
    if (signature && !signing_unchain(passing->faults, passing->arena, passing->message, signature, &error))
        trace_finding(passing->faults->trace, PARTY_LAB, PARTY_LAB, "fault-never-struck",
                      "%s is left as it is: %s", passing->function->name, error.text);
}

static void keep_first_object(struct faults *faults, struct fault_setting *setting, struct hook_value *value)
{
    (void)faults;
    (void)setting;
    struct tlv_reader reader = tlv_reader_of(value->bytes);
    struct tlv first;
    if (tlv_read(&reader, &first, NULL))
        value->bytes = first.whole;
}

/* Written anew from what a decoder of today's version has kept of it. */
static void encode_again(const struct habit_message *passing)
{
    struct tree *data = habit_sends(passing) ? NULL : habit_next(passing, "euiccSigned1", NULL);
    for (struct tree *node = data; node; node = tree_walk(data, node)) {
        if (!node->field)
            tree_remove(node);
        else if (!node->has_members)
            tree_set_content(passing->arena, node, node->content);
    }
}

static void trust_stranger(struct faults *faults, struct fault_setting *setting, struct hook_value *value)
{
    (void)setting;
    const struct certs_pki *pki = lab_keys_foreign(faults->keys, NULL);
    if (pki)
        value->bytes = certs_pki_certificate(pki, CERTS_CI);
}

const struct fault_kind fault_security_kinds[] = {
    {"eim-der-signature", SEAM_EIM, "The eIM signs packages with a DER SEQUENCE in place of r and s",
     HABIT_REWRITE(PARTY_EIM, write_der)},
    {"euicc-der-signature", SEAM_CARD, "The card gives its signatures as a DER SEQUENCE in place of r and s",
     HABIT_REWRITE(PARTY_EUICC, write_der)},
    {"eim-wants-der-signature", SEAM_EIM, "The eIM can verify a result's signature only as a DER SEQUENCE",
     HABIT_REWRITE(PARTY_EIM, eim_want_der)},
    {"euicc-wants-der-signature", SEAM_CARD, "The card can verify a signature only as a DER SEQUENCE",
     HABIT_REWRITE(PARTY_EUICC, card_want_der)},
    {"eim-signs-without-token", SEAM_EIM, "The eIM's signature covers the package, and no association token",
     HABIT_REWRITE(PARTY_EIM, sign_alone)},
    {"eim-verifies-without-token", SEAM_EIM, "The eIM hashes a result with no association token behind it",
     HABIT_ADJUST(PARTY_EIM, HOOK_VERIFIED_DATA, keep_first_object)},
    {"smdp-signs-unchained", SEAM_SMDP, "smdpSignature2 covers smdpSigned2, and not the card's signature too",
     HABIT_REWRITE(PARTY_SMDP, sign_alone)},
    {"smdp-verifies-reencoded", SEAM_SMDP,
     "The SM-DP+ encodes euiccSigned1 again before it verifies, and so loses members that it does not know",
     HABIT_REWRITE(PARTY_SMDP, encode_again)},
    {"smdp-uncounted-metadata", SEAM_SMDP,
     "The SM-DP+'s block counter stands still over the metadata segments",
     HABIT_NUMBER(PARTY_SMDP, HOOK_METADATA_BLOCKS, 0)},
    {"euicc-uncounted-metadata", SEAM_CARD,
     "The card's block counter stands still over the metadata segments",
     HABIT_NUMBER(PARTY_EUICC, HOOK_METADATA_BLOCKS, 0)},

    {"eim-generic-name-constraints", SEAM_EIM,
     "The eIM matches the EUM's name constraints by RFC 5280, which no card passes",
     HABIT_NUMBER(PARTY_EIM, HOOK_NAME_RULE, CERTS_NAMES_BY_RFC_5280)},
    {"smdp-generic-name-constraints", SEAM_SMDP,
     "The SM-DP+ matches the EUM's name constraints by RFC 5280, which no card passes",
     HABIT_NUMBER(PARTY_SMDP, HOOK_NAME_RULE, CERTS_NAMES_BY_RFC_5280)},
    {"eim-ignores-name-constraints", SEAM_EIM, "The eIM lets an EUM vouch for any EID",
     HABIT_NUMBER(PARTY_EIM, HOOK_NAME_RULE, CERTS_NAMES_UNCHECKED)},
    {"smdp-ignores-name-constraints", SEAM_SMDP, "The SM-DP+ lets an EUM vouch for any EID",
     HABIT_NUMBER(PARTY_SMDP, HOOK_NAME_RULE, CERTS_NAMES_UNCHECKED)},
    {"eim-single-trust-anchor", SEAM_EIM, "The eIM validates cards under the first of its CIs only",
     HABIT_NUMBER(PARTY_EIM, HOOK_CI_COUNT, 1)},
    {"eim-wrong-trust-anchor", SEAM_EIM,
     "The eIM holds the TLS certificate of an SM-DP+ or SM-DS against an unrelated root, not the CIs",
     HABIT_ADJUST(PARTY_EIM, HOOK_RSP_ANCHORS, trust_stranger)},
    {"ipa-wrong-trust-anchor", SEAM_IPA,
     "The IPA holds the TLS certificate of an SM-DP+ or SM-DS against an unrelated root, not the CIs",
     HABIT_ADJUST(PARTY_IPA, HOOK_RSP_ANCHORS, trust_stranger)},
    {"ipa-ignores-validity", SEAM_IPA, "The IPA does not look at the dates of a server's certificates",
     HABIT_NUMBER(PARTY_IPA, HOOK_DATE, 0)},
    {"ipa-keeps-sni", SEAM_IPA, "After a fatal TLS alert the IPA tries again with SNI as before",
     HABIT_NUMBER(PARTY_IPA, HOOK_OMIT_SNI, 0)},
    {0},
};
