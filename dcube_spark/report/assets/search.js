// Finds the cases that hold an account or a value.

import { markOf } from "./marks.js";

// For each case, its names in lower case, each between two separators. They are joined at the first search.
const haystacks = new WeakMap();
const SEPARATOR = "\0";

function haystackOf(item) {
  if (!haystacks.has(item)) {
    const joined = (names) => ["", ...names, ""].join(SEPARATOR).toLowerCase();
    const graphed = item.graph?.values.map(([, name]) => name) ?? [];
    const reasons = item.reasons.map((reason) => `${reason.name} ${reason.text}`);
    haystacks.set(item, {
      member: joined(item.members.names),
      value: joined([...item.shared.flatMap((column) => column.values), ...graphed]),
      words: joined([item.summary, item.mark, ...reasons, ...(item.members.reasons?.middles ?? [])]),
    });
  }
  return haystacks.get(item);
}

/**
 * Maps each case that matches to the words that say how. `query` is in lower case.
 * If it is a whole account or value, then only those cases match, so that u12 does not bring up u120.
 */
export function search(cases, query) {
  const matching = (how) => new Map(cases.map((item) => [item, how(item)]).filter(([, said]) => said));
  const holds = (item, part, wanted) => haystackOf(item)[part].includes(wanted);
  const exactly = SEPARATOR + query + SEPARATOR;
  const exact = matching((item) => {
    if (query === `#${item.rank}`) return "Has this rank";
    return holds(item, "member", exactly) ? "Has this member" : holds(item, "value", exactly) && "Shares this value";
  });
  if (exact.size) return exact;
  return matching((item) => {
    if (holds(item, "member", query)) return "In a member's name";
    if (holds(item, "value", query)) return "In a shared value";
    if (markOf(item).note.toLowerCase().includes(query)) return "In your note";
    return holds(item, "words", query) && "In its reasons";
  });
}
