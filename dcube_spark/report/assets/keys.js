// The keyboard, and the list of its keys.

import { button, el } from "./dom.js";

/** Each of `bindings` is a key, what it does in words, and the function that does it. Gives the list's dialog. */
export function bindKeys(bindings) {
  const rows = bindings.map(([key, meaning]) => {
    const name = /[A-Z]/.test(key) ? `Shift ${key.toLowerCase()}` : key;
    return el("tr", el("th", el("kbd", name)), el("td", meaning));
  });
  const isOn = el("input", { type: "checkbox", checked: "" });
  const dialog = el(
    "dialog",
    { "aria-label": "Keys" },
    el("h2", "Keys"),
    el("table", rows),
    el("p.note", "Enter or Esc leaves the note and the search. The arrow keys move in the queue, or scroll the case."),
    el(
      "div.tools",
      el("label", isOn, " Use these keys"),
      button("Close", () => dialog.close()),
    ),
  );
  const actions = new Map(bindings.map(([key, , action]) => [key, action]));
  actions.set("?", () => dialog.showModal());
  addEventListener("keydown", (event) => {
    const isTyping = event.target.matches?.("input");
    if (isTyping || event.ctrlKey || event.metaKey || event.altKey || dialog.open || !isOn.checked) return;
    // Shift decides the case of a letter, so that Caps Lock changes nothing.
    const key = event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase();
    if (!actions.has(key)) return;
    if (event.target.matches?.("select")) {
      // In a filter, "c" picks "Confirmed". Only the keys that move on leave it.
      if (!"jk/".includes(key)) return;
      event.target.blur();
    }
    event.preventDefault();
    // A key that is held down may run through the queue, but must not decide it.
    if (!event.repeat || "jk".includes(key)) actions.get(key)();
  });
  return dialog;
}
