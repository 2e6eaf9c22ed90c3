#pragma once

#include "lab/cli/options.h"

/* Powers the card up and answers standard input until it ends; docs/card.md has the protocol. `clock` is set
 * to the real time before each command. */
enum exit_status cli_card_serve_stdio(const struct card_link *link, struct clock *clock);
