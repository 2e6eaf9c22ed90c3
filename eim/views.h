/* Rows as JSON. Each gives NULL for a damaged one, which fails the transaction. */
#pragma once

#include "eim/exchange.h"

json_t *eim_device_row_json(struct eim_exchange *exchange, const struct store_row *row);
json_t *eim_operation_row_json(struct eim_exchange *exchange, const struct store_row *row);
json_t *eim_notification_row_json(struct eim_exchange *exchange, const struct store_row *row);

/* Both take over `value`. */
void eim_json_put(json_t *object, const char *key, json_t *value);
void eim_json_append(json_t *array, json_t *value);
