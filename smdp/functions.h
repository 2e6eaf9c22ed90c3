/* What the functions of ES9+ and ES11 share. A function that refuses still commits: attempts are counted. */
#pragma once

#include "smdp/task.h"

struct smdp_exchange {
    struct smdp_task *task;
    enum es9_function function;
    struct smdp_session *session; /* once it is known */
    bool progressed; /* the session is new, or the eUICC has signed for it: it is saved with a new lease */
    struct sgp22_remote_profile_provisioning_response *response; /* for the function to fill in */
    struct es9_reply refusal;
};

/* Each is true if it has filled in the response. Otherwise it has refused, or the transaction has failed. */
bool smdp_initiate_authentication(struct smdp_exchange *exchange,
                                  const struct sgp22_initiate_authentication_request *request);
bool smdp_authenticate_client(struct smdp_exchange *exchange,
                              const struct sgp22_authenticate_client_request *request);
bool smdp_get_bound_profile_package(struct smdp_exchange *exchange,
                                    const struct sgp22_get_bound_profile_package_request *request);
bool smdp_handle_notification(struct smdp_exchange *exchange,
                              const struct sgp22_handle_notification *request);
bool smdp_cancel_session(struct smdp_exchange *exchange,
                         const struct sgp22_cancel_session_request_es9 *request);

/* The second half of AuthenticateClient at the SM-DP+ (offer.c). */
bool smdp_offer_profile(struct smdp_exchange *exchange, const struct sgp22_authenticate_response_ok *proof,
                        struct bytes matching_id);

/* Refuses unless the order may be downloaded now. `otherwise` is for one that is over, but has not expired.
 */
MUST_CHECK bool smdp_check_downloadable(struct smdp_exchange *exchange, const struct smdp_order_record *order,
                                        enum es9_code otherwise);

/* As a macro it has the value false. */
PRINTF_LIKE(3, 4) void smdp_deny(struct smdp_exchange *exchange, enum es9_code code, const char *format, ...);
#define SMDP_DENY(...) (smdp_deny(__VA_ARGS__), error_false())

/* These refuse when they fail. */
MUST_CHECK bool smdp_join_session(struct smdp_exchange *exchange, struct bytes transaction_id);
/* `key` is packed. `name` is the signature's, for people. */
MUST_CHECK bool smdp_verify(struct smdp_exchange *exchange, struct bytes key, const char *name,
                            struct certs_message message, struct bytes signature);
/* After smdp_verify: that the signed transactionId is the session's, which has then progressed. */
MUST_CHECK bool smdp_check_transaction(struct smdp_exchange *exchange, struct bytes signed_id);
MUST_CHECK bool smdp_validate_chain(struct smdp_exchange *exchange, struct bytes eum_certificate,
                                    struct bytes euicc_certificate, struct certs_chain *chain);
/* Absent on failure. */
MUST_CHECK struct bytes smdp_sign(struct smdp_exchange *exchange, const struct certs_key *key,
                                  struct certs_message message);
/* Encodes the value and decodes it as `as`, so that it passes on as the bytes that get signed. */
MUST_CHECK const void *smdp_seal(struct smdp_exchange *exchange, const struct der_type *type,
                                 const void *value, const struct der_type *as);
#define SMDP_SEAL(exchange, name, value)                                                                     \
    ((const struct name *)smdp_seal((exchange), &name##_type, DER_TYPED(name, value), &name##_type))

/* NULL if the role has none under that CI. */
const struct smdp_signer *smdp_signer_under(const struct smdp_task *task, struct bytes ci_key_id);
/* Fills in what every draft has, and hands it to the lab. */
void smdp_show_draft(struct smdp_exchange *exchange, enum smdp_step step, struct smdp_draft *draft);
/* Tag, length and value, as chained signatures cover them. */
struct bytes smdp_object(struct arena *arena, uint32_t tag, struct bytes value);
/* "name(number)" of an INTEGER, or the names of bits, given its offset in a value of `type`. */
const char *smdp_number_name(struct arena *arena, const struct der_type *type, const void *value,
                             size_t offset);
#define SMDP_NAME_OF(arena, name, value, member)                                                             \
    smdp_number_name((arena), &name##_type, DER_TYPED(name, value), offsetof(struct name, member))

enum {
    SMDP_TAG_SIGNATURE = 0x5F37,
    SMDP_TAG_ONE_TIME_KEY = 0x5F49,
};
