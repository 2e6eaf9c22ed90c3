/* The procedures' port to the card, and the ES10 calls that several of them make. */
#pragma once

#include "core/wire/wire.h"

struct ipa_card {
    void *card;
    /* One whole call: appends the response and returns the status word. */
    uint16_t (*es10)(void *card, struct bytes request, struct buf *response);
    /* A profile switch awaits REFRESH. */
    bool (*refresh_pending)(const void *card);
};

/* The decoded response, in the arena. NULL if the card refuses or its answer is unreadable. */
MUST_CHECK const void *ipa_es10(const struct ipa_card *card, struct arena *arena,
                                const struct der_type *request_type, const void *request,
                                const struct der_type *response_type, struct error *error);
#define IPA_ES10(card, arena, request_name, request, response_name, error)                                   \
    ((const struct response_name *)ipa_es10((card), (arena), &request_name##_type,                           \
                                            DER_TYPED(request_name, request), &response_name##_type,         \
                                            (error)))

/* Absent on failure. */
MUST_CHECK struct bytes ipa_read_eid(const struct ipa_card *card, struct arena *arena, struct error *error);

/* RetrieveNotificationsList (5.9.11); `criteria` may be NULL. One of the two lists is set in what it returns.
 */
MUST_CHECK const struct sgp32_retrieve_notifications_list_response *
ipa_retrieve(const struct ipa_card *card, struct arena *arena,
             const struct sgp32_retrieve_notifications_list_request_search_criteria *criteria,
             struct error *error);

/* False too for a card that cannot tell. */
bool ipa_in_emergency(const struct ipa_card *card, struct arena *arena);
