#include "lab/report/style.h"

void style_begin(struct buf *out, bool colour, enum style style)
{
    static const char *const codes[] = {
        [STYLE_STRONG] = "1", [STYLE_FAINT] = "2", [STYLE_GOOD] = "32",   [STYLE_WARNING] = "33",
        [STYLE_BAD] = "31",   [STYLE_CARD] = "35", [STYLE_SERVER] = "36",
    };
    if (colour && style != STYLE_PLAIN)
        buf_printf(out, "\033[%sm", codes[style]);
}

void style_end(struct buf *out, bool colour, enum style style)
{
    if (colour && style != STYLE_PLAIN)
        buf_add_text(out, "\033[0m");
}
