// The URL holds all that is needed to show the same page again.

import { toQuery } from "./api.js";

export const current = () => Object.fromEntries(new URLSearchParams(location.search));

export const linkTo = (state) => `/?${toQuery(state)}`.replace(/\?$/, "");

export const rowOf = (row) => ({ table: row.table, key: JSON.stringify(row.key) });

export const identity = (row) => JSON.stringify([row.table, row.key]);

export const linkToRow = (row) => linkTo({ view: "row", ...rowOf(row) });

// What decides a ranking, as the API takes it.
export const searchOf = ({ q, prefix, match, ranking, in: table }) => ({ q, prefix, match, ranking, in: table });

export function remember(changes) {
  history.replaceState(history.state, "", linkTo({ ...current(), ...changes }));
}

export function go(url, { replace = false } = {}) {
  history[replace ? "replaceState" : "pushState"](null, "", url);
  dispatchEvent(new Event("moved"));
}
