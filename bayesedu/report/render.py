"""Blocks as a self-contained HTML page, as a notebook's output, or as Markdown."""

import base64
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jinja2

from bayesedu.data.writing import write_bytes, write_text
from bayesedu.progress import progress_bar
from .blocks import Block, Code, Grid, Heading, Picture, Text


def write_html(title: str, blocks: list[Block], path: Path, captions: bool = False) -> Path:
    """With `captions`, each figure says how `fit.plot` gives it."""
    with progress_bar("Drawing the report"):
        page = _filled("page.html", title=title, blocks=blocks, captions=captions)
    write_text(path, page)
    return path


def html(blocks: Iterable[Block]) -> str:
    return _filled("blocks.html", blocks=list(blocks), captions=False)


def write_markdown(title: str, blocks: list[Block], path: Path) -> None:
    for picture in (block for block in blocks if isinstance(block, Picture)):
        write_bytes(path.with_name(f"{picture.name}.png"), picture.draw("png"))
    write_text(path, markdown([Heading(title, 1), *blocks]))


def markdown(blocks: Iterable[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"{'#' * level} {_escaped(text)}")
            case Text(text, tone):
                plain = re.sub(r"^(?=[-+>=])|(?<=^\d)(?=[.)] )", r"\\", _escaped(text))
                parts.append(("> " if tone else "") + plain)
            case Code(text, language):
                fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
                parts.append(f"{fence}{language}\n{text.strip()}\n{fence}")
            case Picture(name, description, _):
                parts.append(f"![{_escaped(description)}]({name}.png)")
            case Grid():
                parts.append("\n".join(f"| {' | '.join(line)} |" for line in _lines(block)))
    return "\n\n".join(parts) + "\n"


def _filled(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesedu.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    return environment.get_template(template).render(values)


def _lines(grid: Grid) -> Iterator[list[str]]:
    yield list(map(_escaped, grid.headings))
    yield ["--:" if flag else "---" for flag in grid.numeric]
    for k, row in enumerate(grid.padded().rows):
        if section := grid.sections.get(k):
            yield [f"*{_escaped(section)}*", *[""] * (len(row) - 1)]
        yield list(map(_escaped, row))


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is: no table cell ends early, and no tag or link forms."""
    marks = r"[\\|*<$`~#]|&(?=#?\w+;)|(?<=\])[(\[:]|(?<!\w)_|_(?!\w)"
    return re.sub(marks, r"\\\g<0>", re.sub(r"[ \t\r\n]+", " ", text).strip(" "))
