#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "core/net/endpoint.h"
#include "core/net/http_server_private.h"
#include "core/net/tap.h"

#define MOST_SURPLUS 32

struct http_date http_server_date(const struct http_server *server)
{
    /* Not strftime, whose names follow the locale. */
    static const char days[] = "SunMonTueWedThuFriSat";
    static const char months[] = "JanFebMarAprMayJunJulAugSepOctNovDec";
    const time_t now = (time_t)(loop_clock(server->loop)->now / 1000);
    struct tm at = {0};
    struct http_date date;
    (void)gmtime_r(&now, &at);
    (void)snprintf(date.text, sizeof(date.text), "%.3s, %02d %.3s %04d %02d:%02d:%02d GMT",
                   days + 3 * (size_t)at.tm_wday, at.tm_mday, months + 3 * (size_t)at.tm_mon,
                   at.tm_year + 1900, at.tm_hour, at.tm_min, at.tm_sec);
    return date;
}

static void on_failed(void *context, const struct error *error)
{
    const struct http_server *server = context;
    if (server->options.refused)
        server->options.refused(server->options.context, error);
}

void http_server_report(const struct http_server *server, const struct tcp_socket *tcp,
                        const struct error *why)
{
    struct error error = *why;
    /* Without the port, which differs from run to run. */
    struct net_address host = tcp_peer_address(tcp);
    host.port = 0;
    error_prefix(&error, "client %s", net_address_format(&host).text);
    if (server->options.refused)
        server->options.refused(server->options.context, &error);
}

static void on_accepted(void *context, struct tcp_socket *tcp)
{
    struct http_server *server = context;
    const bool surplus = server->admitted >= server->options.limits.connections;
    if (!surplus || server->surplus < MOST_SURPLUS) {
        http_connection_open(server, tcp, surplus);
        return;
    }
    struct error why;
    error_format(&why, "reset, being far beyond the limit of %zu connections",
                 server->options.limits.connections);
    http_server_report(server, tcp, &why);
    tcp_abort(tcp);
}

static struct http_limits with_defaults(struct http_limits limits)
{
    return (struct http_limits){
        .body = limits.body ? limits.body : (size_t)1024 * 1024,
        .connections = limits.connections ? limits.connections : 1024,
        .idle_time = limits.idle_time > 0 ? limits.idle_time : SECONDS(60),
        .request_time = limits.request_time > 0 ? limits.request_time : SECONDS(30),
    };
}

struct http_server *http_server_new(struct loop *loop, const struct http_server_options *options,
                                    struct error *error)
{
    static const struct tcp_listener_events events = {on_accepted, on_failed};
    struct http_server *server = mem_alloc(1, sizeof(*server));
    server->loop = loop;
    server->options = *options;
    server->options.limits = with_defaults(options->limits);
    if (options->tls)
        tap_tls_server(loop, options->tls);
    server->daemon = http_start_library(server);
    if (server->daemon)
        server->listener = tcp_listen(loop, &options->address, &events, server, error);
    else
        error_format(error, "cannot start libmicrohttpd: %s", endpoint_explain(errno));
    if (server->listener)
        return server;
    http_server_free(server);
    return NULL;
}

struct net_address http_server_address(const struct http_server *server)
{
    return tcp_listener_address(server->listener);
}

void http_server_drop_all(struct http_server *server)
{
    while (!LIST_EMPTY(&server->connections))
        http_connection_drop(LIST_FIRST(&server->connections));
}

void http_server_restart_deadlines(struct http_server *server)
{
    for (struct http_connection *at = LIST_FIRST(&server->connections); at; at = LIST_NEXT(at, link))
        if (timer_running(&at->deadline))
            http_connection_await(at, at->wait);
}

void http_server_free(struct http_server *server)
{
    if (!server)
        return;
    tcp_listener_close(server->listener);
    while (!LIST_EMPTY(&server->connections))
        http_connection_close(LIST_FIRST(&server->connections));
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    map_free(&server->by_descriptor, NULL);
    free(server);
}
