// A table of any length, which is searched as a whole and drawn a page at a time.

import { button, el, fill } from "./dom.js";
import { whole } from "./text.js";

/**
 * `columns` each have a `name`, a `style` and `cell(place)`, and may have `key(place)` to sort by.
 * `textOf(place)` is what a search looks in. `tools` stand beside the search box.
 */
export function pagedTable({ name, length, columns, textOf, query = "", pageSize, tools = [] }) {
  const places = Array.from({ length }, (_, place) => place);
  const [body, range] = [el("tbody"), el("span.range")];
  let [found, start] = [places, 0];
  const turn = (pages) => {
    start += pages * pageSize;
    draw();
  };
  const [previous, next] = [button("Previous", () => turn(-1)), button("Next", () => turn(1))];
  const label = `Find among the ${name}`;
  const box = el("input", { type: "search", value: query, placeholder: label, "aria-label": label, oninput: find });
  const headings = columns.map((column) => {
    const content = column.key && length > 1 ? button(column.name, () => sortBy(column)) : column.name;
    return el(`th.${column.style}`, { scope: "col" }, content);
  });

  function sortBy(column) {
    const heading = headings[columns.indexOf(column)];
    const sign = heading.getAttribute("aria-sort") === "descending" ? 1 : -1;
    for (const other of headings) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
    places.sort((a, b) => sign * (column.key(a) - column.key(b)) || a - b);
    find();
  }

  function find() {
    const wanted = box.value.trim().toLowerCase();
    found = wanted ? places.filter((place) => textOf(place).toLowerCase().includes(wanted)) : places;
    start = 0;
    draw();
  }

  function draw() {
    const shown = found.slice(start, start + pageSize);
    const cells = (place) => columns.map((column) => el(`td.${column.style}`, column.cell(place)));
    fill(
      body,
      shown.map((place) => el("tr", cells(place))),
    );
    const all = whole(found.length) + (found.length < length ? ` found among ${whole(length)}` : "");
    range.textContent = shown.length ? `${whole(start + 1)}–${whole(start + shown.length)} of ${all}` : "None found";
    previous.disabled = start === 0;
    next.disabled = start + pageSize >= found.length;
  }

  find();
  const isLong = length > pageSize || query;
  return el(
    "div.paged",
    el("div.tools", isLong && box, tools, isLong && el("span.pager", range, previous, next)),
    el("div.scroll", el("table", { "aria-label": name }, el("thead", el("tr", headings)), body)),
  );
}
