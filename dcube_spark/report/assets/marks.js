// The reader's marks: for each case a decision, its date and a note. The browser keeps them, if it will.

import { report } from "./data.js";
import { today } from "./text.js";

const PREFIX = `dcube:${report.id}:`;
const BLANK = { decision: null, date: null, note: "", downloaded: false };
const marks = new Map(Object.entries(report.marks ?? {}));
const listeners = [];
let stored = true;

/** Whether marks survive a reload. A sandboxed frame, or a full store, refuses them. */
export function areStored() {
  return stored;
}

/** `listener` is called with the id of the case whose mark changed. */
export function onMark(listener) {
  listeners.push(listener);
}

export function loadMarks() {
  try {
    for (const key of Object.keys(localStorage)) readMark(key);
    localStorage.setItem(PREFIX, "");
    localStorage.removeItem(PREFIX);
  } catch {
    stored = false;
  }
  addEventListener("storage", ({ key }) => key && readMark(key)); // The same report in another tab.
}

function readMark(key) {
  if (!key.startsWith(PREFIX) || key === PREFIX) return;
  const id = key.slice(PREFIX.length);
  marks.set(id, JSON.parse(localStorage.getItem(key)));
  for (const listener of listeners) listener(id);
}

export function markOf(item) {
  return marks.get(item.id) ?? BLANK;
}

export function setMark(item, change) {
  const mark = { ...markOf(item), downloaded: false, ...change };
  marks.set(item.id, mark);
  try {
    localStorage.setItem(PREFIX + item.id, JSON.stringify(mark));
  } catch {
    stored = false;
  }
  for (const listener of listeners) listener(item.id);
}

/** `decision` is "confirmed" or "dismissed", or null to take it back. The note stays. */
export function decide(item, decision) {
  setMark(item, { decision, date: decision && today(), rank: item.rank });
}

/** "confirmed", "dismissed" or "undecided". An earlier decision stands unless the group has new members. */
export function stateOf(item) {
  const stands = item.earlier && !item.earlier.new_members;
  return markOf(item).decision ?? (stands ? item.earlier.decision : "undecided");
}

/** The cases that were decided here since the last download. */
export function notDownloaded() {
  return report.cases.filter((item) => markOf(item).decision && !markOf(item).downloaded);
}
