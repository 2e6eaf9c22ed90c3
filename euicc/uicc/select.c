/* SELECT and STATUS (TS 102 221 8.4, 11.1.1, 11.1.2). */
#include "euicc/card.h"
#include "euicc/isdr/isdr.h"

enum {
    P1_BY_ID = 0x00,
    P1_CHILD_DF = 0x01,
    P1_PARENT = 0x03,
    P1_BY_AID = 0x04,
    P1_PATH_FROM_MF = 0x08,
    P1_PATH_FROM_DF = 0x09,

    P2_FCI = 0x00, /* GlobalPlatform's, for security domains */
    P2_FCP = 0x04,
    P2_NO_DATA = 0x0C,
    P2_TERMINATE = 0x40,
    P2_BACKWARDS = 0x01,
    P2_FROM_CURRENT = 0x02,

    STATUS_P1_MAX = 0x02,
    STATUS_P2_FCP = 0x00,
    STATUS_P2_AID = 0x01,
};

/* Leaves in `df` the directory that holds the file, which on the way through a link is not its parent. */
static const struct uicc_file *follow_path(const struct uicc_image *image, const struct uicc_file **df,
                                           const struct uicc_file *adf, struct bytes path)
{
    const struct uicc_file *file = *df;
    for (size_t i = 0; file && i < path.len; i += UICC_ID_LEN) {
        const uint16_t id = uicc_id_at(path, i);
        *df = file;
        file = id == UICC_CURRENT_ADF && file == image->files ? adf : uicc_child(image, file, id);
    }
    return file;
}

static uint16_t find_file(const struct uicc_exchange *exchange, const struct uicc_file **df,
                          const struct uicc_file **file)
{
    const struct uicc_image *image = uicc_current_tree(exchange->card)->image;
    const struct uicc_selection *from = &exchange->channel->selection;
    const struct apdu *apdu = &exchange->apdu;
    const struct bytes data = apdu->data;
    switch (apdu->p1) {
    case P1_BY_ID:
        /* No identifier means the MF; a P3 other than 00 announced one that did not come. */
        if (data.len == 0 && apdu->le == APDU_SHORT_LE_MAX)
            *file = image->files;
        else if (data.len != UICC_ID_LEN)
            return SW_WRONG_LENGTH;
        else if (uicc_id_at(data, 0) == UICC_CURRENT_ADF)
            *file = from->adf;
        else
            *file = uicc_reachable(image, from->df, uicc_id_at(data, 0));
        break;
    case P1_CHILD_DF:
        if (data.len != UICC_ID_LEN)
            return SW_WRONG_LENGTH;
        *file = uicc_child(image, from->df, uicc_id_at(data, 0));
        if (*file && !uicc_is_directory(*file))
            *file = NULL;
        break;
    case P1_PARENT:
        if (data.len)
            return SW_WRONG_LENGTH;
        *file = from->df->parent;
        break;
    case P1_PATH_FROM_MF:
    case P1_PATH_FROM_DF:
        if (data.len == 0 || data.len % UICC_ID_LEN)
            return SW_WRONG_LENGTH;
        *df = apdu->p1 == P1_PATH_FROM_MF ? image->files : from->df;
        *file = follow_path(image, df, from->adf, data);
        break;
    default:
        return SW_INCORRECT_P1_P2;
    }
    return *file ? SW_OK : SW_FILE_NOT_FOUND;
}

static void move_to(struct uicc_channel *channel, struct uicc_selection selection)
{
    uicc_drop_request(channel);
    channel->selection = selection;
}

static uint16_t selected(const struct uicc_file *file)
{
    if (uicc_is_terminated(file))
        return SW_FILE_TERMINATED;
    return uicc_is_deactivated(file) ? SW_FILE_DEACTIVATED : SW_OK;
}

static uint16_t select_file(struct uicc_exchange *exchange)
{
    const uint8_t p2 = exchange->apdu.p2;
    const struct uicc_file *df = exchange->channel->selection.df;
    const struct uicc_file *file = NULL;
    const uint16_t sw =
        p2 == P2_FCP || p2 == P2_NO_DATA ? find_file(exchange, &df, &file) : SW_INCORRECT_P1_P2;
    if (sw != SW_OK)
        return sw;
    const bool directory = uicc_is_directory(file);
    move_to(exchange->channel, (struct uicc_selection){.df = directory ? file : df,
                                                       .ef = directory ? NULL : file,
                                                       .adf = exchange->channel->selection.adf});
    if (p2 == P2_FCP)
        uicc_put_fcp(&exchange->data, uicc_current_tree(exchange->card), file);
    return selected(file);
}

/* Applications are numbered: an ADF by its place in the image, then the ISD-R. 0 is none. */

static struct bytes aid_of(const struct euicc *card, size_t application)
{
    const struct uicc_image *image = uicc_current_tree(card)->image;
    if (application == image->count)
        return card->identity.isdr_aid;
    return image->files[application].structure == UICC_ADF ? image->files[application].body : BYTES_NONE;
}

static size_t current_application(const struct uicc_exchange *exchange)
{
    const struct uicc_image *image = uicc_current_tree(exchange->card)->image;
    const struct uicc_selection *selection = &exchange->channel->selection;
    if (selection->isdr)
        return image->count;
    return selection->adf ? (size_t)(selection->adf - image->files) : 0;
}

/* The first, last, next or previous whose AID starts with the data. */
static size_t find_application(const struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    const size_t last = uicc_current_tree(exchange->card)->image->count;
    const bool backwards = apdu->p2 & P2_BACKWARDS;
    size_t application = apdu->p2 & P2_FROM_CURRENT ? current_application(exchange) : 0;
    if (backwards && application == 0)
        application = last + 1;
    for (;;) {
        application = backwards ? application - 1 : application + 1;
        if (application == 0 || application > last)
            return 0;
        if (bytes_starts_with(aid_of(exchange->card, application), apdu->data))
            return application;
    }
}

static uint16_t select_application(struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    const struct uicc_image *image = uicc_current_tree(exchange->card)->image;
    const int answer = apdu->p2 & ~(P2_TERMINATE | P2_BACKWARDS | P2_FROM_CURRENT);
    if (answer != P2_FCI && answer != P2_FCP && answer != P2_NO_DATA)
        return SW_INCORRECT_P1_P2;
    if (apdu->data.len == 0 || apdu->data.len > UICC_AID_MAX)
        return SW_WRONG_LENGTH;
    const size_t application = find_application(exchange);
    if (application == 0)
        return SW_FILE_NOT_FOUND;
    const bool terminate = apdu->p2 & P2_TERMINATE;
    if (terminate && application != current_application(exchange))
        return SW_CONDITIONS_NOT_SATISFIED;

    const struct uicc_file *adf = application < image->count ? &image->files[application] : NULL;
    if (answer != P2_NO_DATA && adf)
        uicc_put_fcp(&exchange->data, uicc_current_tree(exchange->card), adf);
    else if (answer != P2_NO_DATA && !isdr_put_fci(&exchange->data, exchange->card))
        return SW_TECHNICAL_PROBLEM;
    if (adf && !terminate)
        move_to(exchange->channel, (struct uicc_selection){.df = adf, .adf = adf});
    else
        move_to(exchange->channel, (struct uicc_selection){.df = image->files, .isdr = !terminate});
    if (adf && terminate)
        uicc_forget_local_pins(exchange->card, adf);
    return adf && !terminate ? selected(adf) : SW_OK;
}

uint16_t uicc_select(struct uicc_exchange *exchange)
{
    return exchange->apdu.p1 == P1_BY_AID ? select_application(exchange) : select_file(exchange);
}

uint16_t uicc_status(struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    if (apdu->p1 > STATUS_P1_MAX)
        return SW_INCORRECT_P1_P2;
    if (apdu->p2 == STATUS_P2_FCP) {
        uicc_put_fcp(&exchange->data, uicc_current_tree(exchange->card), exchange->channel->selection.df);
    } else if (apdu->p2 == STATUS_P2_AID) {
        const size_t application = current_application(exchange);
        if (application == 0)
            return SW_CONDITIONS_NOT_SATISFIED;
        tlv_put(&exchange->data, UICC_TAG_DF_NAME, aid_of(exchange->card, application));
    } else if (apdu->p2 != P2_NO_DATA) {
        return SW_INCORRECT_P1_P2;
    }
    const uint16_t sw = exchange->data.len ? uicc_check_le(exchange) : SW_OK;
    if (sw == SW_OK)
        cat_status(exchange->card);
    return sw;
}
