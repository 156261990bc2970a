// Where the graph's members and values stand.
// The members stand in one line and the values beside it, so a dense ring stays readable and always looks the same.

import { printable } from "./text.js";

export const WIDTH = 470;
export const LONGEST_LABEL = 20;
const LINE = 14;
// The most room for the labels of one side.
const WIDEST = 180;
// Up to this many members have room for their names.
const NAMED = 24;

/**
 * Gives the `height`, a point for each of the `actors` and `values`, and `headings` for the values' columns.
 * A point's `side` is that of its label: -1 for the left, 1 for the right, and 0 if it has none.
 */
export function layOut({ actors, values, links }) {
  const [left, right] = columnsBySide(values);
  const lines = (columns) => columns.length + columns.flat().length;
  const isNamed = !left.length && actors.length <= NAMED;
  const height = Math.max(LINE * Math.max(lines(left), lines(right), 5), (isNamed ? LINE : 3.8) * (actors.length + 1));
  const labelsOf = (columns) => columns.flat().flatMap((place) => values[place]);
  const leftEdge = room(isNamed ? actors : labelsOf(left));
  const rightEdge = WIDTH - room(labelsOf(right));
  const x = left.length ? (leftEdge + rightEdge) / 2 : leftEdge;
  const layout = { height, actors: [], values: [], headings: [] };

  function placeValues(columns, at) {
    const gap = Math.min(height / lines(columns), 1.6 * LINE);
    let y = (height - gap * (lines(columns) + 1)) / 2;
    for (const places of columns) {
      y += gap;
      layout.headings.push({ ...at, y, name: values[places[0]][0] });
      for (const place of places) {
        y += gap;
        layout.values[place] = { ...at, y };
      }
    }
  }

  // Each line is sorted by the mean height of what it links to, in turn, which keeps most links from crossing.
  for (let round = 0; round < 4; round++) {
    if (round) for (const places of [...left, ...right]) places.sort(byMeanHeight(links, 1, layout.actors));
    layout.headings = [];
    placeValues(left, { x: leftEdge, side: -1 });
    placeValues(right, { x: rightEdge, side: 1 });
    for (const [n, actor] of [...actors.keys()].sort(byMeanHeight(links, 0, layout.values)).entries()) {
      layout.actors[actor] = { x, y: ((n + 0.5) * height) / actors.length, side: isNamed ? -1 : 0 };
    }
  }
  return layout;
}

/** The width that some labels need, in the font that case.css gives the graph. */
function room(labels) {
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `11px ${getComputedStyle(document.body).fontFamily}`;
  const widths = labels.map((label) => ruler.measureText(printable(label, LONGEST_LABEL)).width);
  return Math.min(14 + 1.1 * Math.max(0, ...widths), WIDEST); // A column's name is bold, and so a little wider.
}

/** For the left and for the right, a list of columns, each a list of its values' places. */
function columnsBySide(values) {
  const columns = new Map();
  for (const [place, [column]] of values.entries()) columns.set(column, [...(columns.get(column) ?? []), place]);
  const [left, right] = [[], []];
  for (const places of [...columns.values()].sort((a, b) => b.length - a.length)) {
    (right.flat().length <= left.flat().length ? right : left).push(places);
  }
  return [left, right];
}

/**
 * Compares members (`end` 0) or values (`end` 1) by the `points` at the other end of their links.
 * What links to nearly everything says little about where to stand, so it weighs little.
 */
function byMeanHeight(links, end, points) {
  const [degrees, sums, weights] = [[], [], []];
  for (const link of links) degrees[link[1 - end]] = (degrees[link[1 - end]] ?? 0) + 1;
  for (const link of links) {
    const [own, other] = [link[end], link[1 - end]];
    const weight = degrees[other] ** -3;
    sums[own] = (sums[own] ?? 0) + weight * points[other].y;
    weights[own] = (weights[own] ?? 0) + weight;
  }
  const mean = (place) => Math.round(sums[place] / weights[place]) || 0;
  return (a, b) => mean(a) - mean(b);
}
