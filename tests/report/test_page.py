"""The HTML page: what it says, on any number of ranks, and how Chromium lays it out."""

import html
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from launch import ROOT, on_ranks

from sparsevip import spatial

EXAMPLES = ROOT / "examples"
NAMES = ["=1+1", "<b>x</b>", '"><img src=x>', "</svg><script>", "São Paulo & 東京", "w" * 300]
TARIFF = {"table": "routes", "column": "tariff", "add": 1}

pytestmark = pytest.mark.filterwarnings("ignore:the solution to start from")


def odd_names():
    names = np.array(NAMES)
    return {
        "supply": {"node": names, "commodity": "<i>", "intercept": 10.0 * np.arange(6), "slope": 1},
        "demand": {"node": names, "commodity": "<i>", "intercept": 150, "slope": -1},
        "routes": {"from": names[:-1], "to": names[1:], "cost": 1, "capacity": 15},
        "nodes": {"node": names[1:], "x": [0, 4, 1, 3, 2], "y": [0, 1, 2, 3, 4]},
        "limits": [{"group": "<u>", "max": 2}],
        "members": [{"group": "<u>", "from": NAMES[0]}],
    }


def grid(side):
    at = np.arange(side * side)
    x, y, names = at % side, at // side, at.astype(str)
    tail, head = np.r_[at[x > 0], at[y > 0]], np.r_[at[x > 0] - 1, at[y > 0] - side]
    return {
        "supply": {
            "node": names,
            "intercept": 50 + 20 * np.sin(5 * x / side) * np.cos(4 * y / side),
            "slope": 1,
        },
        "demand": {"node": names, "intercept": 150 + np.sin(at), "slope": -1},
        "routes": {
            "from": names[np.r_[tail, head]],
            "to": names[np.r_[head, tail]],
            "cost": 0.1,
            "slope": 0.02,
        },
        "nodes": {"node": names, "longitude": 20 * x / side, "latitude": 40 + 15 * y / side},
    }


def write_pages(folder):
    stuck = {
        "supply": [{"node": "<b>", "quantity": 1}],
        "demand": [{"node": "B", "quantity": 5}],
        "routes": [{"from": "<b>", "to": "B", "cost": 1}],
    }
    maize, policy = EXAMPLES / "maize", EXAMPLES / "trade-policy"
    runs = {
        "maize": (maize, maize / "scenarios" / "free-trade.csv"),
        "quota": (policy, policy / "scenarios" / "quota"),
        "autarky": (policy, policy / "scenarios" / "no-trade.csv"),
        "pies": (EXAMPLES / "pies", TARIFF),
        "links": (EXAMPLES / "nagurney", None),
        "odd": (odd_names(), TARIFF),
        "grid": (grid(20), TARIFF),
        "large": (grid(70), TARIFF),
        "failed": (stuck, None),
        "rescued": (stuck, {"supply": [{"node": "B", "intercept": 3, "slope": 1}]}),
    }
    for name, (model, scenario) in runs.items():
        spatial.solve(model, scenario).write(Path(folder, name), report=True)


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    write_pages(folder)
    return {file.parent.name: file for file in folder.glob("*/report.html")}


def words(page):
    markup = page.read_text(encoding="utf-8").partition("</head>")[2]
    return re.sub(" +", " ", html.unescape(re.sub("<[^>]+>", " ", markup)))


def test_a_quota_s_page_has_the_prices_rent_and_losses(pages):
    # The US sells 2 abroad, so 2 p - 175 = 2. Europe and Japan clear at 343/3 and 358/3, and freight is 4.
    text = words(pages["quota"])
    for expected in (
        "Solved.",
        "US 88.5",
        "Japan 119.3",
        "US exports 26.83 2 2",
        "Quota rent +53.67",
        "Residual",
    ):
        assert expected in text


def test_an_undefined_surplus_is_explained(pages):
    assert "n/a" in words(pages["pies"])
    assert "straight path" in words(pages["pies"])


def test_a_failed_solve_shows_why_and_no_figures(pages):
    text = words(pages["failed"])
    assert "Not solved: infeasible" in text
    assert json.loads(pages["failed"].with_name("summary.json").read_text())["message"] in text
    assert not any(part in text for part in ("Solved.", "Prices", "Welfare"))
    assert "The base was not solved" in words(pages["rescued"])


def test_the_page_does_not_grow_with_the_model(pages):
    assert "Nearby nodes are merged" in words(pages["large"])
    assert pages["large"].stat().st_size < 1.3 * pages["grid"].stat().st_size < 250_000


def test_a_page_needs_nothing_else_and_has_no_stray_numbers(pages):
    for page in pages.values():
        markup = page.read_text(encoding="utf-8")
        assert not re.search(r"<(script|link|img|iframe)|href=|url\(|@import|https?:|\b(nan|inf)\b", markup)


def test_three_ranks_write_the_same_pages(pages, tmp_path):
    on_ranks(3, write_pages, str(tmp_path))
    for name in ("maize", "quota", "odd", "links"):
        alone, shared = (words(page) for page in (pages[name], tmp_path / name / "report.html"))
        figures = r"(?s)Solved\..*?e-\d+\.|Convergence.*"  # of the solve itself, which may differ
        assert sorted(re.sub(figures, "", shared).split()) == sorted(re.sub(figures, "", alone).split())
    assert "Nearby nodes are merged" in words(tmp_path / "large" / "report.html")


MEASURE = """<body><script>
const found = {};
for (const [name, markup] of Object.entries(%s)) for (const width of [360, 1200]) {
  const frame = document.body.appendChild(document.createElement("iframe"));
  frame.width = width;
  frame.onload = () => {
    const page = frame.contentDocument, all = selector => [...page.querySelectorAll(selector)];
    const box = element => element.getBoundingClientRect();
    const outside = (a, b) => a.left < b.left - 1 || a.right > b.right + 1 || a.bottom > b.bottom + 1;
    found[`${name} ${width}`] = {
      overflow: page.documentElement.scrollWidth - width,
      scrolling: all(".scroll").filter(table => table.scrollWidth > table.clientWidth + 1).length,
      clipped: all("svg text").filter(t => outside(box(t), box(t.closest("svg")))).map(t => t.textContent),
      arrows: all(".flow polygon").filter(arrow => box(arrow).width > 0).length,
      injected: all("b, u, img, script, td.name *").length,
      names: all("td.name").map(cell => cell.textContent),
    };
    document.title = JSON.stringify(found);
  };
  frame.srcdoc = markup;
}
</script>"""


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_in_chromium_at_desktop_and_phone_widths(pages, tmp_path):
    markup = json.dumps({name: page.read_text(encoding="utf-8") for name, page in pages.items()})
    (tmp_path / "frames.html").write_text(MEASURE % markup.replace("<", "\\u003c"))
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--dump-dom"]
    browser = ["chromium", *flags, f"--user-data-dir={tmp_path}/profile", (tmp_path / "frames.html").as_uri()]
    dom = subprocess.run(browser, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    found = json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))
    assert len(found) == 2 * len(pages)
    for case, layout in found.items():
        assert layout["overflow"] <= 0 and not layout["clipped"] and not layout["injected"], case
        assert case.endswith("360") or not layout["scrolling"], case
    assert {*NAMES[:-1], "<i>", "<u>"} <= set(found["odd 360"]["names"])
    assert found["maize 360"]["arrows"] == 10  # five routes between countries, on each of two maps
    assert found["large 1200"]["arrows"] >= 100
