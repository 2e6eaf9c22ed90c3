/* One message: its decoded tree beside its bytes. lab/report/event_json.h makes what it shows. */
"use strict";
/* global makeElement, makeButton */
/* exported createInspector */

/**
 * @typedef {{name: string, offset: number, length: number, value?: string, children?: MessageField[]}} MessageField
 * @typedef {{hex: string, tree: MessageField[], notes: string[]}} MessageDetail
 */

/** The bytes, sixteen to a line, as three columns of text, so that a long message is still few nodes.
 * @param {string} hex
 * @param {(offset: number) => void} pick called with the byte that was clicked */
function createHexView(hex, pick) {
    const LINE = 16;
    const pairs = hex.match(/../g) || [];
    const ending = (/** @type {number} */ i, /** @type {string} */ gap) => i % LINE === LINE - 1 ? "\n" : gap;
    const digits = pairs.map((pair, i) => pair + ending(i, " "));
    const letters = pairs.map((pair, i) => {
        const code = parseInt(pair, 16);
        return (code >= 32 && code < 127 ? String.fromCharCode(code) : "·") + ending(i, "");
    });
    const offsets = Array.from({length: Math.ceil(pairs.length / LINE)},
        (_, line) => (line * LINE).toString(16).toUpperCase().padStart(4, "0"));
    const bytes = makeElement("pre", "dg-bytes");
    const text = makeElement("pre", "dg-letters");
    const element = makeElement("div", "dg-hex", makeElement("pre", "dg-offsets", offsets.join("\n")), bytes, text);
    element.tabIndex = 0;
    element.setAttribute("role", "group");
    element.setAttribute("aria-label", "Bytes");
    bytes.addEventListener("click", (click) => {
        const box = bytes.getBoundingClientRect();
        const line = Math.floor((click.clientY - box.top) / box.height * offsets.length);
        if (String(getSelection()) === "")
            pick(line * LINE + Math.floor((click.clientX - box.left) / box.width * LINE));
    });

    /** @param {number} start @param {number} length */
    function highlight(start, length) {
        const fill = (/** @type {HTMLElement} */ column, /** @type {string[]} */ cells) => {
            const chosen = cells.slice(start, start + length).join("");
            const shown = column === bytes ? chosen.trimEnd() : chosen;
            const mark = makeElement("mark", "", shown);
            column.replaceChildren(cells.slice(0, start).join(""), mark,
                chosen.slice(shown.length) + cells.slice(start + length).join(""));
            return mark;
        };
        fill(text, letters);
        const top = fill(bytes, digits).offsetTop;
        if (top < element.scrollTop || top > element.scrollTop + element.clientHeight - 40)
            element.scrollTop = top - 24;
    }

    highlight(0, 0);
    return {element, highlight};
}

/** @param {MessageField[]} fields
 * @param {(field: MessageField) => void} chosen */
function createFieldTree(fields, chosen) {
    /** @typedef {{field: MessageField, row: HTMLElement, parent: Item|null, open: boolean}} Item */
    /** @type {Item[]} */
    const items = [];
    /** @type {Item|null} */
    let current = null;
    const element = makeElement("div", "dg-tree");
    element.setAttribute("role", "tree");
    element.setAttribute("aria-label", "Decoded fields");

    /** @param {MessageField} field @param {Item|null} parent @param {number} depth */
    function add(field, parent, depth) {
        const twist = makeElement("span", "dg-twist");
        const row = makeElement("div", "dg-field", twist, makeElement("span", "dg-field-name", field.name),
            makeElement("span", "dg-field-value", field.value || ""));
        const item = {field, row, parent, open: true};
        row.setAttribute("role", "treeitem");
        row.setAttribute("aria-level", String(depth + 1));
        row.style.setProperty("--depth", String(depth));
        row.tabIndex = items.length ? -1 : 0;
        row.title = `offset ${field.offset}, ${field.length} byte${field.length === 1 ? "" : "s"}`;
        row.addEventListener("focus", () => choose(item));
        row.addEventListener("click", (click) => {
            choose(item);
            if (click.target === twist)
                setOpen(item, !item.open);
        });
        if (field.children?.length)
            row.setAttribute("aria-expanded", "true");
        items.push(item);
        element.append(row);
        field.children?.forEach((child) => add(child, item, depth + 1));
    }

    /** @param {Item} item @param {boolean} open */
    function setOpen(item, open) {
        if (!item.field.children?.length)
            return;
        item.open = open;
        item.row.setAttribute("aria-expanded", String(open));
        for (const {row, parent} of items)
            row.hidden = parent !== null && (!parent.open || parent.row.hidden);
    }

    /** @param {Item} item */
    function choose(item) {
        const before = current || items[0];
        before.row.tabIndex = -1;
        before.row.removeAttribute("aria-selected");
        current = item;
        item.row.tabIndex = 0;
        item.row.setAttribute("aria-selected", "true");
        chosen(item.field);
    }

    element.addEventListener("keydown", (press) => {
        if (!current)
            return;
        const shown = items.filter((item) => !item.row.hidden);
        const at = shown.indexOf(current);
        const branch = Boolean(current.field.children?.length);
        /** @type {Record<string, Item|null|undefined>} */
        const targets = {ArrowDown: shown[at + 1], ArrowUp: shown[at - 1], Home: shown[0],
            End: shown[shown.length - 1], ArrowLeft: current.parent, ArrowRight: branch ? shown[at + 1] : null};
        if (!(press.key in targets))
            return;
        press.preventDefault();
        if (branch && press.key === (current.open ? "ArrowLeft" : "ArrowRight"))
            setOpen(current, !current.open);
        else
            targets[press.key]?.row.focus();
    });

    /** Goes to the innermost field that holds the byte.
     * @param {number} offset */
    function pick(offset) {
        items.filter(({field, row}) => !row.hidden && offset >= field.offset && offset < field.offset + field.length)
            .pop()?.row.focus();
    }

    fields.forEach((field) => add(field, null, 0));
    return {element, pick};
}

/** @param {() => void} close */
function createInspector(close) {
    const heading = makeElement("div", "dg-heading");
    const remarks = makeElement("div", "dg-remarks");
    const panes = makeElement("div", "dg-panes");
    const element = makeElement("section", "dg-inspector",
        makeElement("div", "dg-inspector-bar", heading, makeButton("dg-button", close, "Close")), remarks, panes);
    element.setAttribute("aria-label", "The selected event");
    element.hidden = true;
    let turn = 0;

    /** @param {MessageDetail} detail */
    function showDetail(detail) {
        const tree = createFieldTree(detail.tree, (field) => hex.highlight(field.offset, field.length));
        const hex = createHexView(detail.hex, tree.pick);
        remarks.append(...detail.notes.map((note) => makeElement("p", "dg-warning", note)));
        panes.replaceChildren(...detail.tree.length ? [tree.element] : [], hex.element);
    }

    /**
     * @param {string} title
     * @param {string} subtitle
     * @param {HTMLElement[]} paragraphs
     * @param {(() => Promise<MessageDetail>|MessageDetail)|null} load null if the event has no bytes
     */
    async function show(title, subtitle, paragraphs, load) {
        const mine = ++turn;
        element.hidden = false;
        element.classList.toggle("dg-brief", !load);
        heading.replaceChildren(makeElement("strong", "", title), makeElement("span", "dg-faint", subtitle));
        remarks.replaceChildren(...paragraphs);
        panes.replaceChildren();
        try {
            const detail = load && await load();
            if (detail && mine === turn)
                showDetail(detail);
        } catch (error) {
            if (mine === turn)
                panes.append(makeElement("p", "dg-empty", error instanceof Error ? error.message : String(error)));
        }
    }

    function hide() {
        turn++;
        element.hidden = true;
    }

    return {element, show, hide};
}
