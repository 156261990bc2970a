// The queue: every case, to search, filter and sort.

import { report, scoreOf } from "./data.js";
import { el, fill } from "./dom.js";
import { markOf, onMark, stateOf } from "./marks.js";
import { search } from "./search.js";
import { capital, count, printable, whole } from "./text.js";

const STATES = ["undecided", "confirmed", "dismissed"];
// Each order is a number for a case, and the lowest comes first.
const ORDERS = {
  Rank: (item) => item.rank,
  "Most members": (item) => -item.members.names.length,
  "Fewest members": (item) => item.members.names.length,
  "Most rows": (item) => -item.rows,
  "Latest activity": (item) => -lastActive(item),
  "Undecided first": (item) => STATES.indexOf(stateOf(item)),
};

function lastActive({ timeline }) {
  return timeline ? timeline.start + timeline.step * timeline.inside.findLastIndex(Boolean) : 0;
}

function choice(label, options, onchange) {
  const entries = options.map(([key, name]) => el("option", { value: key }, name));
  const select = el("select", { name: label.toLowerCase(), onchange }, entries);
  return { select, element: el("label", el("span", label), select) };
}

/** A filter on what `of` says of a case. Without `fixed` choices it offers those that occur, and counts them. */
function filter(label, of, onchange, fixed) {
  const counts = new Map();
  for (const key of report.cases.map(of)) if (key) counts.set(key, (counts.get(key) ?? 0) + 1);
  const counted = [...counts].map(([key, number]) => [key, `${capital(key)} (${whole(number)})`]);
  const options = fixed?.map((key) => [key, capital(key)]) ?? counted;
  const { select, element } = choice(label, [["", "All"], ...options], onchange);
  return { element: options.length > 0 && element, passes: (item) => !select.value || of(item) === select.value };
}

function queueRow(item, onclick) {
  const head = el(
    "span.head",
    el("b", String(item.rank)),
    el(`span.badge.${item.kind}`, capital(item.kind)),
    item.change && item.change !== "seen" && el("span.badge.change", item.change),
    el("span.state"),
    el("span.score", { title: capital(report.score) }, scoreOf(item)),
  );
  const parts = [head, el("span.sentence", printable(item.summary)), el("span.match")];
  return el("li", el("button", { type: "button", tabindex: -1, onclick }, parts));
}

/** `onOpen` is called with the case that the reader turns to, or with null if none passes the filters. */
export function makeQueue(onOpen) {
  let [shown, current] = [[], null];
  const rows = new Map(report.cases.map((item) => [item, queueRow(item, () => open(item))]));
  const label = "Search any account or value";
  const box = el("input", {
    type: "search",
    placeholder: "Search accounts, values",
    "aria-label": label,
    oninput: () => refresh(),
  });
  const filters = [
    filter(
      "Kind",
      (item) => item.kind,
      () => refresh(),
    ),
    filter("Decision", stateOf, () => refresh(), STATES),
    filter(
      "Baseline",
      (item) => item.change,
      () => refresh(),
    ),
  ];
  const hasTimes = report.cases.some((item) => item.timeline);
  const orders = Object.keys(ORDERS).filter((name) => hasTimes || name !== "Latest activity");
  const order = choice(
    "Sort",
    orders.map((name) => [name, name]),
    () => refresh(),
  );
  const [list, tally] = [el("ol"), el("span", { role: "status" })];
  const element = el(
    "nav.queue",
    { "aria-label": "Queue" },
    el("span.field", box, el("kbd", { "aria-hidden": "true" }, "/")),
    el(
      "div.choices",
      filters.map((one) => one.element),
      order.element,
    ),
    el("p.note.tally", tally, el("span", el("kbd", "j"), " next ", el("kbd", "k"), " previous")),
    list,
  );
  const query = () => box.value.trim().toLowerCase();

  /** A case that is decided keeps its place until the next refresh, so the queue never moves under the reader. */
  function refresh(wanted = current) {
    const matches = query() ? search(report.cases, query()) : null;
    const key = ORDERS[order.select.value];
    shown = report.cases.filter((item) => (!matches || matches.has(item)) && filters.every((one) => one.passes(item)));
    shown.sort((a, b) => key(a) - key(b));
    for (const item of shown) rows.get(item).querySelector(".match").textContent = matches?.get(item) ?? "";
    fill(
      list,
      shown.map((item) => rows.get(item)),
    );
    const some = shown.length < rows.size ? `${whole(shown.length)} of ` : "";
    tally.textContent = some + count(rows.size, report.noun);
    open(shown.includes(wanted) ? wanted : (shown[0] ?? null));
  }

  /** Only the open case is a stop for the Tab key, so that the queue is passed in one step. */
  function open(item) {
    const hadFocus = list.contains(document.activeElement);
    const [before, after] = [current, item].map((one) => rows.get(one)?.firstChild);
    before?.removeAttribute("aria-current");
    before?.setAttribute("tabindex", -1);
    after?.setAttribute("aria-current", true);
    after?.setAttribute("tabindex", 0);
    if (hadFocus) after?.focus({ preventScroll: true });
    if (after) bringIntoView(after.parentNode);
    current = item;
    onOpen(item, query());
  }

  /** Unlike `scrollIntoView`, this leaves a notebook around the page where it is. */
  function bringIntoView(row) {
    const [outer, inner] = [list.getBoundingClientRect(), row.getBoundingClientRect()];
    list.scrollTop += Math.min(inner.top - outer.top, 0) + Math.max(inner.bottom - outer.bottom, 0);
  }

  function step(by, wanted = () => true) {
    const place = shown.indexOf(current);
    const next = by > 0 ? shown.slice(place + 1).find(wanted) : shown.slice(0, Math.max(place, 0)).findLast(wanted);
    if (next) open(next);
  }

  /** Opens a case even if the filters hide it, by clearing them. */
  function reveal(item) {
    if (!shown.includes(item))
      for (const control of element.querySelectorAll("input, label:not(:last-child) select")) control.value = "";
    refresh(item);
  }

  function showState(item) {
    const [row, state] = [rows.get(item), stateOf(item)];
    row.className = state;
    const words = [state !== "undecided" && capital(state), markOf(item).note && "note"];
    row.querySelector(".state").textContent = words.filter(Boolean).join(" · ");
  }

  report.cases.forEach(showState);
  onMark((id) => report.cases.filter((item) => item.id === id).forEach(showState));
  return { element, box, list, step, reveal, shown: () => shown, current: () => current };
}
