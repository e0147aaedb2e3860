"""Tables and figures for the paper that the user is writing."""

import re
from pathlib import Path

from bayesedu.families.fit import Fit
from bayesedu.families.results import Results
from bayesedu.inference.storage import write_bytes, write_text
from bayesedu.report.blocks import Grid, Picture, Text
from bayesedu.report.content import Content
from bayesedu.report.render import write_markdown

LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After a line break, a bracket or a star would be read as its option.
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "\r": " ",
}


def export(results: Results, folder: Path) -> list[Path]:
    tables = {
        "estimates": results.summary()[
            ["mean", "sd", "lower", "upper", "p_positive"]
        ].reset_index(),
        "policies": results.policy(),
    }
    notes = [*results._provenance, *([] if results.converged else ["The chains did not converge."])]
    note = " ".join(["Posterior means and equal-tailed 95% intervals.", *notes])
    written = []
    for name, table in tables.items():
        if len(table):
            grid = Grid.of(table)
            write_text(tex := folder / f"{name}.tex", latex(grid, name.capitalize(), note))
            write_markdown(name.capitalize(), [grid, Text(note)], markdown := folder / f"{name}.md")
            written += [tex, markdown]
    for block in Content(results).blocks() if isinstance(results, Fit) else []:
        if isinstance(block, Picture):
            write_bytes(path := folder / f"{block.name}.pdf", block.draw("pdf"))
            written.append(path)
    return written


def latex(grid: Grid, caption: str, note: str) -> str:
    def line(cells: list[str]) -> str:
        return " & ".join(re.sub(r"^-(?=\d)", "$-$", _escaped(cell)) for cell in cells) + r" \\"

    alignment = "".join("r" if numeric else "l" for numeric in grid.numeric)
    return "\n".join(
        [
            r"% Needs \usepackage{booktabs, longtable}",
            rf"\begin{{longtable}}{{{alignment}}}",
            rf"\caption{{{_escaped(caption)}}} \\",
            r"\toprule",
            line(grid.headings),
            r"\midrule",
            r"\endhead",
            *map(line, grid.rows),
            r"\bottomrule",
            rf"\multicolumn{{{len(alignment)}}}{{p{{0.9\linewidth}}}}{{\footnotesize {_escaped(note)}}}",
            r"\end{longtable}",
            "",
        ]
    )


def _escaped(text: str) -> str:
    return text.translate(str.maketrans(LATEX))
