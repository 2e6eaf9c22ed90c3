/* The diagram, fed with the server's latest events, and the capture. */
"use strict";
/* global makeElement, createDiagram, api, byId, field, attempt, shortEid, refresh */
/* exported live */

const live = {
    /** How many pages of events are fetched at a time for one device; for all it is one. */
    PAGES: 5,
    /** What a whole fleet is shown with, once it fills more than a page. */
    UPPER_LAYERS: "esipa,es9,es10,state,finding,tls,dns",
    diagram: createDiagram(byId("diagram"), {
        loadDetail: (id) => api.get(`trace/events/${id}`).then(({detail}) => detail),
        emptyText: "Nothing yet. Download or enable a profile, or tick “Show empty polls”.",
        groups: ["esipa", "state"],
        limit: 20000,
    }),
    /** The last id that has been asked for. */
    after: 0,
    /** When the server started; its ids start again with it. */
    started: 0,

    /** @param {() => string} selected */
    start(selected) {
        field("idle-polls").onchange = () => this.reset();
        byId("clear").onclick = () => this.diagram.clear();
        byId("enlarge").onclick = () =>
            byId("enlarge").setAttribute("aria-pressed", String(byId("app").classList.toggle("enlarged")));
        byId("capture").onclick = () => attempt(() => this.saveCapture(selected()));
    },

    reset() {
        this.after = 0;
        this.diagram.clear();
        refresh();
    },

    /** @param {string} eid @param {boolean} manyDevices */
    async load(eid, manyDevices) {
        const {startedMs, limit} = await api.get("trace");
        const after = startedMs === this.started ? this.after : 0;
        const query = {eid, after, order: "desc", limit: 1000, idlePolls: field("idle-polls").checked,
            layers: !eid && manyDevices ? this.UPPER_LAYERS : ""};
        const {items, latest, ...first} = await api.get("trace/events", query);
        let {next} = first;
        for (let pages = 1; eid && next && pages < this.PAGES; pages++) {
            const older = await api.get("trace/events", {...query, cursor: next});
            items.push(...older.items);
            next = older.next;
        }
        return {items, next, latest, startedMs, limit};
    },

    /** @param {{items: (TraceEvent & {eid?: string})[], next?: string, latest: number, startedMs: number,
     *     limit: number}} page @param {string} selected */
    draw({items, next, latest, startedMs, limit}, selected) {
        const DAY = 86400000;
        if (startedMs !== this.started)
            this.diagram.clear();
        const events = items.reverse().map((event) => {
            const key = event.text ? "text" : "gist";
            const words = [event.eid && shortEid(event.eid), event[key]].filter(Boolean).join(" · ");
            const whose = selected ? {} : {[key]: words};
            return {...event, ...whose, time: (startedMs + event.time) % DAY};
        });
        if (next)
            events.unshift({id: events[0].id - 0.5, time: events[0].time, from: "lab", to: "lab", layer: "state",
                name: "note", size: 0, text: "Some earlier events are left out"});
        if (events.length)
            this.diagram.append(events);
        field("capture").disabled = !limit;
        this.started = startedMs;
        this.after = latest;
    },

    /** Fetched here, since a link could not carry the token.
     * @param {string} eid */
    async saveCapture(eid) {
        const response = await api.request("GET", `trace/capture${eid && `?eid=${eid}`}`);
        const link = makeElement("a", "");
        link.href = URL.createObjectURL(await response.blob());
        link.download = "eimlab.pcapng";
        link.click();
        setTimeout(() => URL.revokeObjectURL(link.href), 60000);
        return "Saved as eimlab.pcapng. It holds the TLS secrets, so share it with care.";
    },
};
