/* Profiles for a case: found on the card, or else downloaded. What cannot be had skips the case. */
#pragma once

#include "lab/check/euicc/package.h"

/* No card has it: the issuer's number is not assigned. */
#define UNKNOWN_ICCID "8999900000000999990"

/* What a profile must be. With none it is operational and has no rule, attribute or special use. */
enum stock_trait {
    STOCK_PLAIN = 0,
    STOCK_DOOMED = 1 << 0, /* the case may delete it, if only on a faulty card */
    STOCK_FALLBACK_ALLOWED = 1 << 1,
    STOCK_FALLBACK_FORBIDDEN = 1 << 2,
    STOCK_EMERGENCY = 1 << 3,
    STOCK_PPR2 = 1 << 4,
    STOCK_NOTIFYING = 1 << 5, /* of enabling, disabling and deletion */
    STOCK_TEST = 1 << 6,      /* only for stock_download, as is the next */
    STOCK_CONNECTIVITY = 1 << 7,
};

/* Every ProfileInfo, with the attributes that the card tells. */
json_t *stock_list(struct check *check);
/* The first that matches, or NULL. */
PRINTF_LIKE(3, 4) json_t *stock_find(struct check *check, const json_t *list, const char *pattern, ...);
/* NULL for no entry. */
const char *stock_iccid(const json_t *entry);
#define IS_ENABLED "{'profileState': 'enabled'}"
#define IS_HOLDER "{'fallbackAttribute': true}"

/* Each returns an ICCID that no earlier call has: of a disabled profile, and of one that is enabled by now.
 */
const char *stock_disabled(struct check *check, uint32_t traits);
const char *stock_enabled(struct check *check, uint32_t traits);
/* Disabled, and it has the fallback attribute by now. */
const char *stock_holder(struct check *check, uint32_t traits);
void stock_disable_all(struct check *check);
void stock_clear_holder(struct check *check);
/* `member` is that of iotSpecificInfo. */
bool stock_supports(struct check *check, const char *member);
void stock_require(struct check *check, const char *member);

/* NULL for none. */
void stock_expect_enabled(struct check *check, const char *iccid);
void stock_expect_present(struct check *check, const char *iccid, bool present);

bool stock_can_download(struct check *check);
void stock_require_download(struct check *check);
/* Its last ES10 call is LoadBoundProfilePackage. */
const char *stock_download(struct check *check, uint32_t traits);

/* Stored notifications and package results. */

/* Their NotificationMetadata. */
json_t *pending_notifications(struct check *check);
json_t *pending_results(struct check *check);
/* Of an item of either list. */
int64_t pending_number(const json_t *item);
/* Of both lists. */
json_t *pending_numbers(struct check *check);
bool pending_has(const json_t *numbers, int64_t number);
