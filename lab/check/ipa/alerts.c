/* An eIM that refuses every TLS handshake with an alert (RFC 8446 4.1.2, 6). */
#include "lab/check/ipa/stand.h"

enum {
    RECORD_HEADER_LEN = 5,
    HELLO_FIXED_LEN = 4 + 2 + 32, /* the handshake header, the version and the random */
    RECORD_ALERT = 21,
    LEVEL_FATAL = 2,
    EXTENSION_SERVER_NAME = 0,
};

struct caller {
    struct caller *next;
    struct stand *stand;
    struct tcp_socket *tcp;
    struct buf received;
};

struct stand_alerts {
    struct tcp_listener *listener;
    struct caller *callers;
    uint8_t alert;
};

/* Takes a vector with a length of that many bytes off the front. */
static struct bytes take_vector(struct bytes *rest, size_t width)
{
    size_t len = 0;
    for (size_t i = 0; i < width && i < rest->len; i++)
        len = len << 8 | rest->data[i];
    const struct bytes vector = bytes_slice(*rest, width, len);
    *rest = bytes_from(*rest, width + len);
    return vector;
}

static bool has_server_name(struct bytes hello)
{
    struct bytes rest = bytes_from(hello, HELLO_FIXED_LEN);
    take_vector(&rest, 1); /* the session id, the suites and the compression methods */
    take_vector(&rest, 2);
    take_vector(&rest, 1);
    for (rest = take_vector(&rest, 2); rest.len; take_vector(&rest, 2)) {
        if (bytes_starts_with(rest, BYTES(0, EXTENSION_SERVER_NAME)))
            return true;
        rest = bytes_from(rest, 2);
    }
    return false;
}

static void hang_up(void *context, const struct error *error)
{
    struct caller *caller = context;
    (void)error;
    tcp_close(caller->tcp);
    buf_free(&caller->received);
    caller->tcp = NULL;
}

static void received(void *context, struct bytes bytes)
{
    struct caller *caller = context;
    buf_add(&caller->received, bytes);
    const uint8_t *header = caller->received.data;
    if (caller->received.len < RECORD_HEADER_LEN ||
        caller->received.len - RECORD_HEADER_LEN < ((size_t)header[3] << 8 | header[4]))
        return;
    const struct bytes hello = bytes_from(buf_bytes(&caller->received), RECORD_HEADER_LEN);
    stand_record(caller->stand, AT_EIM, has_server_name(hello) ? "ClientHello" : "ClientHello without SNI",
                 NULL, hello);
    struct error error;
    if (!tcp_send(caller->tcp, BYTES(RECORD_ALERT, 3, 3, 0, 2, LEVEL_FATAL, caller->stand->alerts->alert),
                  &error))
        check_note(caller->stand->check, "the alert could not be sent: %s", error.text);
    hang_up(caller, NULL);
}

static void accepted(void *context, struct tcp_socket *tcp)
{
    static const struct tcp_events events = {.received = received, .ended = hang_up};
    struct stand *stand = context;
    stand->alerts->callers =
        ARENA_VALUE(stand->arena, struct caller, .next = stand->alerts->callers, .stand = stand, .tcp = tcp);
    tcp_adopt(tcp, &events, stand->alerts->callers);
}

void stand_send_alerts(struct check *check, uint8_t alert)
{
    static const struct tcp_listener_events events = {.accepted = accepted};
    struct stand *stand = stand_of(check);
    struct stand_site *site = &stand->sites[AT_EIM];
    struct error error;
    stand_stop_alerts(stand);
    http_server_free(site->http);
    site->http = NULL;
    stand->alerts = ARENA_VALUE(stand->arena, struct stand_alerts, .alert = alert);
    stand->alerts->listener = tcp_listen(stand->loop, &site->address, &events, stand, &error);
    STAND_MUST(check, stand->alerts->listener, error);
}

void stand_stop_alerts(struct stand *stand)
{
    if (!stand->alerts)
        return;
    tcp_listener_close(stand->alerts->listener);
    for (struct caller *caller = stand->alerts->callers; caller; caller = caller->next)
        hang_up(caller, NULL);
    stand->alerts = NULL;
}
