/* The rules and the words that both IPAs' connections share (SGP.32 2.6.3, 6.1, 6.2). */
#pragma once

#include "ipa/agent.h"

enum {
    IPA_BODY_LIMIT = 1024 * 1024,
    /* So many more bytes of a reply start the watchdog again, since a profile takes minutes on NB-IoT. */
    IPA_PROGRESS = 4096,
};

/* How far a call has got, for saying what failed. */
enum ipa_stage {
    IPA_STAGE_LOOK_UP,
    IPA_STAGE_CONNECTING,
    IPA_STAGE_HANDSHAKE,
    IPA_STAGE_VERIFYING, /* the handshake, where the server's certificate is refused */
    IPA_STAGE_AWAITING,
    IPA_STAGE_READING,
};

/* The enabled profile's connectivity parameters (5.9.24), with the configured APN if it names none. They live
 * in the arena, and fit into OPEN CHANNEL. */
struct connectivity ipa_read_access(const struct ipa *ipa, struct arena *arena);

/* False if there is no anchor. The options point into the server and the configuration. */
MUST_CHECK bool ipa_tls_options(const struct ipa *ipa, const struct ipa_server *server, bool omit_sni,
                                struct tls_options *options, struct error *error);
/* After a failed handshake; `alert` is as from tls_alert_received. It traces a yes. */
bool ipa_retries_without_sni(const struct ipa *ipa, const struct ipa_server *server, bool omitted, int alert,
                             const char *cause);
/* A kept connection ended before any reply. */
void ipa_trace_reconnection(const struct ipa *ipa, const char *cause);

void ipa_trace_exchange(const struct trace *trace, enum party peer, bool outward, enum trace_layer layer,
                        const char *name, const char *text, struct bytes bytes);
void ipa_trace_dns(const struct trace *trace, bool outward, const char *text, struct bytes message);
void ipa_trace_client_hello(const struct ipa *ipa, const struct ipa_server *server, bool omit_sni,
                            struct bytes hello);
void ipa_trace_handshake(const struct ipa *ipa, const struct ipa_server *server, const struct tls_info *info);

/* These four are about the cycle's call. `wire` is the message outside TLS. */
void ipa_call_sent(struct ipa *ipa, struct bytes wire);
void ipa_call_answered(struct ipa *ipa, const struct http_reply *reply, struct bytes wire);
/* `peer` is the address, while connecting and in the handshake. */
void ipa_call_failed(struct ipa *ipa, enum ipa_stage stage, const char *peer, const char *cause);
void ipa_call_timed_out(struct ipa *ipa, enum ipa_stage stage);
