// The bar that stays above the open case: confirm, dismiss, undo and the note.

import { titleOf } from "./data.js";
import { announce, button, el, fill } from "./dom.js";
import { decide, markOf, onMark, setMark, stateOf } from "./marks.js";
import { capital, printable } from "./text.js";

/** `leave` is called when the reader has finished a note. */
export function makeDecider(leave) {
  let item = null;
  const buttons = {
    confirmed: button("Confirm", () => choose("confirmed"), "c"),
    dismissed: button("Dismiss", () => choose("dismissed"), "d"),
  };
  const undo = button("Undo", () => choose(null), "u");
  const note = el("input", {
    type: "text",
    "aria-label": "Note",
    "aria-keyshortcuts": "n",
    placeholder: "Note on the decision",
    oninput: () => setMark(item, { note: note.value }),
    onkeydown: ({ key, isComposing }) => key === "Enter" && !isComposing && leave(),
  });
  const [state, printedNote] = [el("span.state"), el("span.on-paper")];
  for (const [decision, one] of Object.entries(buttons)) one.classList.add(decision);
  const field = el("span.field", note, el("kbd", { "aria-hidden": "true" }, "n"));
  const parts = [Object.values(buttons), undo, field, state, printedNote];
  const element = el("div.decider", { role: "group", "aria-label": "Decision" }, parts);

  function choose(decision) {
    if (!item || markOf(item).decision === decision) return;
    decide(item, decision);
    announce(`${titleOf(item)} ${decision ?? "has no new decision"}`);
  }

  function show(opened) {
    item = opened;
    element.hidden = !item;
    if (!item) return;
    const mark = markOf(item);
    for (const [decision, one] of Object.entries(buttons)) one.setAttribute("aria-pressed", mark.decision === decision);
    undo.disabled = !mark.decision;
    if (note.value !== mark.note) note.value = mark.note;
    const when = mark.decision ? ` ${mark.date}` : stateOf(item) === "undecided" ? "" : " earlier";
    fill(state, `${titleOf(item)}: `, el(`b.${stateOf(item)}`, capital(stateOf(item)) + when));
    printedNote.textContent = printable(mark.note);
  }

  onMark((id) => id === item?.id && show(item));
  return { element, show, choose, writeNote: () => note.focus() };
}
