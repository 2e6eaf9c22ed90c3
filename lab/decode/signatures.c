/* Finds the signatures in a message, what each covers, and the keys that the message carries. */
#include <string.h>

#include "lab/decode/decoder.h"

/* What a download's later signatures cover of its earlier messages (SGP.22 5.7.5, 5.5.1). */
enum link {
    LINK_NONE,
    LINK_EUICC_SIGNATURE1,
    LINK_SMDP_SIGNATURE2,
    LINK_EUICC_OTPK,
    LINK_COUNT,
};

enum {
    TAG_SIGNATURE = 0x5F37,
    TAG_OTPK = 0x5F49,
    DOWNLOADS_SEARCHED = 4096,
};

static const char *const link_names[LINK_COUNT] = {NULL, "euiccSignature1", "smdpSignature2", "euiccOtpk"};

struct download {
    struct download *next;
    struct bytes transaction_id;
    struct bytes links[LINK_COUNT]; /* whole TLVs */
};

static const struct rule {
    const char *signature;
    const char *object; /* NULL for the members before the signature */
    const char *certificate;
    enum signer signer;
    enum link covers;
    bool covers_token;
} rules[] = {
    {"serverSignature1", "serverSigned1", "serverCertificate", SIGNER_SERVER, LINK_NONE, false},
    {"euiccSignature1", "euiccSigned1", "euiccCertificate", SIGNER_EUICC, LINK_NONE, false},
    {"smdpSignature2", "smdpSigned2", "smdpCertificate", SIGNER_BINDING, LINK_EUICC_SIGNATURE1, false},
    {"euiccSignature2", "euiccSigned2", NULL, SIGNER_EUICC, LINK_SMDP_SIGNATURE2, false},
    {"smdpSign", NULL, NULL, SIGNER_BINDING, LINK_EUICC_OTPK, false},
    {"euiccSignPIR", "profileInstallationResultData", NULL, SIGNER_EUICC, LINK_NONE, false},
    {"euiccNotificationSignature", "tbsOtherNotification", "euiccCertificate", SIGNER_EUICC, LINK_NONE,
     false},
    {"euiccCancelSessionSignature", "euiccCancelSessionSigned", NULL, SIGNER_EUICC, LINK_NONE, false},
    {"eimSignature", "euiccPackageSigned", NULL, SIGNER_EIM, LINK_NONE, true},
    {"euiccSignEPR", "euiccPackageResultDataSigned", NULL, SIGNER_EUICC, LINK_NONE, true},
    {"euiccSignEPE", "euiccPackageErrorDataSigned", NULL, SIGNER_EUICC, LINK_NONE, true},
};

struct node {
    const struct der_type *type;
    const void *value; /* NULL if absent */
};

static struct node member(struct node parent, const char *name)
{
    for (size_t i = 0; name && parent.value && i < parent.type->field_count; i++) {
        const struct der_field *field = &parent.type->fields[i];
        if (strcmp(field->name, name) == 0)
            return (struct node){field->type, der_member(field, parent.value)};
    }
    return (struct node){0};
}

static struct bytes bytes_member(struct node parent, const char *name)
{
    const struct node node = member(parent, name);
    return node.value ? *(const struct bytes *)node.value : BYTES_NONE;
}

static struct download *find_download(const struct decoder *decoder, struct bytes transaction_id)
{
    struct download *download = decoder->downloads;
    for (size_t i = 0; download && i < DOWNLOADS_SEARCHED; download = download->next, i++)
        if (bytes_equal(download->transaction_id, transaction_id))
            return download;
    return NULL;
}

static void remember(struct decoder *decoder, struct node object, enum link link, struct bytes value)
{
    const struct bytes transaction_id = bytes_member(object, "transactionId");
    if (!transaction_id.data || !value.data)
        return;
    struct download *download = find_download(decoder, transaction_id);
    if (!download)
        download = decoder->downloads =
            ARENA_VALUE(&decoder->arena, struct download, .next = decoder->downloads,
                        .transaction_id = arena_copy(&decoder->arena, transaction_id));
    struct buf tlv = {0};
    tlv_put(&tlv, link == LINK_EUICC_OTPK ? TAG_OTPK : TAG_SIGNATURE, value);
    download->links[link] = arena_copy(&decoder->arena, buf_bytes(&tlv));
    buf_free(&tlv);
}

/* In a request, -1 asks the card to make a token. */
static void learn_eim(struct decoder *decoder, struct node node)
{
    const struct bytes eim_id = bytes_member(node, "eimId");
    const struct node token = member(node, "associationToken");
    const struct node keys = member(node, "eimPublicKeyData");
    if (token.value && *(const int64_t *)token.value >= 0)
        keys_learn_token(decoder, eim_id, *(const int64_t *)token.value);
    const struct bytes certificate = bytes_member(keys, "eimCertificate");
    const struct bytes key = certificate.data ? certificate : bytes_member(keys, "eimPublicKey");
    if (key.data)
        keys_learn(decoder, SIGNER_EIM, eim_id, key);
}

static void learn(struct decoder *decoder, struct node node)
{
    const struct bytes euicc = bytes_member(node, "euiccCertificate");
    const struct bytes binding = bytes_member(node, "smdpCertificate");
    if (euicc.data)
        keys_learn(decoder, SIGNER_EUICC, BYTES_NONE, euicc);
    if (binding.data)
        keys_learn(decoder, SIGNER_BINDING, BYTES_NONE, binding);
    learn_eim(decoder, node);
    remember(decoder, member(node, "euiccSigned1"), LINK_EUICC_SIGNATURE1,
             bytes_member(node, "euiccSignature1"));
    remember(decoder, member(node, "smdpSigned2"), LINK_SMDP_SIGNATURE2,
             bytes_member(node, "smdpSignature2"));
    remember(decoder, node, LINK_EUICC_OTPK, bytes_member(node, "euiccOtpk"));
}

static struct bytes before_signature(struct bytes content)
{
    struct tlv_reader reader = tlv_reader_of(content);
    struct tlv tlv;
    while (reader.rest.len && tlv_read(&reader, &tlv, NULL))
        if (tlv.tag == TAG_SIGNATURE)
            return bytes_slice(content, 0, (size_t)(tlv.whole.data - content.data));
    return BYTES_NONE;
}

static enum verdict judge(struct decoder *decoder, const struct rule *rule, struct node node, struct buf *why)
{
    const struct node object = rule->object ? member(node, rule->object) : node;
    const struct der_source *source = object.value;
    if (!source) {
        buf_add_text(why, "the compact form leaves out a part of what is signed");
        return VERDICT_UNCHECKED;
    }
    const struct download *download = find_download(decoder, bytes_member(object, "transactionId"));
    const struct signed_claim claim = {
        .signer = rule->signer,
        .eim_id = rule->covers_token ? bytes_member(object, "eimId") : BYTES_NONE,
        .certificate = bytes_member(node, rule->certificate),
        .object = rule->object ? source->tlv : before_signature(source->content),
        .suffix = download ? download->links[rule->covers] : BYTES_NONE,
        .signature = bytes_member(node, rule->signature),
    };
    if (rule->covers == LINK_NONE || claim.suffix.data)
        return keys_judge(decoder, &claim, why);
    buf_printf(why, "it also covers %s of an earlier message, which is not here", link_names[rule->covers]);
    return VERDICT_UNCHECKED;
}

static void show_verdict(struct decoder *decoder, const char *name, enum verdict verdict, struct buf *why)
{
    static const char *const names[VERDICT_COUNT] = {"holds", "bad", "unchecked"};
    static const char *const phrases[VERDICT_COUNT] = {"holds", "is BAD", "is not checked:"};
    struct buf line = {0};
    decoder->verdicts[verdict]++;
    buf_printf(&line, "signature %s %s %s", name, phrases[verdict], buf_text(why));
    if (decoder->bare && decoder->options->json)
        decoder_note(decoder, "%s", buf_text(&line));
    else
        entry_item(decoder, "signatures",
                   json_pack("{ss ss so}", "name", name, "verdict", names[verdict], "why",
                             binding_safe_string(buf_text(why))),
                   buf_text(&line));
    buf_clear(why);
    buf_free(&line);
}

static void check_certificate(struct decoder *decoder, struct node node, const char *name, enum signer issuer)
{
    const struct bytes certificate = bytes_member(node, name);
    const struct bytes eum = issuer == SIGNER_EUM ? bytes_member(node, "eumCertificate") : BYTES_NONE;
    if (!certificate.data || decoder->learning)
        return;
    struct buf why = {0};
    const enum verdict verdict = keys_judge_certificate(decoder, certificate, issuer, eum, &why);
    if (verdict != VERDICT_UNCHECKED)
        show_verdict(decoder, name, verdict, &why);
    buf_free(&why);
}

static void check_all(struct decoder *decoder, struct node node)
{
    struct buf why = {0};
    for (size_t i = 0; i < ARRAY_LEN(rules); i++)
        if (member(node, rules[i].signature).value)
            show_verdict(decoder, rules[i].signature, judge(decoder, &rules[i], node, &why), &why);
    buf_free(&why);
    check_certificate(decoder, node, "euiccCertificate", SIGNER_EUM);
    check_certificate(decoder, node, "eumCertificate", SIGNER_CI);
    check_certificate(decoder, node, "serverCertificate", SIGNER_CI);
    check_certificate(decoder, node, "smdpCertificate", SIGNER_CI);
}

static void walk(struct decoder *decoder, struct node node, void (*visit)(struct decoder *, struct node))
{
    const struct der_type *type = node.type;
    if (!node.value)
        return;
    for (size_t i = 0; type->kind == DER_LIST && i < der_item_count(node.value); i++)
        walk(decoder, (struct node){type->fields[0].type, der_item(type, node.value, i)}, visit);
    if (type->kind != DER_SEQUENCE && type->kind != DER_CHOICE)
        return;
    visit(decoder, node);
    for (size_t i = 0; i < type->field_count; i++)
        walk(decoder, (struct node){type->fields[i].type, der_member(&type->fields[i], node.value)}, visit);
}

void signatures_check(struct decoder *decoder, const struct der_type *type, const void *value)
{
    walk(decoder, (struct node){type, value}, learn);
    walk(decoder, (struct node){type, value}, check_all);
}
