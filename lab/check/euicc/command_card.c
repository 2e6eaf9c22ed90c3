/* A card behind a command that speaks the protocol of `eimlab card --stdio`. */
#include "lab/check/euicc/bench.h"

#define PATIENCE SECONDS(60)

/* After any trouble the command is ended, since its lines may be out of step. */
static bool converse(struct card_target *target, struct buf *line, struct buf *answer)
{
    buf_add_u8(line, '\n');
    bool ok = target->child.pid && child_write(&target->child, buf_bytes(line), PATIENCE, &target->trouble);
    buf_clear(line);
    ok = ok && child_read_line(&target->child, PATIENCE, line, &target->trouble) &&
         (text_parse_hex(buf_bytes(line), answer, &target->trouble) ||
          error_wrap(&target->trouble, "the line that it wrote"));
    buf_free(line);
    if (!ok && target->child.pid) {
        error_prefix(&target->trouble, "--card-command");
        child_stop(&target->child);
    }
    return ok;
}

static bool reset(void *target, struct buf *atr)
{
    struct buf line = {0};
    buf_add_text(&line, "reset");
    return converse(target, &line, atr);
}

static bool transmit(void *target, struct bytes command, struct buf *response)
{
    struct buf line = {0};
    buf_add_hex(&line, command);
    return converse(target, &line, response);
}

/* The protocol has only the reset, which follows. */
static void power_off(void *target)
{
    (void)target;
}

void card_launch_command(struct check *check)
{
    struct card_bench *bench = card_bench_of(check);
    struct card_target *target = bench->target;
    if (!target->child.pid && !child_start(&target->child, target->command, NULL, &target->trouble))
        check_abort(check, "--card-command: %s", target->trouble.text);
    bench->link = (struct card_link){target, reset, transmit, power_off};
}
