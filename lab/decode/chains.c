/* Joins STORE DATA blocks into requests, their segments into bound profile packages, and the parts that
 * GET RESPONSE fetches into responses (SGP.22 5.7.2, 2.5.5). */
#include <stdlib.h>
#include <string.h>

#include "lab/decode/decoder.h"

enum {
    MAX_CHANNELS = 1024, /* with something under way */
    CLOSE_CHANNEL = 0x80,
};

/* It exists while something is under way on it. */
struct channel {
    struct channel *next;
    struct place place; /* of its latest command */

    struct buf request;
    size_t request_at, blocks;
    uint8_t next_block;
    bool skipping; /* the rest of a chain that is known to be broken */

    struct buf package;
    size_t package_at, package_len, segments;

    bool fetching;
    struct apdu command; /* whose response that is; it owns its data */
    struct buf response;
    size_t command_at;
    uint16_t sw;
};

static struct place place_at(const struct channel *channel, size_t number)
{
    struct place place = channel->place;
    place.number = number;
    return place;
}

static bool announces_data(uint16_t sw)
{
    return apdu_sw_is(sw, SW_DATA_READY) || apdu_sw_is(sw, SW_GSM_DATA_READY);
}

static void drop_request(struct channel *channel)
{
    buf_clear(&channel->request);
    channel->blocks = 0;
}

static void end_request(struct decoder *decoder, struct channel *channel, const char *cause)
{
    if (channel->blocks) {
        entry_broken(decoder, &channel->place, "the STORE DATA chain from %s %zu has no last block: %s",
                     decoder->unit, channel->request_at, cause);
        entry_bytes(decoder, "data", buf_bytes(&channel->request));
    }
    drop_request(channel);
    channel->skipping = false;
}

/* Its first part is signed, and can be read without the rest. */
static void end_package(struct decoder *decoder, struct channel *channel, const char *cause)
{
    struct tlv_reader reader = tlv_reader_of(buf_bytes(&channel->package));
    struct tlv first;
    uint32_t tag;
    size_t len;
    if (!channel->package.len)
        return;
    entry_broken(decoder, &channel->place,
                 "the bound profile package from %s %zu stops after %zu of %zu bytes: %s", decoder->unit,
                 channel->package_at, channel->package.len, channel->package_len, cause);
    if (tlv_read_header(&reader, &tag, &len, NULL) && tlv_read(&reader, &first, NULL))
        (void)es10_add(decoder, first.whole, TO_CARD);
    buf_clear(&channel->package);
}

static void add_es10(struct decoder *decoder, struct bytes bytes, enum direction direction)
{
    /* STORE DATA also carries what is not ES10; that is no fault. */
    if (!es10_add(decoder, bytes, direction) && bytes_starts_with(bytes, BYTES(0xBF)))
        decoder->broken_count++;
}

static void show_response(struct decoder *decoder, struct channel *channel)
{
    const struct apdu_response response = {buf_bytes(&channel->response), channel->sw};
    const struct place place = place_at(channel, channel->command_at);
    if (channel->command.ins != INS_STORE_DATA) {
        pdu_add_exchange(decoder, &place, &channel->command, &response);
        return;
    }
    if (channel->package.len && !response.data.len && apdu_sw_ok(response.sw))
        return;
    end_package(decoder, channel, "the card ended it");
    entry_begin(decoder, &channel->place, "es10-response", "ES10 response, %zu bytes, %04X %s",
                response.data.len, response.sw, apdu_sw_name(response.sw));
    pdu_add_status(decoder, response.sw);
    if (response.data.len)
        add_es10(decoder, response.data, FROM_CARD);
}

static void drop_response(struct channel *channel)
{
    channel->fetching = false;
    bytes_free(&channel->command.data);
    buf_clear(&channel->response);
}

/* Terminals often leave the response to a SELECT unread. */
static void end_response(struct decoder *decoder, struct channel *channel, const char *cause)
{
    if (!channel->fetching)
        return;
    if (channel->command.ins != INS_STORE_DATA)
        show_response(decoder, channel);
    if (channel->command.ins == INS_STORE_DATA || channel->response.len) {
        entry_broken(decoder, &channel->place, "the response to %s %zu stops after %zu bytes with %04X: %s",
                     decoder->unit, channel->command_at, channel->response.len, channel->sw, cause);
        entry_bytes(decoder, "data", buf_bytes(&channel->response));
    }
    drop_response(channel);
}

static void take_part(struct decoder *decoder, struct channel *channel, const struct apdu_response *response)
{
    buf_add(&channel->response, response->data);
    channel->sw = response->sw;
    if (announces_data(response->sw))
        return;
    show_response(decoder, channel);
    drop_response(channel);
}

static void begin_response(struct decoder *decoder, struct channel *channel, const struct apdu *command,
                           const struct apdu_response *response)
{
    channel->fetching = true;
    channel->command = *command;
    channel->command.data = bytes_clone(command->data);
    channel->command_at = channel->place.number;
    take_part(decoder, channel, response);
}

/* Every message of ES10 starts with BF; no later segment of a package does. */
static bool take_segment(struct decoder *decoder, struct channel *channel)
{
    const struct bytes request = buf_bytes(&channel->request);
    struct tlv_reader reader = tlv_reader_of(request);
    uint32_t tag;
    size_t len;
    if (bytes_starts_with(request, BYTES(0xBF)))
        end_package(decoder, channel, "another request follows");
    if (!channel->package.len) {
        if (!tlv_read_header(&reader, &tag, &len, NULL) || tag != sgp22_bound_profile_package_type.tag)
            return false;
        channel->package_at = channel->request_at;
        channel->package_len = tlv_offset(&reader) + len;
        channel->segments = 0;
    }
    buf_add(&channel->package, request);
    channel->segments++;
    if (channel->package.len >= channel->package_len) {
        const struct place place = place_at(channel, channel->package_at);
        entry_begin(decoder, &place, "es10-request", "ES10 request, %zu bytes in %zu segments",
                    channel->package.len, channel->segments);
        add_es10(decoder, buf_bytes(&channel->package), TO_CARD);
        buf_clear(&channel->package);
    }
    return true;
}

static void show_request(struct decoder *decoder, struct channel *channel)
{
    const struct place place = place_at(channel, channel->request_at);
    if (!take_segment(decoder, channel)) {
        entry_begin(decoder, &place, "es10-request", "ES10 request, %zu bytes in %zu block%s",
                    channel->request.len, channel->blocks, channel->blocks == 1 ? "" : "s");
        add_es10(decoder, buf_bytes(&channel->request), TO_CARD);
    }
    drop_request(channel);
}

static void check_sequence(struct decoder *decoder, struct channel *channel, uint8_t block)
{
    /* Some terminals count on from one segment of a package to the next. */
    const bool under_way = channel->blocks || channel->package.len;
    if (under_way && block == channel->next_block)
        return;
    if (block == 0) {
        end_request(decoder, channel, "a new one starts");
    } else if (!channel->skipping) {
        entry_broken(decoder, &channel->place, "STORE DATA block %u comes where block %u should", block,
                     channel->blocks ? channel->next_block : 0U);
        drop_request(channel);
        end_package(decoder, channel, "a block is missing");
        channel->skipping = true;
    }
}

static void take_block(struct decoder *decoder, struct channel *channel, const struct apdu *command,
                       const struct apdu_response *response)
{
    const bool last = command->p1 & LAST_BLOCK;
    check_sequence(decoder, channel, command->p2);
    channel->next_block = (uint8_t)(command->p2 + 1);
    if (!channel->skipping) {
        if (channel->blocks++ == 0)
            channel->request_at = channel->place.number;
        buf_add(&channel->request, command->data);
        if (last)
            show_request(decoder, channel);
    }
    if (last)
        channel->skipping = false;
    if (!response || (!last && apdu_sw_ok(response->sw) && !response->data.len))
        return;
    if (!last) {
        end_request(decoder, channel, "the card ended it");
        channel->skipping = true;
    }
    begin_response(decoder, channel, command, response);
}

static void end_all(struct decoder *decoder, struct channel *channel, const char *cause)
{
    end_response(decoder, channel, cause);
    end_request(decoder, channel, cause);
    end_package(decoder, channel, cause);
}

static void remove_channel(struct channel **link)
{
    struct channel *channel = *link;
    *link = channel->next;
    buf_free(&channel->request);
    buf_free(&channel->package);
    buf_free(&channel->response);
    free(channel);
}

void chains_end(struct decoder *decoder, const struct place *place, const char *cause)
{
    for (struct channel **link = &decoder->channels; *link;) {
        struct channel *channel = *link;
        if (place && (place->card != channel->place.card ||
                      (place->channel[0] && strcmp(place->channel, channel->place.channel) != 0))) {
            link = &channel->next;
            continue;
        }
        if (place)
            channel->place.number = place->number;
        end_all(decoder, channel, cause);
        remove_channel(link);
    }
}

static struct channel **find_channel(struct decoder *decoder, const struct place *place)
{
    struct channel **link = &decoder->channels;
    for (size_t count = 1; *link; link = &(*link)->next, count++) {
        if ((*link)->place.card == place->card && strcmp((*link)->place.channel, place->channel) == 0)
            return link;
        if (count == MAX_CHANNELS) {
            end_all(decoder, *link, "too many channels are in use");
            return link;
        }
    }
    *link = mem_alloc(1, sizeof **link);
    return link;
}

static void take_command(struct decoder *decoder, struct channel *channel, const struct apdu *command,
                         const struct apdu_response *response)
{
    if (command->ins == INS_GET_RESPONSE && channel->fetching) {
        if (response && !apdu_sw_is(response->sw, SW_WRONG_LE))
            take_part(decoder, channel, response);
        return;
    }
    end_response(decoder, channel, "another command comes before GET RESPONSE");
    if (command->ins == INS_SELECT)
        end_all(decoder, channel, "a SELECT follows");
    if (command->ins == INS_STORE_DATA)
        take_block(decoder, channel, command, response);
    else if (response)
        begin_response(decoder, channel, command, response);
    else
        pdu_add_exchange(decoder, &channel->place, command, NULL);
}

static void name_channel(struct place *place, unsigned number)
{
    (void)snprintf(place->channel, sizeof place->channel, "channel %u", number);
}

void chains_exchange(struct decoder *decoder, struct place place, const struct apdu *command,
                     const struct apdu_response *response)
{
    if (!place.channel[0])
        name_channel(&place, apdu_channel(command->cla));
    struct channel **link = find_channel(decoder, &place);
    struct channel *channel = *link;
    channel->place = place;
    const bool joined =
        command->ins == INS_STORE_DATA || (command->ins == INS_GET_RESPONSE && channel->fetching);
    if (joined && decoder->options->verbose)
        pdu_add_exchange(decoder, &place, command, response);
    take_command(decoder, channel, command, response);
    if (!response)
        entry_broken(decoder, &place, "%s has no response", apdu_instruction_name(command->ins));
    if (!channel->fetching && !channel->blocks && !channel->skipping && !channel->package.len)
        remove_channel(link);
    if (command->ins == INS_MANAGE_CHANNEL && command->p1 == CLOSE_CHANNEL && response &&
        apdu_sw_ok(response->sw)) {
        name_channel(&place, command->p2 ? command->p2 : apdu_channel(command->cla));
        chains_end(decoder, &place, "the channel is closed");
    }
}
