/* The events of a diagram, and which of them are in view. Nothing here touches the page. */
"use strict";
/* exported Story, LAYER_GROUPS, PARTY_TITLES */

/**
 * As lab/report/event_json.h writes it. `failed` marks where a case went wrong.
 * @typedef {{id: number, time: number, from: string, to: string, layer: string, name: string, size: number,
 *     text?: string, gist?: string, failed?: boolean}} TraceEvent
 * @typedef {{event: TraceEvent, group: string, findings: TraceEvent[]|null, unfolded: boolean}} StoryEntry
 * A row has `folded` entries after it that its layers or the search hide, unless it is unfolded.
 * @typedef {{entry: StoryEntry, folded: number, owner: StoryRow|null}} StoryRow
 */

/** @type {Record<string, string>} in the order of the lanes */
const PARTY_TITLES = {euicc: "eUICC", ipa: "IPA", modem: "Modem", dns: "DNS", eim: "eIM", smdp: "SM-DP+",
    smds: "SM-DS"};

const LAYER_GROUPS = [
    {id: "esipa", title: "ESipa, ES9+", layers: ["esipa", "es9"]},
    {id: "es10", title: "ES10", layers: ["es10"]},
    {id: "state", title: "State", layers: ["state"]},
    {id: "transport", title: "HTTP, TLS, DNS", layers: ["http", "coap", "tls", "dns"]},
    {id: "bip", title: "BIP, toolkit", layers: ["toolkit", "network"]},
    {id: "apdu", title: "APDU", layers: ["apdu"]},
];

class Story {
    constructor() {
        /** @type {StoryEntry[]} */
        this.entries = [];
        /** @type {StoryRow[]} */
        this.rows = [];
        this.groups = new Set(["esipa", "es10", "state"]);
        this.search = "";
        /** @type {StoryEntry|null} it stays in view whatever is folded */
        this.selected = null;
    }

    /** @param {TraceEvent} event */
    add(event) {
        const group = LAYER_GROUPS.find(({layers}) => layers.includes(event.layer))?.id || event.layer;
        const subject = event.layer === "finding" ? this.subjectOf(event) : null;
        if (subject)
            subject.findings = [...subject.findings || [], event];
        this.entries.push({event, group: event.from === "lab" && group === "state" ? "lab" : group, findings: null,
            unfolded: false});
    }

    /** The message that a finding is about: the last that its witness received from the culprit, or else from
     * anyone, at the highest layer at which that was traced.
     * @param {TraceEvent} finding */
    subjectOf(finding) {
        const REACH = 500;
        const RANKS = ["es10", "esipa", "es9", "toolkit", "http", "coap", "apdu"];
        const recent = this.entries.slice(-REACH).reverse().filter(({event}) => RANKS.includes(event.layer));
        const rank = (/** @type {StoryEntry} */ entry) => RANKS.indexOf(entry.event.layer);
        const received = recent.filter(({event}) => event.to === finding.from);
        let best = received.find(({event}) => event.from === finding.to) || received[0];
        /* An IPA traces the layers of what it receives from the bottom up, so the last is the highest. */
        if (!best || finding.from === "ipa")
            return best || null;
        const sender = best.event.from;
        for (const entry of recent.slice(recent.indexOf(best))) {
            if (entry.event.from === finding.from && entry.event.to === sender)
                break;
            if (entry.event.from === sender && entry.event.to === finding.from && rank(entry) < rank(best))
                best = entry;
        }
        return best;
    }

    /** @param {StoryEntry} entry */
    shows(entry) {
        const {event, group} = entry;
        if (event.failed)
            return true;
        if (this.search)
            return `${event.name} ${event.text || ""} ${event.gist || ""}`.toLowerCase().includes(this.search);
        return this.groups.has(group) || group === "finding" || group === "lab" || entry.findings !== null;
    }

    /** Makes `rows` afresh. */
    fold() {
        /** @type {StoryRow|null} */
        let owner = null;
        this.rows = [];
        for (const entry of this.entries) {
            const unfolded = owner !== null && owner.entry.unfolded;
            if (this.shows(entry) || (entry === this.selected && !unfolded)) {
                owner = {entry, folded: 0, owner: null};
                this.rows.push(owner);
            } else if (owner) {
                owner.folded++;
                if (owner.entry.unfolded)
                    this.rows.push({entry, folded: 0, owner});
            }
        }
    }
}
