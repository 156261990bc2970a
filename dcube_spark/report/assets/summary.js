// The summary is plain HTML, which shows with scripts off. This makes its list follow the queue, to be read or printed.

import { report } from "./data.js";
import { button, el, fill } from "./dom.js";
import { markOf, stateOf } from "./marks.js";
import { capital, count, printable, whole } from "./text.js";

const summaryRows = new Map([...document.querySelectorAll("#cases tbody tr")].map((row) => [row.dataset.rank, row]));

/** Lists the cases that the queue shows, in its order and with their decisions. `open` turns to one. */
export function updateSummary(shown, open) {
  if (!summaryRows.size) return;
  const rows = shown.map((item) => {
    const [row, state] = [summaryRows.get(String(item.rank)), stateOf(item)];
    const link = button(String(item.rank), () => open(item));
    link.setAttribute("aria-label", `Open ${report.noun} ${item.rank}`);
    fill(row.firstChild, link);
    const note = markOf(item).note;
    fill(row.lastChild, state !== "undecided" && el(`b.${state}`, capital(state)), note && el("p", printable(note)));
    return row;
  });
  fill(document.querySelector("#cases tbody"), rows);
  const all = count(report.cases.length, report.noun);
  const isFiltered = shown.length < report.cases.length;
  const title = isFiltered ? `${whole(shown.length)} of the ${all}, as filtered in the queue` : `The ${all}`;
  document.querySelector("#cases h2").textContent = title;
}
