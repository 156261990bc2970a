// Members and the values that they share, as a graph or as a grid.

import { report } from "./data.js";
import { button, el, fill, panel, svg } from "./dom.js";
import { LONGEST_LABEL, layOut, WIDTH } from "./layout.js";
import { count, printable, value, whole } from "./text.js";

let prefersGrid = false;

export function graphPanel({ graph, members }) {
  if (!graph?.links.length) return null;
  const holder = el("div.scroll");
  const show = (asGrid) => {
    prefersGrid = asGrid;
    fill(holder, asGrid ? grid(graph) : drawing(graph));
    for (const [n, choice] of choices.entries()) choice.setAttribute("aria-pressed", Boolean(n) === asGrid);
  };
  const choices = [button("Graph", () => show(false)), button("Grid", () => show(true))];
  show(prefersGrid);
  const [shown, all] = [graph.actors.length, members.names.length];
  const note = `${shown < all ? `${shown} of the` : "All"} ${whole(all)} ${report.actors} (dots), and what they share most.`;
  return panel("graph", "Who shares what", note, el("div.switch", choices), holder);
}

function labelAt({ x, y, side }, name, style = "") {
  const settings = { x: x + 8 * side, y: y + 4, "text-anchor": side > 0 ? "start" : "end" };
  return side !== 0 && svg(`text.${style}`, settings, printable(name, LONGEST_LABEL));
}

function drawing(graph) {
  const { links } = graph;
  const { height, actors, values, headings } = layOut(graph);
  const paths = links.map(([actor, place]) => {
    const [from, to] = [actors[actor], values[place]];
    const bend = (from.x + to.x) / 2;
    return svg("path", { d: `M${from.x} ${from.y}C${bend} ${from.y} ${bend} ${to.y} ${to.x} ${to.y}` });
  });

  /** A member (`end` 0) or a value (`end` 1), whose links light up under the pointer. */
  function node(end, place, title, ...shapes) {
    const light = (on) => () => {
      for (const [n, path] of paths.entries()) path.classList.toggle("lit", on && links[n][end] === place);
    };
    return svg("g", { onmouseenter: light(true), onmouseleave: light(false) }, svg("title", printable(title)), shapes);
  }

  const r = Math.min(3.5, (0.45 * height) / actors.length);
  const dots = actors.map((at, n) => {
    const dot = svg("circle", { cx: at.x, cy: at.y, r });
    return node(0, n, graph.actors[n], dot, labelAt(at, graph.actors[n]));
  });
  const squares = values.map((at, n) => {
    const square = svg("rect", { x: at.x - 3, y: at.y - 3, width: 6, height: 6 });
    return node(1, n, graph.values[n].join(" "), square, labelAt(at, graph.values[n][1]));
  });
  const names = headings.map((at) => labelAt(at, at.name, "column"));
  const description = `${count(links.length, "link")} of members to values. The grid has them as a table.`;
  const opacity = Math.min(0.6, Math.max(0.12, 3.5 / Math.sqrt(links.length)));
  const settings = { viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": description };
  return svg("svg", settings, svg("g", { "stroke-opacity": opacity }, paths), dots, squares, names);
}

function grid({ actors, values, links }) {
  const rows = actors.map(() => values.map(() => 0));
  for (const [actor, place, number] of links) rows[actor][place] = number;
  const most = Math.max(...links.map((link) => link[2]));
  const cell = (actor) => (number, place) => {
    if (!number) return el("td");
    const title = `${printable(actors[actor])} × ${printable(values[place].join(" "))}: ${count(number, "row")}`;
    const depth = 0.55 + (0.45 * Math.log1p(number)) / Math.log1p(most);
    return el("td", { title, style: `background:rgba(194,65,12,${depth.toFixed(2)})` });
  };
  const head = values.map(([, name]) => el("th", { scope: "col" }, value(name)));
  const body = rows.map((numbers, n) => el("tr", el("th", { scope: "row" }, value(actors[n])), numbers.map(cell(n))));
  return el("table.heat", el("thead", el("tr", el("th"), head)), el("tbody", body));
}
