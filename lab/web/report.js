/* The HTML report: the list of verdicts, and the chosen case. lab/report/html_report.c writes its data. */
"use strict";
/* global makeElement, makeButton, createDiagram */

/**
 * @typedef {{title: string, verdict: string, id?: string, subtitle?: string, what?: string, expected?: string,
 *     actual?: string, facts?: Record<string, string>, notes?: string[], events: string, failed: number[],
 *     findings: number, leftOut?: {count: number, why: string}}} ReportCase
 * @typedef {{command: string, made: string, cases: ReportCase[], block: number, summaries: string[],
 *     details: string[]}} ReportData
 */

/** @type {Record<string, {label: string, sign: string}>} the worst first */
const REPORT_VERDICTS = {
    fail: {label: "failed", sign: "✕"},
    warning: {label: "warned", sign: "!"},
    pass: {label: "passed", sign: "✓"},
    skipped: {label: "skipped", sign: "–"},
};

/** @param {string} packed base64 of a zlib stream of JSON */
function unpack(packed) {
    const text = atob(packed);
    const bytes = new Uint8Array(text.length);
    for (let i = 0; i < text.length; i++)
        bytes[i] = text.charCodeAt(i);
    const inflater = new (Reflect.get(window, "DecompressionStream"))("deflate");
    return new Response(new Response(bytes).body?.pipeThrough(inflater)).json();
}

/** @param {ReportData} data @param {ReportCase} item
 * @returns {Promise<{events: TraceEvent[], numbers: number[]}>} */
async function loadEvents(data, item) {
    /** @type {number[]} */
    const pairs = await unpack(item.events);
    const numbers = pairs.filter((_, i) => i % 2);
    const needed = [...new Set(numbers.map((number) => Math.floor(number / data.block)))];
    const unpacked = await Promise.all(needed.map((block) => unpack(data.summaries[block])));
    const blocks = new Map(needed.map((block, i) => [block, unpacked[i]]));
    let time = 0;
    const events = numbers.map((number, id) => {
        const block = blocks.get(Math.floor(number / data.block));
        const {from, to, layer, name, size, text, gist} = block[number % data.block];
        time += pairs[2 * id];
        return {id, time, from, to, layer, name, size, text, gist, failed: item.failed.includes(id)};
    });
    return {events, numbers};
}

/** @param {string} verdict */
function drawSign(verdict) {
    const sign = makeElement("span", `sign ${verdict}`, REPORT_VERDICTS[verdict].sign);
    sign.setAttribute("role", "img");
    sign.setAttribute("aria-label", REPORT_VERDICTS[verdict].label);
    return sign;
}

/** What went wrong, with expected beside actual.
 * @param {ReportCase} item @param {() => void} goThere */
function drawFailure(item, goThere) {
    const box = makeElement("div", `failure ${item.verdict}`,
        makeElement("div", "failure-what", makeElement("strong", "", item.what || ""),
            item.failed.length ? makeButton("dg-button", goThere, "Go to the failure") : ""));
    const side = (/** @type {string} */ label, /** @type {string} */ text) =>
        makeElement("div", "", makeElement("h3", "", label), makeElement("pre", label.toLowerCase(), text));
    if (item.expected !== undefined)
        box.append(makeElement("div", "sides", side("Expected", item.expected), side("Actual", item.actual || "")));
    return box;
}

/** @param {ReportCase} item @param {() => void} goToFailure */
function drawSummary(item, goToFailure) {
    const facts = Object.entries(item.facts || {}).map(([label, text]) =>
        makeElement("div", "", makeElement("dt", "", label),
            makeElement("dd", label === "Repeat" ? "command" : "", text)));
    const {leftOut} = item;
    return [
        makeElement("h2", "", drawSign(item.verdict), makeElement("span", "", item.id ? `${item.id} ` : "", item.title,
            " ", makeElement("small", "", item.subtitle || ""))),
        makeElement("dl", "facts", ...facts),
        item.what ? drawFailure(item, goToFailure) : "",
        ...(item.notes || []).map((note) => makeElement("p", "note", note)),
        leftOut ? makeElement("p", "left-out",
            `${leftOut.count.toLocaleString("en")} events are left out: ${leftOut.why}.`) : "",
    ];
}

/** @param {ReportData} data */
function createCaseView(data) {
    const summary = makeElement("div", "summary");
    const canvas = makeElement("div", "canvas");
    /** @type {number[]} the message of each event */
    let numbers = [];
    let turn = 0;
    const diagram = createDiagram(canvas, {
        follow: false,
        emptyText: "No messages to show for this case.",
        loadDetail: async (id) => {
            const number = numbers[id];
            return (await unpack(data.details[Math.floor(number / data.block)]))[number % data.block];
        },
    });

    /** @param {ReportCase} item */
    async function show(item) {
        const mine = ++turn;
        const goToFailure = () => diagram.select(item.failed[0]);
        summary.replaceChildren(...drawSummary(item, goToFailure));
        canvas.setAttribute("aria-busy", "true");
        try {
            const loaded = await loadEvents(data, item);
            if (mine !== turn)
                return;
            numbers = loaded.numbers;
            diagram.clear();
            diagram.append(loaded.events);
            /* A sweep's violation shows long after its cause. */
            const cause = loaded.events.find(({from, name}) => from === "lab" && name === "interruption");
            if (cause && data.command === "sweep")
                diagram.select(cause.id);
            else
                goToFailure();
        } catch (error) {
            diagram.clear();
            summary.append(makeElement("p", "left-out",
                `The messages cannot be unpacked: the file is damaged, or the browser is older than 2023. (${error})`));
        }
        canvas.removeAttribute("aria-busy");
    }

    return {element: makeElement("main", "", summary, canvas), show};
}

/** @param {ReportCase[]} cases @param {(index: number) => void} chosen */
function createCaseList(cases, chosen) {
    const buttons = cases.map((item, index) => {
        const findings = item.findings ? `⚠ ${item.findings} finding${item.findings === 1 ? "" : "s"}` : "";
        const button = makeButton("case", () => chosen(index), drawSign(item.verdict),
            makeElement("span", "case-text", item.id ? makeElement("b", "", `${item.id} `) : "", item.title,
                makeElement("small", "", item.subtitle || ""), makeElement("small", "warning", findings)));
        button.tabIndex = -1;
        return button;
    });
    const none = makeElement("p", "dg-empty", "No case matches.");
    const element = makeElement("div", "cases", ...buttons, none);
    let current = 0;

    /** The list is one stop for the Tab key. */
    function placeStop() {
        const stop = buttons[current].hidden ? buttons.find((button) => !button.hidden) : buttons[current];
        buttons.forEach((button) => button.tabIndex = button === stop ? 0 : -1);
        none.hidden = Boolean(stop);
    }

    element.addEventListener("keydown", (press) => {
        const shown = buttons.filter((button) => !button.hidden);
        const at = shown.findIndex((button) => button === document.activeElement);
        /** @type {Record<string, number>} */
        const targets = {ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: shown.length - 1};
        if (!(press.key in targets))
            return;
        press.preventDefault();
        shown[targets[press.key]]?.focus();
        shown[targets[press.key]]?.click();
    });

    return {
        element,
        /** @param {number} index */
        mark(index) {
            buttons[current].removeAttribute("aria-current");
            current = index;
            buttons[index].setAttribute("aria-current", "true");
            buttons[index].scrollIntoView({block: "nearest"});
            placeStop();
        },
        /** @param {(item: ReportCase) => boolean} test */
        filter(test) {
            cases.forEach((item, index) => buttons[index].hidden = !test(item));
            placeStop();
        },
    };
}

/** @param {ReportCase[]} cases @param {(test: (item: ReportCase) => boolean) => void} apply */
function createFilter(cases, apply) {
    /** @type {[string, string, (item: ReportCase) => boolean][]} */
    const kinds = [["all", "in all", () => true]];
    for (const [verdict, {label}] of Object.entries(REPORT_VERDICTS))
        kinds.push([verdict, label, (item) => item.verdict === verdict]);
    kinds.push(["findings", "with findings", (item) => item.findings > 0]);
    let wanted = kinds[0][2];
    const search = makeElement("input", "dg-search");
    const update = () => apply((item) => wanted(item) &&
        [item.id, item.title, item.subtitle, item.what, ...Object.values(item.facts || {})]
            .some((text) => text?.toLowerCase().includes(search.value.trim().toLowerCase())));
    const buttons = kinds.filter(([, , test]) => cases.some(test)).map(([kind, label, test]) => {
        const button = makeButton(`tally ${kind}`, () => {
            wanted = test;
            buttons.forEach((other) => other.setAttribute("aria-pressed", String(other === button)));
            update();
        }, makeElement("b", "", String(cases.filter(test).length)), ` ${label}`);
        button.setAttribute("aria-pressed", String(kind === "all"));
        return button;
    });
    search.type = "search";
    search.placeholder = "Filter cases";
    search.setAttribute("aria-label", search.placeholder);
    search.addEventListener("input", update);
    return makeElement("div", "filter", makeElement("div", "tallies", ...buttons), search);
}

/** @param {ReportData} data */
function drawHeader({command, made, cases}) {
    const failed = cases.filter((item) => item.verdict === "fail").length;
    const passed = cases.filter((item) => item.verdict === "pass").length;
    const shortened = cases.filter((item) => item.leftOut).length;
    const root = document.documentElement;
    const switchTheme = () => root.dataset.theme = getComputedStyle(root).colorScheme === "dark" ? "light" : "dark";
    const ofCases = `${failed || passed} of ${cases.length} ${failed ? "failed" : "passed"}`;
    const ofSweeps = failed ? `${failed} failure${failed === 1 ? "" : "s"}` : "no violation";
    return makeElement("header", "", makeElement("h1", "", "eimlab ", makeElement("span", "dg-faint", command)),
        makeElement("span", `outcome ${failed ? "fail" : passed ? "pass" : "skipped"}`,
            command === "sweep" ? ofSweeps : ofCases),
        shortened ? makeElement("span", "left-out", `Events are left out of ${shortened} of the cases`) : "",
        makeElement("span", "made", made), makeButton("dg-button", switchTheme, "Light / dark"));
}

/** @param {ReportData} data */
function startReport(data) {
    const {cases} = data;
    const view = createCaseView(data);
    const list = createCaseList(cases, (index) => {
        history.replaceState(null, "", `#${cases[index].id || index + 1}`);
        open(index);
    });
    const navigation = makeElement("nav", "", createFilter(cases, list.filter), list.element);
    navigation.setAttribute("aria-label", "Cases");

    /** @param {number} index */
    function open(index) {
        list.mark(index);
        view.show(cases[index]);
    }

    /** The case that the address names, or else the first of the worst. */
    function openNamed() {
        const named = cases.findIndex((item, index) => location.hash === `#${item.id || index + 1}`);
        const worst = Object.keys(REPORT_VERDICTS)
            .map((verdict) => cases.findIndex((item) => item.verdict === verdict));
        open([named, ...worst].find((index) => index >= 0) || 0);
    }

    document.body.append(drawHeader(data), navigation, view.element);
    window.addEventListener("hashchange", openNamed);
    openNamed();
}

startReport(JSON.parse(document.getElementById("data")?.textContent || ""));
