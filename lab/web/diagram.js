/* A sequence diagram of trace events, with a lane for each party. Only the rows in view exist in the page.
 * It needs dom.js, story.js and inspector.js; the program embeds all four as one script. */
"use strict";
/* global makeElement, makeButton, createInspector, Story, LAYER_GROUPS, PARTY_TITLES */
/* exported createDiagram */

const DIAGRAM_ROW_HEIGHT = 26;

/** "2d 03:04:05"
 * @param {number} milliseconds */
function formatElapsed(milliseconds) {
    const days = Math.floor(milliseconds / 86400000);
    return (days > 0 ? `${days}d ` : "") + new Date(Math.max(milliseconds, 0)).toISOString().slice(11, 19);
}

/** @param {TraceEvent} event @param {string[]} lanes */
function drawArrow(event, lanes) {
    const from = lanes.indexOf(event.from);
    const to = lanes.indexOf(event.to);
    if (from < 0)
        return makeElement("span", "dg-rule");
    const alone = to < 0 || to === from || event.layer === "finding";
    const arrow = makeElement("span", alone ? "dg-dot" : `dg-arrow ${to > from ? "dg-right" : "dg-left"}`);
    arrow.style.setProperty("--from", String(alone ? from : Math.min(from, to)));
    arrow.style.setProperty("--span", String(Math.abs(to - from)));
    return arrow;
}

/** @param {TraceEvent} event */
function describeRoute(event) {
    const [from, to] = [event.from, event.to].map((party) => PARTY_TITLES[party] || party);
    if (event.layer === "finding")
        return `${from} about ${to}`;
    return from === to ? from : `${from} → ${to}`;
}

/** @param {StoryRow} row @param {string[]} lanes */
function drawRow({entry, folded, owner}, lanes) {
    const {event} = entry;
    const label = makeElement("span", "dg-label");
    if (event.failed || event.layer === "finding")
        label.append(makeElement("span", "dg-badge", event.failed ? "failed" : "finding"));
    if (entry.findings)
        label.append(makeElement("span", "dg-badge", `⚠ ${entry.findings[0].name}`));
    if (["dns", "tls", "http", "coap"].includes(event.layer))
        label.append(makeElement("span", "dg-faint", event.layer.toUpperCase()));
    if (event.name !== "note")
        label.append(makeElement("span", "dg-name", event.name));
    label.append(makeElement("span", "dg-gist", event.text || event.gist || ""));
    const element = makeElement("div", `dg-row dg-${entry.group}`,
        makeElement("span", "dg-time", formatElapsed(event.time)),
        makeElement("span", "dg-lanes", drawArrow(event, lanes),
            makeElement("span", "dg-unseen", describeRoute(event))),
        label);
    element.classList.toggle("dg-failed", Boolean(event.failed));
    element.classList.toggle("dg-trouble", entry.group === "state" && /failed|refused/.test(event.name));
    element.classList.toggle("dg-inner", owner !== null);
    if (folded) {
        const fold = makeElement("span", "dg-fold", `${entry.unfolded ? "−" : "+"}${folded}`);
        fold.title = entry.unfolded ? "Fold (←)" : "Unfold what happens before the next row (→)";
        element.append(fold);
    }
    element.setAttribute("role", "option");
    return element;
}

class Diagram {
    /** @param {HTMLElement} element @param {DiagramOptions} options */
    constructor(element, options) {
        this.options = options;
        this.element = element;
        this.story = new Story();
        if (options.groups)
            this.story.groups = new Set(options.groups);
        /** Of the list, before its last change of size. */
        this.height = 0;
        /** @type {string[]} */
        this.lanes = [];
        /** @type {Map<string, HTMLElement>} the rows in the page */
        this.drawn = new Map();
        this.prefix = `dg${Math.random().toString(36).slice(2)}-`;
        this.inspector = createInspector(() => this.closeInspector());
        this.head = makeElement("div", "dg-head");
        this.sheet = makeElement("div", "dg-sheet");
        this.empty = makeElement("p", "dg-empty");
        this.scroller = makeElement("div", "dg-scroller", this.sheet);
        this.scroller.tabIndex = 0;
        this.scroller.setAttribute("role", "listbox");
        this.scroller.setAttribute("aria-label", "Events. Arrow keys move, fold and unfold");
        this.count = makeElement("span", "dg-count");
        this.nextFinding = makeButton("dg-button dg-next", () => this.goToFinding());
        element.classList.add("dg");
        element.replaceChildren(this.makeToolbar(),
            makeElement("div", "dg-ladder", this.head, this.scroller, this.empty), this.inspector.element);
        this.scroller.addEventListener("scroll", () => this.draw());
        this.scroller.addEventListener("click", (click) => this.clicked(click));
        this.scroller.addEventListener("keydown", (press) => this.pressed(press));
        element.addEventListener("keydown", (press) => press.key === "Escape" && this.closeInspector());
        new ResizeObserver(() => {
            this.keepUp(this.isAtEnd());
            this.height = this.scroller.clientHeight;
        }).observe(this.scroller);
        this.refresh();
    }

    makeToolbar() {
        const {groups} = this.story;
        const chips = LAYER_GROUPS.map(({id, title}) => {
            const chip = makeButton(`dg-chip dg-${id}`, () => {
                if (!groups.delete(id))
                    groups.add(id);
                chip.setAttribute("aria-pressed", String(groups.has(id)));
                this.refold();
            }, title);
            chip.setAttribute("aria-pressed", String(groups.has(id)));
            return chip;
        });
        const search = makeElement("input", "dg-search");
        search.type = "search";
        search.placeholder = "Find in all layers";
        search.setAttribute("aria-label", search.placeholder);
        search.addEventListener("input", () => {
            this.story.search = search.value.trim().toLowerCase();
            this.refold();
        });
        return makeElement("div", "dg-toolbar", ...chips, search, this.nextFinding, this.count);
    }

    /** After a change of layers or search, keeps the reader's place. */
    refold() {
        const {story} = this;
        const top = story.rows[Math.floor(this.scroller.scrollTop / DIAGRAM_ROW_HEIGHT)]?.entry.event.id;
        this.refresh();
        if (story.selected)
            this.reveal(true);
        else
            this.scroller.scrollTop = story.rows.findIndex(({entry}) => entry.event.id >= top) * DIAGRAM_ROW_HEIGHT;
    }

    refresh() {
        const {story} = this;
        const parties = new Set();
        let findings = 0;
        story.fold();
        for (const {event} of story.entries) {
            parties.add(event.from).add(event.to);
            findings += Number(event.layer === "finding");
        }
        this.lanes = Object.keys(PARTY_TITLES).filter((party) => parties.has(party));
        this.element.style.setProperty("--lanes", String(this.lanes.length));
        this.head.replaceChildren(makeElement("span", "dg-time", "Time"),
            ...this.lanes.map((party) =>
                makeElement("span", "dg-party", makeElement("span", "", PARTY_TITLES[party]))));
        this.sheet.style.height = `${story.rows.length * DIAGRAM_ROW_HEIGHT}px`;
        this.count.textContent =
            `${story.rows.length.toLocaleString("en")} of ${story.entries.length.toLocaleString("en")} events`;
        this.nextFinding.textContent = `Next finding (${findings})`;
        this.nextFinding.hidden = !findings;
        this.empty.hidden = story.rows.length > 0;
        this.empty.textContent = story.entries.length ? "No event matches. Switch a layer on, or change the search."
            : this.options.emptyText || "No events yet.";
        this.draw();
    }

    /** A row that looks the same stays the same element, or a redraw during a click would swallow the click. */
    draw() {
        const MARGIN = 8;
        const {scroller, sheet, story} = this;
        const first = Math.max(0, Math.floor(scroller.scrollTop / DIAGRAM_ROW_HEIGHT) - MARGIN);
        const count = Math.ceil(scroller.clientHeight / DIAGRAM_ROW_HEIGHT) + 2 * MARGIN;
        const before = this.drawn;
        this.drawn = new Map();
        scroller.removeAttribute("aria-activedescendant");
        story.rows.slice(first, first + count).forEach((row, i) => {
            const {entry} = row;
            const look = [entry.event.id, entry.unfolded, entry.findings?.length, row.folded, !row.owner, this.lanes];
            const element = before.get(look.join()) || drawRow(row, this.lanes);
            before.delete(look.join());
            this.drawn.set(look.join(), element);
            element.id = this.prefix + entry.event.id;
            element.dataset.row = String(first + i);
            element.style.top = `${(first + i) * DIAGRAM_ROW_HEIGHT}px`;
            element.setAttribute("aria-posinset", String(first + i + 1));
            element.setAttribute("aria-setsize", String(story.rows.length));
            element.setAttribute("aria-selected", String(entry === story.selected));
            if (entry === story.selected)
                scroller.setAttribute("aria-activedescendant", element.id);
        });
        before.forEach((element) => element.remove());
        [...this.drawn.values()].forEach((element, i) => {
            if (sheet.children[i] !== element)
                sheet.insertBefore(element, sheet.children[i] || null);
        });
    }

    selectedRow() {
        return this.story.rows.findIndex(({entry}) => entry === this.story.selected);
    }

    /** Scrolls to the selected row.
     * @param {boolean} centre */
    reveal(centre) {
        const {scroller} = this;
        const top = this.selectedRow() * DIAGRAM_ROW_HEIGHT;
        const lowest = top + DIAGRAM_ROW_HEIGHT - scroller.clientHeight;
        scroller.scrollTop = centre ? (top + lowest) / 2 : Math.min(top, Math.max(scroller.scrollTop, lowest));
        this.draw();
    }

    /** @param {StoryEntry} entry @param {boolean} centre */
    choose(entry, centre) {
        const {event} = entry;
        this.story.selected = entry;
        const words = [event.text, event.gist].flatMap((text) => text ? [makeElement("p", "", text)] : []);
        const findings = (entry.findings || []).map(({name, text}) =>
            makeElement("p", "dg-warning", makeElement("strong", "", `Finding ${name}: `), text || ""));
        const facts = [...event.from === "lab" ? [] : [describeRoute(event), event.layer], formatElapsed(event.time)];
        if (event.size)
            facts.push(`${event.size} bytes`);
        const title = event.name !== "note" ? event.name : event.failed ? "Failure" : "Note";
        this.inspector.show(title, facts.join(" · "), [...words, ...findings],
            event.size ? () => this.options.loadDetail(event.id) : null);
        if (this.selectedRow() < 0)
            this.refresh();
        this.reveal(centre);
    }

    closeInspector() {
        if (this.inspector.element.contains(document.activeElement))
            this.scroller.focus();
        this.inspector.hide();
    }

    goToFinding() {
        const {entries, selected} = this.story;
        const at = selected ? entries.indexOf(selected) : -1;
        const marked = new Set(entries.flatMap((entry) => entry.findings || []));
        const isStop = (/** @type {StoryEntry} */ entry) =>
            entry.findings || (entry.group === "finding" && !marked.has(entry.event));
        const next = entries.slice(at + 1).find(isStop) || entries.find(isStop);
        if (next)
            this.choose(next, true);
    }

    /** @param {StoryRow} row @param {boolean} unfolded */
    setUnfolded(row, unfolded) {
        row.entry.unfolded = unfolded;
        if (this.story.rows[this.selectedRow()]?.owner === row)
            this.choose(row.entry, false);
        this.refresh();
    }

    /** @param {MouseEvent} click */
    clicked({target}) {
        const element = target instanceof HTMLElement ? target.closest(".dg-row") : null;
        if (!(element instanceof HTMLElement && target instanceof HTMLElement))
            return;
        const row = this.story.rows[Number(element.dataset.row)];
        if (target.matches(".dg-fold"))
            this.setUnfolded(row, !row.entry.unfolded);
        else
            this.choose(row.entry, false);
    }

    /** @param {KeyboardEvent} press */
    pressed(press) {
        const {rows} = this.story;
        const chosen = this.selectedRow();
        const at = chosen < 0 ? Math.ceil(this.scroller.scrollTop / DIAGRAM_ROW_HEIGHT) : chosen;
        const step = Number(chosen >= 0);
        const page = Math.floor(this.scroller.clientHeight / DIAGRAM_ROW_HEIGHT);
        /** @type {Record<string, number>} */
        const targets = {ArrowDown: at + step, ArrowUp: at - step, PageDown: at + page, PageUp: at - page, Home: 0,
            End: rows.length, Enter: at};
        if (!rows.length || press.altKey || press.ctrlKey || press.metaKey)
            return;
        if (press.key in targets)
            this.choose(rows[Math.max(0, Math.min(targets[press.key], rows.length - 1))].entry, false);
        else if (chosen >= 0 && (press.key === "ArrowRight" || press.key === "ArrowLeft"))
            this.setUnfolded(rows[at].owner || rows[at], press.key === "ArrowRight");
        else
            return;
        press.preventDefault();
    }

    /** Also if it was, and has only just become smaller. */
    isAtEnd() {
        const {scrollTop, clientHeight, scrollHeight} = this.scroller;
        return scrollTop + Math.max(clientHeight, this.height) >= scrollHeight - DIAGRAM_ROW_HEIGHT;
    }

    /** @param {boolean} wasAtEnd */
    keepUp(wasAtEnd) {
        if (wasAtEnd && this.options.follow !== false && this.inspector.element.hidden)
            this.scroller.scrollTop = this.scroller.scrollHeight;
        this.draw();
    }

    /** @param {TraceEvent[]} events in order, with rising ids */
    append(events) {
        const {story} = this;
        const atEnd = this.isAtEnd();
        events.forEach((event) => story.add(event));
        const excess = story.entries.length - (this.options.limit || Infinity);
        if (excess > 0)
            story.entries.splice(0, excess);
        this.refresh();
        this.keepUp(atEnd);
    }

    clear() {
        this.story.entries = [];
        this.story.selected = null;
        this.inspector.hide();
        this.refresh();
    }

    /** Shows that event and its detail, even if its layer is folded.
     * @param {number} id */
    select(id) {
        const entry = this.story.entries.find(({event}) => event.id === id);
        if (entry)
            this.choose(entry, true);
    }
}

/**
 * @typedef {object} DiagramOptions
 * @property {(id: number) => Promise<MessageDetail>|MessageDetail} loadDetail an error's message is shown
 * @property {string} [emptyText]
 * @property {string[]} [groups] of LAYER_GROUPS: those that are shown at first
 * @property {number} [limit] the most events to keep; the oldest go
 * @property {boolean} [follow] false: do not scroll along with new events
 */

/** Fills `element`, which must have a height of its own.
 * @param {HTMLElement} element
 * @param {DiagramOptions} options */
function createDiagram(element, options) {
    return new Diagram(element, options);
}
