"""Each family's report, opened in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess
from itertools import combinations

import pytest

import bayesedu as be
from bayesedu.report import figures
from tests.modelling.test_storage import SAVED, WITH_DATA, with_its_family

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="install Chromium")
QUIET = [
    f"--disable-{x}" for x in ("gpu", "quic", "background-networking", "component-update", "sync")
]
PROBE = """<script>addEventListener("load", () => {
  const all = selector => [...document.querySelectorAll(selector)];
  const overflows = element => element.scrollWidth > element.clientWidth + 1;
  document.title = JSON.stringify({
    scales: all("img").map(image => image.naturalWidth && image.width / image.naturalWidth),
    overflowing: all("html, pre, p, .grid").filter(overflows).map(e => e.innerText.slice(0, 80)),
    smallest: Math.min(...all("body *").map(e => parseFloat(getComputedStyle(e).fontSize))),
    dead: all("nav a").filter(link => !document.querySelector(link.hash)).length,
  });
})</script>"""


def seen_in_browser(page):
    page.write_text(page.read_text().replace("</body>", f"{PROBE}</body>"))
    flags = [
        *QUIET,
        "--no-first-run",
        f"--user-data-dir={page.parent / 'profile'}",
        "--window-size=1024,800",
    ]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [CHROMIUM, "--headless", *flags, "--dump-dom", page.as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search("<title>(.*?)</title>", dom)[1]))


def unreadable_labels(figure):
    """Those that leave the figure, or run into another."""
    texts = []
    for axes in filter(lambda axes: axes.get_visible() and axes.axison, figure.axes):
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label]
        for axis in axes.xaxis, axes.yaxis:
            low, high = sorted(axis.get_view_interval())
            texts += [t.label1 for t in axis.get_major_ticks() if low <= t.get_loc() <= high]
    boxes = [
        (t.get_text(), t.get_window_extent().padded(-1))
        for t in texts
        if t.get_text() and t.get_visible()
    ]
    cut = [text for text, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4]
    return cut + [
        (a, b) for (a, first), (b, second) in combinations(boxes, 2) if first.overlaps(second)
    ]


def unlabelled_axes(figure):
    shown = (axes for axes in figure.axes if axes.get_visible() and axes.axison)
    return [
        (axes.get_title(), axis.axis_name)
        for axes in shown
        for axis in (axes.xaxis, axes.yaxis)
        if not (axis.get_visible() and axis.get_label_text() and len(axis.get_ticklocs()))
    ]


def alike_in_grey(figure):
    """Entries of the legend that differ in nothing but colour."""
    looks = {
        text.get_text(): (
            line._unscaled_dash_pattern if line.get_ls() != "None" else None,
            line.get_marker(),
            line.get_mfc() == "white",
        )
        for legend in figure.legends
        for text, line in zip(legend.texts, legend.legend_handles, strict=True)
    }
    return [(a, b) for a, b in combinations(looks, 2) if looks[a] == looks[b]]


def verified_if_slow(case):
    slow = re.search("allocation|household|hazard|dynamic", case.id)
    return case._replace(marks=[*case.marks, *[pytest.mark.verify] * bool(slow)])


NEWER = [with_its_family(path) for path in SAVED if re.search("system|dynamic", path.stem)]


@pytest.mark.parametrize("path", [*map(verified_if_slow, WITH_DATA + NEWER)])
def test_the_report_can_be_read(path, tmp_path, monkeypatch):
    faults, save = [], figures.Chart.contents

    def inspected(figure, file_type):
        figure.set_dpi(figures.DPI)
        picture = save(figure, file_type)
        faults.extend(
            [*unreadable_labels(figure), *unlabelled_axes(figure), *alike_in_grey(figure)]
        )
        return picture

    monkeypatch.setattr(figures.Chart, "contents", inspected)
    seen = seen_in_browser(be.load(path).report(tmp_path / "report.html"))
    assert not faults and not seen["overflowing"] and not seen["dead"]
    label_pixels = figures.STYLE["font.size"] * figures.DPI / 72
    assert len(seen["scales"]) >= 4 and min(seen["scales"]) * label_pixels >= 11
    assert seen["smallest"] >= 12


def test_the_probe_sees_faults(tmp_path):
    (page := tmp_path / "bad.html").write_text(
        f"<title></title><body><img src=lost.png><pre>{'x' * 500}</pre></body>"
    )
    seen = seen_in_browser(page)
    assert seen["scales"] == [0] and seen["overflowing"]
