// A slider for each rate, grouped by the table that the authority leaves.

import { html } from "./dom.js";

const roundedDown = (rate) => Math.floor(rate * 1e4 + 1e-7) / 1e4;

// `onChange` gets all the rates of each table that differs from what is stored.
export function rateSliders(relations, stored, onChange) {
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

  // A table cannot pass on more than it has, so its other rates give way.
  function move(rate) {
    rate.value = Number(rate.input.value);
    const others = tables.get(rate.from).filter((other) => other !== rate);
    const total = others.reduce((sum, other) => sum + other.value, 0);
    if (total + rate.value > 1) others.forEach((other) => (other.value = roundedDown((other.value * (1 - rate.value)) / total || 0)));
    onChange(changed());
  }

  function slider(rate) {
    const name = `${rate.name} ${rate.way}`;
    rate.input = html("input", { type: "range", min: 0, max: 1, step: 0.01, "aria-label": name, oninput: () => move(rate) });
    rate.output = html("output", { "aria-hidden": "true" });
    return html("label", { class: "rate" }, html("span", {}, `to ${rate.to} `, html("small", {}, name)), rate.input, rate.output);
  }

  return {
    element: [...tables].map(([table, own]) => html("fieldset", {}, html("legend", {}, `From ${table}`), own.map(slider))),
    set(weights) {
      for (const rate of rates) rate.value = Number(weights?.[rate.name]?.[rate.way] ?? stored[rate.name][rate.way]);
      return changed();
    },
  };
}
