/* The stand's eIM calls the IPA: TransferEimPackage over HTTPS (SGP.32 3.1.1.2). */
#include "lab/check/ipa/stand.h"

#define FUNCTION "TransferEimPackage"

struct stand_call {
    struct tcp_socket *tcp;
    struct tls *tls;
    struct http_reader *reader;
    enum http_progress progress;
    struct error error; /* why it is malformed, which also stands for a broken connection */
};

static void flush(struct stand_call *call)
{
    struct buf records = {0};
    tls_take(call->tls, &records);
    if (records.len && !tcp_send(call->tcp, buf_bytes(&records), &call->error))
        call->progress = HTTP_MALFORMED;
    buf_free(&records);
}

static void received(void *context, struct bytes bytes)
{
    struct stand_call *call = context;
    struct buf plaintext = {0};
    const bool sound = tls_feed(call->tls, bytes, &plaintext, &call->error);
    if (call->progress == HTTP_INCOMPLETE)
        call->progress =
            sound ? http_reader_feed(call->reader, buf_bytes(&plaintext), &call->error) : HTTP_MALFORMED;
    if (call->progress == HTTP_INCOMPLETE && tls_state(call->tls) == TLS_CLOSED)
        call->progress = http_reader_end(call->reader, &call->error);
    flush(call);
    buf_free(&plaintext);
}

static void ended(void *context, const struct error *error)
{
    struct stand_call *call = context;
    if (call->progress != HTTP_INCOMPLETE)
        return;
    if (error)
        call->error = *error;
    call->progress = error ? HTTP_MALFORMED : http_reader_end(call->reader, &call->error);
}

void stand_hang_up(struct stand *stand)
{
    struct stand_call *call = stand->call;
    if (!call)
        return;
    if (call->tcp) {
        tls_shutdown(call->tls);
        flush(call);
    }
    tcp_close(call->tcp);
    tls_free(call->tls);
    http_reader_free(call->reader);
    stand->call = NULL;
}

static bool dial(struct stand *stand, struct net_address address, struct error *error)
{
    static const struct tcp_events events = {.received = received, .ended = ended};
    struct tls_server *identity = stand->sites[AT_EIM].tls;
    struct stand_call *call =
        ARENA_VALUE(stand->arena, struct stand_call, .reader = http_reader_new(EIM_MAX_REQUEST),
                    .error = {"none came in time"});
    struct net_address ip = address;
    ip.port = 0;
    const struct net_address_text host = net_address_format(&ip);
    const struct tls_options options = {
        .host = host.text, .anchor_certificate = stand->target->injection_anchor, .now = stand->clock.now};
    stand->call = call;
    call->tls = options.anchor_certificate.data
                    ? tls_connect_as(stand->target->tls, &options, identity, error)
                    : tls_accept(identity);
    call->tcp = call->tls ? tcp_connect(stand->loop, &address, &events, call, error) : NULL;
    return call->tcp != NULL;
}

static bool send_request(struct stand *stand, const struct esipa_json_function *json, struct bytes request,
                         struct error *error)
{
    struct net_address address = stand->target->injection;
    if (!stand->target->outside &&
        !net_address_parse(stand->device.doorway.injection.address, 0, &address, error))
        return false;
    const struct net_address_text authority = net_address_format(&address);
    const struct http_call post = {
        .method = "POST",
        .host = authority.text,
        .target = json ? ESIPA_JSON_PATH "/transferEimPackage" : EIM_HTTP_PATH,
        .headers = HTTP_HEADERS({"User-Agent", "gsma-rsp-eim"}, {"X-Admin-Protocol", SGP32_ADMIN_PROTOCOL},
                                {"Content-Type", json ? ESIPA_JSON_CONTENT_TYPE : EIM_HTTP_CONTENT_TYPE}),
        .body = json ? esipa_json_write_request(stand->arena, json, request, error) : request,
    };
    struct buf wire = {0};
    const bool sent = post.body.data && http_write_request(&wire, &post, error) &&
                      dial(stand, address, error) && tls_write(stand->call->tls, buf_bytes(&wire), error);
    buf_free(&wire);
    if (sent)
        flush(stand->call);
    return sent;
}

json_t *stand_inject(struct check *check, struct bytes package)
{
    struct stand *stand = stand_of(check);
    const struct der_type *type = &sgp32_transfer_eim_package_request_type;
    const struct esipa_json_function *json = stand_speaks_json(check) ? esipa_json_for(type) : NULL;
    const struct bytes request = stand_wrap(check, type->tag, package);
    struct der_report report = {0};
    STAND_MUST(check, send_request(stand, json, request, &report.error), report.error);
    const struct stand_call *call = stand->call;
    const millis deadline = stand->clock.now + stand->target->patience;
    while (call->progress == HTTP_INCOMPLETE && stand->clock.now < deadline)
        stand_step(check);
    check_show(check, type, request);
    CHECK_THAT(check, call->progress == HTTP_COMPLETE, "the response to " FUNCTION, "one", "%s",
               call->error.text);
    const struct http_reply *reply = http_reader_reply(call->reader);
    CHECK_THAT(check, reply->status == HTTP_OK, "the HTTP status of " FUNCTION, "200", "%u", reply->status);
    const char *remark = NULL;
    const struct bytes response =
        json ? esipa_json_read_response(stand->arena, json, reply->body, &remark, &report)
             : arena_copy(stand->arena, reply->body);
    CHECK_THAT(check, response.data, "the response to " FUNCTION, "its JSON form", "%s", report.error.text);
    stand_hang_up(stand);
    stand_settle(check);
    return check_decode(check, "the response", &sgp32_transfer_eim_package_response_type, response);
}
