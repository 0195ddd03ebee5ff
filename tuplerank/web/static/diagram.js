// Boxes in columns, joined by arrows.
// A node is {id, column, title, subtitle, href, kind, place}, and an edge is {from, to, title, width, kind}.

import { html, svg } from "./dom.js";

const [WIDTH, HEIGHT, COLUMN_GAP, ROW_GAP, MARGIN] = [164, 46, 52, 18, 18];
const LETTERS = 18; // that fit a box
const ORDERING_PASSES = 6;
let diagrams = 0;

const clipped = (text, most) => ([...text].length > most ? `${[...text].slice(0, most - 1).join("").trimEnd()}…` : text);

// Each node moves toward the mean height of its neighbours, which untangles most crossings.
function layOut(nodes, edges) {
  const boxes = new Map(nodes.map((node) => [node.id, { ...node, neighbours: [] }]));
  for (const { from, to } of edges) {
    boxes.get(from).neighbours.push(boxes.get(to));
    boxes.get(to).neighbours.push(boxes.get(from));
  }
  const numbers = [...new Set(nodes.map((node) => node.column))].sort((a, b) => a - b);
  const columns = numbers.map((number) => [...boxes.values()].filter((box) => box.column === number));
  const tallest = Math.max(...columns.map((column) => column.length));
  const place = (column, number) => column.forEach((box, index) => {
    box.x = MARGIN + number * (WIDTH + COLUMN_GAP);
    box.y = MARGIN + (index + (tallest - column.length) / 2) * (HEIGHT + ROW_GAP);
  });
  columns.forEach(place);
  for (let pass = 0; pass < ORDERING_PASSES; pass++) {
    columns.forEach((column, number) => {
      const pull = (box) => box.neighbours.reduce((sum, other) => sum + other.y, box.y) / (box.neighbours.length + 1);
      place(column.sort((a, b) => pull(a) - pull(b)), number);
    });
  }
  const width = 2 * MARGIN + columns.length * (WIDTH + COLUMN_GAP) - COLUMN_GAP + MARGIN;
  return { boxes, width, height: 2 * MARGIN + tallest * (HEIGHT + ROW_GAP) - ROW_GAP };
}

// An arrow that skips columns runs along the gap between two rows wherever a box is in its way.
function route(from, to, boxes) {
  const [y1, y2] = [from.y + HEIGHT / 2, to.y + HEIGHT / 2];
  if (from.x === to.x) {
    const [x, bend] = [from.x + WIDTH, from === to ? 10 : 0];
    return `M${x} ${y1 - bend}C${x + 34} ${y1 - 2 * bend} ${x + 34} ${y2 + 2 * bend} ${x} ${y2 + bend}`;
  }
  const way = Math.sign(to.x - from.x);
  const [entry, exit] = way > 0 ? [0, WIDTH] : [WIDTH, 0];
  let [x, y] = [from.x + exit, y1];
  let path = `M${x} ${y}`;
  const curveTo = (endX, endY) => `C${(x + endX) / 2} ${y} ${(x + endX) / 2} ${endY} ${endX} ${endY}`;
  for (let left = from.x + way * (WIDTH + COLUMN_GAP); left !== to.x; left += way * (WIDTH + COLUMN_GAP)) {
    let level = y1 + ((y2 - y1) * (left - from.x)) / (to.x - from.x);
    const blocker = [...boxes.values()].find((box) => box.x === left && Math.abs(box.y + HEIGHT / 2 - level) <= (HEIGHT + ROW_GAP) / 2);
    if (blocker) level = level < blocker.y + HEIGHT / 2 ? blocker.y - ROW_GAP / 2 : blocker.y + HEIGHT + ROW_GAP / 2;
    path += `${curveTo(left + entry, level)}H${left + exit}`;
    [x, y] = [left + exit, level];
  }
  return path + curveTo(to.x + entry, y2);
}

function boxElement({ x, y, title, subtitle, href, kind, place }) {
  return svg(href ? "a" : "g", { href, class: `node ${kind ?? ""}`, "data-place": place },
    svg("title", {}, `${title} (${subtitle})`),
    svg("rect", { x, y, width: WIDTH, height: HEIGHT, rx: kind === "word" ? HEIGHT / 2 : 8 }),
    svg("text", { x: x + WIDTH / 2, y: y + 20, class: "title" }, clipped(title, LETTERS)),
    svg("text", { x: x + WIDTH / 2, y: y + 36, class: "subtitle" }, clipped(subtitle, LETTERS + 8)));
}

export function diagram(description, nodes, edges) {
  const { boxes, width, height } = layOut(nodes, edges);
  const arrow = `arrow-${++diagrams}`;
  const picture = svg("svg", { class: "diagram", viewBox: `0 0 ${width} ${height}`, width, role: "group", "aria-label": description },
    svg("marker", { id: arrow, viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 10, markerHeight: 10, markerUnits: "userSpaceOnUse", orient: "auto" },
      svg("path", { d: "M0 0L10 5L0 10z" })),
    edges.map(({ from, to, title, width: thickness = 1.4, kind = "" }) => svg("path", {
      class: `edge ${kind}`,
      d: route(boxes.get(from), boxes.get(to), boxes),
      "stroke-width": thickness,
      "marker-end": `url(#${arrow})`,
    }, svg("title", {}, title))),
    [...boxes.values()].map(boxElement));
  picture.style.minWidth = `${width * 0.75}px`; // any smaller and it could not be read, so it scrolls
  return html("div", { class: "scroll" }, picture);
}
