// The open case. It is drawn only when it is opened.

import { comparisonsPanel, timelinePanel } from "./charts.js";
import { copyFrom } from "./clipboard.js";
import { report, scoreOf, titleOf } from "./data.js";
import { button, el, panel } from "./dom.js";
import { downloadCase } from "./downloads.js";
import { graphPanel } from "./graph.js";
import { membersPanel, sharedPanel } from "./lists.js";
import { reasonsPanel } from "./reasons.js";
import { capital, count, printable, whole } from "./text.js";

const NAMED_ADDITIONS = 8;

/** `query` is the queue's search, which the lists start from. */
export function caseView(item, query) {
  const size = `${whole(item.members.names.length)} ${report.actors}`;
  const facts = [`${capital(report.score)} ${scoreOf(item)}`, size, count(item.rows, "row")];
  const [reasons, timeline, graph] = [reasonsPanel(item), timelinePanel(item), graphPanel(item)];
  const comparisons = comparisonsPanel(item);
  // A finding has one comparison and few reasons, so they fit in one column.
  const [beside, below] = item.chance ? [comparisons, null] : [null, comparisons];
  const badges = [
    el("b", titleOf(item)),
    el(`span.badge.${item.kind}`, capital(item.kind)),
    el("span.measures", facts.join(" · ")),
    item.mark && el("span.badge.change", printable(item.mark)),
  ];
  return [
    el(
      "div.title",
      el("div.facts", badges),
      !report.single && button("Export as a page", () => downloadCase(item), "e"),
    ),
    el("h2", printable(item.summary)),
    el(item.kind === "victims" ? "p.callout.caution" : "p.why", printable(item.why)),
    earlierDecision(item),
    additions(item),
    el("div.pair", el("div", reasons, beside), (timeline || graph) && el("div", timeline, graph)),
    below,
    membersPanel(item, query),
    sharedPanel(item, query),
    sqlPanel(item),
  ];
}

function earlierDecision({ earlier }) {
  if (!earlier) return null;
  const when = earlier.date ? ` on ${printable(earlier.date)}` : " earlier";
  const gained = earlier.new_members > 0 && ` It has gained ${count(earlier.new_members, "member")} since.`;
  const note = earlier.note && [" The note was: ", el("q", el("bdi", printable(earlier.note)))];
  return el("p.callout", el("b", `${capital(earlier.decision)}${when}.`), gained, note);
}

function additions({ added }) {
  const lists = added.filter(([, names]) => names.length);
  const said = lists.map(([column, names]) => {
    const shown = names.slice(0, NAMED_ADDITIONS).map((name, n) => [n > 0 && ", ", el("bdi", printable(name, 60))]);
    const more = names.length > shown.length && ` and ${whole(names.length - shown.length)} more`;
    return el("span", ` ${printable(column)} `, shown, more, ".");
  });
  return said.length > 0 && el("p.callout", el("b", "Added since the baseline:"), said);
}

function sqlPanel({ sql, sqlNotes }) {
  const title = `Select the rows of this ${report.noun}`;
  const notes = sqlNotes.map((note) => printable(note)).join(" ");
  if (!sql) return notes && panel("select", title, notes);
  const code = el("code", sql);
  const copy = button("Copy", () => copyFrom(code, copy));
  return panel("select", title, notes, el("div.sql", copy, el("pre", { tabindex: 0 }, code)));
}
