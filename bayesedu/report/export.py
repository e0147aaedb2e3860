"""Tables and figures for the paper that the user is writing."""

from pathlib import Path

from bayesedu.data.writing import write_bytes, write_text
from .blocks import Grid, Picture, Text
from .content import Content
from .latex import latex
from .render import write_markdown
from .results import Results, Tables
from .sheets import write_csv


def export(results: Tables, folder: Path) -> list[Path]:
    tables = {
        "estimates": results.summary[["mean", "sd", "lower", "upper", "p_positive"]].reset_index(),
        "policies": results.effects,
    }
    notes = [
        " ".join(["Posterior means and equal-tailed 95% intervals.", *results.provenance]),
        *([] if results.converged else [results.verdict]),
        *(found.line for found in results.findings if found.severity != "failure"),
        *(
            f'The effect of "{row.policy}" on {row.quantity} {row.caveat}.'
            for row in results.sensitivity.itertuples()
            if "between modes" in row.caveat  # A finding tells of any prior.
        ),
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
    if len(results.sensitivity):
        write_csv(path := folder / "sensitivity.csv", results.sensitivity)
        written.append(path)
    for block in Content(results).blocks() if isinstance(results, Results) else []:
        if isinstance(block, Picture):
            write_bytes(path := folder / f"{block.name}.pdf", block.draw("pdf"))
            written.append(path)
    return written
