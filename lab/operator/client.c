#include "lab/operator/client.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/net/net.h"
#include "lab/input/document.h"

enum {
    MAX_REPLY = 64 << 20,
    SHORTEST_SECRET = 4, /* anything shorter occurs by chance */
    CONNECT_SECONDS = 10,
    CALL_SECONDS = 300, /* a large import checks a certificate chain for each row */
};

struct operator_client {
    CURL *curl; /* kept, so that calls share a connection */
    struct arena arena;
    const char *url;
    const char *authorization;
    const char *token;
    bool loopback;
    millis patience;
};

static bool is_loopback(const char *host)
{
    struct net_address address;
    return strcasecmp(host, "localhost") == 0 ||
           (net_address_parse(host, 0, &address, NULL) && net_address_is_loopback(&address));
}

static bool take_url(struct operator_client *client, const char *url, struct error *error)
{
    CURLU *parsed = mem_required(curl_url());
    char *host = NULL;
    const bool ok = (strncasecmp(url, "http://", 7) == 0 || strncasecmp(url, "https://", 8) == 0) &&
                    !strpbrk(url, "?#@") && curl_url_set(parsed, CURLUPART_URL, url, 0) == CURLUE_OK &&
                    curl_url_get(parsed, CURLUPART_HOST, &host, 0) == CURLUE_OK;
    client->loopback = ok && is_loopback(host);
    curl_free(host);
    curl_url_cleanup(parsed);

    size_t len = strlen(url);
    while (len && url[len - 1] == '/')
        len--;
    client->url = arena_text(&client->arena, bytes_slice(bytes_of_text(url), 0, len));
    return ok || error_set(error, "the API's address has the form http://HOST:PORT, not \"%s\"", url);
}

static bool take_token(struct operator_client *client, const char *token, struct error *error)
{
    for (const char *at = token; *at; at++)
        if (*at <= ' ' || *at > '~')
            return error_set(error, "the token holds a space or a character that is not ASCII");
    client->authorization = arena_printf(&client->arena, "Authorization: Bearer %s", token);
    client->token = arena_text(&client->arena, bytes_of_text(token));
    return *token || error_set(error, "the token is empty");
}

static struct operator_client *open_client(const char *url, struct error *error)
{
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        error_format(error, "libcurl could not be started");
        return NULL;
    }
    struct operator_client *client = mem_alloc(1, sizeof(*client));
    client->curl = mem_required(curl_easy_init());
    client->patience = SECONDS(CALL_SECONDS);
    if (take_url(client, url, error))
        return client;
    operator_client_free(client);
    return NULL;
}

struct operator_client *operator_client_new(const char *url, const char *token, struct error *error)
{
    struct operator_client *client = open_client(url, error);
    if (!client || take_token(client, token, error))
        return client;
    operator_client_free(client);
    return NULL;
}

void operator_client_free(struct operator_client *client)
{
    if (!client)
        return;
    curl_easy_cleanup(client->curl);
    curl_global_cleanup();
    arena_free(&client->arena);
    free(client);
}

static size_t collect(const char *data, size_t size, size_t count, void *context)
{
    struct buf *body = context;
    if (size * count > MAX_REPLY - body->len)
        return 0;
    buf_add(body, (struct bytes){(const uint8_t *)data, size * count});
    return size * count;
}

/* Takes over the headers. */
static bool transfer(struct operator_client *client, const struct operator_request *request,
                     struct curl_slist *headers, struct bytes content, struct buf *body, struct error *error)
{
    CURL *curl = client->curl;
    char detail[CURL_ERROR_SIZE] = "";
    struct buf url = {0};
    buf_printf(&url, "%s%s", client->url, request->path);
    /* On a connection that was used before, libcurl may send a request again when no answer comes. */
    const long fresh = strcmp(request->method, "GET") != 0;
    const bool refused =
        curl_easy_setopt(curl, CURLOPT_URL, buf_text(&url)) ||
        curl_easy_setopt(curl, CURLOPT_CUSTOMREQUEST, request->method) ||
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers) ||
        curl_easy_setopt(curl, CURLOPT_FRESH_CONNECT, fresh) ||
        curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, detail) ||
        curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect) ||
        curl_easy_setopt(curl, CURLOPT_WRITEDATA, body) ||
        curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS) ||
        curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, (long)client->patience) ||
        (client->loopback && curl_easy_setopt(curl, CURLOPT_PROXY, "")) ||
        (content.data && (curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)content.len) ||
                          curl_easy_setopt(curl, CURLOPT_POSTFIELDS, content.data)));
    const CURLcode code = refused ? CURLE_FAILED_INIT : curl_easy_perform(curl);
    if (code != CURLE_OK)
        error_format(error, "no answer from %s: %s", client->url,
                     *detail ? detail : curl_easy_strerror(code));
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, NULL);
    curl_slist_free_all(headers);
    buf_free(&url);
    return code == CURLE_OK;
}

/* A gateway in front of the API may quote the token back. */
static void tell_problem(const struct operator_client *client, const char *detail, struct error *error)
{
    struct buf text = {0};
    const size_t len = strlen(client->token);
    for (const char *at; len >= SHORTEST_SECRET && (at = strstr(detail, client->token)); detail = at + len)
        buf_printf(&text, "%.*s(the token)", (int)(at - detail), detail);
    error_format(error, "%s%s", buf_text(&text), detail);
    buf_free(&text);
}

static bool read_reply(const struct operator_client *client, struct bytes body, struct operator_reply *reply,
                       struct error *error)
{
    long status = 0;
    (void)curl_easy_getinfo(client->curl, CURLINFO_RESPONSE_CODE, &status);
    reply->status = (uint16_t)status;
    if (status == 204)
        return true;
    json_t *json = json_loadb((const char *)body.data, body.len, JSON_ALLOW_NUL, NULL);
    if (status / 100 == 2 && json_is_object(json)) {
        reply->json = json;
        return true;
    }
    const char *detail = document_string(json, "detail");
    if (detail)
        tell_problem(client, detail, error);
    else
        error_format(error, "%s answered with status %ld, and not as eimlab's operator API does", client->url,
                     status);
    json_decref(json);
    return false;
}

bool operator_call(struct operator_client *client, const struct operator_request *request,
                   struct operator_reply *reply, struct error *error)
{
    *reply = (struct operator_reply){0};
    struct buf json = {0};
    struct buf body = {0};
    if (request->json)
        document_write(&json, request->json, JSON_COMPACT);
    const struct bytes raw = request->csv.data ? request->csv : request->package;
    struct curl_slist *headers = mem_required(curl_slist_append(NULL, client->authorization));
    headers = mem_required(curl_slist_append(headers, request->csv.data ? "Content-Type: text/csv"
                                                      : request->package.data
                                                          ? "Content-Type: application/octet-stream"
                                                          : "Content-Type: application/json"));
    const bool ok =
        transfer(client, request, headers, request->json ? buf_bytes(&json) : raw, &body, error) &&
        read_reply(client, buf_bytes(&body), reply, error);
    curl_easy_reset(client->curl);
    buf_free(&json);
    buf_free(&body);
    return ok;
}

/* Other eIMs' APIs */

bool operator_check_url(const char *url, struct error *error)
{
    struct operator_client *client = open_client(url, error);
    const bool sound = client != NULL;
    operator_client_free(client);
    return sound;
}

static struct curl_slist *list_headers(const struct operator_exchange *exchange)
{
    json_t *lines = (json_t *)exchange->header_lines;
    struct curl_slist *headers = NULL;
    bool typed = false;
    for (void *at = json_object_iter(lines); at; at = json_object_iter_next(lines, at)) {
        typed = typed || strcasecmp(json_object_iter_key(at), "Content-Type") == 0;
        headers = mem_required(curl_slist_append(headers, json_string_value(json_object_iter_value(at))));
    }
    return typed ? headers : mem_required(curl_slist_append(headers, "Content-Type: application/json"));
}

static json_t *location_segments(struct operator_client *client)
{
    json_t *segments = mem_required(json_array());
    struct curl_header *header = NULL;
    if (curl_easy_header(client->curl, "Location", 0, CURLH_HEADER, -1, &header) != CURLHE_OK)
        return segments;
    const char *scheme_end = strstr(header->value, "://");
    const char *at = scheme_end ? scheme_end + 3 + strcspn(scheme_end + 3, "/") : header->value;
    for (size_t len = 0; (len = strcspn(at += strspn(at, "/"), "/?#")) > 0; at += len)
        document_append(segments,
                        document_text(arena_text(&client->arena, (struct bytes){(const uint8_t *)at, len})));
    return segments;
}

json_t *operator_exchange(const char *url, const struct operator_exchange *exchange, struct error *error)
{
    struct operator_client *client = open_client(url, error);
    if (!client)
        return NULL;
    struct buf content = {0};
    struct buf body = {0};
    json_t *answer = NULL;
    long status = 0;
    client->patience = exchange->patience;
    if (exchange->json)
        document_write(&content, exchange->json, JSON_COMPACT | JSON_ENCODE_ANY);
    const bool has_content = exchange->json || strcmp(exchange->method, "GET") != 0;
    if (transfer(client, &(struct operator_request){.method = exchange->method, .path = exchange->path},
                 list_headers(exchange), has_content ? buf_bytes(&content) : BYTES_NONE, &body, error)) {
        (void)curl_easy_getinfo(client->curl, CURLINFO_RESPONSE_CODE, &status);
        json_t *json = json_loads(buf_text(&body), JSON_DECODE_ANY, NULL);
        answer = mem_required(json_pack("{si so so}", "status", (int)status, "body",
                                        json ? json : document_text(buf_text(&body)), "location",
                                        location_segments(client)));
    }
    buf_free(&content);
    buf_free(&body);
    operator_client_free(client);
    return answer;
}
