/* The console as a whole: signing in, the clock, and asking the server for news. docs/console.md describes it. */
"use strict";
/* global api, byId, field, attempt, sentence, formatSpan, fleet, live, drawDevice, drawQueue, drawOrders, drawFaults,
   askForOrder, askForFault */
/* exported refresh, select, advanceClock */

const view = {
    /** The EID in view; empty for all. */
    selected: "",
    /** Until the user has chosen, the first device is shown. */
    chosen: false,
    simulated: false,
    /** Counts the requests for news, so that an answer that another has overtaken is dropped. */
    round: 0,
    timer: 0,
    failures: 0,
};

/** @param {string} eid */
function select(eid) {
    view.selected = eid;
    view.chosen = true;
    live.reset();
}

/** @param {string} advance */
async function advanceClock(advance) {
    await api.call("POST", "clock", {advance});
}

/** @param {{now: string, aheadMs: number, fixedBecause?: string}} clock */
function drawClock({now, aheadMs, fixedBecause}) {
    byId("now").textContent = now.replace("T", " ").replace("Z", " UTC");
    byId("ahead").textContent = `${formatSpan(aheadMs)} ahead`;
    byId("ahead").hidden = !aheadMs;
    /* They stay usable: a press is answered with the reason. */
    for (const button of byId("clock").querySelectorAll("button")) {
        button.classList.toggle("refused", Boolean(fixedBecause));
        button.title = fixedBecause ? `The clock cannot be advanced: ${fixedBecause}.` : "Advance the clock";
    }
}

/** @param {string} eid */
async function loadNews(eid) {
    const latest = {eid, order: "desc", limit: 30};
    const [clock, devices, faults, device, operations, orders] = await Promise.all([
        api.get("clock"), fleet.load(), api.get("faults"), eid ? api.find(`devices/${eid}`, {simulation: true}) : null,
        api.find("operations", latest), byId("app").dataset.smdp ? api.get("smdp/orders", latest) : null]);
    const [events, deviceFaults] = await Promise.all([live.load(eid, !byId("pager").hidden || Boolean(devices.next)),
        device?.simulation ? api.get(`devices/${eid}/faults`) : {items: []}]);
    return {clock, devices, faults, device, operations, orders, events, deviceFaults};
}

/** @param {Awaited<ReturnType<typeof loadNews>>} news */
function drawNews({clock, devices, faults, device, operations, orders, events, deviceFaults}) {
    const now = Date.parse(clock.now);
    view.failures = 0;
    showTrouble("");
    if (view.selected && !device)
        return select("");
    if (!view.chosen && devices.items.length)
        return select(devices.items[0].eid);
    view.simulated = Boolean(device?.simulation);
    byId("sign-in").hidden = true;
    byId("app").hidden = false;
    drawClock(clock);
    fleet.draw(devices, view.selected, now);
    drawDevice(device, now, !clock.fixedBecause);
    drawFaults(faults.items, deviceFaults.items, view.selected);
    drawQueue(operations?.items || [], device ? [device] : devices.items, view.selected);
    drawOrders(orders?.items || null, view.selected);
    return live.draw(events, view.selected);
}

/** What does not change while the server runs. It also tries the token with a single request. */
async function greet() {
    const {eimId} = await api.get("eim");
    byId("app").dataset.smdp = await api.find("smdp") ? "yes" : "";
    byId("eim-id").textContent = eimId;
}

/** @param {string} message empty while the server answers */
function showTrouble(message) {
    byId("gone").hidden = !message;
    if (byId("gone").textContent !== message)
        byId("gone").textContent = message;
    byId("app").classList.toggle("stale", Boolean(message));
}

/** @param {string} message */
function askForToken(message) {
    view.round++;
    clearTimeout(view.timer);
    api.setToken("");
    document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
    byId("app").hidden = true;
    byId("sign-in").hidden = false;
    byId("sign-in-error").textContent = message;
    field("token").value = "";
    field("token").focus();
}

/** @param {ApiError} error */
function reportFailure(error) {
    const gone = "The server does not answer. Is “eimlab serve” still running?";
    const message = error.status === 0 ? gone : sentence(error.message);
    if (error.status === 401)
        askForToken(byId("app").hidden ? "That is not this server's token."
            : "The server no longer takes this token. After a restart it has a new one.");
    else if (byId("app").hidden)
        askForToken(message);
    else if (++view.failures > 1)
        showTrouble(`${message} This is the last that was seen; the console keeps trying.`);
}

/** Asks for news now, and then every so often. */
function refresh() {
    const INTERVAL = 800;
    const round = ++view.round;
    const current = () => round === view.round;
    clearTimeout(view.timer);
    if (!api.token)
        return;
    const greeted = byId("app").hidden || view.failures ? greet() : Promise.resolve();
    greeted.then(() => loadNews(view.selected))
        .then((news) => current() && drawNews(news))
        .catch((error) => current() && reportFailure(error))
        .then(() => {
            if (current() && !document.hidden)
                view.timer = window.setTimeout(refresh, INTERVAL);
        });
}

/** A fragment is never sent to a server. It is taken out of the address at once, for those who look on. */
function takeTokenFromAddress() {
    const token = new URLSearchParams(location.hash.slice(1)).get("token");
    if (token) {
        api.setToken(token);
        history.replaceState(null, "", location.pathname);
    }
    if (api.token)
        refresh();
    else
        askForToken("");
}

function startTheme() {
    const root = document.documentElement.dataset;
    root.theme = localStorage.getItem("theme") || "";
    byId("theme").onclick = () => {
        const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
        const other = (root.theme || system) === "dark" ? "light" : "dark";
        root.theme = other === system ? "" : other;
        localStorage.setItem("theme", root.theme);
    };
}

function startConsole() {
    startTheme();
    fleet.start();
    live.start(() => view.selected);
    byId("sign-in").onsubmit = (event) => {
        event.preventDefault();
        api.setToken(field("token").value.trim());
        field("token").value = "";
        refresh();
    };
    byId("sign-out").onclick = () => askForToken("");
    byId("download").onclick = () => attempt(() => askForOrder(view.selected, true));
    byId("new-order").onclick = () => attempt(() => askForOrder(view.selected, false));
    byId("add-fault").onclick = () => attempt(() => askForFault(view.simulated ? view.selected : ""));
    for (const button of byId("clock").querySelectorAll("button"))
        button.onclick = () => attempt(() => advanceClock(button.dataset.advance || ""));
    document.addEventListener("keydown", (press) => {
        if (press.key !== "/" || document.activeElement?.matches("input:not([type=checkbox]), select, dialog *"))
            return;
        field("search").focus();
        press.preventDefault();
    });
    document.addEventListener("visibilitychange", refresh);
    window.addEventListener("hashchange", takeTokenFromAddress);
    takeTokenFromAddress();
}

startConsole();
