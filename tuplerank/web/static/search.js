// The results of a query.

import { current, go, linkTo, remember, rowOf, searchOf } from "./address.js";
import { get } from "./api.js";
import { chainsPicture } from "./chains.js";
import { announce, counted, html, note, replace, settle, withCode } from "./dom.js";
import { hitItem } from "./hits.js";
import { markButton } from "./marks.js";

const PAGE = 10;
let lastFacets = []; // they stand in while the next are counted, so that the results do not jump

export async function searchView(state, schema, signal) {
  if (!state.q?.trim()) return welcome(schema);
  const page = Math.max(parseInt(state.page, 10) || 1, 1);
  const asked = searchOf(state);
  // One more row tells whether there is a next page.
  const found = await get("search", { ...asked, k: PAGE + 1, offset: (page - 1) * PAGE }, signal);
  const hits = found.hits.slice(0, PAGE);
  announce(hits.length ? `${counted(hits.length, "result")} on page ${page}` : "No results");
  return [
    tools(state, signal),
    remarks(found),
    hits.length
      ? html("ol", { class: "hits card", "aria-label": "Results" }, hits.map((hit) => result(hit, state, signal)))
      : html("div", { class: "empty card" }, html("h1", {}, page > 1 ? "No results on this page" : "No results"),
        note(state.match === "all" ? "No row has all the words. Try fewer, or turn off “All words”." : "Try other words.")),
    pager(state, page, found.hits.length > PAGE),
  ];
}

function welcome({ tables, relations }) {
  const searched = tables.filter((each) => each.role !== "bookkeeping" && each.role !== "relation");
  const rows = searched.reduce((sum, each) => sum + each.rows, 0);
  const tips = [
    ["two words", "may be in different rows, if a link joins them"],
    ['"a phrase"', "keeps its words together"],
    ["-word", "leaves out the rows that have it"],
    ["table:word", "looks in one table, or one column"],
  ];
  return html("div", { class: "empty card" },
    html("h1", {}, "Type to search"),
    note(`${counted(rows, "row")} in ${counted(searched.length, "table")}, with ${counted(relations.length, "relation")}.`),
    html("dl", { class: "tips" }, tips.map(([a, b]) => [html("dt", {}, html("code", {}, a)), html("dd", {}, b)])));
}

export function tools(state, signal) {
  const tabs = html("nav", { class: "chips", "aria-label": "Tables", "aria-busy": "true" }, tableChips(state, lastFacets));
  function show(facets) {
    const place = tabs.contains(document.activeElement) && document.activeElement.dataset.place;
    replace(tabs, tableChips(state, (lastFacets = facets))).removeAttribute("aria-busy");
    [...tabs.children].find((each) => each.dataset.place === place)?.focus();
  }
  // The results stand without their counts.
  get("facets", searchOf(state), signal).then(({ facets }) => show(facets), () => signal.aborted || show([]));
  return html("div", { class: "tools" }, tabs, choices(state));
}

function tableChips(state, facets) {
  const chip = (table, count) => html("a", {
    href: linkTo({ ...state, in: table, page: "", why: "", weights: "" }),
    "aria-current": String((state.in ?? "") === table),
    "data-place": `table ${table}`,
    title: count && `${counted(count, "row")} with ${state.match === "all" ? "all" : "any"} of the words`,
  }, table || "All tables", count && html("span", { class: "count" }, count.toLocaleString("en")));
  const isListed = !state.in || facets.some((each) => each.value === state.in);
  return [chip("", null), facets.map((each) => chip(each.value, each.count)), !isListed && chip(state.in, null)];
}

function choices(state) {
  const option = (name, value, text, title) => html("label", { title },
    html("input", {
      type: "checkbox",
      checked: state[name] === value,
      "data-place": name,
      onchange: (event) => go(linkTo({ ...current(), [name]: event.target.checked && value, page: "", why: "" })),
    }), text);
  return html("div", { class: "choices" },
    option("match", "all", "All words", "Only rows that have every word, themselves or in the rows that describe them"),
    option("ranking", "objectrank", "ObjectRank", "Rank by the links alone, with no text score"));
}

export function remarks({ corrections, ignored, stale }) {
  const lines = Object.entries(corrections).map(([typed, used]) =>
    ["Searched for ", html("strong", {}, used), ` instead of “${typed}”.`]);
  if (ignored.length) lines.push(`Nothing matches ${ignored.map((word) => `“${word}”`).join(", ")}.`);
  if (stale) lines.push(withCode(stale));
  return lines.map((line) => html("p", { class: "remark" }, line));
}

function result(hit, state, signal) {
  const below = html("div", { class: "why", hidden: true });
  const button = html("button", { type: "button", "aria-label": `Why: ${hit.label}`, "aria-expanded": "false" }, "Why");
  function open(isOpen) {
    below.hidden = !isOpen;
    button.setAttribute("aria-expanded", isOpen);
    if (!isOpen) return;
    const explained = get("explain", { ...searchOf(state), ...rowOf(hit) }, signal);
    settle(below, explained.then(({ explanation }) => chainsPicture(explanation, hit)));
  }
  button.addEventListener("click", () => {
    open(below.hidden);
    remember({ why: !below.hidden && hit.rank });
  });
  open(state.why === String(hit.rank));
  return hitItem(hit, { actions: [button, markButton(state, hit)], below });
}

function pager(state, page, hasMore) {
  const link = (number, text, rel) =>
    html("a", { class: "button", rel, href: linkTo({ ...state, page: number > 1 && number, why: "" }) }, text);
  return (page > 1 || hasMore) && html("nav", { class: "pager", "aria-label": "Pages" },
    page > 1 && link(page - 1, "← Previous", "prev"), html("span", {}, `Page ${page}`), hasMore && link(page + 1, "Next →", "next"));
}
