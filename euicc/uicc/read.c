/* READ BINARY and READ RECORD (TS 102 221 11.1.3, 11.1.5). Each works on a copy of the selection, which
 * is kept only if the command succeeds. */
#include "euicc/card.h"

enum {
    P1_HAS_SFI = 0x80,
    P2_MODE = 0x07,
    MODE_NEXT = 0x02,
    MODE_PREVIOUS = 0x03,
    MODE_ABSOLUTE = 0x04,
};

/* An SFI makes its file current and clears the record pointer (8.4.3); 0 stands for the current EF. */
static uint16_t choose_ef(const struct uicc_exchange *exchange, uint8_t sfi, bool records,
                          struct uicc_selection *selection)
{
    const struct uicc_tree *tree = uicc_current_tree(exchange->card);
    *selection = exchange->channel->selection;
    if (selection->isdr)
        return SW_UNKNOWN_INSTRUCTION;
    if (sfi > UICC_SFI_MAX)
        return SW_INCORRECT_P1_P2;
    if (sfi) {
        selection->ef = uicc_child_by_sfi(tree->image, selection->df, sfi);
        selection->record = 0;
    }
    const struct uicc_file *ef = selection->ef;
    if (!ef)
        return sfi ? SW_FILE_NOT_FOUND : SW_NO_EF_SELECTED;
    if (records ? !uicc_has_records(ef) : ef->structure != UICC_TRANSPARENT)
        return SW_WRONG_FILE_STRUCTURE;
    if (!uicc_may_read(tree, &exchange->card->ram.uicc.verified, ef, exchange->apdu.ins))
        return SW_SECURITY_NOT_SATISFIED;
    return uicc_is_terminated(ef) || (uicc_is_deactivated(ef) && !ef->usable_deactivated)
               ? SW_DATA_INVALIDATED
               : SW_OK;
}

static uint16_t answer(struct uicc_exchange *exchange, const struct uicc_selection *selection, size_t offset,
                       size_t len)
{
    const struct bytes content = uicc_content(uicc_current_tree(exchange->card), selection->ef);
    buf_add(&exchange->data, bytes_slice(content, offset, len));
    const uint16_t sw = uicc_check_le(exchange);
    if (sw == SW_OK)
        exchange->channel->selection = *selection;
    return sw;
}

uint16_t uicc_read_binary(struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    const bool by_sfi = apdu->p1 & P1_HAS_SFI;
    struct uicc_selection selection;
    const uint16_t sw = choose_ef(exchange, by_sfi ? (uint8_t)(apdu->p1 - P1_HAS_SFI) : 0, false, &selection);
    if (sw != SW_OK)
        return sw;
    const size_t offset = by_sfi ? apdu->p2 : (size_t)apdu->p1 << 8 | apdu->p2;
    return offset < selection.ef->body.len ? answer(exchange, &selection, offset, apdu->le) : SW_WRONG_P1_P2;
}

uint16_t uicc_read_record(struct uicc_exchange *exchange)
{
    const struct apdu *apdu = &exchange->apdu;
    const int mode = apdu->p2 & P2_MODE;
    if (mode != MODE_NEXT && mode != MODE_PREVIOUS && mode != MODE_ABSOLUTE)
        return SW_INCORRECT_P1_P2;
    struct uicc_selection selection;
    const uint16_t sw = choose_ef(exchange, apdu->p2 >> 3, true, &selection);
    if (sw != SW_OK)
        return sw;

    const size_t len = selection.ef->record_len;
    const size_t count = selection.ef->body.len / len;
    size_t number = apdu->p1 ? apdu->p1 : selection.record;
    if (mode == MODE_NEXT)
        number = selection.record + 1U;
    else if (mode == MODE_PREVIOUS)
        number = selection.record ? selection.record - 1U : count;
    if (mode != MODE_ABSOLUTE && selection.ef->structure == UICC_CYCLIC)
        number = (number + count - 1) % count + 1;
    if (number < 1 || number > count)
        return SW_RECORD_NOT_FOUND;
    if (mode != MODE_ABSOLUTE)
        selection.record = (uint8_t)number;
    return answer(exchange, &selection, (number - 1) * len, len);
}
