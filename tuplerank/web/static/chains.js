// Why a row was found: from each word, through the rows that carried its authority, to the hit.

import { identity, linkToRow } from "./address.js";
import { diagram } from "./diagram.js";
import { html, note, percent } from "./dom.js";

const MOST_WORDS = 6; // a pasted paragraph would give a wall of boxes
const LEAST_SHARE = 0.02; // of a word's part; a lighter chain is drawn only if it is the word's best

export function chainsPicture(explanation, hit) {
  const words = explanation.filter((word) => word.chains.length).sort((a, b) => b.share - a.share).slice(0, MOST_WORDS)
    .map((word) => ({ ...word, chains: word.chains.filter((chain, index) => !index || chain.share >= LEAST_SHARE) }));
  if (!words.length) return note("No single chain stands out. The row collects a little from many matches.");
  const nodes = new Map();
  const edges = new Map();
  for (const { word, share, chains } of words) {
    nodes.set(word, { id: word, column: -Infinity, title: word, subtitle: `${percent(share)} of the score`, kind: "word" });
    for (const chain of chains) {
      chain.rows.forEach((row, index) => {
        const id = identity(row);
        const column = Math.min(index + 1 - chain.rows.length, nodes.get(id)?.column ?? 0);
        const kind = id === identity(hit) ? "chosen" : "";
        nodes.set(id, { id, column, title: row.label, subtitle: row.table, href: linkToRow(row), kind });
        const from = index ? identity(chain.rows[index - 1]) : word;
        const width = (edges.get(from + id)?.width ?? 1) + 3 * share * chain.share;
        edges.set(from + id, { from, to: id, width, title: row.relation ?? "is in this row" });
      });
    }
  }
  const lines = words.flatMap(({ word, share, chains }) => chains.map((chain) =>
    html("li", {}, html("span", { class: "share" }, percent(share * chain.share)),
      html("span", {}, html("strong", {}, word), chain.rows.map((row) => [" → ", html("bdi", {}, row.label)])))));
  const picture = diagram("The chains of rows behind this hit", [...nodes.values()], [...edges.values()]);
  requestAnimationFrame(() => picture.scrollTo(picture.scrollWidth, 0)); // where it does not fit, the hit's end shows
  return [picture, html("ul", { class: "chains" }, lines)];
}
