/* What the card would make of a profile package. */
#pragma once

#include "core/base/base.h"
#include "core/wire/wire.h"

struct euicc_package_element {
    const char *name; /* its alternative of ProfileElement, or "unknown" */
    size_t offset;
    size_t len;
    struct der_int identification;
    bool mandated;
    int64_t status;    /* SAIP_STATUS_...: why it was passed over, or why it failed */
    const char *owner; /* the path of the directory that its keys belong to, or NULL */
};

struct euicc_package_file {
    const char *path;      /* "3F00/7FF0/6F07", with an ADF under its temporary identifier */
    const char *name;      /* its member in a template, or NULL */
    const char *structure; /* mf, df, adf, transparent, linear_fixed, cyclic or ber_tlv */
    bool is_directory;
    struct bytes body; /* the content of an EF, the AID of an ADF */
    unsigned record_len;
    unsigned sfi;    /* 0 for none */
    unsigned arr_id; /* 0 for none */
    unsigned arr_record;
    const char *read; /* what reading an EF takes: "always", "never", or key references as in "01 or 0A" */
    unsigned life_cycle;
    const char *link;      /* a path, or NULL */
    const char *pins_from; /* a path, or NULL */
};

struct euicc_package_pin {
    const char *directory;
    bool is_puk;
    unsigned reference;
    unsigned puk; /* 0 for none */
    bool enabled;
    unsigned tries;
    unsigned max_tries;
    struct bytes value;
};

/* If it does not install, this has what came before the failure. */
struct euicc_package_report {
    int64_t status;        /* SAIP_STATUS_... */
    const char *message;   /* empty if it installs */
    struct bytes response; /* the EUICCResponse */
    size_t memory;         /* that it takes */
    struct identifier_text iccid;
    struct identifier_text imsi;
    struct bytes http_params;
    const struct euicc_package_element *elements;
    size_t element_count;
    const struct euicc_package_file *files; /* each directory is followed by what it holds */
    size_t file_count;
    const struct euicc_package_pin *pins;
    size_t pin_count;
    const char *const *notes; /* elements that were passed over, and oddities */
    size_t note_count;
};

/* "bad-values", for one of SAIP_STATUS_... */
const char *saip_status_name(int64_t status);

/* Runs the card's own interpreter, with that much free memory. All of the report lives in the arena. */
struct euicc_package_report euicc_examine_package(struct arena *arena, struct bytes package, size_t memory);
