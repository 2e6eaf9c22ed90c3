#include <string.h>

#include "tests/smdp/rig.h"

#define CHALLENGE hex("000102030405060708090A0B0C0D0E0F")

struct bytes join_in(uint32_t tag, struct certs_message pieces)
{
    struct buf out = {0};
    for (size_t i = 0; i < pieces.count; i++)
        buf_add(&out, pieces.pieces[i]);
    if (tag)
        tlv_wrap(&out, 0, tag);
    const struct bytes joined = arena_copy(test_arena(), buf_bytes(&out));
    buf_free(&out);
    return joined;
}

struct bytes ci_of(enum pki_kind kind)
{
    return TLV(0x04, certs_pki_ci_key_id(pki_of(kind)));
}

struct card card_of(enum pki_kind kind, const char *eid)
{
    struct card card = {.address = DP,
                        .svn = hex("020500"),
                        .verification_cis = ci_of(kind),
                        .signing_cis = ci_of(kind),
                        .profile_version = hex("020301"),
                        .rsp_capability = hex("0490"),
                        .free_memory = hex("00100000"),
                        .oid = hex("88370A")};
    REQUIRE(eid_parse(eid, card.eid, NULL));
    REQUIRE(certs_pki_issue_euicc(pki_of(kind), card.eid, test_arena(), &card.identity, NULL));
    return card;
}

static struct bytes signature_of(const struct card *card, struct bytes message)
{
    uint8_t signature[CERTS_SIGNATURE_LEN];
    REQUIRE(certs_sign(NULL, &card->identity.key, CERTS_MESSAGE(message), signature, NULL));
    signature[0] ^= card->signs_wrongly;
    return TLV(0x5F37, BYTES_OF(signature));
}

static void verify(struct bytes certificate, struct bytes message, struct bytes signature)
{
    struct certs_public_key key;
    REQUIRE(certs_public_key_from_certificate(certificate, &key, NULL));
    assert_true(certs_verify(NULL, &key, CERTS_MESSAGE(message), signature, NULL));
}

const char *send_request(struct card *card, struct bytes request)
{
    struct arena *arena = test_arena();
    const struct sgp22_remote_profile_provisioning_request *value =
        DER_DECODE(sgp22_remote_profile_provisioning_request, arena, TLV(0xA2, request), NULL);
    enum es9_function function;
    REQUIRE(value && es9_function_of(value, &function));
    if (bench.restarts)
        bench_restart();
    struct smdp_http_answer answer = {0};
    smdp_http_serve(bench.smdp, card->role, function, es9_write_request(arena, value, NULL), &answer);
    if (card->role == SMDP_ROLE_DS && function == ES9_AUTHENTICATE_CLIENT)
        function = ES11_AUTHENTICATE_CLIENT;
    struct der_report notes = {0};
    const bool answered =
        es9_read_reply(arena, function, answer.status, buf_bytes(&answer.body), &card->reply, &notes);
    buf_free(&answer.body);
    card->last_request = request;
    assert_int_equal(notes.note_count, 0);
    if (!answered)
        return TEXT("HTTP %u", (unsigned)answer.status);
    return card->reply.status.code ? TEXT("%s/%s", card->reply.status.subject, card->reply.status.reason)
                                   : "ok";
}

static struct bytes ci_lists(const struct card *card)
{
    return JOIN(TLV(0xA9, card->verification_cis), TLV(0xAA, card->signing_cis));
}

const char *initiate(struct card *card)
{
    const struct bytes address = TLV(0x83, bytes_of_text(card->address));
    const char *status = send_request(
        card, TLV(0xBF39, TLV(0x81, CHALLENGE), address, TLV(0xBF20, TLV(0x82, card->svn), ci_lists(card))));
    if (strcmp(status, "ok") != 0)
        return status;
    card->start = card->reply.response->initiate_authentication_response->initiate_authentication_ok;
    card->transaction_id = card->signed_transaction_id = card->start->transaction_id;
    card->challenge = card->start->server_signed1->server_challenge;
    verify(
        card->start->server_certificate,
        TLV(0x30, TLV(0x80, card->transaction_id), TLV(0x81, CHALLENGE), address, TLV(0x84, card->challenge)),
        card->start->server_signature1);
    return status;
}

const char *authenticate(struct card *card, const char *matching_id)
{
    const struct bytes info2 =
        TLV(0xBF22, TLV(0x81, card->profile_version), TLV(0x82, card->svn), hex("8303010000"),
            TLV(0x84, TLV(0x82, card->free_memory)), hex("85020640"), TLV(0x88, card->rsp_capability),
            ci_lists(card), hex("0403010000 0C00"), card->later_members);
    const struct bytes signed1 =
        TLV(0x30, TLV(0x80, card->signed_transaction_id), TLV(0x83, bytes_of_text(card->address)),
            TLV(0x84, card->challenge), info2,
            TLV(0xA0, matching_id ? TLV(0x80, bytes_of_text(matching_id)) : BYTES_EMPTY,
                hex("A108 800435290611 A100")));
    card->signature1 = signature_of(card, signed1);
    const char *status =
        send_request(card, TLV(0xBF3B, TLV(0x80, card->transaction_id),
                               TLV(0xBF38, TLV(0xA0, signed1, card->signature1, card->identity.certificate,
                                               card->identity.eum_certificate))));
    if (strcmp(status, "ok") != 0 || card->role == SMDP_ROLE_DS)
        return status;
    card->offer = card->reply.response->authenticate_client_response_es9->authenticate_client_ok;
    verify(card->offer->smdp_certificate, JOIN(card->offer->smdp_signed2->der.tlv, card->signature1),
           card->offer->smdp_signature2);
    if (!card->keeps_key || !bytes_equal(card->offer->smdp_signed2->bpp_euicc_otpk,
                                         BYTES_OF(card->one_time_key.public_key.point))) {
        struct certs_public_key server;
        REQUIRE(certs_public_key_from_certificate(card->offer->smdp_certificate, &server, NULL));
        card->one_time_key = certs_key_generate(server.curve);
    }
    return status;
}

const char *fetch(struct card *card)
{
    uint8_t hash[CERTS_HASH_LEN];
    if (card->code)
        certs_hash_confirmation_code(bytes_of_text(card->code), card->transaction_id, hash);
    const struct bytes signed2 = TLV(0x30, TLV(0x80, card->signed_transaction_id),
                                     TLV(0x5F49, BYTES_OF(card->one_time_key.public_key.point)),
                                     card->code ? TLV(0x04, BYTES_OF(hash)) : BYTES_EMPTY);
    const struct bytes chained = card->offer ? TLV(0x5F37, card->offer->smdp_signature2) : BYTES_EMPTY;
    const char *status =
        send_request(card, TLV(0xBF3A, TLV(0x80, card->transaction_id),
                               TLV(0xBF21, TLV(0xA0, signed2, signature_of(card, JOIN(signed2, chained))))));
    if (strcmp(status, "ok") == 0)
        card->bound = card->reply.response->get_bound_profile_package_response->get_bound_profile_package_ok
                          ->bound_profile_package;
    return status;
}

const char *cancel(struct card *card, uint8_t reason)
{
    const struct bytes data =
        TLV(0x30, TLV(0x80, card->signed_transaction_id), TLV(0x81, card->oid), TLV(0x82, BYTES(reason)));
    return send_request(card, TLV(0xBF41, TLV(0x80, card->transaction_id),
                                  TLV(0xA1, TLV(0xA0, data, signature_of(card, data)))));
}

static struct bytes metadata_of(struct card *card, const char *event, struct bytes iccid)
{
    card->seq_number++;
    return TLV(0xBF2F, TLV(0x80, BYTES(card->seq_number)), TLV(0x81, hex(event)),
               TLV(0x0C, bytes_of_text(card->address)), TLV(0x5A, iccid));
}

const char *report(struct card *card, const char *final_result)
{
    const struct bytes data = TLV(0xBF27, TLV(0x80, card->signed_transaction_id),
                                  metadata_of(card, "0780", card->offer->profile_meta_data->iccid),
                                  TLV(0x06, card->oid), TLV(0xA2, hex(final_result)));
    return send_request(card, TLV(0xBF3D, TLV(0xA0, TLV(0xBF37, data, signature_of(card, data)))));
}

const char *notify(struct card *card, const char *event, const char *iccid)
{
    uint8_t digits[ICCID_LEN];
    REQUIRE(iccid_parse(iccid, digits, NULL));
    const struct bytes data = metadata_of(card, event, BYTES_OF(digits));
    return send_request(
        card, TLV(0xBF3D, TLV(0xA0, TLV(0x30, data, signature_of(card, data), card->identity.certificate,
                                        card->identity.eum_certificate))));
}

const char *up_to_offer(struct card *card, const char *matching_id)
{
    assert_status(initiate(card), "ok");
    return authenticate(card, matching_id);
}

const char *up_to_package(struct card *card, const char *matching_id)
{
    assert_status(up_to_offer(card, matching_id), "ok");
    return fetch(card);
}

static struct bytes open_part(struct certs_bsp *bsp, struct bytes segments, enum certs_bsp_tag tag,
                              struct opened *opened)
{
    struct buf data = {0};
    struct tlv_reader reader = tlv_reader_of(segments);
    while (reader.rest.len && opened->verdict == CERTS_BSP_VALID) {
        struct tlv segment;
        REQUIRE(tlv_read(&reader, &segment, NULL));
        assert_in_range(segment.whole.len, 1, 1020);
        opened->verdict = certs_bsp_unprotect(bsp, tag, segment.whole, &data, NULL);
        opened->segments += opened->verdict == CERTS_BSP_VALID;
    }
    const struct bytes copy = JOIN(buf_bytes(&data));
    buf_free(&data);
    return copy;
}

struct opened open_package(const struct card *card)
{
    const struct sgp22_initialise_secure_channel_request *channel =
        card->bound->initialise_secure_channel_request;
    const struct bytes host_id = channel->control_ref_template->host_id;
    verify(card->offer->smdp_certificate,
           JOIN(hex("820101"), TLV(0x80, card->transaction_id),
                TLV(0xA6, hex("800188 810110"), TLV(0x84, host_id)), TLV(0x5F49, channel->smdp_otpk),
                TLV(0x5F49, BYTES_OF(card->one_time_key.public_key.point))),
           channel->smdp_sign);
    struct certs_bsp bsp;
    REQUIRE(certs_bsp_start(&bsp, &card->one_time_key, channel->smdp_otpk, host_id, card->eid, NULL));
    struct opened opened = {0};
    const struct bytes parts = card->bound->der.content;
    const struct bytes configuration = open_part(&bsp, tlv_find(parts, 0xA0), CERTS_BSP_COMMAND, &opened);
    assert_hex(configuration, opened.verdict ? "" : "BF2400");
    opened.metadata = open_part(&bsp, tlv_find(parts, 0xA1), CERTS_BSP_METADATA, &opened);
    const struct bytes keys =
        tlv_find(open_part(&bsp, tlv_find(parts, 0xA2), CERTS_BSP_COMMAND, &opened), 0xBF26);
    if (keys.data)
        REQUIRE(certs_bsp_replace_keys(&bsp, tlv_find(keys, 0x80), tlv_find(keys, 0x81), tlv_find(keys, 0x82),
                                       NULL));
    opened.package = open_part(&bsp, tlv_find(parts, 0xA3), CERTS_BSP_PROFILE, &opened);
    return opened;
}
