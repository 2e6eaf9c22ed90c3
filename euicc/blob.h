/* Bytes that never change, shared by counting references. They make a copy of a card's memory cheap. */
#pragma once

#include "core/base/base.h"

struct euicc_blob;

NEVER_NULL struct euicc_blob *euicc_blob_new(struct bytes bytes);
/* These take NULL, which holds no bytes. */
struct euicc_blob *euicc_blob_share(struct euicc_blob *blob);
void euicc_blob_release(struct euicc_blob *blob);
struct bytes euicc_blob_bytes(const struct euicc_blob *blob);
/* Lets go of one blob for a new one; for NULL if there are no bytes. */
void euicc_blob_assign(struct euicc_blob **blob, struct bytes bytes);
