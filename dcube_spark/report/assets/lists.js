// The long lists: a case's members, the values that they share, and the actors closest to the known ones.

import { reasonOf, report } from "./data.js";
import { button, el, panel } from "./dom.js";
import { downloadMembers } from "./downloads.js";
import { pagedTable } from "./table.js";
import { count, percent, printable, value, whole } from "./text.js";

const MEMBERS_PER_PAGE = 15;
const PRINTED = 2000;

function numbers(name, key, spell = whole) {
  return { name, style: "number", key, cell: (place) => spell(key(place)) };
}

function addedIn(item, column) {
  return new Set(new Map(item.added).get(column));
}

function named(name, isAdded) {
  return [value(name), isAdded && el("span.badge.change", "added")];
}

/** The queue's search carries over to a list only if the list has something to show for it. */
function carried(query, names) {
  return query && names.some((name) => name.toLowerCase().includes(query)) ? query : "";
}

export function membersPanel(item, query) {
  const { names, risks, rows, totals, reasons } = item.members;
  const added = addedIn(item, report.actor);
  const columns = [
    { name: printable(report.actor), style: "id", cell: (n) => named(names[n], added.has(names[n])) },
    risks
      ? numbers(
          "Risk",
          (n) => risks[n],
          (risk) => risk.toFixed(2),
        )
      : numbers("Share inside", (n) => rows[n] / totals[n], percent),
    numbers("Rows here", (n) => rows[n]),
    numbers("Rows in all", (n) => totals[n]),
    { name: "Reason", style: "said", cell: (n) => printable(reasonOf(item, n)) },
  ];
  const table = pagedTable({
    name: "members",
    length: names.length,
    columns,
    textOf: (n) => `${names[n]} ${reasons ? reasonOf(item, n) : ""} ${added.has(names[n]) ? "added" : ""}`,
    query: carried(query, names),
    pageSize: MEMBERS_PER_PAGE,
    tools: button("Download as CSV", () => downloadMembers(item), "m"),
  });
  const told = reasons?.middles.length ?? names.length;
  const note = told < names.length && `The first ${whole(told)} have their reason here. dcube actors gives all.`;
  return panel("members", `Members: ${whole(names.length)} ${report.actors}`, note, table, onPaper(names));
}

/** Paper cannot turn a table's pages, so it gets the names as a paragraph. */
function onPaper(names) {
  const shown = names.slice(0, PRINTED).map((name) => printable(name));
  const title = shown.length < names.length ? `The first ${whole(PRINTED)}: ` : "All of them: ";
  return names.length > MEMBERS_PER_PAGE && el("p.on-paper", el("b", title), shown.join(", "));
}

export function sharedPanel(item, query) {
  const all = item.shared.flatMap(({ column, values, rows, totals }) => {
    const added = addedIn(item, column);
    return values.map((name, n) => ({ column, name, rows: rows[n], total: totals[n], isAdded: added.has(name) }));
  });
  if (!all.length) return null;
  const columns = [
    { name: "Column", style: "id", cell: (n) => value(all[n].column) },
    { name: "Value", style: "id", cell: (n) => named(all[n].name, all[n].isAdded) },
    numbers("Rows here", (n) => all[n].rows),
    numbers("Rows in all", (n) => all[n].total),
    numbers("Share inside", (n) => all[n].rows / all[n].total, percent),
  ];
  const table = pagedTable({
    name: "values",
    length: all.length,
    columns,
    textOf: (n) => `${all[n].column} ${all[n].name}`,
    query: carried(
      query,
      all.map((one) => one.name),
    ),
    pageSize: 10,
  });
  const note = `A value with a share near 100% is used by hardly anyone outside this ${report.noun}.`;
  return panel("shared", "What they share", note, table);
}

export function tiesSection() {
  const { names, risks, known, reasons, total } = report.ties;
  const columns = [
    { name: printable(report.actor), style: "id", cell: (n) => value(names[n]) },
    numbers(
      "Risk",
      (n) => risks[n],
      (risk) => risk.toFixed(2),
    ),
    { name: "Reason", style: "said", cell: (n) => printable(reasons[n]) },
  ];
  const textOf = (n) => `${names[n]} ${reasons[n]}`;
  const rest = total > names.length && [`These are the closest ${whole(names.length)} of ${whole(total)}. `];
  return el(
    "section",
    el("h2", `Other ${report.actors} with ties to the ${count(known, "known one")}`),
    el("p.lead", rest, el("code", "dcube actors RESULT"), " lists them all."),
    pagedTable({ name: report.actors, length: names.length, columns, textOf, pageSize: 50 }),
  );
}
