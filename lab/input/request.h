/* What a scenario asks of an eIM or a card, in the standard's field names. `source` is as for
 * configuration_expand, and results live in the arena. */
#pragma once

#include "eim/eim.h"
#include "lab/input/configuration.h"

MUST_CHECK bool request_read_order(struct arena *arena, const json_t *json,
                                   const struct configuration_source *source, struct eim_order *order,
                                   struct error *error);

struct es10_request {
    struct bytes der;
    const struct der_type *response;
};

/* An object whose one key is the request's type, such as "ProfileRollbackRequest". */
MUST_CHECK bool request_read_es10(struct arena *arena, const json_t *json,
                                  const struct configuration_source *source, struct es10_request *request,
                                  struct error *error);
