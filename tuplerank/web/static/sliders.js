// A slider for each rate, grouped by the table that it leaves.

import { html } from "./dom.js";

const MOST_UNFOLDED = 24; // sliders; of more, only those of the first hits' tables are shown at first
const TABLES_UNFOLDED = 2;

const roundedDown = (rate) => Math.floor(rate * 1e4 + 1e-7) / 1e4;

// `onChange` gets all the rates of each table that differs from what is stored.
export function rateSliders(relations, stored, tablesOfHits, onChange) {
  const rates = relations.filter(({ name }) => Object.hasOwn(stored, name)).flatMap(({ name, from, to }) => [
    { name, way: "forward", from, to, value: stored[name].forward },
    { name, way: "backward", from: to, to: from, value: stored[name].backward },
  ]);
  const tables = Map.groupBy(rates, (rate) => rate.from);
  const isChanged = ({ name, way, value }) => value !== stored[name][way];

  function changed() {
    const weights = new Map();
    for (const rate of rates) {
      rate.input.value = rate.value;
      rate.output.value = rate.value.toFixed(2);
      rate.output.classList.toggle("changed", isChanged(rate));
      if (tables.get(rate.from).some(isChanged)) weights.set(rate.name, { ...weights.get(rate.name), [rate.way]: rate.value });
    }
    return weights.size ? Object.fromEntries(weights) : null;
  }

  // A table cannot pass on more than it has, so its other rates give way. They come back if the slider does.
  let moving, others;
  function move(rate) {
    if (moving !== rate) others = tables.get(rate.from).filter((other) => other !== rate).map((other) => [other, other.value]);
    moving = rate;
    rate.value = Number(rate.input.value);
    const total = others.reduce((sum, [, value]) => sum + value, 0);
    for (const [other, value] of others) other.value = total + rate.value > 1 ? roundedDown((value * (1 - rate.value)) / total) : value;
    onChange(changed());
  }

  function slider(rate) {
    const name = `${rate.name} ${rate.way}`;
    rate.input = html("input", { type: "range", min: 0, max: 1, step: 0.01, "aria-label": name, oninput: () => move(rate) });
    rate.output = html("output", { "aria-hidden": "true" });
    return html("label", { class: "rate" }, html("span", {}, `to ${rate.to} `, html("small", {}, name)), rate.input, rate.output);
  }

  const first = [...new Set(tablesOfHits)].slice(0, TABLES_UNFOLDED);
  const groups = new Map([...new Set([...first, ...tables.keys()])].filter((table) => tables.has(table)).map((table) => [table,
    html("details", { open: rates.length <= MOST_UNFOLDED || first.includes(table) }, html("summary", {}, `From ${table}`), tables.get(table).map(slider))]));
  return {
    element: [...groups.values()],
    set(weights) {
      moving = null;
      for (const rate of rates) rate.value = Number(weights?.[rate.name]?.[rate.way] ?? stored[rate.name][rate.way]);
      for (const rate of rates.filter(isChanged)) groups.get(rate.from).open = true;
      return changed();
    },
  };
}
