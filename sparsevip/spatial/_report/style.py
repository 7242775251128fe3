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
small { margin-left: 6px; }
footer { margin-top: 36px; padding-top: 12px; border-top: 1px solid var(--rule); }
.status { margin: 14px 0; padding: 8px 14px; border-left: 4px solid; border-radius: 3px; }
.solved { border-color: #2c7d4f; background: #eef7f1; }
.warning { border-color: #b98900; background: #fdf7e3; }
.failed { border-color: #b3261e; background: #fdeeec; }
dl { display: grid; grid-template-columns: repeat(auto-fit, minmax(150px, 1fr)); gap: 10px; margin: 14px 0; }
dl div { padding: 10px 14px; background: #f3f5f7; border-radius: 6px; }
dt { font-size: 13px; color: var(--quiet); }
dd { margin: 0; font-size: 20px; font-weight: 600; }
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
.bar { width: 22%; min-width: 70px; padding-left: 22px; text-align: left; }
.bar i { display: block; height: 10px; background: currentColor; opacity: .7; }
svg { display: block; width: 100%; max-width: 560px; height: auto; }
text { font-size: 14px; fill: var(--quiet); }
.middle { text-anchor: middle; }
.end { text-anchor: end; }
.grid { stroke: var(--rule); }
.land { fill: #f3f5f7; }
.degrees { font-size: 12px; fill: #8894a0; }
.place { fill: var(--ink); font-weight: 600; stroke: #f3f5f7; stroke-width: 3px; paint-order: stroke; }
.map circle { stroke: #5f6b78; stroke-width: .6; }
.flow { opacity: .7; fill: currentColor; }
.flow path { fill: none; stroke: currentColor; }
.column { fill: var(--up); }
.curve { fill: none; stroke: var(--up); stroke-width: 2; }
@media (max-width: 600px) {
  body { padding: 18px 14px; }
  h1 { font-size: 22px; }
  dd { font-size: 17px; }
  table, th { font-size: 12px; }
  th, td { padding-left: 8px; }
  .bar { display: none; }
}
@media print { body { padding: 0; } h2 { break-after: avoid; } table, th { font-size: 11px; } }
"""
