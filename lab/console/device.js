/* The device in view: its state, its profiles, and what can be done to them. */
"use strict";
/* global makeElement, api, byId, field, patch, action, toggle, pill, emptyNote, listRow, lastPollText, confirmFirst,
   sentence, advanceClock */
/* exported profilesOf, profileTitle, troubleOf, queueOrder, drawDevice */

/** What a simulated card holds, or else what the eIM has learnt.
 * @param {Device} device */
function profilesOf(device) {
    return (device.simulation || device).profiles;
}

/** @param {Profile} profile */
function profileTitle(profile) {
    return profile.profileName || `Profile …${profile.iccid.slice(-4)}`;
}

/** Empty if all is well.
 * @param {Device} device */
function troubleOf({associated, simulation}) {
    if (!associated)
        return "not associated";
    if (simulation && simulation.modem !== "running")
        return `modem: ${simulation.modem}`;
    return simulation && !simulation.service ? "no service" : "";
}

/** @param {string} eid @param {object} order */
async function queueOrder(eid, order) {
    const {id} = await api.call("POST", `devices/${eid}/operations`, order);
    return `Operation ${id} is queued for the device's next poll.`;
}

/** @param {Device} device @param {Profile} profile */
function profileRow({eid, simulation}, profile) {
    const {iccid} = profile;
    const title = profileTitle(profile);
    const enabled = profile.profileState === "enabled";
    const queue = (/** @type {object} */ psmo) => queueOrder(eid, {psmoList: [psmo]});
    const enable = () => queue({enable: field("rollback").checked ? {iccid, rollbackFlag: null} : {iccid}});
    const disable = () => confirmFirst("Disable", title,
        "With no profile enabled the device has no network, and the eIM may never reach it again.",
        () => queue({disable: {iccid}}));
    const remove = action("Delete", () => confirmFirst("Delete", title,
        `Profile ${iccid} is removed from the card for good.`, () => queue({delete: {iccid}})), `Delete ${title}`);
    remove.disabled = enabled;
    remove.title = enabled ? "Enable another profile first" : "";
    const cover = (/** @type {boolean} */ coverage) => api.call("PUT", `devices/${eid}/coverage`, {coverage, iccid});
    const verb = enabled ? "Disable" : "Enable";
    const change = action(verb, enabled ? disable : enable, `${verb} ${title}`);
    change.className = "switch";
    const row = listRow(iccid, title, iccid, pill(profile.profileState || "unknown", enabled ? "good" : ""),
        ...simulation ? [toggle("Coverage", Boolean(profile.coverage), cover, `Coverage of ${title}`)] : [],
        change, remove);
    row.classList.toggle("current", enabled);
    return row;
}

/** @param {Device} device @param {boolean} clockMoves */
function deviceNotices({eid, associated, reason, simulation}, clockMoves) {
    const notice = (/** @type {(Node|string)[]} */ ...children) => [makeElement("div", "notice", ...children)];
    if (!associated)
        return notice(`The card no longer has this eIM. ${sentence(reason || "register it again to go on")}`);
    const enabled = simulation?.profiles.find(({profileState}) => profileState === "enabled");
    if (!simulation || simulation.service || (simulation.coverage && enabled?.coverage) || !simulation.rollbackArmed)
        return [];
    const skip = action("Skip the wait", () => advanceClock("3m"));
    skip.dataset.key = eid;
    return notice(makeElement("span", "", makeElement("strong", "", "Rollback is armed. "),
        "The new profile has no coverage. Unless the eIM hears from it within 3 minutes, the device switches back."),
    ...clockMoves ? [skip] : []);
}

/** @param {Device} device */
function deviceActions({eid, simulation}) {
    if (!simulation)
        return [action("Read profiles", () => queueOrder(eid, {psmoList: [{listProfileInfo: {}}]}))];
    return [
        toggle("Coverage", simulation.coverage, (coverage) => api.call("PUT", `devices/${eid}/coverage`, {coverage}),
            "Coverage of the device"),
        action("Poll now", () => api.call("POST", `devices/${eid}/poll`).then(() =>
            simulation.service ? "The device polls." : "The device has no service, so it cannot reach the eIM.")),
    ];
}

/** @param {Device|null} device null for all @param {number} now @param {boolean} clockMoves */
function drawDevice(device, now, clockMoves) {
    byId("profiles-card").hidden = !device;
    patch(byId("actions"), device ? deviceActions(device) : []);
    patch(byId("notices"), device ? deviceNotices(device, clockMoves) : []);
    if (!device) {
        patch(byId("title"), [makeElement("h2", "", "All devices"),
            makeElement("span", "hint", "Choose a device to work with its profiles.")]);
        return;
    }
    const trouble = troubleOf(device);
    const groups = (device.eid.match(/.{4}/g) || []).map((digits) => makeElement("span", "", digits));
    const kind = device.simulation ? "Simulated" : "Outside device";
    patch(byId("title"), [makeElement("h2", "eid", ...groups),
        ...trouble || device.simulation ? [pill(trouble || "in service", trouble ? "bad" : "good")] : [],
        makeElement("span", "hint", `${kind}, ${lastPollText(device, now)}`)]);
    const rows = profilesOf(device).map((profile) => profileRow(device, profile));
    patch(byId("profiles"), rows.length ? rows : [emptyNote(device.simulation ? "The card has no profile."
        : "The eIM has not seen this card's profiles yet. “Read profiles” asks for them at its next poll.")]);
}
