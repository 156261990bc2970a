// Why the case was named: what each column adds, or for a finding of `rings`, what was seen against chance.

import { el, panel } from "./dom.js";
import { printable, value, whole } from "./text.js";

export function bar(share, style) {
  return el("span.track", share > 0 && el(`span.bar.${style}`, { style: `width:${(100 * share).toFixed(1)}%` }));
}

export function reasonsPanel(item) {
  return item.chance ? chancePanel(item) : evidencePanel(item);
}

function evidencePanel({ reasons }) {
  const most = Math.max(...reasons.map((reason) => reason.evidence));
  const rows = reasons.map(({ name, kind, text, evidence }, place) => {
    const why = place ? "Agrees, but is not counted again" : "Found the case, and adds no evidence";
    const amount = `+${evidence < 10 ? evidence.toFixed(1) : whole(evidence)}`;
    const adds = evidence > 0 ? [bar(evidence / most, "own"), el("b.number", amount)] : el("span.uncounted", why);
    return el("li", el("div.adds", el("span.column", value(name), el("small", kind)), adds), el("p", printable(text)));
  });
  const note = "Evidence is the log of the odds against chance.";
  return panel("reasons", "What each column adds", note, el("ol", rows));
}

function chancePanel({ chance, reasons }) {
  const most = Math.max(chance.seen, chance.expected);
  const row = (name, number, said, style) =>
    el("li", el("div.adds", el("span.column", name), bar(number / most, style), el("b.number", said)));
  const rows = [
    row("Seen", chance.seen, whole(chance.seen), "own"),
    row("By chance", chance.expected, chance.about, "other"),
  ];
  const sentences = reasons.map((reason) => el("p", printable(reason.text)));
  return panel("reasons", "Seen against chance", printable(chance.of), el("ol", rows), sentences);
}
