/* libcurl speaks plain HTTP on a local socket whose other end is ours. What is written to one is at once
 * there to be read, so the library is simply run until it is quiet, and none of its own clocks comes into
 * play. It gets one socket for one request, so it cannot send that again. */
#include <curl/curl.h>
#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <unistd.h>

#include "core/net/endpoint.h"
#include "core/net/http_client_private.h"

/* The library takes a few turns to change state. After this many with no byte moved, it is stuck. */
#define MOST_IDLE_TURNS 64

struct http_transfer {
    CURLM *multi;
    CURL *easy;
    struct curl_slist *headers;
    int pipe; /* our end */
    bool socket_given;
    bool done;
    CURLcode result;
    char explanation[CURL_ERROR_SIZE];
    struct buf body;
};

static int local_socket(void)
{
    return socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
}

static curl_socket_t give_socket(void *context, __attribute__((unused)) curlsocktype purpose,
                                 struct curl_sockaddr *address)
{
    struct http_transfer *transfer = context;
    if (transfer->socket_given || address->family != AF_UNIX)
        return CURL_SOCKET_BAD;
    transfer->socket_given = true;
    return local_socket();
}

static size_t keep_body(const char *data, size_t size, size_t count, void *context)
{
    buf_add(context, (struct bytes){(const uint8_t *)data, size * count});
    return size * count;
}

/* To libcurl "Name;" is a header with no value, and "Name:" takes away one of its own. NULL is the latter. */
static void add_header(struct http_transfer *transfer, const char *name, const char *value)
{
    struct buf line = {0};
    if (value && value[strspn(value, " \t")])
        buf_printf(&line, "%s: %s", name, value);
    else
        buf_printf(&line, "%s%c", name, value ? ';' : ':');
    transfer->headers = mem_required(curl_slist_append(transfer->headers, buf_text(&line)));
    buf_free(&line);
}

static void add_headers(struct http_transfer *transfer, const struct http_call *call)
{
    static const char *const unwanted[] = {"Accept", "Content-Type", "Expect"};
    add_header(transfer, "Host", call->host);
    for (size_t i = 0; i < call->headers.count; i++)
        add_header(transfer, call->headers.items[i].name, call->headers.items[i].value);
    for (size_t i = 0; i < ARRAY_LEN(unwanted); i++) {
        if (!http_header_value(call->headers, unwanted[i]))
            add_header(transfer, unwanted[i], NULL);
    }
}

/* With a local socket libcurl looks up no name. Host and target are set apart from the URL, and so are sent
 * as they are. */
static bool configure(struct http_transfer *transfer, const struct http_call *call, const char *socket_name)
{
#define SET(option, value) (curl_easy_setopt(transfer->easy, option, value) == CURLE_OK)
    add_headers(transfer, call);
    return SET(CURLOPT_ERRORBUFFER, transfer->explanation) && SET(CURLOPT_NOSIGNAL, 1L) &&
           SET(CURLOPT_URL, "http://localhost/") && SET(CURLOPT_PROXY, "") &&
           SET(CURLOPT_ABSTRACT_UNIX_SOCKET, socket_name) && SET(CURLOPT_OPENSOCKETFUNCTION, give_socket) &&
           SET(CURLOPT_OPENSOCKETDATA, transfer) && SET(CURLOPT_HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
           SET(CURLOPT_CUSTOMREQUEST, call->method) && SET(CURLOPT_REQUEST_TARGET, call->target) &&
           SET(CURLOPT_HTTPHEADER, transfer->headers) && SET(CURLOPT_WRITEFUNCTION, keep_body) &&
           SET(CURLOPT_WRITEDATA, &transfer->body) &&
           (!call->body.data || (SET(CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)call->body.len) &&
                                 SET(CURLOPT_COPYPOSTFIELDS, (const char *)call->body.data))) &&
           curl_multi_add_handle(transfer->multi, transfer->easy) == CURLM_OK;
#undef SET
}

static void take_turn(struct http_transfer *transfer)
{
    int count = 0;
    if (curl_multi_perform(transfer->multi, &count) != CURLM_OK)
        return;
    const CURLMsg *message = curl_multi_info_read(transfer->multi, &count);
    if (message && message->msg == CURLMSG_DONE) {
        transfer->done = true;
        transfer->result = message->data.result;
    }
}

static bool library_failed(const struct http_transfer *transfer, const char *what, struct error *error)
{
    const char *cause = transfer->done ? curl_easy_strerror(transfer->result) : "it makes no progress";
    return error_set(error, "libcurl cannot %s: %s", what,
                     transfer->explanation[0] ? transfer->explanation : cause);
}

/* Any process could call at the listener during its short life. */
static int accept_own(int listener)
{
    struct ucred peer = {0};
    socklen_t len = sizeof(peer);
    const int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0 || (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &len) == 0 && peer.pid == getpid()))
        return fd;
    (void)close(fd);
    return -1;
}

/* A socket pair would do, but libcurl 7.88 ignores CURL_SOCKOPT_ALREADY_CONNECTED. So it connects to a
 * listener that the kernel names (unix(7), autobind). */
static bool join(struct http_transfer *transfer, const struct http_call *call, int listener,
                 struct error *error)
{
    struct sockaddr_un name = {.sun_family = AF_UNIX};
    socklen_t len = sizeof(name) - 1;
    if (listener < 0 || bind(listener, (struct sockaddr *)&name, sizeof(name.sun_family)) != 0 ||
        listen(listener, MOST_IDLE_TURNS) != 0 || getsockname(listener, (struct sockaddr *)&name, &len) != 0)
        return error_set(error, "cannot make a socket for libcurl: %s", endpoint_explain(errno));
    transfer->easy = curl_easy_init();
    transfer->multi = transfer->easy ? curl_multi_init() : NULL;
    if (!transfer->multi || !configure(transfer, call, name.sun_path + 1))
        return error_set(error, "libcurl cannot be set up");
    for (size_t turns = 0; transfer->pipe < 0; turns++) {
        if (transfer->done || turns == MOST_IDLE_TURNS)
            return library_failed(transfer, "connect to its local socket", error);
        take_turn(transfer);
        transfer->pipe = accept_own(listener);
    }
    return true;
}

static bool is_whole(struct bytes request, size_t body_len)
{
    const uint8_t *gap = memmem(request.data, request.len, "\r\n\r\n", 4);
    return gap && request.len == (size_t)(gap - request.data) + 4 + body_len;
}

static bool collect(struct http_transfer *transfer, size_t body_len, struct buf *request, struct error *error)
{
    const size_t start = request->len;
    uint8_t piece[16384];
    for (size_t idle = 0; !is_whole(bytes_from(buf_bytes(request), start), body_len); idle++) {
        if (transfer->done || idle == MOST_IDLE_TURNS)
            return library_failed(transfer, "write the request", error);
        take_turn(transfer);
        for (ssize_t count = 0; (count = recv(transfer->pipe, piece, sizeof(piece), 0)) > 0; idle = 0)
            buf_add(request, (struct bytes){piece, (size_t)count});
    }
    return true;
}

struct http_transfer *http_transfer_new(const struct http_call *call, struct buf *request,
                                        struct error *error)
{
    struct http_transfer *transfer = mem_alloc(1, sizeof(*transfer));
    transfer->pipe = -1;
    const int listener = local_socket();
    const bool joined = join(transfer, call, listener, error);
    if (listener >= 0)
        (void)close(listener);
    if (joined && collect(transfer, call->body.len, request, error))
        return transfer;
    http_transfer_free(transfer);
    return NULL;
}

bool http_transfer_finish(struct http_transfer *transfer, struct bytes wire, struct http_reply *reply,
                          struct error *error)
{
    for (size_t idle = 0; !transfer->done && idle < MOST_IDLE_TURNS; idle++) {
        const size_t before = transfer->body.len;
        const ssize_t count = wire.len ? send(transfer->pipe, wire.data, wire.len, MSG_NOSIGNAL) : 0;
        wire = bytes_from(wire, count > 0 ? (size_t)count : 0);
        if (count > 0 && !wire.len)
            (void)shutdown(transfer->pipe, SHUT_WR);
        take_turn(transfer);
        if (count > 0 || transfer->body.len > before)
            idle = 0;
    }
    long status = 0;
    if (!transfer->done || transfer->result != CURLE_OK ||
        curl_easy_getinfo(transfer->easy, CURLINFO_RESPONSE_CODE, &status) != CURLE_OK)
        return library_failed(transfer, "read the reply", error);
    reply->status = (uint16_t)status;
    reply->body = buf_bytes(&transfer->body);
    return true;
}

void http_transfer_free(struct http_transfer *transfer)
{
    if (!transfer)
        return;
    if (transfer->multi)
        (void)curl_multi_remove_handle(transfer->multi, transfer->easy);
    curl_easy_cleanup(transfer->easy);
    (void)curl_multi_cleanup(transfer->multi);
    curl_slist_free_all(transfer->headers);
    if (transfer->pipe >= 0)
        (void)close(transfer->pipe);
    buf_free(&transfer->body);
    free(transfer);
}
