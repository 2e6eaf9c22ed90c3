/* What the files of this folder share. */
#pragma once

#include "lab/decode/decode.h"

enum {
    LAST_BLOCK = 0x80 /* in P1 of STORE DATA */
};

/* Where in a log or capture something is. */
struct place {
    size_t number; /* of the line or packet, from 1 */
    size_t card;   /* from 0, in the order in which a capture shows them */
    char channel[32];
};

enum verdict {
    VERDICT_HOLDS,
    VERDICT_BAD,
    VERDICT_UNCHECKED,
    VERDICT_COUNT,
};

struct decoder {
    const struct decode_options *options;
    struct arena arena;
    struct buf text;
    json_t *entries;
    json_t *entry;    /* the last of them */
    const char *unit; /* "line" or "packet"; NULL for a single message */
    bool bare;        /* the result is a DER value alone, so remarks go beside it */
    bool learning;    /* the first pass over a log, which gathers keys and writes nothing */
    size_t card;      /* that of the last entry */
    struct keyring *keyring;
    struct download *downloads;
    struct channel *channels;
    size_t verdicts[VERDICT_COUNT];
    size_t entry_count, broken_count, damage_count;
    struct error damage; /* the first */
};

/* entry.c: the result, as text or JSON. All text is escaped here. `place` is NULL for a single message. */
PRINTF_LIKE(4, 5)
void entry_begin(struct decoder *decoder, const struct place *place, const char *kind, const char *format,
                 ...);
PRINTF_LIKE(3, 4) void entry_field(struct decoder *decoder, const char *key, const char *format, ...);
/* Nothing if they are empty. */
void entry_bytes(struct decoder *decoder, const char *key, struct bytes bytes);
/* What the heading already says in the text. Takes over `value`. */
void entry_put(struct decoder *decoder, const char *key, json_t *value);
/* One more of a list: `line` in the text, `item` in JSON. Takes over `item`. */
void entry_item(struct decoder *decoder, const char *key, json_t *item, const char *line);
void entry_value(struct decoder *decoder, const struct der_type *type, const void *value);
/* The exchange that the log records went wrong, or a part of it is missing. */
PRINTF_LIKE(3, 4)
void entry_broken(struct decoder *decoder, const struct place *place, const char *format, ...);
/* The log itself cannot be read here. */
void entry_damage(struct decoder *decoder, const struct place *place, const char *cause);
PRINTF_LIKE(2, 3) void decoder_note(const struct decoder *decoder, const char *format, ...);

/* hex.c, base64.c: these append the bytes that the text spells. */
MUST_CHECK bool hex_read(struct bytes text, struct buf *out, struct error *error);
/* Whether text that does not read as hex was still meant as that. */
bool hex_is_likely(struct bytes text);
MUST_CHECK bool base64_read(struct bytes text, size_t first_line, struct buf *out, struct error *error);
/* The next PEM block from `*offset` on, which moves past it. `label` is absent if there is none. */
MUST_CHECK bool pem_read(struct bytes text, size_t *offset, struct bytes *label, struct buf *out,
                         struct error *error);
/* Takes the first line off `rest`. It ends with LF, CR LF or CR. */
struct bytes take_line(struct bytes *rest);
/* What follows the first `word`, in either case; absent if there is none. */
struct bytes text_after(struct bytes text, const char *word);

/* message.c: DER */
bool message_fits(struct bytes bytes, struct error *error);
MUST_CHECK bool message_explain(struct decoder *decoder, struct bytes bytes, struct error *error);
/* Adds a decoded value, the decoder's notes and the verdicts on its signatures to the entry. */
void message_add(struct decoder *decoder, const struct der_type *type, const void *value,
                 const struct der_report *report);

/* es10.c */
enum direction {
    TO_CARD,
    FROM_CARD,
};
/* The type that the bytes have at the ES10 interface, or NULL. */
const struct der_type *es10_type(struct bytes bytes, enum direction direction, struct error *error);
/* Adds them to the entry: decoded, or else as hex with the reason, which makes it false. */
bool es10_add(struct decoder *decoder, struct bytes bytes, enum direction direction);

/* pdu.c */
bool pdu_fits(enum decode_form form, struct bytes bytes, struct error *error);
MUST_CHECK bool pdu_explain(struct decoder *decoder, enum decode_form form, struct bytes bytes,
                            struct error *error);
MUST_CHECK bool pdu_explain_activation_code(struct decoder *decoder, struct bytes text, struct error *error);
/* A command of a log with its whole response, which is NULL if it has none. */
void pdu_add_exchange(struct decoder *decoder, const struct place *place, const struct apdu *command,
                      const struct apdu_response *response);
void pdu_add_atr(struct decoder *decoder, const struct place *place, struct bytes bytes);
void pdu_add_status(struct decoder *decoder, uint16_t sw);

/* certificate.c */
enum signer {
    SIGNER_UNKNOWN,
    SIGNER_CI,
    SIGNER_EUM,
    SIGNER_EUICC,
    SIGNER_SERVER,
    SIGNER_BINDING,
    SIGNER_EIM,
};
bool certificate_fits(struct bytes der);
MUST_CHECK bool certificate_explain(struct decoder *decoder, struct bytes der, struct error *error);
bool certificate_is_signed_by(struct bytes der, const struct certs_public_key *key);
/* By its certificate policy. */
enum signer certificate_signer(struct bytes der);

/* body.c: the JSON bindings. `form` may be FORM_ANY, and is set to what it was taken for. */
MUST_CHECK bool body_explain(struct decoder *decoder, struct bytes body, enum decode_form *form,
                             struct error *error);
/* Adds the body of an HTTP message in a log to the entry. */
void body_add(struct decoder *decoder, const char *url, struct bytes body);

/* chains.c: joins STORE DATA and GET RESPONSE. An empty `place.channel` is taken from the class byte. */
void chains_exchange(struct decoder *decoder, struct place place, const struct apdu *command,
                     const struct apdu_response *response);
/* Ends what is under way on the channel of `place`, or with none on its card; for NULL, everywhere. */
void chains_end(struct decoder *decoder, const struct place *place, const char *cause);

/* log.c, capture.c, packet.c */
/* FORM_ANY if it is no log. */
enum decode_form log_form(struct bytes text);
void log_read(struct decoder *decoder, struct bytes text, enum decode_form form);
bool capture_fits(struct bytes input);
void capture_read(struct decoder *decoder, struct bytes input);
struct gsmtap {
    struct bytes addresses; /* IP source and destination */
    uint8_t subtype;
    struct bytes payload;
    bool cut; /* by the snapshot length */
};
bool packet_link_is_known(uint32_t link);
/* False for any packet but GSMTAP of the SIM type. */
MUST_CHECK bool packet_find_gsmtap(uint32_t link, struct bytes packet, struct gsmtap *gsmtap);

/* keys.c, signatures.c */
struct signed_claim {
    enum signer signer;
    struct bytes eim_id;      /* of an eUICC package or its result, which also cover a token */
    struct bytes certificate; /* the signer's, if it stands beside the signature */
    struct bytes object, suffix, signature;
};
MUST_CHECK bool keys_load(struct decoder *decoder, struct error *error);
void keys_free(struct decoder *decoder);
/* From a certificate or a SubjectPublicKeyInfo. */
void keys_learn(struct decoder *decoder, enum signer signer, struct bytes eim_id, struct bytes der);
/* `eim_id` is absent if the message does not say whose it is. */
void keys_learn_token(struct decoder *decoder, struct bytes eim_id, int64_t token);
/* Appends the grounds to `why`. */
enum verdict keys_judge(struct decoder *decoder, const struct signed_claim *claim, struct buf *why);
/* The signature on a certificate, which is unchecked unless its issuer's kind of certificate was given.
 * `eum` is the EUM certificate that stands beside an eUICC's, or absent. */
enum verdict keys_judge_certificate(const struct decoder *decoder, struct bytes certificate,
                                    enum signer issuer, struct bytes eum, struct buf *why);
void signatures_check(struct decoder *decoder, const struct der_type *type, const void *value);
