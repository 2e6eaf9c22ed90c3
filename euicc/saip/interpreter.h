/* Shared by the interpreter's files. */
#pragma once

#include "euicc/saip/installer.h"
#include "euicc/saip/templates.h"
#include "euicc/uicc/image.h"

enum {
    SAIP_MAX_IDENTIFICATION = 0x7FFF,
    SAIP_MAX_WARNINGS = 16, /* in the response */
    SAIP_MAX_NOTES = 64,
};

/* What the interpreter knows of a file beyond the image. */
struct saip_file_origin {
    const char *name; /* its member in a template, or NULL */
    enum saip_base application;
    bool has_aka;
    bool has_cdma;
};

/* Where dependent elements go. They are lost with the element that should have made the place. */
struct saip_context {
    const struct uicc_file *directory; /* NULL before there is one, and when lost */
    bool lost;
};

struct saip_installer {
    struct arena arena;   /* as long as the installer */
    struct arena scratch; /* as long as the element */
    size_t memory;
    size_t used;
    const struct hook *hook; /* may be NULL */

    /* The package. */
    struct buf pending; /* the start of an element */
    size_t offset;      /* of `pending`, or of the element being run */
    struct bytes bytes; /* of the element being run */
    struct euicc_package_element element;
    struct buf elements; /* of struct euicc_package_element */
    uint8_t identifications[SAIP_MAX_IDENTIFICATION / 8 + 1];
    bool ended;

    /* The outcome. */
    struct saip_pe_status failure; /* its status is ok if there is none */
    struct error cause;
    struct saip_pe_status warnings[SAIP_MAX_WARNINGS];
    size_t warning_count;
    const char *notes[SAIP_MAX_NOTES];
    size_t note_count;

    /* The profile. */
    const struct saip_profile_header *header;
    struct bytes http_params;
    struct uicc_file *files; /* room for UICC_MAX_FILES, so that none moves */
    struct saip_file_origin *origins;
    struct uicc_image image;
    struct uicc_pin pins[UICC_MAX_PINS];
    size_t pin_count;
    struct buf kept; /* stored:KeptElement after stored:KeptElement */
    struct map aids; /* of security domains and RFM applications */
    struct map tars;
    size_t domain_count;
    struct saip_context application;
    struct saip_context pin_context;
    const struct uicc_file *eap;          /* the application's latest DF.EAP */
    const struct uicc_file *first_of_own; /* the first directory that the running element has made */
};

/* Records why the element fails. `at` points into it, or is NULL. */
PRINTF_LIKE(4, 5)
void saip_blame(struct saip_installer *installer, int64_t status, const uint8_t *at, const char *format, ...);
#define SAIP_FAIL(installer, status, ...)                                                                    \
    (saip_blame(installer, SAIP_STATUS_##status, __VA_ARGS__), error_false())
/* Something that is odd, and no reason to refuse the profile. */
PRINTF_LIKE(2, 3) void saip_note(struct saip_installer *installer, const char *format, ...);

MUST_CHECK bool saip_take_memory(struct saip_installer *installer, size_t len, const uint8_t *at);
/* Keeps the running element with the profile. `owner` is the directory that it belongs to, or NULL. */
MUST_CHECK bool saip_keep_element(struct saip_installer *installer, const struct uicc_file *owner);
/* NULL, with the element failed, if there is none; `what` names it. */
const struct uicc_file *saip_directory_of(struct saip_installer *installer,
                                          const struct saip_context *context, const char *what);

/* The profile so far. It holds no references, but the caller releases `pins`. */
struct uicc_tree saip_tree(const struct saip_installer *installer);
struct saip_file_origin *saip_origin(const struct saip_installer *installer, const struct uicc_file *file);
/* Identifiers from below the MF. NULL, with the element failed, if it leads nowhere. */
const struct uicc_file *saip_follow_path(struct saip_installer *installer, struct bytes path);

/* One file. What `fcp` says overrides the rest. */
struct saip_file_order {
    const struct uicc_file *parent;
    const struct saip_template *template; /* both NULL in generic file management */
    const struct saip_template_file *row;
    const struct saip_fcp *fcp; /* may be NULL */
    const struct saip_file_item *fills;
    size_t fill_count;
    const uint8_t *at;

    /* Defaults that no table can hold. */
    struct bytes aid;
    struct bytes keys; /* of the MF */
    struct bytes content;
    const struct uicc_file *link;
};

/* NULL on failure. */
const struct uicc_file *saip_create_file(struct saip_installer *installer,
                                         const struct saip_file_order *order);
/* How far the fills reach. */
size_t saip_extent(const struct saip_file_order *order);
/* Patterns, then fills. `body` has the size of the file. */
MUST_CHECK bool saip_fill(struct saip_installer *installer, const struct saip_file_order *order,
                          const struct uicc_file *file, uint8_t *body, struct error *error);

/* The elements. One that is not supported fails before it changes anything. */
typedef bool saip_handler(struct saip_installer *installer, const struct saip_profile_element *element);
saip_handler saip_run_header, saip_run_template, saip_run_generic, saip_run_pins, saip_run_puks, saip_run_aka,
    saip_run_cdma, saip_run_security_domain, saip_run_rfm, saip_run_end;

/* Fails the element. */
MUST_CHECK bool saip_refuse_template(struct saip_installer *installer, struct bytes oid);
/* An element of that name is passed over: so must those be that depend on it. */
void saip_lose_contexts(struct saip_installer *installer, const char *element);
/* Gives an IoT minimal profile the PIN that it has not defined. */
MUST_CHECK bool saip_add_default_pin(struct saip_installer *installer);
