"""A report as one self-contained HTML page, or as Markdown beside its pictures."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path

import jinja2

from bayesedu.families.fit import Fit
from bayesedu.inference.progress import progress_bar
from bayesedu.inference.storage import write_text
from bayesedu.report.blocks import Block, Code, Grid, Heading, Picture, Text
from bayesedu.report.content import Content


def write_page(fit: Fit, path: Path) -> Path:
    content = Content(fit)
    with progress_bar("Drawing the report"):
        blocks = content.blocks()
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesedu.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    page = environment.get_template("page.html").render(title=fit.model._title, blocks=blocks)
    write_text(path, page)
    return path


def write_markdown(title: str, blocks: Iterable[Block], path: Path) -> None:
    parts = [f"# {title}"]
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"{'#' * level} {_escaped(text)}")
            case Text(text, tone):
                parts.append(("> " if tone else "") + _escaped(text))
            case Code(text, language):
                parts.append(f"```{language}\n{text.strip()}\n```")
            case Picture(name, description, png):
                path.with_name(f"{name}.png").write_bytes(png)
                parts.append(f"![{_escaped(description)}]({name}.png)")
            case Grid(headings, numeric, rows):
                lines = [headings, ["--:" if flag else "---" for flag in numeric], *rows]
                parts.append("\n".join(f"| {' | '.join(map(_escaped, line))} |" for line in lines))
    write_text(path, "\n\n".join(parts) + "\n")


def _escaped(text: str) -> str:
    return re.sub(r"([\\|*<])", r"\\\1", text)
