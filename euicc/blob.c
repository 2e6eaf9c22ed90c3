#include "euicc/blob.h"

#include <stdlib.h>
#include <string.h>

struct euicc_blob {
    size_t references;
    size_t len;
    uint8_t data[];
};

struct euicc_blob *euicc_blob_new(struct bytes bytes)
{
    struct euicc_blob *blob = mem_resize(NULL, 1, sizeof(*blob) + bytes.len);
    blob->references = 1;
    blob->len = bytes.len;
    if (bytes.len)
        memcpy(blob->data, bytes.data, bytes.len);
    return blob;
}

struct euicc_blob *euicc_blob_share(struct euicc_blob *blob)
{
    if (blob)
        blob->references++;
    return blob;
}

void euicc_blob_release(struct euicc_blob *blob)
{
    if (blob && --blob->references == 0)
        free(blob);
}

struct bytes euicc_blob_bytes(const struct euicc_blob *blob)
{
    return blob ? (struct bytes){blob->data, blob->len} : BYTES_NONE;
}

void euicc_blob_assign(struct euicc_blob **blob, struct bytes bytes)
{
    struct euicc_blob *former = *blob;
    *blob = bytes.len ? euicc_blob_new(bytes) : NULL;
    euicc_blob_release(former);
}
