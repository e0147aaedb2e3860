"""A benchmark prints its result as Markdown, from any of its processes, through these."""

import math
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

NOT_MEASURED = "**not measured**"
_TARGET = re.compile(r"- (.*): (\S+) \((at (?:least|most) \S+): (met|\*\*MISSED\*\*)\)")
_ABSENT = re.compile(rf"- (.*): {re.escape(NOT_MEASURED)}\. .*")


class Target(NamedTuple):
    description: str
    figure: str
    bound: str
    verdict: str


def say(text: str) -> None:
    print(f"{text}\n", flush=True)


def heading(text: str) -> None:
    say(f"## {text}")


def table(frame: Any) -> None:
    """A DataFrame or a Series, with its index."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    head = [frame.index.name or "", *frame.columns]
    rule = ["---", *("--:" if kind.kind in "iuf" else "---" for kind in frame.dtypes)]
    say(rows([head, rule, *([_cell(x) for x in row] for row in frame.itertuples())]))


def rows(cells: Iterable[Iterable[object]]) -> str:
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in cells)


def judge(description: str, value: float, *, least: float = 0, most: float = math.inf) -> None:
    target = f"at least {least:g}" if least else f"at most {most:g}"
    verdict = "met" if least <= value <= most else "**MISSED**"
    say(f"- {description}: {_cell(float(value))} ({target}: {verdict})")


def not_measured(description: str, why: str) -> None:
    """The result is then unfinished, and the next run makes it again."""
    say(f"- {description}: {NOT_MEASURED}. {why}")


def targets(page: str) -> Iterator[Target]:
    """What `judge` and `not_measured` printed, each under its heading."""
    under = ""
    for line in page.splitlines():
        if line.startswith("## "):
            under = f"{line[3:]}. "
        elif found := _TARGET.fullmatch(line):
            yield Target(under + found[1], found[2], found[3], found[4])
        elif found := _ABSENT.fullmatch(line):
            yield Target(under + found[1], "", "", NOT_MEASURED)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value).replace("|", r"\|")
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
