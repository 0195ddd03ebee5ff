// The marked hits: listing them, exporting them, and learning rates from them.

import { linkTo } from "./address.js";
import { get, post } from "./api.js";
import { counted, html, note, problem, replace } from "./dom.js";
import { allMarks, setMarks, unmark } from "./marks.js";

const PROGRESS_PAUSE = 400; // milliseconds

const examples = () => allMarks().map(({ query, table, key }) => ({ query, table, key }));

export function examplesPanel(ranking, onLearned, signal) {
  const list = html("div");
  const outcome = html("div", { role: "status" });
  const fail = (error) => replace(outcome, problem(error));
  let isLearning = false;

  async function learn() {
    if (isLearning) return;
    isLearning = true;
    const bar = html("progress", { "aria-label": "Learning" });
    replace(outcome, bar);
    const timer = setInterval(() => get("learn").then(({ progress }) => {
      if (progress) Object.assign(bar, { max: progress.total, value: progress.done });
    }, () => {}), PROGRESS_PAUSE);
    try {
      const learned = await (await post("learn", { examples: examples(), ranking })).json();
      replace(outcome, html("p", { class: "remark" }, learned.summary, learned.improved && " The sliders now show the learned rates."));
      if (learned.improved && !signal.aborted) onLearned(learned.weights);
    } finally {
      clearInterval(timer);
      isLearning = false;
    }
  }

  async function download() {
    const href = URL.createObjectURL(await (await post("examples.csv", { examples: examples() })).blob());
    html("a", { href, download: "examples.csv" }).click();
    URL.revokeObjectURL(href);
  }

  const buttons = html("div", { class: "buttons" },
    html("button", { type: "button", class: "primary", onclick: () => learn().catch(fail) }, "Learn rates"),
    html("button", { type: "button", onclick: () => download().catch(fail) }, "Export CSV"),
    html("button", { type: "button", onclick: () => confirm("Remove all the marks?") && setMarks([]) }, "Clear"));
  const panel = html("section", { class: "card padded", tabindex: -1 }, html("h2", {}, "Examples"), list, buttons, outcome);

  function show() {
    const queries = Map.groupBy(allMarks(), (mark) => mark.query);
    const hadFocus = panel.contains(document.activeElement);
    const item = (mark) => html("li", {}, html("bdi", {}, mark.label),
      html("button", { type: "button", "aria-label": `Unmark ${mark.label}`, onclick: () => unmark(mark) }, "×"));
    buttons.hidden = !queries.size;
    replace(list, queries.size
      ? [note(`${counted(allMarks().length, "right row")} for ${counted(queries.size, "query", "queries")}. A few dozen queries give a dependable result.`),
        html("dl", { class: "examples" }, [...queries].map(([query, marks]) =>
          [html("dt", {}, html("a", { href: linkTo({ view: "tune", q: query, ranking }) }, query)), html("dd", {}, html("ul", {}, marks.map(item)))]))]
      : note("Mark the rows that a query should find as “Right”. The rates can then be learned from them."));
    if (hadFocus) panel.focus();
  }
  addEventListener("marked", show, { signal });
  show();
  return panel;
}
