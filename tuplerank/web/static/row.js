// One row: its fields, and the rows that are most related to it.

import { linkTo, linkToRow } from "./address.js";
import { get } from "./api.js";
import { announce, html, note, problem, settle } from "./dom.js";
import { keyText } from "./hits.js";

const AT_FIRST = 5;
const MORE = 20;

export async function rowView({ table, key }, _schema, signal) {
  const row = await get("row", { table, key }, signal);
  document.title = `${row.label} · tuplerank`;
  announce(row.label);
  const related = html("div", { class: "related" });
  settle(related, Promise.all(row.near.map((near) => relatedIn({ table, key, in: near }, signal)))
    .then((cards) => (cards.some(Boolean) ? cards : note("No other row is linked to this one."))));
  const field = ({ name, value }) =>
    [html("dt", {}, name), html("dd", { class: value === null && "null", dir: "auto" }, value ?? "null")];
  return [
    html("p", { class: "facts" },
      html("a", { class: "tag", href: linkTo({ view: "schema", table: row.table }) }, row.table),
      html("span", { class: "key" }, keyText(row))),
    html("h1", { dir: "auto" }, row.label),
    row.fields.length > 0 && html("dl", { class: "fields card" }, row.fields.map(field)),
    html("h2", {}, "Related rows"),
    related,
  ];
}

async function relatedIn(asked, signal) {
  const list = html("ol");
  const more = html("button", { type: "button", "aria-label": `More of ${asked.in}` }, "More");
  async function extend(count) {
    const offset = list.children.length;
    const { hits } = await get("related", { ...asked, offset, k: count + 1 }, signal);
    const items = hits.slice(0, count).map((hit) => html("li", {}, html("a", { href: linkToRow(hit), dir: "auto" }, hit.label)));
    if (offset === list.children.length) list.append(...items);
    more.hidden = hits.length <= count;
    return items;
  }
  more.addEventListener("click", () =>
    extend(MORE).then((items) => items[0]?.firstChild.focus(), (error) => more.replaceWith(problem(error))));
  const card = (...content) => html("section", { class: "card" }, html("h3", {}, asked.in), content);
  return extend(AT_FIRST).then((items) => items.length > 0 && card(list, more), (error) => card(problem(error)));
}
