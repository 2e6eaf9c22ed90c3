#include "tests/euicc/smdp.h"

struct smdp smdp;

struct certs_identity smdp_identity(size_t ci, enum certs_role role, const char *owner)
{
    const struct certs_identity issuer = bench_ci(ci);
    const struct certs_validity validity = {DAYS(20000), DAYS(30000)};
    struct certs_pki *pki =
        certs_pki_new(&(struct certs_pki_options){.seeded = true, .validity = validity, .ci = &issuer}, NULL);
    struct certs_identity identity;
    REQUIRE(pki && certs_pki_issue_server(pki, &(struct certs_server_request){role, owner, validity, {0}},
                                          test_arena(), &identity, NULL));
    certs_pki_free(pki);
    return identity;
}

const char *package_of(struct saip_description description)
{
    struct buf out = {0};
    struct error error;
    description.iccid = description.iccid ? description.iccid : ICCID_F;
    description.imsi = description.imsi ? description.imsi : "262011234567890";
    if (!saip_build(&out, &description, &error))
        FAIL("%s", error.text);
    const char *package = to_hex(buf_bytes(&out));
    buf_free(&out);
    return package;
}

void smdp_start(size_t ci)
{
    static struct certs_identity servers[2][2];
    if (!servers[ci][0].certificate.data) {
        servers[ci][0] = smdp_identity(ci, CERTS_DP_AUTH, NULL);
        servers[ci][1] = smdp_identity(ci, CERTS_DP_PB, NULL);
    }
    smdp = (struct smdp){
        .send = es10,
        .card_ci = ci,
        .auth = servers[ci][0],
        .binder = servers[ci][1],
        .address = DP_TEST,
        .signed1_extra = "",
        .signed2 = TRANSACTION "010100",
        .hash_cc = "",
        .channel = "820101" TRANSACTION "A609 800188 810110 840148",
        .configure = "BF2400",
        .metadata = wrap("BF25", METADATA_START),
        .package = package_of((struct saip_description){0}),
        .metadata_segment = 1008,
        .segment = 500,
        .card_signature = repeat("01", CERTS_SIGNATURE_LEN),
    };
}

void bench_for_download(const struct euicc_config *config)
{
    const struct bytes cis[] = {bench_ci(0).certificate, bench_ci(1).certificate};
    const struct certs_euicc credentials[] = {bench_credentials(0), bench_credentials(1)};
    struct euicc_config own = config ? *config : bench_config();
    own.trusted_cis = cis;
    own.trusted_ci_count = own.trusted_ci_count ? own.trusted_ci_count : 2;
    own.credentials = credentials;
    own.credential_count = 2;
    bench_personalised(&own);
    reset();
    if (!own.ipae)
        open_es10();
    smdp_start(0);
}

const char *signature_over(const char *data, const struct certs_key *key)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    REQUIRE(certs_sign(NULL, key, CERTS_MESSAGE(hex(data)), signature, NULL));
    return wrap("5F37", to_hex(BYTES_OF(signature)));
}

void assert_card_signed(const char *data, const char *signature)
{
    const struct certs_euicc card = bench_credentials(smdp.card_ci);
    REQUIRE(certs_verify(NULL, &card.key.public_key, CERTS_MESSAGE(hex(data)), hex(signature), NULL));
}

const char *authentication_request(void)
{
    smdp.challenge = inside(smdp.send("BF2E00"), "BF2E 80");
    const char *data = wrap("30", text(TRANSACTION "8110%s%s" SERVER_CHALLENGE "%s", smdp.challenge,
                                       wrap("83", smdp.address), smdp.signed1_extra));
    return wrap("BF38", text("%s%s%s%s" CONTEXT, data, signature_over(data, &smdp.auth.key),
                             wrap("04", to_hex(bench_credentials(smdp.card_ci).ci_key_id)),
                             to_hex(smdp.auth.certificate)));
}

void authenticate(void)
{
    const struct certs_euicc card = bench_credentials(smdp.card_ci);
    const char *data = wrap("30", text(TRANSACTION "%s" SERVER_CHALLENGE "%s" CONTEXT,
                                       wrap("83", smdp.address), smdp.send("BF2200")));
    const char *response = smdp.send(authentication_request());
    smdp.card_signature = inside(response, "BF38 A0 5F37");
    assert_text(response,
                wrap("BF38", wrap("A0", text("%s5F3740%s%s%s", data, smdp.card_signature,
                                             to_hex(card.certificate), to_hex(card.eum_certificate)))));
    assert_card_signed(data, smdp.card_signature);
}

const char *preparation_request(void)
{
    const char *data = wrap("30", smdp.signed2);
    smdp.smdp_signature = signature_over(text("%s5F3740%s", data, smdp.card_signature), &smdp.binder.key);
    return wrap("BF21",
                text("%s%s%s%s", data, smdp.smdp_signature, smdp.hash_cc, to_hex(smdp.binder.certificate)));
}

void prepare(void)
{
    const char *response = smdp.send(preparation_request());
    const char *signature = inside(response, "BF21 A0 5F37");
    smdp.card_point = inside(response, "BF21 A0 30 5F49");
    const char *data = wrap("30", text(TRANSACTION "5F4941%s%s", smdp.card_point, smdp.hash_cc));
    assert_text(response, wrap("BF21", wrap("A0", text("%s5F3740%s", data, signature))));
    assert_card_signed(text("%s%s", data, smdp.smdp_signature), signature);
}

static const char *segment_of(struct certs_bsp *bsp, enum certs_bsp_tag tag, struct bytes data)
{
    struct buf out = {0};
    certs_bsp_protect_segment(bsp, tag, data, &out);
    const char *segment = to_hex(buf_bytes(&out));
    buf_free(&out);
    return segment;
}

static void add_piece(const char *piece)
{
    REQUIRE(smdp.piece_count < MAX_PIECES);
    smdp.pieces[smdp.piece_count++] = piece;
}

/* The tag and length in front of the pieces from `first` on. */
static const char *header_of(const char *tag, size_t first)
{
    const char *content = "";
    for (size_t i = first; i < smdp.piece_count; i++)
        content = text("%s%s", content, smdp.pieces[i]);
    const struct bytes whole = hex(wrap(tag, content));
    return to_hex(bytes_slice(whole, 0, whole.len - hex(content).len));
}

static void add_sequence(struct certs_bsp *bsp, const char *tag, enum certs_bsp_tag segment_tag,
                         const char *data, size_t len)
{
    const size_t header = smdp.piece_count;
    add_piece("");
    for (struct bytes rest = hex(data); rest.len; rest = bytes_from(rest, len))
        add_piece(segment_of(bsp, segment_tag, bytes_slice(rest, 0, len)));
    smdp.pieces[header] = header_of(tag, header);
}

void bind_package(void)
{
    struct certs_key own = certs_key_derive(smdp.binder.key.public_key.curve, 1, "one time");
    struct certs_bsp bsp;
    REQUIRE(certs_bsp_start(&bsp, &own, hex(smdp.card_point), hex("48"), hex(EID).data, NULL));
    own.public_key.point[1] ^= smdp.damage_point;
    const char *members = text("%s5F4941%s", smdp.channel, to_hex(BYTES_OF(own.public_key.point)));
    smdp.piece_count = 0;
    add_piece(
        wrap("BF23", text("%s%s", members,
                          signature_over(text("%s5F4941%s", members, smdp.card_point), &smdp.binder.key))));
    add_piece(wrap("A0", segment_of(&bsp, CERTS_BSP_COMMAND, hex(smdp.configure))));
    add_sequence(&bsp, "A1", CERTS_BSP_METADATA, smdp.metadata, smdp.metadata_segment);
    bsp.counter -= smdp.skip_metadata_count;
    if (smdp.replace_keys) {
        add_piece(wrap("A2", segment_of(&bsp, CERTS_BSP_COMMAND, hex(smdp.replace_keys))));
        REQUIRE(certs_bsp_replace_keys(&bsp, hex(repeat("11", 16)), hex(repeat("22", 16)),
                                       hex(repeat("33", 16)), NULL));
    }
    add_sequence(&bsp, "A3", CERTS_BSP_PROFILE, smdp.package, smdp.segment);
    smdp.pieces[0] = text("%s%s", header_of("BF36", 0), smdp.pieces[0]);
}

const char *load(size_t first, size_t end)
{
    const char *answer = "";
    for (size_t i = first; i < end && !*answer; i++)
        answer = smdp.send(smdp.pieces[i]);
    return answer;
}

const char *outcome_of(const char *result)
{
    const char *data = wrap("BF27", inside(result, "BF37 BF27"));
    const char *signature = inside(result, "BF37 5F37");
    assert_text(result, wrap("BF37", text("%s5F3740%s", data, signature)));
    assert_card_signed(data, signature);
    return inside(data, "BF27 A2");
}

const char *download(void)
{
    authenticate();
    prepare();
    bind_package();
    return outcome_of(load(0, smdp.piece_count));
}
