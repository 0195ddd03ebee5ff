// Making elements. Text only ever becomes a text node, so nothing from the database is read as markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  return replace(element, children);
}

export function replace(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const percent = (share) => `${Math.round(share * 100)}%`;
export const counted = (count, one, several = `${one}s`) => `${count.toLocaleString("en")} ${count === 1 ? one : several}`;
export const tag = (text) => html("span", { class: "tag" }, text);
export const note = (...children) => html("p", { class: "note" }, children);

// Messages put commands between backticks.
export const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? html("code", {}, part) : part));

export const problem = (error) => html("p", { class: "problem", role: "alert" }, withCode(error.message));

export function announce(text) {
  document.getElementById("status").textContent = text;
}

export function table(headings, rows) {
  return html("div", { class: "scroll" }, html("table", {},
    html("thead", {}, html("tr", {}, headings.map((heading) => html("th", { scope: "col" }, heading)))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)))))));
}

// Shows what a promise gives, or its error, unless the request was given up.
export async function settle(element, promise) {
  element.setAttribute("aria-busy", "true");
  try {
    replace(element, await promise);
  } catch (error) {
    if (error.name === "AbortError") return;
    replace(element, problem(error));
  }
  element.removeAttribute("aria-busy");
}
