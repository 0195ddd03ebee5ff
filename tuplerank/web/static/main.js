// The search box, the keys, and which view is shown.

import { current, go, linkTo, searchOf } from "./address.js";
import { get } from "./api.js";
import { settle } from "./dom.js";
import { openMarks } from "./marks.js";
import { rowView } from "./row.js";
import { schemaView } from "./schema.js";
import { searchView } from "./search.js";
import { tuneView } from "./tune.js";

const VIEWS = new Map(Object.entries({ search: searchView, row: rowView, schema: schemaView, tune: tuneView }));
const TYPING_PAUSE = 120; // milliseconds; shorter than the gap between words, and longer than that between letters
const [main, box] = ["main", "q"].map((id) => document.getElementById(id));
let showing = new AbortController();
let typing, schema;
let lastSearch = {}; // it outlasts a visit to a row or to the schema

async function loadSchema() {
  const loaded = await get("schema");
  const name = loaded.database.split(/[\\/]/).pop();
  Object.assign(document.getElementById("database"), { textContent: name, title: loaded.database });
  openMarks(loaded.database);
  return loaded;
}

async function show() {
  showing.abort();
  const { signal } = (showing = new AbortController());
  const state = current();
  const name = VIEWS.has(state.view) ? state.view : "search";
  if (name === "search" || name === "tune") lastSearch = searchOf(state);
  for (const link of document.querySelectorAll("nav [data-view]")) {
    const { view } = link.dataset;
    link.href = linkTo({ view: view !== "search" && view, ...(["search", "tune"].includes(view) && lastSearch) });
    link.setAttribute("aria-current", view === name ? "page" : "false");
  }
  document.title = [state.q, name !== "search" && name, "tuplerank"].filter(Boolean).join(" · ");
  let focused;
  await settle(main, (async () => {
    const content = await VIEWS.get(name)(state, (schema ??= await loadSchema()), signal);
    signal.throwIfAborted();
    focused = main.contains(document.activeElement) && document.activeElement;
    return content;
  })());
  if (!signal.aborted) keepFocus(focused);
}

// The element that had the focus has just been replaced. A page that was left for a hit gives the focus back to it.
function keepFocus(focused) {
  const find = (name, value) => value && [...main.querySelectorAll(`[data-${name}]`)].find((each) => each.dataset[name] === value);
  const left = document.activeElement !== box && find("hit", history.state?.leftFor);
  const wanted = main.querySelector("[data-wanted]") || left || (focused && (find("place", focused.dataset.place)
    || (focused.closest(".hit") && (find("hit", focused.dataset.hit) || main.querySelector("[data-hit]")))));
  if (wanted) wanted.focus();
  else if (focused && document.activeElement === document.body) main.focus({ preventScroll: true });
}

function arrive() {
  clearTimeout(typing);
  box.value = current().q ?? "";
  show();
}

// While a word is being typed it counts as a prefix. One entry in the history stands for a whole run of letters.
function search(isTyping) {
  clearTimeout(typing);
  const state = current();
  const kept = state.view === "tune" ? state : { ...searchOf(state), in: "" };
  const url = linkTo({ ...kept, q: box.value, prefix: isTyping && /\S$/.test(box.value) && "1" });
  history[history.state?.isTyping ? "replaceState" : "pushState"]({ isTyping }, "", url);
  show();
}

box.addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(search, TYPING_PAUSE, true);
});

box.form.addEventListener("submit", (event) => {
  event.preventDefault();
  search(false);
});

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href]:not([download])");
  if (!link || event.button || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  if (link.id === "skip") return main.focus();
  history.replaceState({ leftFor: link.dataset.hit }, "");
  go(link.getAttribute("href"));
  if (!link.dataset.place) scrollTo(0, 0);
});

document.addEventListener("keydown", (event) => {
  if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
  if (event.key === "/" && event.target !== box) {
    event.preventDefault();
    box.focus();
    box.select();
  }
  const stops = [box, ...main.querySelectorAll(".hit .label")];
  const place = event.target === main ? 0 : stops.indexOf(event.target.closest(".hit")?.querySelector(".label") ?? event.target);
  const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
  if (step && place >= 0 && stops[place + step]) {
    event.preventDefault();
    stops[place + step].focus();
  }
});

addEventListener("popstate", arrive);
addEventListener("moved", arrive);
arrive();
