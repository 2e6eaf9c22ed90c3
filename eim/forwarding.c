/* Forwarding notifications over ES9+' (SGP.32 3.7, SGP.22 3.5). The store says what is due and when; memory
 * holds only the posts under way. */
#include "eim/forwarding.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/queue.h>

#define FIRST_PAUSE SECONDS(10)
#define LONGEST_PAUSE HOURS(1)
#define GIVE_UP_AFTER DAYS(3)
#define STORE_PAUSE MINUTES(1)

/* Posts at a time. A silent receiver takes only its own share. */
enum {
    POSTS_PER_RECEIVER = 4,
    MAX_POSTS = 256,
};

struct post {
    LIST_ENTRY(post) link;
    struct eim_forwarder *forwarder;
    int64_t id;
    struct bytes eid;
    struct bytes receiver;
    void *started;
};

struct eim_forwarder {
    struct eim *eim;
    struct timer timer;
    LIST_HEAD(, post) posts;
    size_t count;
};

const struct text_name eim_forwarding_state_names[] = {
    {EIM_FORWARDING_PENDING, "pending"},
    {EIM_FORWARDING_DONE, "forwarded"},
    {EIM_FORWARDING_FAILED, "failed"},
    {0, NULL},
};

#define COLUMN(member) EIM_COLUMN(eim_notification, member)

static const struct eim_column columns[] = {
    EIM_COLUMN_AT(eim_notification, "id", row.id, false),
    COLUMN(eid),
    COLUMN(received_at),
    COLUMN(signed_data),
    COLUMN(pending),
    COLUMN(receiver),
    COLUMN(seq_number),
    COLUMN(state),
    COLUMN(due_at),
    COLUMN(attempts),
    COLUMN(reason),
    COLUMN(finished_at),
};

static const struct eim_table table = {"notifications", sizeof(struct eim_notification), columns,
                                       ARRAY_LEN(columns)};

struct eim_notification *eim_notification_read(struct eim_exchange *exchange, const struct store_row *row)
{
    struct eim_notification *notification = eim_row_read(exchange->arena, &table, row);
    if (notification->state < EIM_FORWARDING_STATE_COUNT)
        return notification;
    store_damaged(exchange->store, "notification %" PRId64, notification->row.id);
    return NULL;
}

/* Makes the lowest pending one in that notification's line the only one that is due. */
static void advance_line(struct eim_exchange *exchange, const struct eim_notification *member)
{
    const struct store_value eid = STORE_BLOB(member->eid);
    const struct store_value receiver = STORE_BLOB(member->receiver);
    const int64_t first =
        store_read_int(exchange->store,
                       "SELECT id FROM notifications INDEXED BY lines WHERE state = 0 AND eid = ?1"
                       " AND receiver = ?2 ORDER BY seq_number, id LIMIT 1",
                       STORE_VALUES(eid, receiver), 0);
    store_write(exchange->store,
                "UPDATE notifications INDEXED BY lines SET due_at = CASE id WHEN ?3 THEN ?4 END"
                " WHERE state = 0 AND eid = ?1 AND receiver = ?2 AND (id = ?3) = (due_at IS NULL)",
                STORE_VALUES(eid, receiver, STORE_INT(first), STORE_INT(exchange->eim->clock->now)));
}

bool eim_notification_keep(struct eim_exchange *exchange, const struct sgp22_notification_metadata *metadata,
                           struct bytes signed_data, struct bytes pending)
{
    struct eim_notification notification = {
        .eid = exchange->device->eid,
        .received_at = exchange->eim->clock->now,
        .signed_data = signed_data,
        .pending = pending,
        .receiver = server_address_fold(exchange->arena, metadata->notification_address),
        .seq_number = metadata->seq_number,
    };
    if (store_read_int(exchange->store, "SELECT 1 FROM notifications WHERE eid = ?1 AND signed_data = ?2",
                       STORE_VALUES(STORE_BLOB(notification.eid), STORE_BLOB(signed_data)), 0))
        return false;
    eim_row_save(exchange->store, exchange->arena, &table, &notification.row);
    advance_line(exchange, &notification);
    /* It fires after the commit, and finds nothing if that fails. */
    if (exchange->eim->forwarder)
        timer_start(&exchange->eim->forwarder->timer, 0);
    return true;
}

static millis pause_after(unsigned attempts)
{
    millis pause = FIRST_PAUSE;
    for (unsigned i = 1; i < attempts && pause < LONGEST_PAUSE; i++)
        pause *= 2;
    return pause < LONGEST_PAUSE ? pause : LONGEST_PAUSE;
}

/* `failure` is NULL if the receiver has it. */
static void record_attempt(struct eim_exchange *exchange, struct eim_notification *notification,
                           const char *failure, bool hopeless)
{
    const millis now = exchange->eim->clock->now;
    const char *which =
        arena_printf(exchange->arena, "seqNumber %" PRId64 " of EID %s to %s", notification->seq_number,
                     eid_text(notification->eid).text, arena_text(exchange->arena, notification->receiver));
    exchange->subject = notification->eid;
    notification->attempts++;
    notification->reason = failure;
    if (failure && !hopeless && now - notification->received_at < GIVE_UP_AFTER) {
        notification->due_at = DER_INT(now + pause_after(notification->attempts));
        EIM_STATE(exchange, "forwarding-postponed", "%s: %s", which, failure);
    } else {
        notification->state = failure ? EIM_FORWARDING_FAILED : EIM_FORWARDING_DONE;
        notification->due_at = (struct der_int){0};
        notification->finished_at = now;
        if (failure)
            EIM_STATE(exchange, "forwarding-failed", "%s is given up: %s", which, failure);
        else
            EIM_STATE(exchange, "notification-forwarded", "%s", which);
    }
    eim_row_save(exchange->store, exchange->arena, &table, &notification->row);
    advance_line(exchange, notification);
}

static void free_post(struct post *post)
{
    LIST_REMOVE(post, link);
    post->forwarder->count--;
    bytes_free(&post->eid);
    bytes_free(&post->receiver);
    free(post);
}

/* A receiver that has read the notification and refuses it would do so again; not so one that broke down. */
static void answered(void *context, const struct eim_server_answer *answer)
{
    struct post *post = context;
    struct eim_forwarder *forwarder = post->forwarder;
    struct eim_exchange exchange;
    eim_begin(&exchange, forwarder->eim);
    struct eim_notification *notification =
        eim_row_select(exchange.store, exchange.arena, &table, "SELECT * FROM notifications WHERE id = ?1",
                       STORE_VALUES(STORE_INT(post->id)));
    const struct es9_status *status = &answer->reply.status;
    if (notification && (answer->failure || status->code == ES9_SUCCESS))
        record_attempt(&exchange, notification, answer->failure, answer->hopeless);
    else if (notification)
        record_attempt(
            &exchange, notification,
            arena_printf(exchange.arena, "the receiver answered %s", es9_status_text(exchange.arena, status)),
            status->code != ES9_EXECUTION_ERROR);
    timer_start(&forwarder->timer, eim_commit(&exchange, NULL) ? 0 : STORE_PAUSE);
    eim_end(&exchange);
    free_post(post);
}

/* False if it cannot be posted, and has been given up. */
static bool start_post(struct eim_exchange *exchange, struct eim_notification *notification)
{
    struct eim *eim = exchange->eim;
    const struct sgp22_pending_notification *pending =
        EIM_DECODE(sgp22_pending_notification, exchange->arena, notification->pending, NULL);
    if (!pending || pending->der.unknown.len) {
        record_attempt(exchange, notification,
                       "minimizeEsipaBytes has left out certificates, which the eIM does not hold", true);
        return false;
    }
    const struct sgp22_handle_notification handed = {.pending_notification = pending};
    struct post *post = mem_alloc(1, sizeof(*post));
    *post = (struct post){.forwarder = eim->forwarder,
                          .id = notification->row.id,
                          .eid = bytes_clone(notification->eid),
                          .receiver = bytes_clone(notification->receiver)};
    LIST_INSERT_HEAD(&eim->forwarder->posts, post, link);
    eim->forwarder->count++;
    post->started = eim->servers.start(
        eim->servers.context,
        &(struct eim_server_call){
            .function = ES9_HANDLE_NOTIFICATION,
            .address = notification->receiver,
            .eid = notification->eid,
            .request = &(struct sgp22_remote_profile_provisioning_request){.handle_notification = &handed},
            .answered = answered,
            .context = post});
    return true;
}

/* To the receiver; only the device's, unless `eid` is absent. */
static size_t count_posts(const struct eim_forwarder *forwarder, struct bytes receiver, struct bytes eid)
{
    size_t count = 0;
    for (const struct post *post = LIST_FIRST(&forwarder->posts); post; post = LIST_NEXT(post, link))
        count += bytes_equal(post->receiver, receiver) && (!eid.data || bytes_equal(post->eid, eid));
    return count;
}

/* Returns when to look again. Where there is no room, the end of a post is that time. */
static millis serve_receiver(struct eim_exchange *exchange, struct bytes receiver)
{
    const struct eim_forwarder *forwarder = exchange->eim->forwarder;
    for (size_t skipped = 0;
         forwarder->count < MAX_POSTS && count_posts(forwarder, receiver, BYTES_NONE) < POSTS_PER_RECEIVER;
         skipped++) {
        struct eim_notification *next = eim_row_select(
            exchange->store, exchange->arena, &table,
            "SELECT * FROM notifications INDEXED BY dues WHERE due_at IS NOT NULL AND receiver = ?1"
            " ORDER BY due_at, id LIMIT 1 OFFSET ?2",
            STORE_VALUES(STORE_BLOB(receiver), STORE_INT(skipped)));
        if (!next)
            break;
        if (count_posts(forwarder, receiver, next->eid))
            continue;
        if (next->due_at.value > exchange->eim->clock->now)
            return next->due_at.value;
        if (!start_post(exchange, next))
            return exchange->eim->clock->now;
    }
    return CLOCK_NEVER;
}

static void serve_receivers(void *context)
{
    struct eim_forwarder *forwarder = context;
    struct eim_exchange exchange;
    millis next = CLOCK_NEVER;
    eim_begin(&exchange, forwarder->eim);
    /* Any BLOB sorts after a number, an empty one too. */
    for (struct store_value after = STORE_INT(0);;) {
        const struct eim_notification *sample = eim_row_select(
            exchange.store, exchange.arena, &table,
            "SELECT * FROM notifications INDEXED BY dues WHERE due_at IS NOT NULL AND receiver > ?1"
            " ORDER BY receiver LIMIT 1",
            STORE_VALUES(after));
        if (!sample)
            break;
        const millis due = serve_receiver(&exchange, sample->receiver);
        next = due < next ? due : next;
        after = STORE_BLOB(sample->receiver);
    }
    if (!eim_commit(&exchange, NULL))
        timer_start(&forwarder->timer, STORE_PAUSE);
    else if (next != CLOCK_NEVER)
        timer_start(&forwarder->timer, next - forwarder->eim->clock->now);
    eim_end(&exchange);
}

struct eim_forwarder *eim_forwarder_new(struct eim *eim)
{
    struct eim_forwarder *forwarder = mem_alloc(1, sizeof(*forwarder));
    forwarder->eim = eim;
    LIST_INIT(&forwarder->posts);
    timer_init(&forwarder->timer, eim->servers.clock, serve_receivers, forwarder);
    timer_start(&forwarder->timer, 0);
    return forwarder;
}

void eim_forwarder_free(struct eim_forwarder *forwarder)
{
    if (!forwarder)
        return;
    for (struct post *post = LIST_FIRST(&forwarder->posts), *next; post; post = next) {
        next = LIST_NEXT(post, link);
        forwarder->eim->servers.abandon(post->started);
        free_post(post);
    }
    timer_stop(&forwarder->timer);
    free(forwarder);
}
