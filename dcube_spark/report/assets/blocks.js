// The script of the report of `detect`, which only makes its Copy buttons work.

import { copyFrom } from "./clipboard.js";

for (const copy of document.querySelectorAll(".sql button")) {
  copy.addEventListener("click", () => copyFrom(copy.parentNode.querySelector("code"), copy));
}
