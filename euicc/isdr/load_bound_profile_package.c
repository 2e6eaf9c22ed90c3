/* LoadBoundProfilePackage (SGP.22 5.7.6), in the pieces of 2.5.5. Some pieces are only the start of an
 * object, so the card counts down the lengths that they announce. */
#include "euicc/isdr/es8.h"

#define STRUCTURE(call, ...) ISDR_FAIL(call, SCP03T_STRUCTURE_ERROR, __VA_ARGS__)

static const struct part {
    int64_t command_id;
    enum certs_bsp_tag segment_tag; /* 0 where there is no protection yet */
    bool segments_follow;           /* its tag and length come alone, and then a piece for each segment */
    bool optional;
    isdr_es8_command *run;
} parts[] = {
    [ISDR_SECURE_CHANNEL] = {SGP22_BPP_COMMAND_ID_INITIALISE_SECURE_CHANNEL, 0, false, false,
                             isdr_initialise_secure_channel},
    [ISDR_CONFIGURE_ISDP] = {SGP22_BPP_COMMAND_ID_CONFIGURE_ISDP, CERTS_BSP_COMMAND, false, false,
                             isdr_configure_isdp},
    [ISDR_METADATA] = {SGP22_BPP_COMMAND_ID_STORE_METADATA, CERTS_BSP_METADATA, true, false,
                       isdr_store_metadata},
    [ISDR_REPLACE_KEYS] = {SGP22_BPP_COMMAND_ID_REPLACE_SESSION_KEYS, CERTS_BSP_COMMAND, false, true,
                           isdr_replace_session_keys},
    [ISDR_ELEMENTS] = {SGP22_BPP_COMMAND_ID_LOAD_PROFILE_ELEMENTS, CERTS_BSP_PROFILE, true, false,
                       isdr_load_profile_elements},
};

struct piece {
    struct bytes whole;
    uint32_t tag;
    size_t announced;
    struct bytes content; /* as much as came with it */
};

/* That of the piece which begins the part. */
static uint32_t opening_tag(size_t part)
{
    const struct der_type *package = &sgp22_bound_profile_package_type;
    return part == ISDR_SECURE_CHANNEL ? package->tag : package->fields[part].tag;
}

bool isdr_is_package_piece(uint32_t tag)
{
    for (size_t part = 0; part < ARRAY_LEN(parts); part++)
        if (tag == opening_tag(part) || (parts[part].segment_tag && tag == parts[part].segment_tag))
            return true;
    return false;
}

static int64_t run_segment(struct isdr_call *call, struct isdr_load *load, struct bytes segment)
{
    const struct part *part = &parts[load->part];
    struct buf data = {0};
    const uint32_t counter = load->bsp.counter;
    int64_t reason =
        certs_bsp_unprotect(&load->bsp, part->segment_tag, segment, &data, &call->transaction.error);
    if (part->segment_tag == CERTS_BSP_METADATA)
        load->bsp.counter =
            counter + (uint32_t)hook_number(&call->transaction.card->hook, PARTY_EUICC, HOOK_METADATA_BLOCKS,
                                            load->bsp.counter - counter);
    if (!reason && segment.len > CERTS_BSP_MAX_SEGMENT && !load->long_segment_seen) {
        load->long_segment_seen = true;
        if (!trace_tolerate(call->transaction.card->trace, PARTY_EUICC, PARTY_SMDP, "long-segment",
                            &call->transaction.error,
                            "a segment has %zu bytes with its tag, length and MAC; the limit is %d",
                            segment.len, CERTS_BSP_MAX_SEGMENT))
            reason = SGP22_ERROR_REASON_SCP03T_STRUCTURE_ERROR;
    }
    if (!reason)
        reason = part->run(call, buf_bytes(&data));
    buf_free(&data);
    return reason;
}

static int64_t continue_part(struct isdr_call *call, struct isdr_load *load, const struct piece *piece)
{
    load->segment_number++;
    if (piece->whole.len > load->part_left)
        return STRUCTURE(call, "it has %zu bytes, but only %zu more were announced", piece->whole.len,
                         load->part_left);
    load->part_left -= piece->whole.len;
    return run_segment(call, load, piece->whole);
}

static int64_t begin_part(struct isdr_call *call, struct isdr_load *load, const struct piece *piece)
{
    const size_t header_len = piece->whole.len - piece->content.len;
    load->segment_number = 0;
    if (header_len > load->package_left || piece->announced > load->package_left - header_len)
        return STRUCTURE(call, "%02X announces %zu bytes, more than the package has left", piece->tag,
                         piece->announced);
    load->package_left -= header_len + piece->announced;
    if (load->part == ISDR_ELEMENTS && load->package_left)
        return STRUCTURE(call, "%02X ends %zu bytes before the package does", piece->tag, load->package_left);
    if (!piece->announced)
        return STRUCTURE(call, "%02X is empty", piece->tag);
    if (parts[load->part].segments_follow) {
        load->part_left = piece->announced;
        return piece->content.len ? STRUCTURE(call, "the tag and length of %02X must come alone", piece->tag)
                                  : 0;
    }
    if (piece->content.len != piece->announced)
        return STRUCTURE(call, "%02X announces %zu bytes, and comes with %zu", piece->tag, piece->announced,
                         piece->content.len);
    return run_segment(call, load, piece->content);
}

static int64_t begin_package(struct isdr_call *call, struct isdr_session *session, const struct piece *piece)
{
    session->stage = ISDR_LOADING;
    session->load.enabled_isdp = isdr_enabled_isdp(&call->transaction.draft);
    if (piece->announced <= piece->content.len)
        return STRUCTURE(call, "%02X announces %zu bytes, and its first piece alone has %zu", piece->tag,
                         piece->announced, piece->content.len);
    session->load.package_left = piece->announced - piece->content.len;
    return parts[ISDR_SECURE_CHANNEL].run(call, piece->content);
}

/* Moves on to the part that the piece belongs to. One that is out of turn leaves the session as it is
 * (SGP.22 3.1.5). */
static uint16_t take_turn(struct isdr_session *session, uint32_t tag, struct error *error)
{
    if (tag == opening_tag(ISDR_SECURE_CHANNEL)) {
        if (session && session->stage == ISDR_PREPARED)
            return SW_OK;
        error_format(error, "a package must follow a successful PrepareDownload");
        return SW_CONDITIONS_NOT_SATISFIED;
    }
    if (!session || session->stage != ISDR_LOADING) {
        error_format(error, "offset 0: tag %02X, but no package is being loaded", tag);
        return SW_DATA_NOT_FOUND;
    }
    struct isdr_load *load = &session->load;
    size_t part = load->part_left ? load->part : load->part + 1;
    if (parts[part].optional && tag != opening_tag(part))
        part++;
    const uint32_t expected = load->part_left ? parts[part].segment_tag : opening_tag(part);
    if (tag != expected) {
        error_format(error, "offset 0: tag %02X where the package's piece with tag %02X belongs", tag,
                     expected);
        return SW_DATA_NOT_FOUND;
    }
    load->part = (enum isdr_part)part;
    return SW_OK;
}

static int64_t take_piece(struct isdr_call *call, struct isdr_session *session, const struct piece *piece)
{
    struct isdr_load *load = &session->load;
    if (session->stage == ISDR_PREPARED)
        return begin_package(call, session, piece);
    if (load->enabled_isdp != isdr_enabled_isdp(&call->transaction.draft))
        return ISDR_FAIL(call, INSTALL_FAILED_DUE_TO_INTERRUPTION,
                         "a profile switch came between two pieces");
    return load->part_left ? continue_part(call, load, piece) : begin_part(call, load, piece);
}

uint16_t isdr_load_bound_profile_package(struct isdr_call *call, const void *request)
{
    struct isdr_session *session = call->ram->session;
    struct piece piece = {.whole = *(const struct bytes *)request};
    struct tlv_reader reader = tlv_reader_of(piece.whole);
    if (!tlv_read_header(&reader, &piece.tag, &piece.announced, &call->transaction.error))
        return SW_WRONG_DATA;
    piece.content = reader.rest;
    const uint16_t sw = take_turn(session, piece.tag, &call->transaction.error);
    if (sw != SW_OK)
        return sw;
    call->last_load.present = true;
    const int64_t reason = take_piece(call, session, &piece);
    const struct isdr_load *load = &session->load;
    if (!reason && (load->part != ISDR_ELEMENTS || load->part_left))
        return SW_OK;
    return isdr_conclude_installation(call,
                                      load->part == ISDR_METADATA && load->segment_number > 1
                                          ? SGP22_BPP_COMMAND_ID_STORE_METADATA2
                                          : parts[load->part].command_id,
                                      reason);
}
