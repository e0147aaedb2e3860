import re
from collections.abc import Sequence

from bayesedu.report.blocks import Grid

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


def latex(grid: Grid, caption: str, notes: Sequence[str]) -> str:
    note = " ".join(notes)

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
