#include "lab/operator/client.h"

#include <curl/curl.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "core/net/net.h"
#include "lab/input/document.h"

enum {
    MAX_REPLY = 64 << 20,
    CONNECT_SECONDS = 10,
    CALL_SECONDS = 300, /* a large import checks a certificate chain for each row */
};

struct operator_client {
    CURL *curl; /* kept, so that calls share a connection */
    struct arena arena;
    const char *url;
    const char *authorization;
    bool loopback;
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
    return *token || error_set(error, "the token is empty");
}

struct operator_client *operator_client_new(const char *url, const char *token, struct error *error)
{
    if (curl_global_init(CURL_GLOBAL_DEFAULT) != CURLE_OK) {
        error_format(error, "libcurl could not be started");
        return NULL;
    }
    struct operator_client *client = mem_alloc(1, sizeof(*client));
    client->curl = mem_required(curl_easy_init());
    if (take_url(client, url, error) && take_token(client, token, error))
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

static bool transfer(struct operator_client *client, const struct operator_request *request,
                     struct bytes content, struct buf *body, struct error *error)
{
    CURL *curl = client->curl;
    char detail[CURL_ERROR_SIZE] = "";
    struct buf url = {0};
    buf_printf(&url, "%s%s", client->url, request->path);
    struct curl_slist *headers = mem_required(curl_slist_append(NULL, client->authorization));
    headers = mem_required(curl_slist_append(headers, request->csv.data ? "Content-Type: text/csv"
                                                      : request->package.data
                                                          ? "Content-Type: application/octet-stream"
                                                          : "Content-Type: application/json"));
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
        curl_easy_setopt(curl, CURLOPT_TIMEOUT, (long)CALL_SECONDS) ||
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
        error_format(error, "%s", detail);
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
    const bool ok = transfer(client, request, request->json ? buf_bytes(&json) : raw, &body, error) &&
                    read_reply(client, buf_bytes(&body), reply, error);
    curl_easy_reset(client->curl);
    buf_free(&json);
    buf_free(&body);
    return ok;
}
