"""One fit's tables and figures, for the paper that the user is writing."""

from pathlib import Path

from bayesedu.data.writing import write_bytes, write_text
from .blocks import Grid, Text
from .latex import latex
from .render import write_markdown
from .results import Results, Tables
from .sheets import write_csv
from .summaries import estimates, told


def export(results: Tables, folder: Path) -> list[Path]:
    from .gallery import Gallery

    labels = results.labels
    grids = {
        "estimates": estimates(results.summary, labels),
        "policies": Grid.of(labels.table(results.effects)),
    }
    notes = [
        " ".join(["Posterior means and equal-tailed 95% intervals.", *results.provenance]),
        *([] if results.converged else [results.verdict]),
        *(said.text for said in told(results.findings, labels.spoken(results.effects["quantity"]))),
        *(
            f'The effect of "{row.policy}" on the {labels.measure(str(row.quantity)).words} {row.caveat}.'
            for row in results.sensitivity.itertuples()
            if "between modes" in str(row.caveat)  # A finding tells of any prior.
        ),
    ]
    written = []
    for name, grid in grids.items():
        if grid.rows:
            tex, markdown, title = folder / f"{name}.tex", folder / f"{name}.md", name.capitalize()
            write_text(tex, latex(grid, title, notes))
            write_markdown(title, [grid, *map(Text, notes)], markdown)
            written += [tex, markdown]
    if len(results.sensitivity):
        write_csv(path := folder / "sensitivity.csv", results.sensitivity)
        written.append(path)
    for name, picture in Gallery(results).pictures.items() if isinstance(results, Results) else ():
        write_bytes(path := folder / f"{name}.pdf", picture.draw("pdf"))
        written.append(path)
    return written
