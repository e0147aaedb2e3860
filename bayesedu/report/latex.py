"""A table as LaTeX that compiles under pdflatex, whatever its labels hold, and fits the page."""

from collections.abc import Iterator, Sequence

from .blocks import Grid
from .latex_text import LETTER, escaped, width

# In ems. The lines are those of a plain article, which are shorter than with one-inch margins.
LINE, SMALL_LINE, GAP, SMALL_GAP = 33.0, 39.0, 1.2, 0.95
LEAST_FOR_LABELS, FOR_LABELS, MOST_FOR_HEADING, CAPTION = 6.0, 10.0, 6.5, 20.0


def latex(grid: Grid, caption: str, notes: Sequence[str]) -> str:
    """For a grid of labels and then numbers. If it is too wide it is set small, with its leading labels
    as headings over their rows; and if that will not do, its last columns go on below."""
    short = all(width(section) <= CAPTION for section in grid.sections.values())
    if short and sum(_widths(grid)) + GAP * len(grid.headings) <= LINE:
        columns = ["r" if numeric else "l" for numeric in grid.numeric]
        size, tables = (
            "",
            _table(grid, range(len(columns)), columns, [LINE] * len(columns), caption),
        )
    else:
        if (labels := grid.numeric.index(True)) > 1:
            grid = grid.lifted(labels - 1)
        size = r"\footnotesize\setlength{\tabcolsep}{4pt}"
        tables = [line for part in _small_tables(grid, caption) for line in part]
    lines = [
        rf"\begingroup{size}",
        *tables,
        *(rf"\footnotesize\raggedright {escaped(note, CAPTION)}\par" for note in notes),
        r"\endgroup",
    ]
    needed = [LETTER] * any("bayeseduletter" in text for text in lines)
    return "\n".join([r"% Needs \usepackage{booktabs, longtable}", *needed, *lines, ""])


def _widths(grid: Grid, most_for_heading: float = float("inf")) -> list[float]:
    rows = [map(str.__add__, *both) for both in zip(grid.rows, grid.pads, strict=True)]
    return [
        max(min(width(heading), most_for_heading), *map(width, cells), 0.0)
        for heading, *cells in zip(grid.headings, *rows, strict=True)
    ]


def _small_tables(grid: Grid, caption: str) -> Iterator[list[str]]:
    widths = [min(x, CAPTION) for x in _widths(grid, MOST_FOR_HEADING)]
    whole = sum(widths[1:]) + SMALL_GAP * len(widths) + LEAST_FOR_LABELS <= SMALL_LINE
    room = SMALL_LINE - SMALL_GAP - (LEAST_FOR_LABELS if whole else FOR_LABELS)
    parts: list[list[int]] = [[]]
    for j in range(1, len(widths)):
        if sum(widths[k] + SMALL_GAP for k in [*parts[-1], j]) > room + 1e-9:
            parts.append([])
        parts[-1].append(j)
    for k, part in enumerate(parts):
        own = [widths[j] + 0.05 for j in part]
        rest = rf"{sum(own):.2f}em-{2 * len(part) + 2}\tabcolsep-1pt"
        columns = [rf"p{{\dimexpr\linewidth-{rest}\relax}}", *(f"p{{{x:.2f}em}}" for x in own)]
        left = SMALL_LINE - sum(own) - SMALL_GAP * (len(part) + 1) - 0.5
        yield [r"\addtocounter{table}{-1}"] * bool(k) + _table(
            grid, [0, *part], columns, [left, *own], caption + " (continued)" * bool(k)
        )


def _table(
    grid: Grid, shown: Sequence[int], columns: list[str], rooms: list[float], caption: str
) -> list[str]:
    def line(texts: list[str], pads: list[str]) -> str:
        cells = (
            (r"\raggedleft " if grid.numeric[j] else r"\raggedright ") * column.startswith("p")
            + escaped(texts[j], room)
            + rf"\hphantom{{{escaped(pads[j], LINE)}}}" * bool(pads[j])
            for j, column, room in zip(shown, columns, rooms, strict=True)
        )
        return " & ".join(cells) + r" \tabularnewline"

    body = []
    for k, (row, pads) in enumerate(zip(grid.rows, grid.pads, strict=True)):
        if section := grid.sections.get(k):
            heading = rf"\itshape {escaped(section, CAPTION)}"
            if width(section) > CAPTION:
                heading = rf"\parbox[t]{{0.9\linewidth}}{{\raggedright{heading}\strut}}"
            across = rf"\multicolumn{{{len(columns)}}}{{l}}{{{heading}}}"
            body.append(rf"\addlinespace {across} \tabularnewline*")
        body += [r"\midrule"] * (section == "" and k > 0)
        joined = any(after[0] == "" for after in grid.rows[k + 1 : k + 2]) and row[0] != ""
        body.append(line(row, pads) + "*" * (joined or k >= grid.footer))
    return [
        rf"\begin{{longtable}}{{{''.join(columns)}}}",
        rf"\caption{{{escaped(caption, CAPTION)}}} \\",
        r"\toprule",
        heads := line(grid.headings, [""] * len(grid.headings)),
        r"\midrule",
        r"\endfirsthead",
        r"\toprule",
        heads,
        r"\midrule",
        r"\endhead",
        *body,
        r"\bottomrule",
        r"\end{longtable}",
    ]
