// One hit, with its matches highlighted.

import { identity, linkToRow } from "./address.js";
import { html, tag } from "./dom.js";

const ESCAPES = { "&amp;": "&", "&lt;": "<", "&gt;": ">", "&quot;": '"', "&#x27;": "'" };
const SEPARATOR = " · ";

// A snippet is escaped HTML with <mark> alone. Every second part is a match.
const partsOf = (snippet) => snippet.split(/<\/?mark>/).map((part) => part.replace(/&[#\w]+;/g, (e) => ESCAPES[e] ?? e));
const marked = (parts) => parts.map((part, index) => (index % 2 ? html("mark", {}, part) : part));

// A field that the label shows already lends it its highlights, and is not repeated.
function labelAndRest({ label, snippet }) {
  const fields = snippet.includes("<mark>") ? snippet.split(SEPARATOR).map(partsOf) : [];
  const shown = [];
  const rest = [];
  let left = label;
  for (const parts of fields) {
    const text = parts.join("");
    const place = left.indexOf(text);
    if (place >= 0) {
      shown.push(left.slice(0, place), marked(parts));
      left = left.slice(place + text.length);
    } else if (!label.includes(text)) {
      rest.push(rest.length > 0 && SEPARATOR, marked(parts));
    }
  }
  return [[shown, left], rest];
}

export function keyOf(row) {
  const text = Object.entries(row.short_key ?? row.key).filter(([, value]) => value !== null).map((pair) => pair.join(" ")).join(", ");
  return html("span", { class: "key", title: text }, text);
}

export function hitItem(hit, { actions = [], below, isBrief = false } = {}) {
  const [label, rest] = labelAndRest(hit);
  return html("li", { class: "hit" },
    html("span", { class: "rank" }, hit.rank),
    html("div", { class: "what" },
      html("a", { class: "label", href: linkToRow(hit), dir: "auto", "data-hit": identity(hit) }, label),
      !isBrief && rest.length > 0 && html("p", { class: "snippet", dir: "auto" }, rest),
      html("p", { class: "facts" }, tag(hit.table), keyOf(hit),
        !isBrief && html("span", {}, `score ${hit.score.toPrecision(3)}`))),
    html("div", { class: "actions" }, actions),
    below);
}
