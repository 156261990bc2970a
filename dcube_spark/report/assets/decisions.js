// The decisions file, in the form of results/decisions.py.

import { fromCsv, spreadsheetSafe, toCsv } from "./csv.js";
import { report } from "./data.js";
import { markOf, setMark } from "./marks.js";

const ID = report.header.indexOf("id");
// The header and the rows of the file that the search was given, or of one that was opened since.
let givenRows = report.decisions ? fromCsv(report.decisions) : [];
// The ids whose rows in that file became marks. Their marks now speak for them, even if taken back.
let adopted = new Set();

/** The given file's rows, but for the groups that were decided anew, and then a record of each decision. */
export function decisionsFile() {
  const [header = report.header, ...earlier] = givenRows;
  // Findings with the same members share an id and a mark. The one that the reader decided is recorded.
  const decided = new Map();
  for (const item of report.cases) {
    const { decision, rank } = markOf(item);
    if (decision && (rank === item.rank || !decided.has(item.id))) decided.set(item.id, item);
  }
  const kept = earlier.filter((row) => !decided.has(row[ID]) && !adopted.has(row[ID]));
  const added = [...decided.values()].flatMap((item) => {
    const { date, decision, note } = markOf(item);
    const [first, ...rest] = item.record;
    const ownCells = earlier.find((row) => row[ID] === item.id)?.slice(report.header.length) ?? [];
    return [[date, decision, spreadsheetSafe(note), ...first.slice(3), ...ownCells], ...rest];
  });
  const padded = (row) => header.map((_, place) => row[place] ?? "");
  const text = toCsv([header, ...kept, ...added.map(padded)]);
  return /\P{ASCII}/u.test(text) ? `\ufeff${text}` : text; // Excel needs the mark.
}

/** Carries on from a decisions file. Gives the number of this page's cases that it decides, or null if it is none. */
export function openDecisions(text) {
  const rows = fromCsv(text);
  if (!report.header.every((name, place) => rows[0]?.[place] === name)) return null;
  const opened = new Set(rows.slice(1).map((row) => row[ID]));
  const lacking = givenRows.slice(1).filter((row) => row[ID] && !opened.has(row[ID]) && !adopted.has(row[ID]));
  givenRows = [...rows, ...lacking.map((row) => rows[0].map((name) => row[givenRows[0].indexOf(name)] ?? ""))];
  const records = new Map(rows.filter((row) => /^(confirmed|dismissed)$/.test(row[1])).map((row) => [row[ID], row]));
  const decided = report.cases.filter((item) => records.has(item.id));
  adopted = new Set(decided.map((item) => item.id));
  for (const item of decided) {
    const [date, decision, cell] = records.get(item.id);
    const note = cell === spreadsheetSafe(cell.slice(1)) ? cell.slice(1) : cell;
    const isNewer = markOf(item).decision && !markOf(item).downloaded;
    if (!isNewer) setMark(item, { date, decision, note, downloaded: true });
  }
  return decided.length;
}
