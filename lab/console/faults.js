/* Faults: those in force, and a form for any of the catalogue. */
"use strict";
/* global makeElement, api, byId, field, patch, action, openDialog */
/* exported drawFaults, askForFault */

/**
 * @typedef {{name: string, type: string, summary: string, required: boolean, default?: unknown, choices?: string[]}}
 *     FaultParameter
 * @typedef {{name: string, where: string, summary: string, parameters: FaultParameter[]}} FaultKind
 * @typedef {{fault: string, strikes: number}} Fault
 */

const DEVICE_PLACES = ["euicc", "ipa", "modem"];
/** @type {Record<string, string>} */
const FAULT_PLACES = {dns: "DNS", tls: "TLS", tcp: "TCP", udp: "UDP", http: "HTTP", eim: "eIM", smdp: "SM-DP+",
    euicc: "eUICC", ipa: "IPA", modem: "Modem", message: "Any message"};

/** Clearing ends every setting of a name, so each name is shown once.
 * @param {Fault[]} faults @param {string} path @param {string} place */
function faultNotices(faults, path, place) {
    return [...new Set(faults.map(({fault}) => fault))].map((name) => {
        const strikes = faults.reduce((sum, other) => sum + (other.fault === name ? other.strikes : 0), 0);
        const notice = makeElement("div", "notice bad",
            makeElement("span", "", "Fault ", makeElement("strong", "", name),
                ` ${place}, ${strikes} strike${strikes === 1 ? "" : "s"}`),
            action("Switch off", () => api.call("DELETE", `${path}?fault=${encodeURIComponent(name)}`),
                `Switch off ${name}`));
        notice.dataset.key = `${path} ${name}`;
        return notice;
    });
}

/** @param {Fault[]} atServers @param {Fault[]} inDevice @param {string} eid */
function drawFaults(atServers, inDevice, eid) {
    patch(byId("faults"), [...faultNotices(atServers, "faults", "at the servers"),
        ...faultNotices(inDevice, `devices/${eid}/faults`, "in this device")]);
}

/** @param {FaultParameter} parameter */
function parameterField(parameter) {
    const choices = parameter.type === "flag" ? ["true", "false"] : parameter.choices;
    const fallback = parameter.default === undefined ? "" : String(parameter.default);
    const control = choices
        ? makeElement("select", "", new Option(fallback && `(${fallback})`, ""),
            ...choices.map((text) => new Option(text)))
        : Object.assign(makeElement("input", ""), {placeholder: fallback, spellcheck: false});
    control.name = parameter.name;
    control.required = parameter.required;
    return makeElement("label", "", parameter.name, control, makeElement("span", "hint", parameter.summary));
}

/** @param {FaultKind} kind */
function readFault({name, parameters}) {
    const form = new FormData(/** @type {HTMLFormElement} */ (byId("fault-dialog").querySelector("form")));
    /** @type {Record<string, any>} */
    const fault = {fault: name};
    for (const parameter of parameters) {
        const text = String(form.get(parameter.name)).trim();
        if (!text)
            continue;
        fault[parameter.name] = text;
        /* What is no JSON goes as text, and the server says what it expects. */
        if (!["text", "duration", "hex"].includes(parameter.type))
            try {
                fault[parameter.name] = JSON.parse(text);
            } catch {
                continue;
            }
    }
    return fault;
}

/** @param {string} eid of the simulated device in view, if there is one */
async function askForFault(eid) {
    /** @type {FaultKind[]} */
    const kinds = (await api.get("faults/catalogue")).items.filter(
        (/** @type {FaultKind} */ {where}) => eid || !DEVICE_PLACES.includes(where));
    const select = field("fault-name");
    const chosen = () => kinds.find(({name}) => name === select.value) || kinds[0];
    const before = select.value;
    select.replaceChildren(...[...new Set(kinds.map(({where}) => where))].map((place) => Object.assign(
        makeElement("optgroup", "", ...kinds.filter(({where}) => where === place).map(({name}) => new Option(name))),
        {label: FAULT_PLACES[place] || place})));
    select.value = kinds.some(({name}) => name === before) ? before : "http-error";
    const describe = () => {
        byId("fault-summary").textContent = `${chosen().summary}.`;
        byId("fault-parameters").replaceChildren(...chosen().parameters.map(parameterField));
    };
    select.onchange = describe;
    describe();
    openDialog("fault-dialog", async () => {
        const fault = readFault(chosen());
        const inDevice = DEVICE_PLACES.includes(chosen().where === "message" ? fault.by : chosen().where);
        if (inDevice && !eid)
            throw new Error("this fault acts in a device, so choose a simulated one first");
        await api.call("POST", inDevice ? `devices/${eid}/faults` : "faults", fault);
    });
}
