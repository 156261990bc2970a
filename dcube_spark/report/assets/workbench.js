// The script of the reports of `scan` and `rings` starts here. It puts the parts together.

import { caseView } from "./case.js";
import { isFramed, report } from "./data.js";
import { makeDecider } from "./decider.js";
import { button, el, fill } from "./dom.js";
import { downloadCase, downloadDecisions, downloadMembers } from "./downloads.js";
import { bindKeys } from "./keys.js";
import { tiesSection } from "./lists.js";
import { loadMarks, stateOf } from "./marks.js";
import { makeQueue } from "./queue.js";
import { updateSummary } from "./summary.js";
import { capital } from "./text.js";
import { decisionTools } from "./toolbar.js";

loadMarks();

const article = el("article", { id: "case", tabindex: -1 });
const focusCase = () => article.focus({ preventScroll: true });
const decider = makeDecider(focusCase);
const queue = makeQueue(showCase);
const work = el("main", { id: "work" }, !report.single && queue.element, el("div.open", decider.element, article));
const summaryView = document.getElementById("summary");
const tabs = new Map();

function showCase(item, query) {
  const hadFocus = article.contains(document.activeElement);
  decider.show(item);
  fill(article, item ? caseView(item, query) : el("p.empty", `No ${report.noun} matches the search and the filters.`));
  article.scrollTop = 0;
  if (hadFocus) focusCase();
  if (item && !isFramed) keepPlace(item);
}

/** The address names the open case, so that a reload comes back to it. */
function keepPlace(item) {
  try {
    history.replaceState(null, "", `#${report.noun}-${item.rank}`);
  } catch {
    // Safari refuses when it is asked too often, as by a key that is held down.
  }
}

function showView(view) {
  for (const [other, tab] of tabs) {
    other.hidden = other !== view;
    tab.setAttribute("aria-pressed", other === view);
  }
  document.body.dataset.view = view.id;
  if (view === summaryView) updateSummary(queue.shown(), turnTo);
}

function turnTo(item) {
  showView(work);
  queue.reveal(item);
  if (!isFramed) focusCase(); // A notebook's reader is typing in a cell.
}

function addView(name, view) {
  tabs.set(
    view,
    button(name, () => showView(view)),
  );
  if (!view.isConnected) summaryView.after(view);
}

function caseKeys() {
  const inCase = (action) => () => !work.hidden && queue.current() && action(queue.current());
  const decideAndGoOn = (decision) => () => {
    decider.choose(decision);
    queue.step(1, (item) => stateOf(item) === "undecided");
  };
  const find = () => {
    showView(work);
    queue.box.select();
    queue.box.focus();
  };
  return [
    ["j", `Next ${report.noun}`, inCase(() => queue.step(1))],
    ["k", `Previous ${report.noun}`, inCase(() => queue.step(-1))],
    ["c", "Confirm", inCase(() => decider.choose("confirmed"))],
    ["d", "Dismiss", inCase(() => decider.choose("dismissed"))],
    ["C", "Confirm, and go to the next undecided", inCase(decideAndGoOn("confirmed"))],
    ["D", "Dismiss, and go to the next undecided", inCase(decideAndGoOn("dismissed"))],
    ["u", `Undo the decision on this ${report.noun}`, inCase(() => decider.choose(null))],
    ["n", "Write a note", inCase(decider.writeNote)],
    ["/", "Search for an account, a value, or a rank such as #12", find],
    ["m", "Download the members as CSV", inCase(downloadMembers)],
    ["e", `Export this ${report.noun} as a page`, inCase(downloadCase)],
    ["s", "Download the decisions file", downloadDecisions],
  ];
}

function startWork() {
  const help = bindKeys(caseKeys());
  const { tools, warning } = decisionTools();
  const printer = !isFramed && button("Print", () => print());
  toolbar.append(
    el(
      "div.tools",
      tools,
      printer,
      button("Keys", () => help.showModal(), "?"),
    ),
  );
  toolbar.before(warning);
  document.body.append(help, el("div", { id: "status", role: "status" }));
  work.addEventListener("keydown", (event) => {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const isSearch = event.target === queue.box;
    if (by && (isSearch || queue.list.contains(event.target))) queue.step(by);
    else if (event.key === "Escape" || (event.key === "Enter" && isSearch)) focusCase();
    else return;
    event.preventDefault();
  });
  const addressed = () => report.cases.find((item) => location.hash.endsWith(`-${item.rank}`));
  addEventListener("hashchange", () => addressed() && turnTo(addressed()));
  turnTo(addressed() ?? report.cases[0]);
}

if (report.cases.length) addView(capital(report.noun) + (report.single ? "" : "s"), work);
if (report.ties) addView("Tied to the known", el("main", { id: "ties" }, tiesSection()));
addView("Summary", summaryView);
const toolbar = el("div.toolbar", tabs.size > 1 && el("nav.tabs", { "aria-label": "Views" }, [...tabs.values()]));
document.querySelector("header").append(toolbar);
document.body.classList.add("live");
if (report.cases.length) startWork();
else showView([...tabs.keys()][0]);
