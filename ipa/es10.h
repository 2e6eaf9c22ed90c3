/* The procedures' port to the card, and the ES10 calls that several of them make. */
#pragma once

#include "core/wire/wire.h"

struct ipa_card {
    void *card;
    /* One whole call: appends the response and returns the status word; 0 if no card answers. */
    uint16_t (*es10)(void *card, struct bytes request, struct buf *response);
    /* A profile switch awaits REFRESH. NULL outside the card, where only its answers tell. */
    bool (*refresh_pending)(const void *card);
    /* Why a call of this poll has returned 0; empty if none has. NULL inside the card. */
    const struct error *fault;
    const struct hook *hook; /* the IPA's, for all its messages; may be NULL */
};

/* `es10`, through the hook. */
uint16_t ipa_card_call(const struct ipa_card *card, struct bytes request, struct buf *response);

/* NULL while the way to the card is sound. */
const char *ipa_card_fault(const struct ipa_card *card);

/* The response, in the arena; absent if the card refuses. `name` is for the error. */
MUST_CHECK struct bytes ipa_es10_bytes(const struct ipa_card *card, struct arena *arena, const char *name,
                                       struct bytes request, struct error *error);
/* The decoded response, in the arena. NULL if the card refuses or its answer is unreadable. */
MUST_CHECK const void *ipa_es10(const struct ipa_card *card, struct arena *arena,
                                const struct der_type *request_type, const void *request,
                                const struct der_type *response_type, struct error *error);
#define IPA_ES10(card, arena, request_name, request, response_name, error)                                   \
    ((const struct response_name *)ipa_es10((card), (arena), &request_name##_type,                           \
                                            DER_TYPED(request_name, request), &response_name##_type,         \
                                            (error)))

/* What became of a profile switch that the IPA had a mind to order. */
enum ipa_order {
    IPA_ORDER_SWITCHING,
    IPA_ORDER_DROPPED,
    IPA_ORDER_LATER, /* the card is busy, or did not answer */
};

/* As the codec shows them: "invalidSignature(2)" and "2.999.10". */
NEVER_NULL const char *ipa_code_text(struct arena *arena, const struct der_type *type, int64_t code);
NEVER_NULL const char *ipa_oid_text(struct arena *arena, struct bytes oid);
/* For a response whose first member is its result code. */
int64_t ipa_result_code(const struct der_type *type, const void *response);
void ipa_describe_refusal(const struct der_type *type, const void *response, struct error *error);

/* Absent on failure. */
MUST_CHECK struct bytes ipa_read_eid(const struct ipa_card *card, struct arena *arena, struct error *error);

/* RetrieveNotificationsList (5.9.11); `criteria` may be NULL. One of the two lists is set in what it returns.
 */
MUST_CHECK const struct sgp32_retrieve_notifications_list_response *
ipa_retrieve(const struct ipa_card *card, struct arena *arena,
             const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria,
             struct error *error);

struct ipa_profiles {
    struct bytes enabled; /* its ICCID; absent if none is enabled */
    bool emergency_enabled;
    bool has_fallback;
    bool fallback_enabled;
};

MUST_CHECK bool ipa_read_profiles(const struct ipa_card *card, struct arena *arena,
                                  struct ipa_profiles *profiles, struct error *error);
MUST_CHECK bool ipa_holds_operational(const struct ipa_card *card, struct arena *arena, bool *holds,
                                      struct error *error);
/* Both are false too for a card that cannot tell. */
bool ipa_holds_profile(const struct ipa_card *card, struct arena *arena, struct bytes iccid);
bool ipa_in_emergency(const struct ipa_card *card, struct arena *arena);

/* What the card's signed result says that a package has done. */
struct ipa_effects {
    bool enabled;
    bool switched; /* an enable or a disable */
    bool changed;  /* anything that another eIM would want to know */
};

/* NULL for an error result, which the card does not store. */
const struct sgp32_euicc_package_result_data_signed *
ipa_signed_part(const struct sgp32_euicc_package_result *result);
struct ipa_effects ipa_effects_of(const struct sgp32_euicc_package_result *result);
