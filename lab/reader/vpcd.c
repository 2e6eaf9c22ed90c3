/* Each message, in either direction, is a length of two bytes and then that many. One of a single byte
 * controls the card, and only the request for the ATR is answered; any other is a command APDU. */
#include "lab/reader/vpcd.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "core/wire/wire.h"

enum control {
    CONTROL_POWER_OFF = 0,
    CONTROL_POWER_ON = 1,
    CONTROL_RESET = 2,
    CONTROL_GET_ATR = 4,
};

enum {
    LENGTH_LEN = 2
};

struct session {
    const struct vpcd_config *config;
    int socket;
    int signals;
    bool interrupted;
    /* vpcd asks for it all the time, also without power, to see whether the card is still there. */
    struct buf atr;
    struct buf input, output;
};

/* False if a signal came first, or with errno set. */
static bool await(struct session *session, short events)
{
    struct pollfd watched[] = {{session->signals, POLLIN, 0}, {session->socket, events, 0}};
    while (poll(watched, ARRAY_LEN(watched), -1) < 0)
        if (errno != EINTR)
            return false;
    session->interrupted = watched[0].revents != 0;
    return !session->interrupted;
}

/* Returns 0 or an errno. */
static int dial(struct session *session)
{
    const struct net_address *to = &session->config->address;
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(to->port)};
    struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(to->port)};
    memcpy(&v4.sin_addr, to->ip, sizeof(v4.sin_addr));
    memcpy(&v6.sin6_addr, to->ip, sizeof(v6.sin6_addr));
    const bool is_v4 = to->ip_len == sizeof(v4.sin_addr);
    session->socket = socket(is_v4 ? AF_INET : AF_INET6, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (session->socket < 0)
        return errno;
    const int result = is_v4 ? connect(session->socket, (const struct sockaddr *)&v4, sizeof(v4))
                             : connect(session->socket, (const struct sockaddr *)&v6, sizeof(v6));
    int failure = 0;
    socklen_t len = sizeof(failure);
    if ((result != 0 && errno != EINPROGRESS) || !await(session, POLLOUT) ||
        getsockopt(session->socket, SOL_SOCKET, SO_ERROR, &failure, &len) != 0)
        return errno;
    return failure;
}

static bool plug_in(struct session *session, struct error *error)
{
    const int failure = dial(session);
    const struct net_address_text where = net_address_format(&session->config->address);
    if (failure == ECONNREFUSED)
        return error_set(error, "nobody listens at %s: is pcscd running, with the vpcd driver?", where.text);
    if (failure || session->interrupted)
        return error_set(error, "cannot connect to vpcd at %s: %s", where.text, strerror(failure));
    struct error note;
    error_format(&note, "connected to vpcd at %s; Ctrl-C takes the card out", where.text);
    session->config->say(note.text);
    return true;
}

static bool send_output(struct session *session, struct error *error)
{
    while (session->output.len) {
        const ssize_t sent = await(session, POLLOUT) ? send(session->socket, session->output.data,
                                                            session->output.len, MSG_NOSIGNAL)
                                                     : -1;
        if (sent < 0)
            return error_set(error, "cannot send to vpcd: %s", strerror(errno));
        buf_consume(&session->output, (size_t)sent);
    }
    return true;
}

static bool reset_card(struct session *session, struct error *error)
{
    const struct card_link *card = &session->config->card;
    buf_clear(&session->atr);
    return card->reset(card->card, &session->atr) || error_set(error, "the card does not answer a reset");
}

static void answer(struct session *session, struct bytes message)
{
    buf_add_u16(&session->output, (uint16_t)message.len);
    buf_add(&session->output, message);
}

static bool obey(struct session *session, uint8_t control, struct error *error)
{
    switch (control) {
    case CONTROL_POWER_OFF:
        session->config->card.power_off(session->config->card.card);
        return true;
    case CONTROL_POWER_ON:
    case CONTROL_RESET:
        return reset_card(session, error);
    case CONTROL_GET_ATR:
        answer(session, buf_bytes(&session->atr));
        return true;
    default:
        return error_set(error, "the peer sent control byte %02X, which vpcd does not have", control);
    }
}

/* The protocol cannot say that a card is mute, and vpcd would wait for ever. */
static void pass_command(struct session *session, struct bytes command)
{
    const struct card_link *card = &session->config->card;
    struct buf response = {0};
    if (!card->transmit(card->card, command, &response)) {
        session->config->say("a command came while the card has no power, and is answered with 6F00");
        buf_add_u16(&response, SW_TECHNICAL_PROBLEM);
    }
    answer(session, buf_bytes(&response));
    buf_free(&response);
}

static bool serve_messages(struct session *session, struct error *error)
{
    while (session->input.len >= LENGTH_LEN) {
        const size_t len = (size_t)session->input.data[0] << 8 | session->input.data[1];
        const struct bytes message = bytes_slice(buf_bytes(&session->input), LENGTH_LEN, len);
        if (message.len < len)
            break;
        session->config->clock->now = clock_wall_time();
        if (len != 1)
            pass_command(session, message);
        else if (!obey(session, message.data[0], error))
            return false;
        buf_consume(&session->input, LENGTH_LEN + len);
        if (!send_output(session, error))
            return false;
    }
    return true;
}

static bool converse(struct session *session, struct error *error)
{
    for (;;) {
        /* vpcd writes length and message apart, and its kernel holds the second back until the first is
         * acknowledged: 40 ms for each APDU, unless this is set anew before every read. */
        const int on = 1;
        (void)setsockopt(session->socket, IPPROTO_TCP, TCP_QUICKACK, &on, sizeof(on));
        uint8_t chunk[1024];
        const ssize_t len = await(session, POLLIN) ? recv(session->socket, chunk, sizeof(chunk), 0) : -1;
        if (len < 0 && (session->interrupted || errno != ECONNRESET))
            return error_set(error, "cannot receive from vpcd: %s", strerror(errno));
        if (len <= 0)
            break;
        buf_add(&session->input, (struct bytes){chunk, (size_t)len});
        if (!serve_messages(session, error))
            return false;
    }
    if (session->input.len)
        return error_set(error, "vpcd has closed the connection at offset %zu of a message",
                         session->input.len);
    session->config->say("vpcd has closed the connection");
    return true;
}

bool vpcd_serve(const struct vpcd_config *config, struct error *error)
{
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGINT);
    sigaddset(&stopping, SIGTERM);
    struct session session = {
        .config = config, .socket = -1, .signals = signalfd(-1, &stopping, SFD_CLOEXEC)};
    if (session.signals < 0)
        return error_set(error, "cannot watch for signals: %s", strerror(errno));
    (void)sigprocmask(SIG_BLOCK, &stopping, NULL);

    const bool ok = reset_card(&session, error) && plug_in(&session, error) && converse(&session, error);
    config->card.power_off(config->card.card);
    if (session.socket >= 0)
        close(session.socket);
    close(session.signals);
    buf_free(&session.atr);
    buf_free(&session.input);
    buf_free(&session.output);
    return ok || session.interrupted;
}
