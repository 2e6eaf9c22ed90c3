#include "core/net/dns_server.h"

#include <stdlib.h>

#include "core/net/dns_private.h"
#include "core/net/socket.h"

#define POINTER_TO_QUESTION (0xC000 | DNS_HEADER_LEN)

struct entry {
    struct net_address address; /* unset if there is none */
    uint32_t ttl;
};

struct host {
    struct entry v4;
    struct entry v6;
};

struct dns_server {
    struct udp_socket *udp;
    struct map hosts;
    struct dns_fault (*hook)(void *context, const struct dns_question *question);
    void *context;
};

struct verdict {
    enum dns_rcode rcode;
    struct bytes question; /* as it came; empty if it could not be read */
    const struct entry *entry;
};

static void write_response(struct buf *out, const struct dns_header *query, const struct verdict *verdict)
{
    const unsigned kept = query->flags & (DNS_FLAG_OPCODE | DNS_FLAG_RECURSION_DESIRED);
    buf_add_u16(out, query->id);
    /* To its clients it is the network's recursive resolver, in a world that holds only its table. */
    buf_add_u16(out, (uint16_t)(DNS_FLAG_RESPONSE | DNS_FLAG_RECURSION_AVAILABLE | kept |
                                (verdict->rcode & DNS_FLAG_RCODE)));
    buf_add_u16(out, verdict->question.len ? 1 : 0);
    buf_add_u16(out, verdict->entry ? 1 : 0);
    buf_add(out, BYTES(0, 0, 0, 0));
    buf_add(out, verdict->question);
    if (!verdict->entry)
        return;
    const struct bytes ip = net_address_ip(&verdict->entry->address);
    buf_add_u16(out, POINTER_TO_QUESTION);
    buf_add_u16(out, ip.len == 4 ? DNS_TYPE_A : DNS_TYPE_AAAA);
    buf_add_u16(out, DNS_CLASS_IN);
    buf_add_u16(out, (uint16_t)(verdict->entry->ttl >> 16));
    buf_add_u16(out, (uint16_t)verdict->entry->ttl);
    buf_add_u16(out, (uint16_t)ip.len);
    buf_add(out, ip);
}

static void look_up(const struct dns_server *server, const struct dns_subject *asked, struct verdict *verdict)
{
    const struct host *host = map_get(&server->hosts, bytes_of_text(asked->name.text));
    if (!host || asked->class != DNS_CLASS_IN)
        verdict->rcode = DNS_NXDOMAIN;
    else if (asked->type == DNS_TYPE_A && host->v4.address.ip_len)
        verdict->entry = &host->v4;
    else if (asked->type == DNS_TYPE_AAAA && host->v6.address.ip_len)
        verdict->entry = &host->v6;
}

/* False if the query is to go unanswered. */
static bool judge(const struct dns_server *server, struct dns_cursor cursor, const struct dns_header *header,
                  struct verdict *verdict)
{
    struct dns_subject asked;
    if (header->flags & DNS_FLAG_OPCODE) {
        verdict->rcode = DNS_NOTIMP;
        return true;
    }
    if (header->questions != 1 || !dns_read_subject(&cursor, &asked, NULL)) {
        verdict->rcode = DNS_FORMERR;
        return true;
    }
    verdict->question = bytes_slice(cursor.message, DNS_HEADER_LEN, cursor.offset - DNS_HEADER_LEN);
    const struct dns_question question = {header->id, asked.name.text, (enum dns_type)asked.type};
    const struct dns_fault fault =
        server->hook ? server->hook(server->context, &question) : (struct dns_fault){0};
    verdict->rcode = fault.rcode;
    if (fault.rcode == DNS_NOERROR)
        look_up(server, &asked, verdict);
    return !fault.drop;
}

static void on_query(void *context, struct bytes datagram, const struct net_address *from)
{
    struct dns_server *server = context;
    struct dns_cursor cursor = {datagram, 0};
    struct dns_header header;
    struct verdict verdict = {0};
    /* Answering a response could go on for ever. */
    if (!dns_read_header(&cursor, &header, NULL) || (header.flags & DNS_FLAG_RESPONSE) ||
        !judge(server, cursor, &header, &verdict))
        return;
    struct buf response = {0};
    write_response(&response, &header, &verdict);
    /* A response that cannot be sent is a lost datagram, which the client must allow for. */
    const bool sent = udp_send(server->udp, buf_bytes(&response), from, NULL);
    (void)sent;
    buf_free(&response);
}

struct dns_server *dns_server_new(struct loop *loop, const struct net_address *at, struct error *error)
{
    static const struct udp_events events = {.received = on_query};
    if (!net_address_is_loopback(at)) {
        error_format(error, "the resolver serves loopback only, not %s", net_address_format(at).text);
        return NULL;
    }
    struct dns_server *server = mem_alloc(1, sizeof(*server));
    server->udp = udp_bind(loop, at, &events, server, error);
    if (server->udp)
        return server;
    free(server);
    return NULL;
}

struct net_address dns_server_address(const struct dns_server *server)
{
    return udp_local_address(server->udp);
}

void dns_server_free(struct dns_server *server)
{
    if (!server)
        return;
    udp_close(server->udp);
    map_free(&server->hosts, free);
    free(server);
}

bool dns_server_set(struct dns_server *server, const char *name, const struct net_address *address,
                    uint32_t ttl, struct error *error)
{
    struct dns_name key;
    if (!dns_name_parse(name, &key, error))
        return false;
    if (address->ip_len != 4 && address->ip_len != 16)
        return error_set(error, "no address was given for %s", name);
    if (ttl > INT32_MAX)
        return error_set(error, "the TTL of %s is over the limit of %d seconds", name, INT32_MAX);
    struct host *host = map_get(&server->hosts, bytes_of_text(key.text));
    if (!host) {
        host = mem_alloc(1, sizeof(*host));
        map_put(&server->hosts, bytes_of_text(key.text), host);
    }
    *(address->ip_len == 4 ? &host->v4 : &host->v6) = (struct entry){*address, ttl};
    return true;
}

void dns_server_remove(struct dns_server *server, const char *name)
{
    struct dns_name key;
    if (dns_name_parse(name, &key, NULL))
        free(map_remove(&server->hosts, bytes_of_text(key.text)));
}

void dns_server_set_hook(struct dns_server *server,
                         struct dns_fault (*hook)(void *context, const struct dns_question *question),
                         void *context)
{
    server->hook = hook;
    server->context = context;
}
