"""The page's style and its one script. They are Python so that they travel with the package in a zip file."""

STYLE = """
:root { --ink: #1e293b; --soft: #5b6778; --rule: #e2e8f0; --own: #c2410c; color-scheme: light }
* { box-sizing: border-box; print-color-adjust: exact }
body { margin: 0; background: #f4f5f7; color: var(--ink);
  font: 14px/1.45 system-ui, -apple-system, "Segoe UI", Roboto, "Helvetica Neue", Arial, sans-serif }
main { max-width: 1180px; margin: auto; padding: 24px 20px }
section { background: #fff; border: 1px solid var(--rule); border-radius: 8px; padding: 18px 24px; margin: 16px 0 }
section.block { content-visibility: auto; contain-intrinsic-size: auto 1350px }
h1 { font-size: 26px; margin: 0 }
h2 { font-size: 20px; line-height: 1.3; margin: 2px 0 }
h3 { font-size: 14px; margin: 0 }
h2, h3, p, li { overflow-wrap: anywhere }
a, summary { color: #1d4ed8; text-decoration: none; cursor: pointer }
summary { padding: 8px 0 }
.lead { color: var(--soft); font-size: 15px; margin: 4px 0 }
.kicker { display: flex; justify-content: space-between; margin: 0; color: var(--own); font-weight: 700 }
.kicker a { font-weight: 400; font-size: 12px }
.note { color: var(--soft); font-size: 12px; margin: 4px 0 }
#blocks > .note { margin: 12px 0 0 }
.mark { margin-left: 8px; padding: 1px 7px; border-radius: 9px; background: #ffedd5; color: #9a3412; font-size: 12px }
.panel { margin-top: 20px; break-inside: avoid }
.pair, .values { display: grid; gap: 0 36px; grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)) }
.values { gap: 8px 28px; grid-template-columns: repeat(auto-fill, minmax(min(320px, 100%), 1fr)) }
.pair > *, .values > * { min-width: 0 }
#run .values { margin: 12px 0 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; width: 100% }
th, td { padding: 4px 16px 4px 0; text-align: left; border-bottom: 1px solid var(--rule) }
tr > :last-child { padding-right: 0 }
th { color: var(--soft); font-size: 12px; font-weight: 600 }
.blocks td { padding-block: 6px }
.blocks tr > :last-child { padding-left: 16px }
.overlap { color: var(--soft); white-space: nowrap }
.settings td { overflow-wrap: anywhere }
.settings th { width: 40% }
.number { text-align: right; font-variant-numeric: tabular-nums }
td.number, .nowrap { white-space: nowrap }
td.name { width: 60%; max-width: 0 }
.value { display: block; overflow: hidden; text-overflow: ellipsis; white-space: pre }
td.name .value { white-space: pre-wrap; overflow-wrap: anywhere }
.values td { padding-block: 2px }
.shape { min-width: 220px }
.verdict { color: var(--own); font-weight: 600 }
td.background, .background h2, .background .kicker { color: var(--soft) }
section.background { contain-intrinsic-size: auto 190px }
.background h2 { font-size: 16px }
.background .meter span { background: var(--soft) }
.search summary { color: var(--soft); font-size: 12px }
.sample .value { max-width: 190px }
.meter { display: inline-block; width: 44px; height: 8px; margin-left: 8px; background: var(--rule) }
.meter span { display: block; height: 100%; background: var(--own) }
.legend span { margin-right: 16px; white-space: nowrap }
.legend i { display: inline-block; width: 10px; height: 10px; margin-right: 5px; background: #b6c0cc }
.legend .own { background: var(--own) }
.legend .dark { background: #475569 }
.legend .dot { border-radius: 5px }
.legend .line { background: #475569; height: 2px; width: 14px; vertical-align: middle }
.heat { width: auto; margin-top: 6px }
.heat th { padding: 0 6px 0 0; border: 0; font-size: 11px; line-height: 15px; font-weight: 400; text-align: right }
.heat th.own { color: var(--own); font-weight: 600 }
.heat .value { max-width: 124px }
.heat thead th { padding: 0 0 5px; vertical-align: bottom }
.heat thead .value { writing-mode: vertical-rl; rotate: 180deg; max-height: 124px; text-align: left }
.heat td { min-width: 16px; height: 16px; padding: 0; background: #f1f4f8; border: 1px solid #fff }
.heat td.edge { border-left-width: 5px }
.heat tr.edge td { border-top-width: 5px }
.chart { display: block; width: 100%; max-width: 620px }
.chart rect { fill: none }
.chart text { font: 11.5px system-ui, sans-serif; fill: var(--soft) }
.sql { position: relative }
pre { margin: 6px 0; padding: 10px 64px 10px 12px; max-height: 252px; overflow: auto; border-radius: 6px;
  background: #f1f4f8; font-size: 12px; white-space: pre-wrap; overflow-wrap: anywhere }
button { position: absolute; top: 8px; right: 16px; border: 1px solid #cbd5e1; border-radius: 4px; background: #fff;
  font: inherit; font-size: 12px; cursor: pointer }
@media (max-width: 600px) { main { padding: 16px 8px } section { padding: 14px 12px } h2 { font-size: 17px } }
@media print { body { background: none } button, .kicker a { display: none } section.block { break-before: page } }
"""

# Unlike the newer clipboard calls, this one works from a file and in a notebook's frame.
SCRIPT = """
for (const button of document.querySelectorAll(".sql button")) button.onclick = () => {
  getSelection().selectAllChildren(button.parentNode.querySelector("code"));
  button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
};
"""
