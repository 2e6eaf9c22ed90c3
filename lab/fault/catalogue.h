/* What faults there are. To add some, write a table in a file of its own, and name it in catalogue.c. */
#pragma once

#include "lab/input/document.h"

struct fault_habit;
struct faults;

/* Where a fault acts. */
enum fault_seam {
    SEAM_DNS,
    SEAM_TLS,
    SEAM_STREAM,
    SEAM_DATAGRAM,
    SEAM_HTTP,
    SEAM_EIM,
    SEAM_SMDP,
    SEAM_CARD,
    SEAM_IPA,
    SEAM_MODEM,
    SEAM_MESSAGE, /* at the party that "by" names */
};
extern const struct text_name fault_seam_names[];

enum fault_value {
    FAULT_NUMBER,
    FAULT_TEXT,
    FAULT_FLAG,
    FAULT_DURATION,
    FAULT_HEX,
    FAULT_OBJECT,
    FAULT_ARRAY,
    FAULT_ANY,
};

/* Its name must not be the key of a scenario step, such as "wait" or "apdu". In JSON here, ' stands for ". */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): rows are written in this order. */
struct fault_parameter {
    const char *name;
    enum fault_value value;
    const char *summary;
    const char *fallback; /* JSON, filled in if it is not given; or NULL */
    bool required;
    int64_t min, max;           /* of a number */
    const char *const *choices; /* of a text, ended by NULL; NULL for any */
};
#define FAULT_PARAMETERS(...) ((const struct fault_parameter[]){__VA_ARGS__, {0}})
#define FAULT_CHOICES(...) ((const char *const[]){__VA_ARGS__, NULL})

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): rows give the first four members in order */
struct fault_kind {
    const char *name;
    enum fault_seam seam;
    const char *summary;
    const struct fault_parameter *parameters; /* or NULL */
    /* A state and not an event: it strikes by being set, and takes no "times", "skip" or "every". */
    bool lasting;
    /* A JSON array of other faults, if it is no more than those. The text "$name" in it stands for that
     * parameter, and a member whose parameter is absent is left out. Each inherits "times", "skip", "every"
     * and "at", unless it has its own or cannot take them. */
    const char *made_of;
    /* Optional: what the parameters' types cannot say. */
    bool (*check)(const json_t *fault, struct error *error);
    /* Optional: a setting of this kind has been added to the place or taken from it. Failure refuses it. */
    bool (*changed)(struct faults *faults, struct error *error);
    /* Optional: its own code in a party's hook. See habits.h. */
    const struct fault_habit *habit;
};

/* Tables, each ended by a NULL name. */
extern const struct fault_kind fault_network_kinds[];
extern const struct fault_kind fault_wire_kinds[];
extern const struct fault_kind fault_server_kinds[];
extern const struct fault_kind fault_interruption_kinds[];
extern const struct fault_kind fault_modem_kinds[];
extern const struct fault_kind fault_card_kinds[];
extern const struct fault_kind fault_encoding_kinds[];
extern const struct fault_kind fault_security_kinds[];
extern const struct fault_kind fault_procedure_kinds[];
extern const struct fault_kind fault_message_kinds[];

/* "times", "skip", "every" and "at". */
extern const struct fault_parameter fault_common_parameters[];
bool fault_takes(const struct fault_kind *kind, const struct fault_parameter *common);

/* NULL past the last. */
const struct fault_kind *fault_kind_at(size_t index);
/* The error suggests a near name. */
const struct fault_kind *fault_find(const char *name, struct error *error);
/* The caller owns the reference. */
NEVER_NULL json_t *fault_parse_quoted(const char *text);

/* Checks one fault, and gives the array of plain ones that it comes to, with the defaults filled in. The
 * keys "as" and "note" of a scenario step are ignored. The caller owns the reference. */
MUST_CHECK json_t *fault_expand(const json_t *fault, struct error *error);
/* For one of those; never SEAM_MESSAGE. */
enum fault_seam fault_seam_of(const json_t *plain);
bool fault_is_of_device(enum fault_seam seam);
/* Whether it can act although the eIM is somebody else's. */
bool fault_needs_no_server(const json_t *plain);
