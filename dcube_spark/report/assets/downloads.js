// What leaves the page: the decisions, a case's members, and a case as a page of its own.

import { safeValue, toCsv } from "./csv.js";
import { reasonOf, report, titleOf } from "./data.js";
import { decisionsFile } from "./decisions.js";
import { announce, el } from "./dom.js";
import { markOf, notDownloaded, setMark } from "./marks.js";
import { capital, printable } from "./text.js";

function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type: `${type};charset=utf-8` }));
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
  announce(`Downloading ${name}`);
}

export function downloadDecisions() {
  // A page of one case holds no other decisions, so its file must not be taken for the whole one.
  const name = report.single ? `${report.noun}-${report.cases[0].rank}-decision.csv` : "decisions.csv";
  download(name, "text/csv", decisionsFile());
  if (!report.single) for (const item of notDownloaded()) setMark(item, { downloaded: true });
}

/** For a scan these are the columns of `dcube actors`. */
export function downloadMembers(item) {
  const { names, risks, rows, totals } = item.members;
  const [strong, victim] = [item.kind !== "weak", item.kind === "victims"];
  const header = risks ? ["risk", "case", "strong", "victim", "reason"] : ["finding", "rows", "all_rows"];
  const cells = (n) =>
    risks ? [risks[n], item.rank, strong, victim, reasonOf(item, n)] : [item.rank, rows[n], totals[n]];
  const own = (name) => (name === report.actor ? `dcube_${name}` : name);
  const table = [[report.actor, ...header.map(own)], ...names.map((name, n) => [name, ...cells(n)])];
  const text = toCsv(table.map((row) => row.map((cell) => safeValue(String(cell)))));
  download(`${report.noun}-${item.rank}-members.csv`, "text/csv", text);
}

/** This page's style and script around one case and its mark. Nothing of the other cases goes with it. */
export function downloadCase(item) {
  const data = { ...report, cases: [item], marks: { [item.id]: markOf(item) }, decisions: null, ties: null };
  const json = JSON.stringify({ ...data, single: true }).replace(
    /[^ -;=-~]/g, // All but printable ASCII, and "<", which could end the element.
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`,
  );
  const head = document.head.cloneNode(true);
  head.querySelector("title").textContent = titleOf(item);
  const { decision, date, note } = markOf(item);
  const sentences = [item.why, ...item.reasons.map((reason) => reason.text)];
  if (decision) sentences.push(`${capital(decision)} on ${date}. ${note}`);
  const summary = el(
    "section.unscripted",
    el("h2", printable(item.summary)),
    sentences.map((said) => el("p", printable(said))),
  );
  const copies = (selector) => [...document.querySelectorAll(selector)].map((node) => node.cloneNode(true));
  const body = el(
    "body",
    el("header", el("div.heading", el("h1", titleOf(item)), copies("header .lead")), copies("header .filters")),
    el("main", { id: "summary" }, summary, copies("#columns")),
    el("script", { type: "application/json", id: "data" }, json),
    copies("script[type=module]"),
  );
  const page = `<!DOCTYPE html>\n${el("html", { lang: "en" }, head, body).outerHTML}`;
  download(`${report.noun}-${item.rank}.html`, "text/html", page);
}
