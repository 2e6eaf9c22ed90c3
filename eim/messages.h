/* Reading, signing and describing messages. Nothing here touches a record. */
#pragma once

#include "certs/certs.h"
#include "eim/order.h"

/* A damaged command, entry or notification does not spoil the list that holds it. NULL on failure. */
const void *eim_decode(const struct der_type *type, struct arena *arena, struct bytes input,
                       struct error *error);
#define EIM_DECODE(name, arena, input, error)                                                                \
    ((const struct name *)eim_decode(&name##_type, (arena), (input), (error)))
/* The value of the type that the order's kind names. */
const void *eim_order_decode(struct arena *arena, const struct eim_order *order, struct error *error);
/* Without the "LPA:" that an activation code has in a QR code. */
struct eim_order eim_order_strip_prefix(struct arena *arena, const struct eim_order *order);

/* The eimTransactionId of whichever request it holds; may be absent. */
struct bytes eim_transaction_id_of(const struct sgp32_get_eim_package_response *sent);

/* PSMOs and eCOs alike. The name is NULL for a command that the schema does not know. */
size_t eim_command_count(const struct sgp32_euicc_package *package);
const char *eim_command_name(const struct sgp32_euicc_package *package, size_t index);

/* Both cover the signed object and the association token (SGP.32 2.11.1.1, 2.11.2.1). */
const struct sgp32_euicc_package_request *eim_sign_package(struct certs_context *crypto, struct arena *arena,
                                                           const struct certs_key *key,
                                                           const struct sgp32_euicc_package_signed *package,
                                                           int64_t token, struct error *error);
/* `signed_object` is a decoded value's source, so the bytes are those received. */
MUST_CHECK bool eim_verify_with_token(const struct hook *hook, struct certs_context *crypto,
                                      struct arena *arena, const struct certs_public_key *key,
                                      const struct der_source *signed_object, int64_t token,
                                      struct bytes signature, struct error *error);

/* A value that is not constructed, for a reason or a trace: "replayError(4)". */
const char *eim_words(struct arena *arena, const struct der_type *type, const void *value);
/* One member of a struct: EIM_WORDS(arena, sgp22_error_result, result, error_reason). */
#define EIM_WORDS(arena, name, parent, member)                                                               \
    eim_member_words((arena), &name##_type, DER_TYPED(name, parent), offsetof(struct name, member))
const char *eim_member_words(struct arena *arena, const struct der_type *type, const void *parent,
                             size_t offset);
