/* What the parts of the console build their elements with. */
"use strict";
/* global makeElement, refresh */
/* exported byId, field, patch, action, toggle, pill, emptyNote, listRow, shortEid, formatSpan, lastPollText, toast,
   attempt, openDialog, confirmFirst, sentence */

/** @param {string} id */
function byId(id) {
    return /** @type {HTMLElement} */ (document.getElementById(id));
}

/** An input or a select.
 * @param {string} id */
function field(id) {
    return /** @type {HTMLInputElement} */ (byId(id));
}

/** Gives `parent` these children, keeping the nodes that it has where it can: the page is drawn anew every second,
 * and focus, selection and a click under way must outlast that. An element is kept only under the same data-key.
 * @param {Element} parent @param {Node[]} children */
function patch(parent, children) {
    children.forEach((wanted, i) => {
        const key = wanted instanceof HTMLElement ? wanted.dataset.key : undefined;
        const rest = [...parent.childNodes].slice(i);
        const present = (key ? rest : rest.slice(0, 1)).find((node) => node.nodeName === wanted.nodeName &&
            (!(node instanceof HTMLElement) || node.dataset.key === key));
        if (!present) {
            parent.insertBefore(wanted, rest[0] || null);
            return;
        }
        rest.slice(0, rest.indexOf(present)).forEach((node) => node.remove());
        if (present instanceof HTMLElement && wanted instanceof HTMLElement)
            patchElement(present, wanted);
        else if (present.nodeValue !== wanted.nodeValue)
            present.nodeValue = wanted.nodeValue;
    });
    [...parent.childNodes].slice(children.length).forEach((node) => node.remove());
}

/** @param {HTMLElement} present @param {HTMLElement} wanted */
function patchElement(present, wanted) {
    for (const name of present.getAttributeNames().filter((other) => !wanted.hasAttribute(other)))
        present.removeAttribute(name);
    for (const {name, value} of wanted.attributes)
        if (present.getAttribute(name) !== value)
            present.setAttribute(name, value);
    present.onclick = wanted.onclick;
    patch(present, [...wanted.childNodes]);
}

/** The API's reasons start in lower case, and have no full stop.
 * @param {string} text */
function sentence(text) {
    return `${text.replace(/^[a-z](?=[a-z]* )/, (letter) => letter.toUpperCase())}.`;
}

let toastTimer = 0;

/** @param {string} text @param {boolean} [bad] */
function toast(text, bad = false) {
    byId("toast").textContent = text;
    byId("toast").classList.toggle("bad", bad);
    clearTimeout(toastTimer);
    toastTimer = window.setTimeout(() => byId("toast").replaceChildren(), bad ? 10000 : 3000);
}

/** Does something for the user, and says what came of it.
 * @param {() => unknown} work may give a text to show */
async function attempt(work) {
    try {
        const outcome = await work();
        if (typeof outcome === "string")
            toast(outcome);
    } catch (error) {
        toast(sentence(/** @type {Error} */ (error).message), true);
    }
    refresh();
}

/** @param {string} text @param {() => unknown} work @param {string} [label] for those who do not see the row */
function action(text, work, label) {
    const button = makeElement("button", "", text);
    button.onclick = () => attempt(work);
    if (label)
        button.setAttribute("aria-label", label);
    return button;
}

/** @param {string} text @param {boolean} on @param {(on: boolean) => unknown} set @param {string} [label] */
function toggle(text, on, set, label) {
    const button = action(text, () => set(!on), label);
    button.className = "toggle";
    button.setAttribute("role", "switch");
    button.setAttribute("aria-checked", String(on));
    return button;
}

/** @param {string} text @param {string} [tone] good, warn, bad or busy */
function pill(text, tone = "") {
    return makeElement("span", `pill ${tone}`, text);
}

/** @param {...(Node|string)} children */
function emptyNote(...children) {
    return makeElement("p", "empty", ...children);
}

/** @param {string} key @param {string} title @param {string} detail @param {...Node} controls */
function listRow(key, title, detail, ...controls) {
    const words = makeElement("div", "words", makeElement("strong", "", title), makeElement("span", "hint", detail));
    const row = makeElement("div", "row", words, ...controls);
    words.title = `${title}\n${detail}`;
    row.dataset.key = key;
    return row;
}

/** @param {string} eid */
function shortEid(eid) {
    return `…${eid.slice(-8)}`;
}

/** In its two largest units.
 * @param {number} milliseconds */
function formatSpan(milliseconds) {
    const seconds = Math.max(0, Math.round(milliseconds / 1000));
    const parts = [[Math.floor(seconds / 86400), "d"], [Math.floor(seconds / 3600) % 24, "h"],
        [Math.floor(seconds / 60) % 60, "min"], [seconds % 60, "s"]];
    const first = parts.findIndex(([count]) => count);
    return first < 0 ? "0 s" : parts.slice(first, first + 2).filter(([count]) => count).flat().join(" ");
}

/** @param {Device} device @param {number} now by the server's clock */
function lastPollText({lastPoll}, now) {
    return lastPoll ? `polled ${formatSpan(now - Date.parse(lastPoll))} ago` : "has not polled yet";
}

/** The dialog stays open, with the reason, if `submit` fails.
 * @param {string} id @param {() => Promise<unknown>} submit */
function openDialog(id, submit) {
    const dialog = /** @type {HTMLDialogElement} */ (byId(id));
    const error = /** @type {HTMLElement} */ (dialog.querySelector(".error"));
    let busy = false;
    error.replaceChildren();
    /** @type {HTMLElement} */ (dialog.querySelector("[data-close]")).onclick = () => dialog.close();
    dialog.onsubmit = (event) => {
        event.preventDefault();
        if (busy)
            return;
        busy = true;
        submit().then((outcome) => {
            dialog.close();
            return attempt(() => typeof outcome === "function" ? outcome() : outcome);
        }, (failure) => {
            error.textContent = sentence(failure.message);
            busy = false;
        });
    };
    dialog.showModal();
}

/** @param {string} verb @param {string} what @param {string} warning @param {() => Promise<unknown>} work */
function confirmFirst(verb, what, warning, work) {
    byId("confirm-title").textContent = `${verb} ${what}?`;
    byId("confirm-text").textContent = warning;
    byId("confirm-submit").textContent = verb;
    openDialog("confirm-dialog", work);
}
