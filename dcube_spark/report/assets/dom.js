// Builds elements. Strings only ever become text nodes, so a value from the log cannot become markup.

const SVG = "http://www.w3.org/2000/svg";

/** As in `el("td.number", { title: "Rows" }, "12")`. The settings are optional, and `onclick` and the like listen. */
export function el(name, ...content) {
  const [tag, ...classes] = name.split(".");
  return filled(document.createElement(tag), classes, content);
}

export function svg(name, ...content) {
  const [tag, ...classes] = name.split(".");
  return filled(document.createElementNS(SVG, tag), classes, content);
}

function filled(element, classes, content) {
  element.classList.add(...classes.filter(Boolean));
  const settings = content[0]?.constructor === Object ? content.shift() : {};
  for (const [name, value] of Object.entries(settings)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== null && value !== undefined) element.setAttribute(name, value);
  }
  return fill(element, ...content);
}

/** Replaces what an element holds. Lists are flattened, and what is null, false or empty is skipped. */
export function fill(element, ...content) {
  const fragment = document.createDocumentFragment();
  for (const child of content.flat(2)) if (child) fragment.append(child);
  element.replaceChildren(fragment);
  return element;
}

/** A button, which shows its key if it has one. */
export function button(label, onclick, key) {
  const hint = key && el("kbd", { "aria-hidden": "true" }, key);
  return el("button", { type: "button", onclick, "aria-keyshortcuts": key }, label, hint);
}

export function panel(name, title, note, ...body) {
  return el(`section.panel.${name}`, el("h3", title), note && el("p.note", note), ...body);
}

/** Each entry is a class and what its colour means. */
export function legend(...entries) {
  return el(
    "p.note.legend",
    entries.map(([style, meaning]) => el("span", el(`i.${style}`), meaning)),
  );
}

/** Says what just happened, on the screen and to a screen reader. */
export function announce(message) {
  fill(document.getElementById("status"), el("span", message));
}
