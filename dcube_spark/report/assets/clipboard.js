// Copies text. Unlike the newer clipboard calls, `execCommand` works from a file and in a notebook's frame.

/** Selects what the element holds and copies it. The button that was pressed says how it went. */
export function copyFrom(element, pressed) {
  getSelection().selectAllChildren(element);
  pressed.textContent = document.execCommand("copy") ? "Copied" : "Selected";
}
