// One row: its fields, the rows that it is linked to, and those that are most related to it.

import { linkTo, linkToRow } from "./address.js";
import { get } from "./api.js";
import { announce, html, note, problem, settle } from "./dom.js";
import { keyOf } from "./hits.js";

const AT_FIRST = 5;
const MORE = 20;
const TABLES_AT_ONCE = 6; // each is one more walk

const rowLink = (row) => html("a", { href: linkToRow(row), dir: "auto" }, row.label);

export async function rowView({ table, key }, _schema, signal) {
  const row = await get("row", { table, key }, signal);
  const linked = (step) => async (offset, k) => (await get("linked", { table, key, step, offset, k }, signal)).rows;
  const related = (near) => async (offset, k) => (await get("related", { table, key, in: near, offset, k }, signal)).hits;
  // The one row that a column refers to is shown beside that column.
  const referenceOf = ({ name }) => row.links.find(({ step, count }) => count === 1 && step.replace(/@[^:]*$/, "") === `${row.table}.${name}`);
  const references = row.fields.map(referenceOf);
  const [referred, cards] = await Promise.all([
    Promise.all(references.map((link) => (link ? linked(link.step)(0, 1) : []))),
    Promise.all(row.links.filter((link) => !references.includes(link)).map(({ step, table: far, count }) =>
      rowsCard([far, html("span", { class: "count" }, count.toLocaleString("en"))], step.replace(/:back$/, ", backward"), linked(step)))),
  ]);
  document.title = `${row.label} · tuplerank`;
  announce(row.label);
  const field = ({ name, value }, index) => [html("dt", {}, name),
    html("dd", { class: value === null && "null", dir: "auto" }, value ?? "null", referred[index].map((each) => [" → ", rowLink(each)]))];
  return [
    html("p", { class: "facts" }, html("a", { class: "tag", href: linkTo({ view: "schema", table: row.table }) }, row.table), keyOf(row)),
    html("h1", { dir: "auto" }, row.label),
    row.fields.length > 0 && html("dl", { class: "fields card" }, row.fields.map(field)),
    cards.some(Boolean) && html("section", { "aria-label": "Linked rows" }, html("h2", {}, "Linked rows"), html("div", { class: "related" }, cards)),
    html("section", { "aria-label": "Related rows" }, html("h2", {}, "Related rows"), row.near.length
      ? [note("In each table, these are the rows that a walk from this one reaches most. They may be several links away."),
        relatedCards(row.near.map((near) => () => rowsCard(near, null, related(near))))]
      : note("No other row is linked to this one.")),
  ];
}

function relatedCards(makers) {
  const cards = html("div", { class: "related" });
  settle(cards, Promise.all(makers.slice(0, TABLES_AT_ONCE).map((make) => make())));
  const more = html("button", { type: "button", onclick: showMore }, "More tables");
  function showMore() {
    const [next, button] = relatedCards(makers.slice(TABLES_AT_ONCE));
    more.parentElement.replaceWith(next, button || "");
    Object.assign(next, { tabIndex: -1 }).focus();
  }
  return [cards, makers.length > TABLES_AT_ONCE && html("div", { class: "buttons" }, more)];
}

// `read` takes an offset and a count. There is no card if it gives nothing.
async function rowsCard(heading, about, read) {
  const list = html("ol");
  const more = html("button", { type: "button" }, "More");
  async function extend(count) {
    const offset = list.children.length;
    const rows = await read(offset, count + 1);
    const items = rows.slice(0, count).map((row) => html("li", {}, rowLink(row)));
    if (offset === list.children.length) list.append(...items);
    more.hidden = rows.length <= count;
    return items;
  }
  more.addEventListener("click", () =>
    extend(MORE).then((items) => items[0]?.firstChild.focus(), (error) => more.replaceWith(problem(error))));
  const card = (...content) => html("section", { class: "card" }, html("h3", {}, heading), about && html("span", { class: "reason" }, about), content);
  return extend(AT_FIRST).then((items) => items.length > 0 && card(list, more), (error) => card(problem(error)));
}
