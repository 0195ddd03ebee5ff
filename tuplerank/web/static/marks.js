// The hits that were marked as right. They stay in this browser until they are exported or learned from.

import { html } from "./dom.js";

let storageKey;
let marks = [];

const identity = ({ query, table, key }) => JSON.stringify([query, table, key]);
const isMarked = (mark) => marks.some((each) => identity(each) === identity(mark));

export const allMarks = () => marks;

function changed() {
  Object.assign(document.getElementById("marked"), { textContent: marks.length, hidden: !marks.length });
  for (const button of document.querySelectorAll("[data-mark]")) {
    button.setAttribute("aria-pressed", marks.some((each) => identity(each) === button.dataset.mark));
  }
  dispatchEvent(new Event("marked"));
}

export function openMarks(database) {
  storageKey = `tuplerank marks of ${database}`;
  try {
    marks = [...JSON.parse(localStorage.getItem(storageKey) ?? "[]")];
  } catch {
    marks = []; // storage is turned off, so they last as long as the page
  }
  changed();
  onstorage = () => openMarks(database); // another tab has marked something
}

export function setMarks(next) {
  marks = next;
  try {
    localStorage.setItem(storageKey, JSON.stringify(marks));
  } catch {
    // as in openMarks
  }
  changed();
}

export const unmark = (mark) => setMarks(marks.filter((each) => identity(each) !== identity(mark)));

export function markButton(search, { table, key, label }) {
  const mark = { query: search.q.trim(), prefix: Boolean(search.prefix), in: search.in, table, key, label };
  return html("button", {
    type: "button",
    class: "mark",
    "data-mark": identity(mark),
    "aria-pressed": String(isMarked(mark)),
    "aria-label": `Right: ${label}`,
    title: "Mark this row as a right answer to the query",
    onclick: () => (isMarked(mark) ? unmark(mark) : setMarks([...marks, mark])),
  }, "Right");
}
