/* A card that does nothing but sit in the reader. */
#include "lab/reader/vpcd.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <sys/signalfd.h>
#include <unistd.h>

#include "lab/reader/vpcd_protocol.h"

struct session {
    const struct vpcd_config *config;
    int socket;
    int signals;
    bool interrupted;
    struct vpcd_card card;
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
    while (session->card.output.len) {
        const ssize_t sent = await(session, POLLOUT) ? send(session->socket, session->card.output.data,
                                                            session->card.output.len, MSG_NOSIGNAL)
                                                     : -1;
        if (sent < 0)
            return error_set(error, "cannot send to vpcd: %s", strerror(errno));
        buf_consume(&session->card.output, (size_t)sent);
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
        session->config->clock->now = clock_wall_time();
        if (!vpcd_card_feed(&session->card, (struct bytes){chunk, (size_t)len}, error) ||
            !send_output(session, error))
            return false;
    }
    if (session->card.input.len)
        return error_set(error, "vpcd has closed the connection at offset %zu of a message",
                         session->card.input.len);
    session->config->say("vpcd has closed the connection");
    return true;
}

bool vpcd_serve(const struct vpcd_config *config, struct error *error)
{
    sigset_t stopping;
    sigemptyset(&stopping);
    sigaddset(&stopping, SIGINT);
    sigaddset(&stopping, SIGTERM);
    struct session session = {.config = config,
                              .card = {.link = config->card, .say = config->say},
                              .socket = -1,
                              .signals = signalfd(-1, &stopping, SFD_CLOEXEC)};
    if (session.signals < 0)
        return error_set(error, "cannot watch for signals: %s", strerror(errno));
    (void)sigprocmask(SIG_BLOCK, &stopping, NULL);

    const bool ok =
        vpcd_card_reset(&session.card, error) && plug_in(&session, error) && converse(&session, error);
    config->card.power_off(config->card.card);
    if (session.socket >= 0)
        close(session.socket);
    close(session.signals);
    vpcd_card_free(&session.card);
    return ok || session.interrupted;
}
