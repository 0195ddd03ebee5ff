// How the database was understood.

import { linkTo } from "./address.js";
import { diagram } from "./diagram.js";
import { counted, html, note, table, tag, withCode } from "./dom.js";

const MOST_DRAWN = 30; // tables; beyond that, the picture shows one table and those around it

const linkToTable = (name) => linkTo({ view: "schema", table: name });
const tableLink = (name) => html("a", { href: linkToTable(name) }, name);
const section = (heading, ...content) => html("section", {}, html("h2", {}, heading), content);

export function schemaView(state, schema) {
  const chosen = schema.tables.find((each) => each.name === state.table);
  const relations = schema.relations.filter((each) => each.kind !== "returning");
  const listed = (heading, about, headings, rows, none) =>
    section(heading, rows.length ? [note(about), html("div", { class: "card" }, table(headings, rows))] : note(none));
  return [
    html("h1", {}, "Schema"),
    picture(schema, relations, chosen),
    chosen && details(chosen, schema, relations),
    listed("Tables", "An entity's rows are results. A relation table only links others, a detail lends its words to its owner, and bookkeeping is left out.",
      ["Table", "Role", "Rows", "Searched columns"],
      schema.tables.map((each) => [tableLink(each.name), tag(each.role), each.rows.toLocaleString("en"), each.text.join(", ")]),
      "The database has no table that can be searched."),
    listed("Inferred links", "The database does not declare these. Their names and values show them.", ["From", "To", "Reason"],
      schema.inferred.map((each) => [html("code", {}, each.from), html("code", {}, each.to), each.reason]),
      "No link had to be inferred."),
    listed("Withheld", "These are not searched, and no secret in them is shown.", ["Table or column", "Reason"],
      schema.skipped.map((each) => [html("code", {}, each.name), withCode(each.reason)]), "Nothing is withheld."),
  ];
}

function picture(schema, relations, chosen) {
  const linksOf = (name) => relations.filter((each) => each.from === name || each.to === name);
  let tables = schema.tables.filter((each) => each.role !== "relation" || linksOf(each.name).length);
  if (!tables.length) return null;
  let centre = null;
  if (tables.length > MOST_DRAWN) {
    const byLinks = tables.toSorted((a, b) => linksOf(b.name).length - linksOf(a.name).length);
    centre = tables.includes(chosen) ? chosen : byLinks[0];
    const near = new Set(linksOf(centre.name).flatMap((each) => [each.from, each.to]));
    tables = [centre, ...byLinks.filter((each) => each !== centre && near.has(each.name))].slice(0, MOST_DRAWN);
  }
  const names = new Set(tables.map((each) => each.name));
  const drawn = (centre ? linksOf(centre.name) : relations).filter((each) => names.has(each.from) && names.has(each.to));
  const columns = centre ? columnsAround(centre.name, names, drawn) : columnsByReference(names, drawn);
  const isInferred = ({ name }) => schema.inferred.some((each) => each.name === name || each.from.startsWith(`${name.split("@")[0]}.`));
  const nodes = tables.map(({ name, role, rows }) => ({
    id: name, column: columns.get(name), title: name, subtitle: `${role} · ${counted(rows, "row")}`,
    href: linkToTable(name), place: `table ${name}`, kind: name === (chosen ?? centre)?.name ? "chosen" : role,
  }));
  const edges = drawn.map((each) => ({
    from: each.from, to: each.to, title: `${each.name}, ${counted(each.links, "link")}`,
    kind: `${isInferred(each) ? "inferred" : ""} ${[each.from, each.to].includes(chosen?.name) ? "chosen" : ""}`,
  }));
  return [
    note("An arrow points to the table that is referred to, or is a relation table between two others. A dashed one is inferred. Choose a table to see what was decided about it. ",
      centre && `The picture shows only the tables around ${centre.name}.`),
    html("div", { class: "card" }, diagram("The tables and their links", nodes, edges)),
  ];
}

// A table stands to the left of those that it refers to, except where they form a ring.
function columnsByReference(names, relations) {
  const columns = new Map();
  function visit(name) {
    if (!columns.has(name)) {
      columns.set(name, 1);
      const referred = relations.filter((each) => each.from === name && each.to !== name);
      columns.set(name, Math.min(1, ...referred.map((each) => visit(each.to))) - 1);
    }
    return columns.get(name);
  }
  names.forEach(visit);
  for (const name of names) {
    const referring = relations.filter((each) => each.to === name && each.from !== name);
    const isLeaf = !relations.some((each) => each.from === name && each.to !== name);
    if (isLeaf && referring.length) columns.set(name, Math.max(...referring.map((each) => columns.get(each.from))) + 1);
  }
  return columns;
}

// Those that refer to it come before it and the others after, as far as that keeps the two sides level.
function columnsAround(centre, names, relations) {
  const refers = (name) => relations.some((each) => each.from === name);
  const others = [...names].filter((name) => name !== centre).sort((a, b) => refers(b) - refers(a));
  const before = Math.min(others.filter(refers).length, Math.max(Math.ceil(others.length / 2), 8));
  return new Map([[centre, 0], ...others.map((name, index) => [name, index < before ? -1 : 1])]);
}

function details({ name, role, key, label, text_weights: weights }, schema, relations) {
  const reasons = schema.reasons[name] ?? {};
  const decided = { role, key: key.join(", "), label: label.join(", "), text: Object.keys(weights).join(", ") };
  const facts = Object.entries(decided).filter(([about, value]) => value || reasons[about]).map(([about, value]) =>
    [html("dt", {}, about), html("dd", {}, value, reasons[about] && html("span", { class: "reason" }, reasons[about]))]);
  const own = relations.filter((each) => [each.name, each.from, each.to].includes(name));
  const heading = html("span", { tabindex: -1, "data-wanted": true }, name);
  return section(heading, html("dl", { class: "fields card" }, facts), own.length > 0 && html("div", { class: "card" },
    table(["Relation", "From", "To", "Links"], own.map((each) =>
      [each.name, tableLink(each.from), tableLink(each.to), each.links.toLocaleString("en")]))));
}
