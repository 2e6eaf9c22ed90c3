/* What the pages build their elements with. Strings only ever become text nodes. */
"use strict";
/* exported makeElement, makeButton */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string} className
 * @param {...(Node|string)} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function makeElement(tag, className, ...children) {
    const element = document.createElement(tag);
    if (className)
        element.className = className;
    element.append(...children);
    return element;
}

/**
 * @param {string} className
 * @param {() => void} action
 * @param {...(Node|string)} children
 */
function makeButton(className, action, ...children) {
    const button = makeElement("button", className, ...children);
    button.type = "button";
    button.addEventListener("click", action);
    return button;
}
