/* An order's activation code as a QR code (SGP.22 4.1). */
#include <qrencode.h>

#include "lab/api/call.h"

static json_t *rows_json(struct arena *arena, const QRcode *code)
{
    const size_t width = (size_t)code->width;
    json_t *rows = mem_required(json_array());
    char *row = ARENA_ARRAY(arena, char, width + 1);
    for (size_t y = 0; y < width; y++) {
        for (size_t x = 0; x < width; x++)
            row[x] = code->data[y * width + x] & 1 ? '1' : '0';
        document_append(rows, json_string(row));
    }
    return rows;
}

bool api_get_order_qr(struct api_call *call)
{
    struct smdp_failure failure;
    json_t *order = smdp_order_json(call->api->smdp, call->id, false, &failure);
    if (!order)
        return api_smdp_failed(call, &failure);
    const char *text = arena_printf(&call->arena, "LPA:%s", document_string(order, "activationCode"));
    json_decref(order);
    /* An activation code has at most 255 characters, so it always fits. */
    QRcode *code = mem_required(QRcode_encodeString(text, 0, QR_ECLEVEL_M, QR_MODE_8, 1));
    call->json = mem_required(json_pack("{s:s, s:o}", "text", text, "rows", rows_json(&call->arena, code)));
    QRcode_free(code);
    return true;
}
