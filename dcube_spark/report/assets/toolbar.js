// What the header gains from the script: the progress, the decisions file, and a warning if marks cannot be kept.

import { isFramed, report } from "./data.js";
import { openDecisions } from "./decisions.js";
import { announce, button, el } from "./dom.js";
import { downloadDecisions } from "./downloads.js";
import { areStored, notDownloaded, onMark, stateOf } from "./marks.js";
import { count, whole } from "./text.js";

export function decisionTools() {
  const progress = el("span.progress");
  const picker = el("input", { type: "file", accept: ".csv,text/csv", hidden: "", onchange: resume });
  const open = button("Open decisions…", () => picker.click());
  open.title = "Carry on from a decisions file. Its rows are kept in the next download.";
  const save = button("Download decisions", downloadDecisions, "s");
  const warning = el(
    "p.notice.storage",
    { role: "alert" },
    "Decisions cannot be kept here, as in a notebook. Download them before you reload or leave.",
  );

  async function resume() {
    const [file] = picker.files;
    if (!file) return;
    const decided = openDecisions(await file.text());
    picker.value = "";
    if (decided === null) announce(`That is not a decisions file. Its columns must start: ${report.header.join(", ")}`);
    else
      announce(`That file decides ${count(decided, report.noun)} here. Its other rows are kept in the next download.`);
  }

  function update() {
    const having = (state) => whole(report.cases.filter((item) => stateOf(item) === state).length);
    const states = ["confirmed", "dismissed", "undecided"];
    progress.textContent = states.map((state) => `${having(state)} ${state}`).join(" · ");
    const waiting = notDownloaded().length;
    save.classList.toggle("primary", waiting > 0);
    save.title = waiting ? `${count(waiting, "decision")} not yet downloaded` : "";
    warning.hidden = areStored();
  }

  let isDue = false;
  onMark(() => {
    // A download changes many marks at once, and they are counted once.
    if (isDue) return;
    isDue = true;
    queueMicrotask(() => {
      isDue = false;
      update();
    });
  });
  update();
  addEventListener("beforeunload", (event) => {
    if (!areStored() && !isFramed && notDownloaded().length) event.preventDefault();
  });
  return { tools: report.single ? [save] : [progress, picker, open, save], warning };
}
