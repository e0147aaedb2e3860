"""Tables and figures for the paper that the user is writing."""

from pathlib import Path

from bayesedu.data.writing import write_bytes, write_text
from .blocks import Grid, Picture, Text
from .content import Content
from .latex import latex
from .render import write_markdown
from .results import Results, Tables


def export(results: Tables, folder: Path) -> list[Path]:
    tables = {
        "estimates": results.summary[["mean", "sd", "lower", "upper", "p_positive"]].reset_index(),
        "policies": results.effects,
    }
    notes = [
        " ".join(["Posterior means and equal-tailed 95% intervals.", *results.provenance]),
        *([] if results.converged else [results.verdict]),
        *(found.line for found in results.findings if found.severity != "failure"),
    ]
    written = []
    for name, table in tables.items():
        if len(table):
            grid = Grid.of(table)
            write_text(tex := folder / f"{name}.tex", latex(grid, name.capitalize(), notes))
            write_markdown(
                name.capitalize(), [grid, *map(Text, notes)], markdown := folder / f"{name}.md"
            )
            written += [tex, markdown]
    for block in Content(results).blocks() if isinstance(results, Results) else []:
        if isinstance(block, Picture):
            write_bytes(path := folder / f"{block.name}.pdf", block.draw("pdf"))
            written.append(path)
    return written
