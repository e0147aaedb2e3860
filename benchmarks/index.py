"""The page that lists every target, made from the results beside it."""

import os
from collections import Counter
from pathlib import Path

from benchmarks import printing
from provenance import records

OPENING = """\
# Benchmark results

`make bench` writes this page and the results that it links to. Each gives its date and processor.
[Performance](../../docs/performance.md) has the methods. One target is not here: the NLSY97 study's fit
should take at most 60 minutes, and the last line of [its report](../../reports/nlsy97_school_work/README.md)
says how long it took."""
COLUMNS = ["benchmark", "measure", "figure", "target", "verdict", "commit"]


def text(results: Path) -> str:
    rows = [
        [f"[{folder.name}]({folder.name}/README.md)", *target, commit[:7]]
        for folder in records.under(results)
        if not records.altered(folder)
        for commit in [records.read(folder)["written"]["commit"]]
        for target in printing.targets((folder / "README.md").read_text("utf-8"))
    ]
    counts = Counter(row[4].strip("*") for row in rows)
    total = ", ".join(f"{counts[each]} {each}" for each in ("met", "MISSED", "not measured"))
    table = printing.rows([COLUMNS, ["---", "---", "--:", "---", "---", "---"], *rows])
    return f"{OPENING}\n\nTargets: {total}.\n\n{table}\n"


def write(results: Path) -> None:
    if records.under(results):
        (partial := results / f".{os.getpid()}.partial").write_text(text(results), "utf-8")
        partial.replace(results / "README.md")
