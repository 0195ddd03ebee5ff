// The marked hits: listing them, exporting them, and learning rates from them.

import { linkTo } from "./address.js";
import { get, post } from "./api.js";
import { counted, html, note, problem, replace } from "./dom.js";
import { allMarks, setMarks, unmark } from "./marks.js";

const PROGRESS_PAUSE = 400; // milliseconds

// Learning goes on while other queries are tried, so these outlast a panel.
const outcome = html("div", { role: "status" });
let isLearning = false;

const examples = () => allMarks().map(({ query, prefix, table, key }) => ({ query, prefix, table, key }));
const fail = (error) => replace(outcome, problem(error));

async function learn(ranking, onLearned) {
  if (isLearning) return;
  isLearning = true;
  const bar = html("progress", { "aria-label": "Learning" });
  replace(outcome, bar);
  const timer = setInterval(() => get("learn").then(({ progress }) => {
    if (progress) Object.assign(bar, { max: progress.total, value: progress.done });
  }, () => {}), PROGRESS_PAUSE);
  // If every mark was made within some table, the same rankings are scored.
  const tables = allMarks().every((mark) => mark.in) ? [...new Set(allMarks().map((mark) => mark.in))] : null;
  try {
    const learned = await (await post("learn", { examples: examples(), ranking, in: tables })).json();
    replace(outcome, html("p", { class: "remark" }, learned.summary, learned.improved && " The sliders now show the learned rates."),
      note("nDCG and MRR say how near the top the right rows come, and 1 is perfect. The queries that are held out test the rates, and are not learned from."));
    if (learned.improved) onLearned(learned.weights);
  } finally {
    clearInterval(timer);
    isLearning = false;
  }
}

export function examplesPanel(ranking, onLearned, signal) {
  const list = html("div");

  async function download() {
    const href = URL.createObjectURL(await (await post("examples.csv", { examples: examples() })).blob());
    html("a", { href, download: "examples.csv" }).click();
    URL.revokeObjectURL(href);
  }

  const buttons = html("div", { class: "buttons" },
    html("button", { type: "button", class: "primary", onclick: () => learn(ranking, onLearned).catch(fail) }, "Learn rates"),
    html("button", { type: "button", onclick: () => download().catch(fail) }, "Export CSV"),
    html("button", { type: "button", onclick: () => confirm("Remove all the marks?") && setMarks([]) }, "Clear"));
  const panel = html("section", { class: "card padded", tabindex: -1 }, html("h2", {}, "Examples"), list, buttons, outcome);

  function show() {
    const queries = Map.groupBy(allMarks(), (mark) => mark.query);
    const hadFocus = panel.contains(document.activeElement);
    const item = (mark) => html("li", {}, html("bdi", {}, mark.label),
      html("button", { type: "button", "aria-label": `Unmark ${mark.label}`, onclick: () => unmark(mark) }, "×"));
    const queryLink = ({ query, prefix, in: table }) => html("a", { href: linkTo({ view: "tune", q: query, prefix, in: table, ranking }) }, query);
    buttons.hidden = !queries.size;
    replace(list, queries.size
      ? [note(`${counted(allMarks().length, "right row")} for ${counted(queries.size, "query", "queries")}. A few dozen queries give a dependable result.`),
        html("dl", { class: "examples" }, [...queries].map(([query, marks]) =>
          [html("dt", {}, queryLink(marks[0])), html("dd", {}, html("ul", {}, marks.map(item)))]))]
      : note("Mark the rows that a query should find as “Right”. The rates can then be learned from them."));
    if (hadFocus) panel.focus();
  }
  addEventListener("marked", show, { signal });
  show();
  return panel;
}
