"""The page's style sheet."""

STYLE = """
:root { --ink: #1d2733; --quiet: #5f6b78; --rule: #dde2e7; --up: #1c68a8; --down: #b4461a; }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact; }
body { margin: 0 auto; max-width: 1080px; padding: 32px 28px; color: var(--ink); background: #fff;
  font: 15px/1.45 system-ui, -apple-system, "Segoe UI", Roboto, Arial, sans-serif; overflow-wrap: anywhere; }
h1 { font-size: 28px; line-height: 1.2; margin: 0 0 6px; }
h2 { font-size: 20px; margin: 36px 0 12px; padding-top: 14px; border-top: 2px solid var(--ink); }
p, ul { margin: 8px 0; }
ul { padding-left: 20px; }
small, footer, .quiet { color: var(--quiet); }
p.quiet, ul.quiet, small, footer { font-size: 13px; font-weight: 400; }
figcaption small { margin-left: 6px; }
th small, dd small { display: block; font-size: 12px; }
th small { white-space: nowrap; }
.lead { color: var(--quiet); }
.findings { font-size: 16px; }
.findings span { white-space: nowrap; }
.findings li { margin: 8px 0; }
details { margin: 10px 0; }
section + details { margin-top: 28px; }
summary { font-weight: 600; cursor: pointer; }
footer { margin-top: 36px; padding-top: 12px; border-top: 1px solid var(--rule); }
.status { margin: 14px 0; padding: 8px 14px; border-left: 4px solid; border-radius: 3px; }
.solved { border-color: #2c7d4f; background: #eef7f1; }
.warning { border-color: #b98900; background: #fdf7e3; }
.failed { border-color: #b3261e; background: #fdeeec; }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)); gap: 10px; margin: 14px 0; }
dl div { padding: 10px 14px; background: #f3f5f7; border-radius: 6px; }
dt { font-size: 13px; color: var(--quiet); }
dd { margin: 0; font-size: 18px; font-weight: 600; }
figure { margin: 20px 0; min-width: 0; break-inside: avoid; }
figcaption { font-weight: 600; margin-bottom: 6px; }
.pair { display: flex; flex-wrap: wrap; gap: 0 36px; }
.pair figure { flex: 1 1 440px; margin: 10px 0; min-width: min(100%, 440px); }
.pair figure:has(table) { min-width: auto; max-width: 100%; }
.scroll { overflow-x: auto;
  background: linear-gradient(to left, #fff 40%, #fff0) right / 40px 100% no-repeat local,
  linear-gradient(to left, #0003, #0000) right / 12px 100% no-repeat scroll; }
table { width: 100%; border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; }
th, td { padding: 4px 0 4px 14px; text-align: right; overflow-wrap: normal; }
td { border-top: 1px solid var(--rule); white-space: nowrap; }
th { color: var(--quiet); font-size: 13px; font-weight: 500; vertical-align: bottom; }
tr > :first-child { padding-left: 0; }
tfoot td { font-weight: 600; }
tfoot tr:first-child td { border-top-color: var(--ink); }
.name { text-align: left; }
.long { white-space: normal; overflow-wrap: anywhere; min-width: 9em; }
.up { color: var(--up); }
.down { color: var(--down); }
.level { color: #33475b; }
.bar { width: 17%; min-width: 70px; }
.wide { width: 44%; padding-left: 28px; }
.bar span { display: block; position: relative; height: 10px; }
.bar i { position: absolute; height: 10px; background: currentColor; opacity: .7; }
.bar .whisker { top: 4px; height: 2px; }
.bar .median { top: -2px; height: 14px; border-left: 2px solid var(--ink); margin-left: -1px; opacity: 1; }
.bar .zero { top: -10px; height: 30px; border-left: 1px solid #8894a0; }
figure > svg, .panels > svg { display: block; width: 100%; max-width: 560px; height: auto; }
.map > svg { max-width: none; }
.panels { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%, 210px), 1fr));
  gap: 8px 24px; }
@media (min-width: 900px) { .panels { grid-template-columns: repeat(3, 1fr); } }
.key { margin: 0 0 6px; font-size: 13px; color: var(--quiet); }
.key i { display: inline-block; width: 22px; height: 3px; margin: 0 6px 0 16px; vertical-align: middle;
  background: var(--up); }
.key i:first-child { margin-left: 0; }
.key .before { background: #a3adb8; }
.key .range { height: 11px; opacity: .25; }
text { font-size: 13px; fill: var(--quiet); }
.middle { text-anchor: middle; }
.end { text-anchor: end; }
.grid { stroke: var(--rule); }
.axis { stroke: #8894a0; }
.heading { font-size: 14px; font-weight: 600; fill: var(--ink); }
.plain { fill: #f3f5f7; }
.sea { fill: #eef3f7; }
.land { fill: #dfe1dc; stroke: #fff; stroke-width: 1.2; stroke-linejoin: round; fill-rule: evenodd; }
.border { fill: none; stroke: #b6bec6; stroke-width: 1.6; }
.degrees { font-size: 11px; fill: #8894a0; }
.place { fill: var(--ink); font-weight: 600; stroke: #fff; stroke-opacity: .85; stroke-width: 3px;
  stroke-linejoin: round; paint-order: stroke; }
.leader { stroke: var(--ink); }
.value { font-size: 12px; font-weight: 400; }
.map circle { stroke: #5f6b78; stroke-width: .6; }
.map .beyond { stroke: var(--ink); stroke-width: 1.2; stroke-dasharray: 3 2; }
.flow { opacity: .72; fill: currentColor; }
.flow path { fill: none; stroke: currentColor; }
.column { fill: currentColor; }
.dot { fill: var(--up); opacity: .55; }
.curve { fill: none; stroke: var(--up); stroke-width: 1.8; stroke-linejoin: round; stroke-linecap: round; }
.curve.before { stroke: #a3adb8; }
.curve.range { fill: var(--up); stroke: none; opacity: .25; }
@media (max-width: 600px) {
  body { padding: 18px 14px; }
  h1 { font-size: 22px; }
  dd { font-size: 15px; }
  dl { grid-template-columns: 1fr 1fr; }
  table, th { font-size: 12px; }
  th, td { padding-left: 8px; }
  .bar:not(.wide) { display: none; }
  .wide { padding-left: 10px; }
}
@media print {
  body { padding: 0; font-size: 13px; }
  h2 { break-after: avoid; }
  table, th, th small { font-size: 11px; }
  .findings, dd { font-size: 14px; }
  .scroll { background: none; }
  .panels { grid-template-columns: repeat(3, 1fr); }
  details:not([open]) { display: none; }
}
"""
