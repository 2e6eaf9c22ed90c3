/* Cuts the package into elements, runs them in turn and keeps the outcome. */
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "euicc/saip/interpreter.h"

enum {
    /* An element may be longer than what it takes of the memory. */
    ELEMENT_SLACK = 1 << 16,
    LONGEST_ELEMENT = 1 << 20,
    LONGEST_TLV_HEADER = 16,
    TAG_PE_HEADER = 0xA0,
    STATUS_MESSAGE_LEN = 64,
};

struct saip_installer *saip_installer_new(size_t memory)
{
    struct saip_installer *installer = mem_alloc(1, sizeof(*installer));
    installer->memory = memory;
    installer->files = mem_resize(NULL, UICC_MAX_FILES, sizeof(*installer->files));
    installer->origins = mem_resize(NULL, UICC_MAX_FILES, sizeof(*installer->origins));
    installer->image.files = installer->files;
    return installer;
}

void saip_installer_set_hook(struct saip_installer *installer, const struct hook *hook)
{
    installer->hook = hook;
}

void saip_installer_free(struct saip_installer *installer)
{
    if (!installer)
        return;
    arena_free(&installer->arena);
    buf_free(&installer->pending);
    buf_free(&installer->elements);
    buf_free(&installer->kept);
    map_free(&installer->aids, NULL);
    map_free(&installer->tars, NULL);
    free(installer->files);
    free(installer->origins);
    free(installer);
}

void saip_blame(struct saip_installer *installer, int64_t status, const uint8_t *at, const char *format, ...)
{
    const struct euicc_package_element *element = &installer->element;
    const size_t within = at ? (size_t)(at - installer->bytes.data) : 0;
    struct buf text = {0};
    if (element->name && element->identification.present)
        buf_printf(&text, "element %" PRId64 " (%s), ", element->identification.value, element->name);
    else if (element->name)
        buf_printf(&text, "%s element, ", element->name);
    buf_printf(&text, "offset %zu: ", installer->offset + within);
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    error_format(&installer->cause, "%s", buf_text(&text));
    buf_free(&text);
    installer->failure = (struct saip_pe_status){
        .status = status, .identification = element->identification, .offset = {(int64_t)within, at != NULL}};
}

void saip_note(struct saip_installer *installer, const char *format, ...)
{
    if (installer->note_count == SAIP_MAX_NOTES)
        return;
    struct buf text = {0};
    va_list args;
    va_start(args, format);
    buf_vprintf(&text, format, args);
    va_end(args);
    const bool last = installer->note_count == SAIP_MAX_NOTES - 1;
    installer->notes[installer->note_count++] =
        last ? "further notes are left out" : arena_text(&installer->arena, buf_bytes(&text));
    buf_free(&text);
}

bool saip_take_memory(struct saip_installer *installer, size_t len, const uint8_t *at)
{
    const size_t left = installer->memory - installer->used;
    if (len > left)
        return SAIP_FAIL(installer, NOT_ENOUGH_MEMORY, at,
                         "%zu more bytes are needed, and the card has %zu left", len, left);
    installer->used += len;
    return true;
}

const struct uicc_file *saip_directory_of(struct saip_installer *installer,
                                          const struct saip_context *context, const char *what)
{
    if (context->lost)
        saip_blame(installer, SAIP_STATUS_PE_NOT_SUPPORTED, NULL, "its %s was passed over", what);
    else if (!context->directory)
        saip_blame(installer, SAIP_STATUS_INVALID_REQUEST_FORMAT, NULL, "no %s comes before it", what);
    return context->directory;
}

static bool refuse_applet(struct saip_installer *installer, const struct saip_profile_element *element)
{
    (void)element;
    return SAIP_FAIL(installer, RUNTIME_NOT_SUPPORTED, NULL, "the card has no Java Card runtime");
}

static const struct {
    const struct der_type *type;
    saip_handler *run;
} handlers[] = {
    {&saip_profile_header_type, saip_run_header},
    {&saip_pe_generic_file_management_type, saip_run_generic},
    {&saip_pe_pin_codes_type, saip_run_pins},
    {&saip_pe_puk_codes_type, saip_run_puks},
    {&saip_pe_aka_parameter_type, saip_run_aka},
    {&saip_pe_cdma_parameter_type, saip_run_cdma},
    {&saip_pe_security_domain_type, saip_run_security_domain},
    {&saip_pe_rfm_type, saip_run_rfm},
    {&saip_pe_application_type, refuse_applet},
    {&saip_pe_end_type, saip_run_end},
};

/* NULL if the card does not know such elements. */
static saip_handler *handler_of(const struct der_field *kind)
{
    if (!kind)
        return NULL;
    for (size_t i = 0; i < ARRAY_LEN(handlers); i++)
        if (handlers[i].type == kind->type)
            return handlers[i].run;
    const struct der_type *type = kind->type;
    return type->field_count > 2 && type->fields[2].type == &saip_file_type ? saip_run_template : NULL;
}

static const struct der_field *kind_of(uint32_t tag)
{
    for (size_t i = 0; i < saip_profile_element_type.field_count; i++)
        if (saip_profile_element_type.fields[i].tag == tag)
            return &saip_profile_element_type.fields[i];
    return NULL;
}

/* Every element but the first starts with a PEHeader, so even one that is unknown, damaged or still
 * incomplete can be named. */
static void identify(struct saip_installer *installer, uint32_t tag, struct bytes content)
{
    const struct der_field *kind = kind_of(tag);
    struct tlv_reader reader = tlv_reader_of(content);
    struct tlv first;
    installer->element =
        (struct euicc_package_element){.name = kind ? kind->name : "unknown", .offset = installer->offset};
    if (!tlv_read(&reader, &first, NULL) || first.tag != TAG_PE_HEADER)
        return;
    struct arena arena = {0};
    uint8_t *retagged = arena_dup(&arena, first.whole.data, first.whole.len);
    retagged[0] = (uint8_t)saip_pe_header_type.tag;
    const struct saip_pe_header *header =
        DER_DECODE(saip_pe_header, &arena, ((struct bytes){retagged, first.whole.len}), NULL);
    if (header) {
        installer->element.identification = DER_INT(header->identification);
        installer->element.mandated = header->mandated;
    }
    arena_free(&arena);
}

static bool check_order(struct saip_installer *installer, saip_handler *run)
{
    const struct der_int identification = installer->element.identification;
    if (run == saip_run_header || !installer->header)
        return (run == saip_run_header && !installer->header) ||
               SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "a package has one header, at its start");
    if (!identification.present)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "it does not start with a valid PEHeader");
    uint8_t *seen = &installer->identifications[identification.value / 8];
    const uint8_t bit = (uint8_t)(1U << identification.value % 8);
    if (*seen & bit)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL,
                         "an earlier element has its identification");
    *seen |= bit;
    return true;
}

static bool interpret(struct saip_installer *installer, const struct tlv *tlv)
{
    saip_handler *run = handler_of(kind_of(tlv->tag));
    if (!check_order(installer, run))
        return false;
    if (!run)
        return SAIP_FAIL(installer, PE_NOT_SUPPORTED, NULL,
                         "the card supports no element with tag %02" PRIX32, tlv->tag);
    /* Later elements consult the header. */
    struct arena *arena = run == saip_run_header ? &installer->arena : &installer->scratch;
    if (run == saip_run_header)
        installer->bytes = arena_copy(arena, installer->bytes);
    struct der_report report = {0};
    const struct saip_profile_element *element =
        DER_DECODE(saip_profile_element, arena, installer->bytes, &report);
    if (!element) {
        saip_blame(installer,
                   report.fault == DER_OUT_OF_BOUNDS ? SAIP_STATUS_BAD_VALUES
                                                     : SAIP_STATUS_INVALID_REQUEST_FORMAT,
                   installer->bytes.data + report.offset, "counting from the element: %s", report.error.text);
        return false;
    }
    if (report.unknown_count && run != saip_run_header && run != saip_run_end)
        return SAIP_FAIL(installer, FEATURE_NOT_SUPPORTED, NULL,
                         "it has %zu members that the card does not know", report.unknown_count);
    installer->first_of_own = NULL;
    return run(installer, element);
}

static bool is_unsupported(int64_t status)
{
    return status == SAIP_STATUS_PE_NOT_SUPPORTED || status == SAIP_STATUS_RUNTIME_NOT_SUPPORTED ||
           status == SAIP_STATUS_TEMPLATE_NOT_SUPPORTED || status == SAIP_STATUS_FEATURE_NOT_SUPPORTED;
}

/* What the card lacks is only a warning in an element that is not mandated. */
static void pass_over(struct saip_installer *installer)
{
    saip_note(installer, "%s; it is not mandated, so it is passed over", installer->cause.text);
    if (installer->warning_count < SAIP_MAX_WARNINGS)
        installer->warnings[installer->warning_count++] = installer->failure;
    installer->failure = (struct saip_pe_status){0};
    installer->cause.text[0] = 0;
    saip_lose_contexts(installer, installer->element.name);
}

static void run_element(struct saip_installer *installer, const struct tlv *tlv)
{
    struct euicc_package_element *element = &installer->element;
    installer->bytes = tlv->whole;
    identify(installer, tlv->tag, tlv->value);
    element->len = tlv->whole.len;
    if (!interpret(installer, tlv)) {
        element->status = installer->failure.status;
        if (element->identification.present && !element->mandated && is_unsupported(element->status))
            pass_over(installer);
    }
    buf_add(&installer->elements, (struct bytes){(const uint8_t *)element, sizeof(*element)});
    arena_free(&installer->scratch);
    *element = (struct euicc_package_element){0};
    installer->offset += tlv->whole.len;
}

static bool is_aborted(const struct saip_installer *installer)
{
    return installer->failure.status != SAIP_STATUS_OK;
}

/* Runs the element that `rest` starts with, and returns its length; 0 if it is incomplete or unfit. */
static size_t take_element(struct saip_installer *installer, struct bytes rest)
{
    const size_t limit = installer->memory < LONGEST_ELEMENT - ELEMENT_SLACK
                             ? installer->memory + ELEMENT_SLACK
                             : LONGEST_ELEMENT;
    struct tlv_reader reader = tlv_reader_of(rest);
    struct error error;
    uint32_t tag = 0;
    size_t len = 0;
    if (installer->ended) {
        saip_blame(installer, SAIP_STATUS_INVALID_REQUEST_FORMAT, NULL, "bytes follow the end element");
    } else if (!tlv_read_header(&reader, &tag, &len, &error)) {
        if (rest.len >= LONGEST_TLV_HEADER)
            saip_blame(installer, SAIP_STATUS_INVALID_REQUEST_FORMAT, NULL, "counting from there: %s",
                       error.text);
    } else if (len > limit) {
        /* It is named once its PEHeader is here. */
        if (reader.rest.len >= LONGEST_TLV_HEADER) {
            identify(installer, tag, bytes_slice(reader.rest, 0, LONGEST_TLV_HEADER));
            saip_blame(installer, SAIP_STATUS_NOT_ENOUGH_MEMORY, NULL, "it has %zu bytes; the card takes %zu",
                       len, limit);
        }
    } else if (len <= reader.rest.len) {
        const struct tlv tlv = {tag, bytes_slice(reader.rest, 0, len),
                                bytes_slice(rest, 0, tlv_offset(&reader) + len)};
        run_element(installer, &tlv);
        return tlv.whole.len;
    }
    return 0;
}

bool saip_installer_feed(struct saip_installer *installer, struct bytes bytes)
{
    if (is_aborted(installer))
        return false;
    buf_add(&installer->pending, bytes);
    const struct bytes all = buf_bytes(&installer->pending);
    size_t done = 0;
    for (size_t len = 1; len && done < all.len && !is_aborted(installer); done += len)
        len = take_element(installer, bytes_from(all, done));
    if (done)
        buf_consume(&installer->pending, done);
    return !is_aborted(installer);
}

bool saip_installer_finish(struct saip_installer *installer)
{
    if (is_aborted(installer) || installer->ended)
        return !is_aborted(installer);
    if (installer->pending.len == 0)
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "the package stops without an end element");
    struct tlv_reader reader = tlv_reader_of(buf_bytes(&installer->pending));
    struct error error;
    uint32_t tag = 0;
    size_t len = 0;
    if (!tlv_read_header(&reader, &tag, &len, &error))
        return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "counting from there: %s", error.text);
    identify(installer, tag, reader.rest);
    return SAIP_FAIL(installer, INVALID_REQUEST_FORMAT, NULL, "the package stops after %zu of its %zu bytes",
                     reader.rest.len, len);
}

int64_t saip_installer_status(const struct saip_installer *installer)
{
    return installer->failure.status;
}

const char *saip_status_name(int64_t status)
{
    return text_name_of(saip_pe_status_type.fields[0].type->names, status);
}

const char *saip_installer_message(const struct saip_installer *installer)
{
    return installer->cause.text;
}

struct bytes saip_installer_response(const struct saip_installer *installer, struct arena *arena)
{
    struct saip_pe_status statuses[SAIP_MAX_WARNINGS + 1];
    memcpy(statuses, installer->warnings, sizeof(installer->warnings));
    statuses[installer->warning_count] = installer->failure;
    const struct saip_euicc_response_pe_status list = {.count = installer->warning_count + 1,
                                                       .items = statuses};
    struct saip_euicc_response response = {.pe_status = &list};
    if (is_aborted(installer)) {
        response.profile_installation_aborted = true;
        response.status_message = text_truncate(bytes_of_text(installer->cause.text), STATUS_MESSAGE_LEN);
    }
    return DER_ENCODE(saip_euicc_response, arena, &response, NULL);
}
