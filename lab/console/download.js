/* Ordering a profile, having a device download it, and showing its activation code. */
"use strict";
/* global makeElement, api, byId, field, openDialog, queueOrder, profileTitle */
/* exported showCode, askForOrder */

/** @param {string} eid @param {string} code */
function triggerDownload(eid, code) {
    const activationCode = code.replace(/^LPA:/i, "");
    return queueOrder(eid, {profileDownloadTriggerRequest: {profileDownloadData: {activationCode}}});
}

/** Black on white in either theme, for the cameras.
 * @param {string[]} rows */
function drawQr(rows) {
    const QUIET_ZONE = 4;
    const canvas = /** @type {HTMLCanvasElement} */ (byId("qr"));
    const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
    const size = rows.length + 2 * QUIET_ZONE;
    const scale = Math.floor(340 / size);
    canvas.width = canvas.height = size * scale;
    context.scale(scale, scale);
    context.fillStyle = "#fff";
    context.fillRect(0, 0, size, size);
    context.fillStyle = "#000";
    rows.forEach((row, y) => [...row].forEach((module, x) =>
        module === "1" && context.fillRect(QUIET_ZONE + x, QUIET_ZONE + y, 1, 1)));
}

/** @param {Order} order @param {string} eid the device in view, if there is one */
async function showCode({id, state, iccid, activationCode, metadata}, eid) {
    const {text, rows} = await api.get(`smdp/orders/${id}/qr`);
    drawQr(rows);
    byId("code-title").textContent = profileTitle({iccid, ...metadata});
    byId("code").textContent = text;
    byId("code-facts").textContent = `Order ${id} · ICCID ${iccid} · ${state}`;
    byId("code-submit").hidden = !eid || state !== "released";
    openDialog("code-dialog", () => triggerDownload(eid, activationCode));
}

/** @param {string} eid empty for any card @returns {Promise<Order>} */
function placeOrder(eid) {
    return api.call("POST", "smdp/orders", {eid: eid || undefined, profile: field("order-package").value,
        profileName: field("order-name").value || undefined,
        serviceProviderName: field("order-provider").value || undefined});
}

/** An order whose download cannot be queued is not left open.
 * @param {string} eid */
async function orderAndDownload(eid) {
    const code = field("order-code").value.trim();
    if (code)
        return triggerDownload(eid, code);
    const order = await placeOrder(eid);
    try {
        return await triggerDownload(eid, order.activationCode);
    } catch (error) {
        if (/** @type {ApiError} */ (error).status)
            await api.call("POST", `smdp/orders/${order.id}/cancel`);
        throw error;
    }
}

/** @param {string} eid @param {boolean} download false: only show the code */
async function askForOrder(eid, download) {
    /** @type {{items: {name: string}[]}|null} */
    const packages = await api.find("smdp/profiles", {limit: 1000});
    byId("order-dialog").querySelector("form")?.reset();
    byId("order-package").replaceChildren(...(packages?.items || []).map(({name}) => makeElement("option", "", name)));
    byId("order-title").textContent = download ? "Download a profile" : "Order a profile";
    byId("order-submit").textContent = download ? "Download" : "Order";
    byId("order-fields").hidden = field("order-code").required = !packages;
    byId("order-code-field").hidden = !download;
    openDialog("order-dialog",
        () => download ? orderAndDownload(eid) : placeOrder(eid).then((order) => () => showCode(order, eid)));
}
