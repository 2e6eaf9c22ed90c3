/* The list of devices, searched and paged by the server. */
"use strict";
/* global makeElement, api, byId, field, patch, pill, emptyNote, shortEid, lastPollText, profilesOf, profileTitle,
   troubleOf, refresh, select */
/* exported fleet */

const fleet = {
    PAGE: 20,
    /** The cursor of each page up to the one in view. */
    cursors: [""],
    next: "",

    start() {
        field("search").oninput = () => this.turn([""]);
        byId("previous").onclick = () => this.turn(this.cursors.slice(0, -1));
        byId("next").onclick = () => this.next && this.turn([...this.cursors, this.next]);
        byId("devices").onkeydown = byId("search").onkeydown = (press) => this.pressed(press);
    },

    /** @param {string[]} cursors */
    turn(cursors) {
        this.cursors = cursors;
        this.next = "";
        byId("devices").scrollTop = 0;
        refresh();
    },

    /** @param {KeyboardEvent} press */
    pressed(press) {
        const stops = [byId("search"), ...byId("devices").querySelectorAll("button")];
        const step = Number(press.key === "ArrowDown") - Number(press.key === "ArrowUp");
        if (!step)
            return;
        stops[stops.findIndex((stop) => stop === press.target) + step]?.focus();
        press.preventDefault();
    },

    /** As people paste it: grouped, or shortened as it is shown here. */
    search() {
        return field("search").value.replace(/[\s.…-]/g, "");
    },

    /** @returns {Promise<{items: Device[], next?: string}>} */
    async load() {
        if (!/^\d{0,32}$/.test(this.search()))
            return {items: []};
        return api.get("devices", {search: this.search(), simulation: true, limit: this.PAGE,
            cursor: this.cursors[this.cursors.length - 1]});
    },

    /** @param {string} eid @param {string} selected @param {...(Node|string)} children */
    entry(eid, selected, ...children) {
        const button = makeElement("button", "device", ...children);
        button.dataset.key = eid || "all";
        button.title = eid;
        button.setAttribute("aria-current", String(eid === selected));
        button.onclick = () => select(eid);
        return button;
    },

    /** @param {Device} device @param {string} selected @param {number} now */
    deviceEntry(device, selected, now) {
        const profiles = profilesOf(device);
        const enabled = profiles.find(({profileState}) => profileState === "enabled");
        const trouble = troubleOf(device);
        const count = `${profiles.length} profile${profiles.length === 1 ? "" : "s"}`;
        const holds = enabled ? `${profileTitle(enabled)} · ${count}` : `${count}, none enabled`;
        return this.entry(device.eid, selected,
            makeElement("span", "line", makeElement("strong", "eid", shortEid(device.eid)),
                ...device.openOperations ? [pill(`${device.openOperations} queued`, "busy")] : []),
            makeElement("span", "clipped", profiles.length ? holds : "No profile known"),
            makeElement("span", "line", makeElement("span", "hint clipped", lastPollText(device, now)),
                ...trouble ? [pill(trouble, "bad")] : []));
    },

    emptyList() {
        if (this.search())
            return emptyNote(/^\d+$/.test(this.search()) ? "No EID has these digits." : "An EID has only digits.");
        return emptyNote(makeElement("strong", "", "No devices yet."), "Simulate some with ",
            makeElement("code", "", "eimlab serve --devices 3"), " or register one with ",
            makeElement("code", "", "eimlab devices add EID"));
    },

    /** @param {{items: Device[], next?: string}} page @param {string} selected @param {number} now */
    draw({items, next}, selected, now) {
        this.next = next || "";
        patch(byId("devices"), [this.entry("", selected, makeElement("strong", "", "All devices")),
            ...items.length ? items.map((device) => this.deviceEntry(device, selected, now)) : [this.emptyList()]]);
        byId("pager").hidden = !next && this.cursors.length === 1;
        field("previous").disabled = this.cursors.length === 1;
        field("next").disabled = !next;
        byId("page").textContent = `Page ${this.cursors.length}`;
    },
};
