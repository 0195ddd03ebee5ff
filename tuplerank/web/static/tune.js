// Trying other rates, with the ranking before and after.

import { current, go, identity, linkTo, remember, searchOf } from "./address.js";
import { get, post } from "./api.js";
import { html, note, problem, replace, settle, withCode } from "./dom.js";
import { examplesPanel } from "./examples.js";
import { hitItem } from "./hits.js";
import { markButton } from "./marks.js";
import { remarks, tools } from "./search.js";
import { rateSliders } from "./sliders.js";

const SLIDING_PAUSE = 200; // milliseconds; each new set of rates costs a solve of the whole graph
let lastChange = null; // what the last save or undo did, until the view is shown again
let draft = null; // unsaved rates, which outlast a visit to another view
let showRates; // in the sliders that were drawn last

export async function tuneView(state, schema, signal) {
  const asked = state.q?.trim() && searchOf(state);
  const [{ weights: stored, cannot_save: cannotSave }, before] =
    await Promise.all([get("weights", {}, signal), asked && get("search", asked, signal)]);
  const after = html("div");
  const outcome = html("div", { role: "status" }, lastChange && html("p", { class: "remark" }, lastChange));
  lastChange = null;
  let [weights, sliding, comparing] = [null, null, new AbortController()];

  function compare() {
    remember({ weights: weights && JSON.stringify(weights) });
    comparing.abort();
    comparing = new AbortController();
    if (!before) return;
    const found = weights ? get("search", { ...asked, weights: JSON.stringify(weights) }, comparing.signal) : Promise.resolve(before);
    settle(after, found.then(({ hits }) => ranking(hits, state, before.hits)));
  }

  function changed(next) {
    draft = weights = next;
    save.disabled = Boolean(cannotSave) || !weights;
    clearTimeout(sliding);
    sliding = setTimeout(() => signal.aborted || compare(), SLIDING_PAUSE);
  }

  const store = (path, body, done) => post(path, body).then(async (response) => {
    lastChange = `${done} This is change ${(await response.json()).change} in the history.`;
    draft = null;
    go(linkTo({ ...current(), weights: "" }), { replace: true });
  }, (error) => replace(outcome, problem(error)));
  const button = (text, onclick, more) => html("button", { type: "button", onclick, ...more }, text);
  const save = button("Save", () => store("weights", { weights }, "The rates are saved."), { class: "primary" });
  const sliders = rateSliders(schema.relations, stored, before ? before.hits.map((hit) => hit.table) : [], changed);
  draft = weights = sliders.set(parsed(state.weights) ?? draft);
  showRates = (rates) => changed(sliders.set(rates));
  save.disabled = Boolean(cannotSave) || !weights;
  compare();

  const rates = html("section", { class: "card padded rates" },
    html("h2", {}, "Rates"),
    note("A rate is the share of its score that a row passes on along one kind of link. A table's rates add up to 1 at most."),
    html("div", { class: "sliders" }, sliders.element.length ? sliders.element : note("This database has no links to weigh.")),
    html("div", { class: "buttons" }, save, button("Reset", () => showRates(null)),
      !cannotSave && button("Undo last save", () => store("weights/rollback", {}, "The last change is undone."))),
    cannotSave && note(withCode(cannotSave)),
    outcome);
  const side = (heading, content) => html("section", { "aria-label": heading }, html("h2", {}, heading), content);
  return [
    html("h1", {}, "Tune the ranking"),
    before && [tools(state, signal), remarks(before)],
    html("div", { class: "tune" }, rates, html("div", {},
      before
        ? html("div", { class: "sides" }, side("Before", ranking(before.hits, state)), side("After", after))
        : html("div", { class: "empty card" }, note("Type a query above to see its ranking before and after a change.")),
      examplesPanel(state.ranking ?? "relevance", (learned) => showRates(learned), signal))),
  ];
}

function parsed(text) {
  try {
    return JSON.parse(text);
  } catch {
    return null;
  }
}

function ranking(hits, search, earlier) {
  function move(hit) {
    const was = earlier.find((each) => identity(each) === identity(hit))?.rank;
    if (was === hit.rank) return null;
    const [text, title] = was ? [`${was > hit.rank ? "↑" : "↓"}${Math.abs(was - hit.rank)}`, `It was number ${was}`] : ["new", "It was not among these"];
    return html("span", { class: `move ${was < hit.rank ? "down" : "up"}`, title }, text);
  }
  if (!hits.length) return html("div", { class: "empty card" }, note("No results."));
  return html("ol", { class: "hits card" },
    hits.map((hit) => hitItem(hit, { isBrief: true, actions: [earlier && move(hit), markButton(search, hit)] })));
}
