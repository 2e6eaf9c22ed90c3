#include "core/net/gate.h"

#include <errno.h>
#include <stdlib.h>

/* Beyond this, datagrams are lost and a connection falls silent. */
#define LANE_LIMIT (4 * SOCKET_QUEUE_LIMIT)

struct parcel {
    struct parcel *next;
    millis due;
    struct bytes bytes; /* absent for an end */
    size_t passed;
    size_t piece;
    millis gap;
    struct net_address peer;
    bool held;
    bool cut;
    int code;
};

struct lane {
    struct gate *gate;
    struct parcel *first;
    size_t size;
    bool shut;
    struct timer timer;
};

struct gate {
    struct endpoint *endpoint;
    const struct gate_exits *exits;
    struct lane lanes[2]; /* outward, inward */
    bool paused;
};

void loop_set_judge(struct loop *loop, net_judge *judge, void *context)
{
    loop->judge = judge;
    loop->judge_context = context;
}

static bool is_stream(const struct gate *gate)
{
    return gate->endpoint->kind->type == SOCK_STREAM;
}

static bool is_inward(const struct lane *lane)
{
    return lane == &lane->gate->lanes[true];
}

static millis now_of(const struct lane *lane)
{
    return lane->gate->endpoint->loop->clock->now;
}

static void schedule(struct lane *lane)
{
    const millis now = now_of(lane);
    if (lane->first && !(lane->gate->paused && is_inward(lane)))
        timer_start(&lane->timer, lane->first->due > now ? lane->first->due - now : 0);
    else
        timer_stop(&lane->timer);
}

/* Datagrams overtake each other; a connection keeps its order. */
static void insert(struct lane *lane, struct parcel *parcel)
{
    struct parcel **link = &lane->first;
    while (*link && (is_stream(lane->gate) || (*link)->due <= parcel->due))
        link = &(*link)->next;
    parcel->next = *link;
    *link = parcel;
    schedule(lane);
}

static void add(struct lane *lane, struct parcel parcel)
{
    struct parcel *copy = mem_alloc(1, sizeof(*copy));
    *copy = parcel;
    copy->bytes = bytes_clone(parcel.bytes);
    lane->size += sizeof(parcel) + parcel.bytes.len;
    insert(lane, copy);
}

static void drop_first(struct lane *lane)
{
    struct parcel *parcel = lane->first;
    lane->first = parcel->next;
    lane->size -= sizeof(*parcel) + parcel->bytes.len;
    bytes_free(&parcel->bytes);
    free(parcel);
}

static void shut(struct gate *gate)
{
    for (struct lane *lane = gate->lanes; lane < gate->lanes + ARRAY_LEN(gate->lanes); lane++) {
        while (lane->first)
            drop_first(lane);
        lane->shut = true;
        timer_stop(&lane->timer);
    }
}

static void release(void *context)
{
    struct lane *lane = context;
    struct gate *gate = lane->gate;
    const struct parcel parcel = *lane->first;
    struct bytes piece = BYTES_NONE;
    if (parcel.bytes.data)
        piece = bytes_clone(bytes_slice(parcel.bytes, parcel.passed, parcel.piece ? parcel.piece : SIZE_MAX));
    lane->first->passed += piece.len;
    lane->first->due = now_of(lane) + parcel.gap;
    if (lane->first->passed == parcel.bytes.len)
        drop_first(lane);
    if (parcel.cut)
        shut(gate);
    schedule(lane);
    if (piece.data)
        gate->exits->pass(gate->endpoint, is_inward(lane), piece, &parcel.peer);
    else
        gate->exits->end(gate->endpoint, is_inward(lane), parcel.cut, parcel.code);
    bytes_free(&piece);
}

static struct parcel *take_held(struct lane *lane)
{
    struct parcel **link = &lane->first;
    while (*link && !(*link)->held)
        link = &(*link)->next;
    struct parcel *held = *link;
    if (held)
        *link = held->next;
    return held;
}

static void admit(struct lane *lane, const struct net_fate *fate, struct bytes bytes,
                  const struct net_address *peer)
{
    const millis now = now_of(lane);
    if (lane->size > LANE_LIMIT)
        lane->shut = is_stream(lane->gate);
    if (lane->shut || lane->size > LANE_LIMIT)
        return;
    struct parcel *held = bytes.data ? take_held(lane) : NULL;
    for (int copies = bytes.data ? 1 + fate->repeat : 0; copies > 0; copies--)
        add(lane, (struct parcel){.due = now + fate->delay + (fate->hold ? NET_HOLD_LIMIT : 0),
                                  .bytes = bytes,
                                  .piece = fate->piece,
                                  .gap = fate->gap,
                                  .peer = *peer,
                                  .held = fate->hold});
    if (held) {
        held->held = false;
        held->due = now;
        insert(lane, held);
    }
    if (!is_stream(lane->gate) || fate->sequel == NET_GOES_ON)
        return;
    lane->shut = true;
    if (fate->sequel != NET_FALLS_SILENT)
        add(lane, (struct parcel){.due = now + fate->delay,
                                  .cut = true,
                                  .code = fate->sequel == NET_RESETS ? ECONNRESET : 0});
}

static struct gate *gate_of(struct endpoint *endpoint, const struct gate_exits *exits)
{
    if (endpoint->gate)
        return endpoint->gate;
    struct gate *gate = endpoint->gate = mem_alloc(1, sizeof(*gate));
    *gate = (struct gate){.endpoint = endpoint, .exits = exits, .lanes = {{.gate = gate}, {.gate = gate}}};
    for (size_t i = 0; i < ARRAY_LEN(gate->lanes); i++)
        timer_init(&gate->lanes[i].timer, endpoint->loop->clock, release, &gate->lanes[i]);
    return gate;
}

bool gate_takes(struct endpoint *endpoint, const struct gate_exits *exits, bool inward, struct bytes bytes,
                const struct net_address *peer)
{
    const struct loop *loop = endpoint->loop;
    const struct lane *lane = endpoint->gate ? &endpoint->gate->lanes[inward] : NULL;
    if (lane && lane->shut)
        return true;
    const struct net_passage passage = {endpoint->kind->type == SOCK_STREAM, inward, &endpoint->local, peer,
                                        bytes};
    struct net_fate fate = {0};
    if (!(loop->judge && loop->judge(loop->judge_context, &passage, &fate)) && !(lane && lane->first))
        return false;
    struct gate *gate = gate_of(endpoint, exits);
    if (fate.retort_len)
        admit(&gate->lanes[!inward], &fate, (struct bytes){fate.retort, fate.retort_len}, peer);
    else
        admit(&gate->lanes[inward], &fate,
              fate.lost < bytes.len ? bytes_slice(bytes, 0, bytes.len - fate.lost) : BYTES_NONE, peer);
    return true;
}

bool gate_defer_end(struct gate *gate, bool inward, int code)
{
    if (!gate || !gate->lanes[inward].first)
        return false;
    add(&gate->lanes[inward], (struct parcel){.code = code});
    return true;
}

void gate_pause(struct gate *gate, bool paused)
{
    if (!gate || gate->paused == paused)
        return;
    gate->paused = paused;
    schedule(&gate->lanes[true]);
}

void gate_free(struct gate *gate)
{
    if (gate)
        shut(gate);
    free(gate);
}
