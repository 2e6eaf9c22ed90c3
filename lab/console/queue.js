/* The eIM's operations and the SM-DP+'s orders, newest first. */
"use strict";
/* global api, byId, patch, action, pill, emptyNote, listRow, shortEid, profilesOf, profileTitle, showCode */
/* exported drawQueue, drawOrders */

/** @type {Record<string, string>} */
const STATE_TONES = {queued: "busy", delivered: "busy", downloaded: "busy", succeeded: "good", installed: "good",
    failed: "bad", error: "bad", expired: "warn"};

/** @param {any} order @param {Profile[]} profiles */
function describeOrder(order, profiles) {
    /** @type {Record<string, string>} */
    const verbs = {enable: "Enable", disable: "Disable", delete: "Delete", listProfileInfo: "Read profiles"};
    if (order.profileDownloadTriggerRequest)
        return "Download a profile";
    if (order.ipaEuiccDataRequest)
        return "Read card data";
    return (order.psmoList || order.ecoList || []).flatMap(Object.entries).map(
        (/** @type {[string, {iccid?: string}|null]} */ [name, value]) => {
            const iccid = value?.iccid;
            const profile = iccid && (profiles.find((other) => other.iccid === iccid) || {iccid});
            return `${verbs[name] || name}${profile ? ` ${profileTitle(profile)}` : ""}`;
        }).join(", ") || "An empty package";
}

/** @param {Operation[]} operations @param {Device[]} devices those at hand @param {string} selected */
function drawQueue(operations, devices, selected) {
    const rows = operations.map(({id, eid, state, order, reason}) => {
        const rollback = order.psmoList?.some((/** @type {any} */ psmo) => "rollbackFlag" in (psmo.enable || {}));
        const profiles = devices.filter((device) => device.eid === eid).flatMap(profilesOf);
        const detail = [`#${id}`, !selected && shortEid(eid), reason || (rollback && "with rollback")];
        const cancel = action("Cancel", () => api.call("POST", `operations/${id}/cancel`), `Cancel operation ${id}`);
        return listRow(String(id), describeOrder(order, profiles), detail.filter(Boolean).join(" · "),
            ...state === "queued" ? [cancel] : [], pill(state, STATE_TONES[state]));
    });
    patch(byId("queue"), rows.length ? rows
        : [emptyNote("Nothing has been queued. Operations wait here until their device polls.")]);
}

/** @param {Order[]|null} orders null without an SM-DP+ @param {string} selected */
function drawOrders(orders, selected) {
    byId("new-order").hidden = !orders;
    const rows = (orders || []).map((order) => {
        const {id, state, iccid, eid, metadata} = order;
        const detail = [`#${id}`, state, !selected && eid && shortEid(eid), order.reason];
        return listRow(String(id), profileTitle({iccid, ...metadata}), detail.filter(Boolean).join(" · "),
            action("QR code", () => showCode(order, selected), `QR code of order ${id}`));
    });
    patch(byId("orders"), rows.length ? rows : [emptyNote(orders
        ? "No orders yet. Each has an activation code and its QR code." : "This server runs without an SM-DP+.")]);
}
