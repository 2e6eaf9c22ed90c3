/* What the two directions of json_binding.h share. */
#pragma once

#include <limits.h>

#include "core/wire/der_internal.h"
#include "core/wire/json_binding.h"

enum {
    BINDING_MAX_BODY = INT_MAX / 2 /* OpenSSL counts in an int */
};

NEVER_NULL const struct der_field *binding_field_of(const struct der_type *type,
                                                    const struct binding_member *member);
void binding_set_constructed(const struct der_field *field, void *parent, const void *value);
