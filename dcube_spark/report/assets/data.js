// What the page was given. report/workbench.py writes `report`, and report/dossiers.py each of its `cases`.
// A finding of `rings` is a case here too, and `report.noun` is what the reader calls it.

import { capital, whole } from "./text.js";

export const report = JSON.parse(document.getElementById("data").textContent);
// As it is in a notebook.
export const isFramed = window.top !== window;

export function titleOf(item) {
  return `${capital(report.noun)} ${item.rank}`;
}

export function scoreOf(item) {
  return report.score === "risk" ? item.score.toFixed(2) : whole(item.score);
}

/** The sentence about one member. The start and the end that all of a case's sentences share are sent once. */
export function reasonOf(item, place) {
  const { reasons, rows, totals } = item.members;
  if (!reasons) return `${whole(rows[place])} of its ${whole(totals[place])} rows are in this ${report.noun}.`;
  const middle = reasons.middles[place];
  return middle === undefined ? "" : reasons.start + middle + reasons.end;
}
