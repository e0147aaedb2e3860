"""A report as one self-contained HTML page, or as Markdown beside its pictures."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path

import jinja2

from bayesedu.data.writing import write_bytes, write_text
from bayesedu.progress import progress_bar
from .blocks import Block, Code, Grid, Heading, Picture, Text
from .content import Content
from .results import Results


def write_page(results: Results, path: Path) -> Path:
    return write_html(results.title, Content(results).blocks(), path)


def write_html(title: str, blocks: list[Block], path: Path) -> Path:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesedu.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    with progress_bar("Drawing the report"):
        page = environment.get_template("page.html").render(title=title, blocks=blocks)
    write_text(path, page)
    return path


def write_markdown(title: str, blocks: Iterable[Block], path: Path) -> None:
    parts = [f"# {_escaped(title)}"]
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"{'#' * level} {_escaped(text)}")
            case Text(text, tone):
                parts.append(("> " if tone else "") + _escaped(text))
            case Code(text, language):
                parts.append(f"```{language}\n{text.strip()}\n```")
            case Picture(name, description, draw):
                write_bytes(path.with_name(f"{name}.png"), draw("png"))
                parts.append(f"![{_escaped(description)}]({name}.png)")
            case Grid(headings, numeric, rows):
                lines = [headings, ["--:" if flag else "---" for flag in numeric], *rows]
                cells = ([_escaped(" ".join(cell.split())) for cell in line] for line in lines)
                parts.append("\n".join(f"| {' | '.join(line)} |" for line in cells))
    write_text(path, "\n\n".join(parts) + "\n")


def _escaped(text: str) -> str:
    """Text that Markdown shows as it is: no table cell ends early, and no tag or link forms."""
    return re.sub(r"[\\|*<$]|(?<=\])[(\[]|(?<!\w)_", r"\\\g<0>", text)
