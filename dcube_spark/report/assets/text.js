// Spells values and numbers for people.

import { el } from "./dom.js";

const UNPRINTABLE = /(?! )[\p{C}\p{Z}]/gu;
const ESCAPES = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };
const WHOLE = new Intl.NumberFormat("en-US", { maximumFractionDigits: 0 });

/** The text with control and direction characters spelled out, as core/text.py does, and cut to a width. */
export function printable(raw, width = 2000) {
  const shown = raw.slice(0, width).replace(UNPRINTABLE, (character) => {
    const code = character.codePointAt(0);
    const [letter, digits] = code < 0x100 ? ["x", 2] : code < 0x10000 ? ["u", 4] : ["U", 8];
    return ESCAPES[character] ?? `\\${letter}${code.toString(16).padStart(digits, "0")}`;
  });
  return raw.length > width ? `${shown}…` : shown;
}

/** A value from the log. It cannot turn the direction of the text around it. */
export function value(raw) {
  const shown = printable(raw, 1000) || '""';
  return el("bdi.value", { title: shown }, shown);
}

export function whole(number) {
  return WHOLE.format(number);
}

export function count(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** Only none is 0%. */
export function percent(share) {
  if (share < 0.001) return share > 0 ? "<0.1%" : "0%";
  return `${(100 * Math.min(share, 1)).toFixed(share < 0.1 ? 1 : 0)}%`;
}

export function capital(word) {
  return word[0].toUpperCase() + word.slice(1);
}

/** The reader's own date, as YYYY-MM-DD. */
export function today() {
  const now = new Date();
  return new Date(now - now.getTimezoneOffset() * 60000).toISOString().slice(0, 10);
}
