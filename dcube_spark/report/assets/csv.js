// Reads and writes CSV.

const FORMULA = /^ *[-+=@\t\r\n]/;
const PLAIN_NUMBER = /^[-+]?[\d.,]*([eE][-+]?\d+)?$/;

/** The cell with an apostrophe before it, if a spreadsheet would run it as a formula. */
export function spreadsheetSafe(cell) {
  return FORMULA.test(cell) ? `'${cell}` : cell;
}

/** The same, but an id such as -17 stays as it is. This is the rule of scoring/output.py. */
export function safeValue(cell) {
  return PLAIN_NUMBER.test(cell) ? cell : spreadsheetSafe(cell);
}

export function toCsv(rows) {
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  return rows.map((row) => `${row.map(quoted).join(",")}\n`).join("");
}

/** The rows of the text, less the empty lines. */
export function fromCsv(text) {
  const cell = /(?:"([^"]*(?:""[^"]*)*)"|([^,\r\n]*))(,|\r\n|\r|\n|$)/g;
  const rows = [[]];
  for (const [, quoted, plain, end] of text.replace(/^\ufeff/, "").matchAll(cell)) {
    rows.at(-1).push(plain ?? quoted.replaceAll('""', '"'));
    if (!end) break;
    if (end !== ",") rows.push([]);
  }
  return rows.filter((row) => row.some(Boolean));
}
