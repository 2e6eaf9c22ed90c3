/* The operator API, as docs/api.md describes it. The token leaves this file only in the Authorization header. */
"use strict";
/* exported ApiError, api */

/**
 * @typedef {{iccid: string, profileState?: string, profileName?: string, serviceProviderName?: string,
 *     coverage?: boolean}} Profile
 * @typedef {{modem: string, coverage: boolean, service: boolean, rollbackArmed: boolean,
 *     profiles: Profile[]}} Simulation
 * @typedef {{eid: string, associated: boolean, reason?: string, lastPoll?: string, openOperations?: number,
 *     profiles: Profile[], simulation?: Simulation}} Device
 * @typedef {{id: number, eid: string, state: string, order: any, reason?: string}} Operation
 * @typedef {{id: number, state: string, iccid: string, eid?: string, activationCode: string, reason?: string,
 *     metadata: {profileName?: string}}} Order
 */

class ApiError extends Error {
    /** @param {number} status 0 if there was no answer @param {string} message */
    constructor(status, message) {
        super(message);
        this.status = status;
    }
}

const api = {
    /** It lasts as long as the tab. */
    token: sessionStorage.getItem("token") || "",

    /** @param {string} token */
    setToken(token) {
        this.token = token;
        sessionStorage.setItem("token", token);
    },

    /** @param {string} method @param {string} path @param {object} [body] */
    async request(method, path, body) {
        const PATIENCE = 20000;
        if (!/^[!-~]+$/.test(this.token))
            throw new ApiError(401, "a token has only visible ASCII characters");
        const abort = new AbortController();
        const timer = setTimeout(() => abort.abort(), PATIENCE);
        const response = await fetch(`api/v1/${path}`, {
            method,
            headers: {"Authorization": `Bearer ${this.token}`, "Content-Type": "application/json"},
            body: body && JSON.stringify(body),
            signal: abort.signal,
        }).catch(() => {
            throw new ApiError(0, "the server does not answer");
        }).finally(() => clearTimeout(timer));
        if (response.ok)
            return response;
        const problem = await response.json().catch(() => ({}));
        throw new ApiError(response.status, problem.detail || `the server answered ${response.status}`);
    },

    /** @param {string} method @param {string} path @param {object} [body] @returns {Promise<any>} */
    async call(method, path, body) {
        const response = await this.request(method, path, body);
        return response.status === 204 ? null : response.json();
    },

    /** Empty parameters are left out.
     * @param {string} path @param {Record<string, string|number|boolean>} [query] */
    get(path, query = {}) {
        const given = Object.entries(query).map(([key, value]) => [key, `${value}`]).filter(([, value]) => value);
        return this.call("GET", given.length ? `${path}?${new URLSearchParams(given)}` : path);
    },

    /** Null if there is no such thing.
     * @param {string} path @param {Record<string, string|number|boolean>} [query] */
    find(path, query) {
        return this.get(path, query).catch((error) => error.status === 404 ? null : Promise.reject(error));
    },
};
