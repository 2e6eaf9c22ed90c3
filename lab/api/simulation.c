/* A simulated device from the inside: what its card holds, its coverage, and a poll on request. */
#include <string.h>

#include "lab/api/call.h"
#include "lab/world/device.h"

static json_t *name_json(struct arena *arena, struct bytes name)
{
    return document_text(arena_text(arena, name));
}

static json_t *profile_json(struct arena *arena, const struct device *device, size_t index)
{
    const struct euicc_profile_status profile = euicc_profile_status(device->card.euicc, index);
    json_t *json = mem_required(json_pack("{s:s, s:s, s:b}", "iccid", profile.iccid.text, "profileState",
                                          profile.enabled ? "enabled" : "disabled", "coverage",
                                          bip_has_coverage(device->modem, &profile.iccid)));
    const struct sgp32_store_metadata_request *metadata =
        DER_DECODE(sgp32_store_metadata_request, arena, profile.metadata, NULL);
    if (metadata) {
        document_set(json, "profileName", name_json(arena, metadata->profile_name));
        document_set(json, "serviceProviderName", name_json(arena, metadata->service_provider_name));
    }
    return json;
}

static json_t *simulation_json(struct arena *arena, const struct device *device)
{
    const struct euicc_status card = euicc_status(device->card.euicc);
    const struct bip_status modem = bip_status(device->modem);
    json_t *profiles = mem_required(json_array());
    for (size_t i = 0; i < card.profile_count; i++)
        document_append(profiles, profile_json(arena, device, i));
    return mem_required(json_pack(
        "{s:s, s:b, s:b, s:b, s:o}", "modem", text_name_of(bip_state_names, modem.state), "coverage",
        bip_has_coverage(device->modem, NULL), "service", modem.service == TOOLKIT_SERVICE_NORMAL,
        "rollbackArmed", card.rollback_granted, "profiles", profiles));
}

void api_add_simulation(struct api_call *call, json_t *known)
{
    const struct bytes eid = api_parse_eid(&call->arena, document_string(known, "eid"), NULL);
    const struct device *device = call->api->find_device(call->api->context, eid);
    if (device)
        document_set(known, "simulation", simulation_json(&call->arena, device));
}

static struct device *require_device(struct api_call *call)
{
    struct device *device = call->api->find_device(call->api->context, call->eid);
    if (!device)
        (void)api_fail(call, API_NOT_FOUND, "this server simulates no such device; see serve --devices");
    return device;
}

/* The modem would remember any ICCID, also one that is mistyped. */
static bool set_profile_coverage(struct api_call *call, const struct device *device, const char *given,
                                 bool coverage)
{
    uint8_t iccid[ICCID_LEN];
    if (!iccid_parse(given, iccid, &call->error))
        return error_wrap(&call->error, "iccid");
    const struct identifier_text wanted = iccid_text(BYTES_OF(iccid));
    /* One that was deleted while it had no coverage can still be given it back. */
    bool known = !bip_has_coverage(device->modem, &wanted);
    for (size_t i = 0; !known && i < euicc_status(device->card.euicc).profile_count; i++)
        known = strcmp(euicc_profile_status(device->card.euicc, i).iccid.text, wanted.text) == 0;
    return known ? bip_set_profile_coverage(device->modem, wanted.text, coverage, &call->error)
                 : error_set(&call->error, "iccid: the card has no profile %s", wanted.text);
}

bool api_set_coverage(struct api_call *call)
{
    const struct device *device = require_device(call);
    if (!device)
        return false;
    const json_t *coverage = json_object_get(call->body.root, "coverage");
    const json_t *iccid = json_object_get(call->body.root, "iccid");
    if (!json_is_boolean(coverage))
        return api_fail(call, API_UNPROCESSABLE, "coverage: expected true or false");
    if (iccid && !json_is_string(iccid))
        return api_fail(call, API_UNPROCESSABLE, "iccid: expected text in quotes");
    if (!iccid)
        bip_set_coverage(device->modem, json_is_true(coverage));
    else if (!set_profile_coverage(call, device, json_string_value(iccid), json_is_true(coverage)))
        return api_refuse(call, API_UNPROCESSABLE);
    call->json = simulation_json(&call->arena, device);
    return true;
}

bool api_poll_now(struct api_call *call)
{
    struct device *device = require_device(call);
    if (!device)
        return false;
    device_poll(device);
    call->status = API_NO_CONTENT;
    return true;
}
