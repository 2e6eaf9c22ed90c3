/* Colour, by meaning. */
#pragma once

#include "core/base/base.h"

enum style {
    STYLE_PLAIN,
    STYLE_STRONG,
    STYLE_FAINT,
    STYLE_GOOD,
    STYLE_WARNING,
    STYLE_BAD,
    STYLE_CARD,
    STYLE_SERVER
};

/* These add nothing unless `colour` is set. */
void style_begin(struct buf *out, bool colour, enum style style);
void style_end(struct buf *out, bool colour, enum style style);
