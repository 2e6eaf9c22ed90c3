#include "lab/fault/wire.h"

#include <string.h>

#include "lab/input/validate.h"

enum {
    TLS_ALERT = 21, /* RFC 8446 5.1, RFC 6347 4.1 */
    TLS_HANDSHAKE = 22,
    TLS_CLIENT_HELLO = 1,
    TLS_FATAL = 2,
    TLS_HEADER_LEN = 5,
    DTLS_HEADER_LEN = 13,
    DTLS_EPOCH_AT = 3,
};

static bool check_alert(const json_t *fault, struct error *error)
{
    const json_t *alert = json_object_get(fault, "alert");
    const int64_t number = json_is_integer(alert) ? json_integer_value(alert)
                                                  : validated_name(fault, "alert", tls_alert_names, -1);
    struct text_suggestion suggestion = {.word = json_is_string(alert) ? json_string_value(alert) : ""};
    for (const struct text_name *known = tls_alert_names; known->name; known++)
        text_suggest(&suggestion, known->name);
    return (number >= 0 && number <= UINT8_MAX) ||
           error_set(error, "\"alert\": expected a number from 0 to 255, or a name such as \"%s\"",
                     suggestion.best ? suggestion.best : "handshake_failure");
}

#define WHICH(default_direction)                                                                             \
    {"direction", FAULT_TEXT, "which way it has to be going", "'" default_direction "'",                     \
     .choices = FAULT_CHOICES("to-server", "to-client", "both")},                                            \
    {                                                                                                        \
        "minSize", FAULT_NUMBER, "how many bytes it must have at least", .min = 1, .max = SOCKET_QUEUE_LIMIT \
    }
#define DELAY                                                                                                \
    {                                                                                                        \
        "delay", FAULT_DURATION, "by how much", .fallback = "'5s'"                                           \
    }
#define KEEP                                                                                                 \
    {                                                                                                        \
        "keep", FAULT_NUMBER, "the bytes that arrive; without this, half", .max = SOCKET_QUEUE_LIMIT         \
    }
#define PIECES(size)                                                                                         \
    {"size", FAULT_NUMBER, "of a piece, in bytes", size, .min = 1, .max = SOCKET_QUEUE_LIMIT},               \
    {                                                                                                        \
        "gap", FAULT_DURATION, "between pieces", .fallback = "'1ms'"                                         \
    }
#define TCP(...) .parameters = FAULT_PARAMETERS(__VA_ARGS__ WHICH("to-client"))
#define UDP(...) .parameters = FAULT_PARAMETERS(__VA_ARGS__ WHICH("both"))

/* The word before the dash selects the effect. */
const struct fault_kind fault_wire_kinds[] = {
    {"tls-alert", SEAM_TLS, "A ClientHello, of TLS or DTLS, is answered with a fatal alert",
     FAULT_PARAMETERS(
         {"alert", FAULT_ANY, "its name or number in RFC 8446", .fallback = "'handshake_failure'"}),
     .check = check_alert},
    {"reset-stream", SEAM_STREAM, "Bytes do not arrive, and the connection is reset", TCP()},
    {"lose-stream", SEAM_STREAM, "Bytes do not arrive, nor any after them, and the connection stays open",
     TCP()},
    {"delay-stream", SEAM_STREAM, "Bytes arrive late, and those after them wait", TCP(DELAY, )},
    {"repeat-stream", SEAM_STREAM, "Bytes arrive twice", TCP()},
    {"truncate-stream", SEAM_STREAM, "Only the first bytes arrive, and the connection closes", TCP(KEEP, )},
    {"fragment-stream", SEAM_STREAM, "Bytes arrive in small pieces", TCP(PIECES("16"), )},

    {"lose-datagram", SEAM_DATAGRAM, "A datagram does not arrive", UDP()},
    {"delay-datagram", SEAM_DATAGRAM, "A datagram arrives late, and others overtake it", UDP(DELAY, )},
    {"reorder-datagram", SEAM_DATAGRAM,
     "A datagram arrives after the next one that goes its way, or after 10 s", UDP()},
    {"repeat-datagram", SEAM_DATAGRAM, "A datagram arrives twice", UDP()},
    {"truncate-datagram", SEAM_DATAGRAM, "Only the first bytes of a datagram arrive", UDP(KEEP, )},
    {"fragment-datagram", SEAM_DATAGRAM, "A datagram arrives as several", UDP(PIECES("64"), )},
    {0},
};

static bool is_client_hello(const struct net_passage *passage)
{
    const struct bytes record = passage->bytes;
    const size_t header = passage->stream ? TLS_HEADER_LEN : DTLS_HEADER_LEN;
    return record.len > header && record.data[0] == TLS_HANDSHAKE &&
           record.data[header] == TLS_CLIENT_HELLO &&
           (passage->stream || !(record.data[DTLS_EPOCH_AT] | record.data[DTLS_EPOCH_AT + 1]));
}

/* The record keeps the hello's header, and with it the version and DTLS's sequence number. */
static bool strike_hello(const struct faults *server, const struct net_passage *passage,
                         struct net_fate *fate)
{
    const struct fault_setting *setting =
        is_client_hello(passage) ? faults_strike(server, "tls-alert", NULL) : NULL;
    if (!setting)
        return false;
    const size_t header = passage->stream ? TLS_HEADER_LEN : DTLS_HEADER_LEN;
    const int64_t alert = validated_name(setting->parameters, "alert", tls_alert_names,
                                         validated_integer(setting->parameters, "alert", 0));
    const uint8_t rest[] = {0, 2, TLS_FATAL, (uint8_t)alert};
    memcpy(fate->retort, passage->bytes.data, header);
    fate->retort[0] = TLS_ALERT;
    memcpy(fate->retort + header - 2, rest, sizeof(rest));
    fate->retort_len = header + 2;
    fate->sequel = NET_CLOSES;
    return true;
}

static bool is_kind(const struct fault_setting *setting, const char *verb)
{
    return bytes_starts_with(bytes_of_text(setting->kind->name), bytes_of_text(verb));
}

/* False if it would make no difference. */
static bool add_effect(const struct fault_setting *setting, size_t len, struct net_fate *fate)
{
    const json_t *parameters = setting->parameters;
    if (is_kind(setting, "reset") || is_kind(setting, "lose")) {
        fate->lost = SIZE_MAX;
        fate->sequel = is_kind(setting, "reset") ? NET_RESETS : NET_FALLS_SILENT;
    } else if (is_kind(setting, "truncate")) {
        const size_t keep = (size_t)validated_integer(parameters, "keep", (int64_t)(len / 2));
        fate->lost = keep < len ? len - keep : 0;
        fate->sequel = NET_CLOSES;
        return keep < len;
    } else if (is_kind(setting, "fragment")) {
        fate->piece = (size_t)validated_integer(parameters, "size", 0);
        fate->gap = validated_duration(parameters, "gap", 0);
        return fate->piece < len;
    }
    fate->delay += validated_duration(parameters, "delay", 0);
    fate->repeat = fate->repeat || is_kind(setting, "repeat");
    fate->hold = fate->hold || is_kind(setting, "reorder");
    return true;
}

static bool concerns(const struct fault_setting *setting, const struct net_passage *passage, bool to_server)
{
    const char *direction = document_string(setting->parameters, "direction");
    return setting->kind->seam == (passage->stream ? SEAM_STREAM : SEAM_DATAGRAM) && direction &&
           strcmp(direction, to_server ? "to-client" : "to-server") != 0 &&
           passage->bytes.len >= (size_t)validated_integer(setting->parameters, "minSize", 0);
}

/* The lab's own server may listen on every address of the machine. */
static bool is_own_end(const struct net_address *listening, const struct net_address *local)
{
    static const uint8_t every_address[sizeof(listening->ip)] = {0};
    return listening->port == local->port &&
           (net_address_equal(listening, local) ||
            memcmp(listening->ip, every_address, sizeof(every_address)) == 0);
}

bool wire_judge(const struct faults *server, const struct net_passage *passage, struct net_fate *fate)
{
    const struct net_address *address = passage->stream ? &server->stream_address : &server->datagram_address;
    if (!server->settings || !address->ip_len ||
        !(server->outside ? net_address_equal(address, passage->peer) : is_own_end(address, passage->local)))
        return false;
    const bool to_server = passage->inward != server->outside;
    if (to_server && strike_hello(server, passage, fate))
        return true;
    bool struck = false;
    for (struct fault_setting *setting = server->settings; setting && !fate->lost; setting = setting->next) {
        struct net_fate worse = *fate;
        if (concerns(setting, passage, to_server) && add_effect(setting, passage->bytes.len, &worse) &&
            faults_offer(server, setting)) {
            *fate = worse;
            struck = true;
        }
    }
    return struck;
}
