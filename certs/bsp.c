/* SGP.22 2.5.3 and 2.6.4, GlobalPlatform amendment D 6.2: SCP03t. */
#include <limits.h>
#include <string.h>

#include <openssl/evp.h>

#include "certs/internal.h"

enum {
    BLOCK = 16,
    MAC_LEN = 8,
    PADDING_START = 0x80,
    MAX_BODY = CERTS_BSP_MAX_SEGMENT - 4 - MAC_LEN,
};

bool certs_bsp_replace_keys(struct certs_bsp *bsp, struct bytes chain, struct bytes enc, struct bytes mac,
                            struct error *error)
{
    if (chain.len != BLOCK || enc.len != CERTS_BSP_KEY_LEN || mac.len != CERTS_BSP_KEY_LEN)
        return error_set(error, "the chaining value and the keys have %zu, %zu and %zu bytes instead of 16",
                         chain.len, enc.len, mac.len);
    memcpy(bsp->chain, chain.data, chain.len);
    memcpy(bsp->enc, enc.data, enc.len);
    memcpy(bsp->mac, mac.data, mac.len);
    bsp->counter = 1;
    return true;
}

bool certs_bsp_start(struct certs_bsp *bsp, const struct certs_key *own, struct bytes peer_point,
                     struct bytes host_id, const uint8_t eid[EID_LEN], struct error *error)
{
    if (!host_id.len || host_id.len > CERTS_BSP_MAX_HOST_ID)
        return error_set(error, "a hostId has 1 to %d bytes; this has %zu", CERTS_BSP_MAX_HOST_ID,
                         host_id.len);
    uint8_t secret[CERTS_SECRET_LEN];
    if (!certs_ecdh(own, peer_point, secret, error))
        return false;
    struct buf info = {0};
    buf_add(&info, BYTES(CERTS_BSP_KEY_TYPE, CERTS_BSP_KEY_LEN, (uint8_t)host_id.len));
    buf_add(&info, host_id);
    buf_add_u8(&info, EID_LEN);
    buf_add(&info, (struct bytes){eid, EID_LEN});
    uint8_t keys[3][CERTS_BSP_KEY_LEN];
    certs_kdf(BYTES_OF(secret), buf_bytes(&info), (uint8_t *)keys, sizeof(keys));
    const bool ok =
        certs_bsp_replace_keys(bsp, BYTES_OF(keys[0]), BYTES_OF(keys[1]), BYTES_OF(keys[2]), error);
    certs_wipe(keys, sizeof(keys));
    certs_wipe(secret, sizeof(secret));
    buf_free(&info);
    return ok;
}

/* In place. The ICV is the encrypted counter. */
static void cipher(const struct certs_bsp *bsp, bool encrypt, uint8_t *blocks, size_t len)
{
    uint8_t icv[BLOCK] = {0};
    for (size_t i = 0; i < sizeof(bsp->counter); i++)
        icv[BLOCK - 1 - i] = (uint8_t)(bsp->counter >> (8 * i));
    EVP_CIPHER_CTX *aes = mem_required(EVP_CIPHER_CTX_new());
    int written = 0;
    certs_require(len <= INT_MAX && EVP_EncryptInit_ex2(aes, EVP_aes_128_ecb(), bsp->enc, NULL, NULL) &&
                  EVP_EncryptUpdate(aes, icv, &written, icv, BLOCK) &&
                  EVP_CipherInit_ex2(aes, EVP_aes_128_cbc(), bsp->enc, icv, encrypt, NULL) &&
                  EVP_CIPHER_CTX_set_padding(aes, 0) &&
                  EVP_CipherUpdate(aes, blocks, &written, blocks, (int)len));
    EVP_CIPHER_CTX_free(aes);
}

/* Of a segment without its last eight bytes. */
static void compute_mac(const struct certs_bsp *bsp, struct bytes covered, uint8_t mac[BLOCK])
{
    struct buf input = {0};
    buf_add(&input, BYTES_OF(bsp->chain));
    buf_add(&input, covered);
    certs_require(EVP_Q_mac(NULL, "CMAC", NULL, "AES-128-CBC", NULL, bsp->mac, sizeof(bsp->mac), input.data,
                            input.len, mac, BLOCK, NULL) != NULL);
    buf_free(&input);
}

static void advance(struct certs_bsp *bsp, const uint8_t mac[BLOCK])
{
    memcpy(bsp->chain, mac, BLOCK);
    bsp->counter++;
}

void certs_bsp_protect_segment(struct certs_bsp *bsp, enum certs_bsp_tag tag, struct bytes data,
                               struct buf *out)
{
    const size_t start = out->len;
    buf_add(out, data);
    if (tag != CERTS_BSP_METADATA) {
        buf_add_u8(out, PADDING_START);
        while ((out->len - start) % BLOCK)
            buf_add_u8(out, 0);
        cipher(bsp, true, out->data + start, out->len - start);
    }
    memset(buf_extend(out, MAC_LEN), 0, MAC_LEN);
    tlv_wrap(out, start, tag);
    uint8_t mac[BLOCK];
    compute_mac(bsp, (struct bytes){out->data + start, out->len - start - MAC_LEN}, mac);
    memcpy(out->data + out->len - MAC_LEN, mac, MAC_LEN);
    advance(bsp, mac);
}

void certs_bsp_protect(struct certs_bsp *bsp, enum certs_bsp_tag tag, struct bytes data, struct buf *out)
{
    const size_t room = tag == CERTS_BSP_METADATA ? MAX_BODY : MAX_BODY - 1;
    for (size_t offset = 0; offset < data.len; offset += room)
        certs_bsp_protect_segment(bsp, tag, bytes_slice(data, offset, room), out);
}

static bool read_segment(enum certs_bsp_tag tag, struct bytes segment, struct bytes *body,
                         struct error *error)
{
    struct tlv_reader reader = tlv_reader_of(segment);
    struct tlv tlv;
    if (!tlv_read(&reader, &tlv, error))
        return false;
    if (tlv.tag != tag)
        return error_set(error, "offset 0: the tag is %02X instead of %02X", tlv.tag, tag);
    if (reader.rest.len)
        return error_set(error, "offset %zu: more bytes follow the segment", tlv_offset(&reader));
    if (tlv.value.len < MAC_LEN)
        return error_set(error, "%zu bytes leave no room for a MAC of %d", tlv.value.len, MAC_LEN);
    *body = bytes_slice(tlv.value, 0, tlv.value.len - MAC_LEN);
    return tag == CERTS_BSP_METADATA || (body->len && body->len % BLOCK == 0) ||
           error_set(error, "%zu encrypted bytes are not one or more blocks of %d", body->len, BLOCK);
}

static bool strip_padding(struct buf *out)
{
    for (size_t count = 1; count <= BLOCK; count++) {
        const uint8_t byte = out->data[out->len - count];
        if (byte == PADDING_START)
            out->len -= count;
        if (byte)
            return byte == PADDING_START;
    }
    return false;
}

enum certs_bsp_verdict certs_bsp_unprotect(struct certs_bsp *bsp, enum certs_bsp_tag tag,
                                           struct bytes segment, struct buf *out, struct error *error)
{
    struct bytes body;
    if (!read_segment(tag, segment, &body, error))
        return CERTS_BSP_STRUCTURE_ERROR;
    uint8_t mac[BLOCK];
    compute_mac(bsp, bytes_slice(segment, 0, segment.len - MAC_LEN), mac);
    if (CRYPTO_memcmp(mac, body.data + body.len, MAC_LEN) != 0) {
        error_format(error, "the MAC does not match");
        return CERTS_BSP_SECURITY_ERROR;
    }
    const size_t start = out->len;
    buf_add(out, body);
    if (tag != CERTS_BSP_METADATA) {
        cipher(bsp, false, out->data + start, body.len);
        if (!strip_padding(out)) {
            out->len = start;
            error_format(error, "the MAC holds, but decrypting with block counter %u leaves no padding",
                         bsp->counter);
            return CERTS_BSP_SECURITY_ERROR;
        }
    }
    advance(bsp, mac);
    return CERTS_BSP_VALID;
}
