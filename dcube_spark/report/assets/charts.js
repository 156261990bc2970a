// The timeline, and the members beside everyone else. Both are boxes sized by CSS, so their text never scales.

import { report } from "./data.js";
import { el, legend, panel } from "./dom.js";
import { bar } from "./reasons.js";
import { count, percent, printable, value, whole } from "./text.js";

const SPANS = Object.entries({ week: 604800, day: 86400, hour: 3600, minute: 60, second: 1 });

function upright(share, style) {
  return share > 0 && el(`span.${style}`, { style: `height:${(100 * share).toFixed(1)}%` });
}

/** `top` says what the full height stands for, and `ticks` are spread from the left end to the right. */
function columnChart(style, description, top, slots, ticks) {
  const axis = ticks.map((tick) => el("span", tick));
  const parts = [el("div.top", top), el("div.slots", slots), el("div.ticks", axis)];
  return el(`div.columns.${style}`, { role: "img", "aria-label": description }, parts);
}

export function timelinePanel({ timeline }) {
  if (!timeline?.all.length) return null;
  const { start, step, inside, all } = timeline;
  const end = step % 86400 === 0 ? 10 : step % 60 === 0 ? 16 : 19;
  const time = (place) => new Date(1000 * (start + place * step)).toISOString().slice(0, end).replace("T", " ");
  const most = Math.max(...all, 1);
  const slots = all.map((rows, n) => {
    const title = `${time(n)}: ${whole(inside[n])} of ${count(rows, "row")}`;
    return el("div", { title }, upright(rows / most, "other"), upright(inside[n] / most, "own"));
  });
  const [unit, seconds] = SPANS.find(([, length]) => step % length === 0) ?? SPANS.at(-1);
  const span = step === seconds ? unit : count(step / seconds, unit);
  const peak = inside.indexOf(Math.max(...inside));
  const description = `Rows per ${span}. The most, ${whole(inside[peak])}, are at ${time(peak)}.`;
  const places = all.length > 8 ? [0, all.length >> 1, all.length - 1] : [0, all.length - 1];
  const chart = columnChart("stacked", description, count(most, "row"), slots, [...new Set(places)].map(time));
  const key = legend(["own", `in this ${report.noun}`], ["other", "the members' other rows"]);
  return panel("timeline", `When: rows per ${span}`, null, key, chart);
}

export function comparisonsPanel({ comparisons = [], chance }) {
  const figures = comparisons.filter((one) => one?.labels.length).map(comparison);
  if (!figures.length) return null;
  const [own, others] = chance ? ["rows in this finding", "all other rows"] : ["members", "everyone else"];
  const hasRest = comparisons.some((one) => one?.members.some((share, n) => share > 0 && !one.marked[n]));
  const rest = hasRest ? [["pale", `${own}, outside what they share`]] : [];
  const key = legend(["own", own], ...rest, ["other", others]);
  return panel("comparisons", "The members beside everyone else", null, key, el("div.figures", figures));
}

function comparison(one) {
  const chart = one.ordered ? histogram(one) : categories(one);
  const inShared = (shares) => percent(shares.reduce((sum, share, n) => sum + (one.marked[n] ? share : 0), 0));
  const totals = !one.note &&
    one.marked.includes(true) && [el("b", inShared(one.members)), ` against ${inShared(one.others)}`];
  const caption = el("figcaption", value(one.name), totals && el("span", { title: "In what they share" }, totals));
  return el("figure", caption, chart, one.note && el("p.note", one.note));
}

function histogram({ name, labels, members, others, marked }) {
  const most = Math.max(...members, ...others) || 1;
  const said = (n) => `${printable(labels[n])}: ${percent(members[n])} of members, ${percent(others[n])} of others`;
  const slots = labels.map((_, n) => {
    const own = upright(members[n] / most, marked[n] ? "own" : "pale");
    return el("div", { title: said(n) }, own, upright(others[n] / most, "other"));
  });
  const peak = said(members.indexOf(Math.max(...members)));
  const ends = [labels[0].split(" to ")[0], labels.at(-1).split(" to ").at(-1)];
  const ticks = [...new Set(ends)].map((label) => printable(label, 40));
  return [columnChart("paired", `${printable(name)}. ${peak}`, percent(most), slots, ticks), el("p.note", peak)];
}

function categories({ labels, members, others, marked }) {
  const most = Math.max(...members, ...others) || 1;
  const rows = labels.map((label, n) =>
    el(
      marked[n] ? "tr.marked" : "tr",
      el("th", { scope: "row" }, value(label)),
      el("td.bars", bar(members[n] / most, marked[n] ? "own" : "pale"), bar(others[n] / most, "other")),
      el("td.number.ours", percent(members[n])),
      el("td.number.theirs", percent(others[n])),
    ),
  );
  const head = ["Value", "Chart", "Members", "Others"].map((name) => el("th", { scope: "col" }, name));
  return el("table.categories", el("thead.unseen", el("tr", head)), el("tbody", rows));
}
