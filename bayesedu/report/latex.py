"""A table as LaTeX that compiles under pdflatex, whatever its labels hold, and fits the page."""

import re
import unicodedata
from collections.abc import Sequence

from .blocks import Grid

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
    '"': "''",
    "\N{LEFT SINGLE QUOTATION MARK}": "`",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "“": "``",
    "”": "''",
    "\N{EN DASH}": "--",
    "—": "---",
    "\N{MINUS SIGN}": "$-$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "€": "EUR",
    "°": r"$^\circ$",
    "²": "$^2$",
    "³": "$^3$",
}
SIGNS = "≥geq ≤leq ≠neq ≈approx ±pm ÷div ·cdot →rightarrow ←leftarrow ∞infty"
LETTERS = "…dots £pounds §S ßss æae ÆAE øo ØO œoe ŒOE łl ŁL"
LATEX |= {word[0]: f"$\\{word[1:]}$" for word in SIGNS.split()}
LATEX |= {word[0]: f"\\{word[1:]}{{}}" for word in LETTERS.split()}
MARKS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
ACCENTS = dict(zip(MARKS, "`'^~=u.\"rHvc", strict=True))
GREEK = "alpha beta gamma delta epsilon eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
# The letter itself if the document's engine or encoding has it, and otherwise its code.
LETTER = (
    r"\providecommand\bayeseduletter[2]{\ifdefined\Umathchar#1\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}"
)
LINE, CHARACTER = 34.0, 0.52  # in ems: an article's line, which is narrower than most, and a letter
LONGEST_WORD = 20


def latex(grid: Grid, caption: str, notes: Sequence[str]) -> str:
    """A table that is too wide is set small, with its leading labels as headings over their rows."""
    widths = [
        CHARACTER * max(map(len, column)) for column in zip(grid.headings, *grid.rows, strict=True)
    ]
    narrow = sum(widths) + 1.2 * len(widths) <= LINE
    lifted = 0 if narrow else max(grid.numeric.index(True) - 1, 0)
    columns = ["r" if numeric else "l" for numeric in grid.numeric[lifted:]]
    if not narrow:
        rest = rf"{sum(widths[lifted + 1 :]) + 1:.1f}em-{2 * len(columns)}\tabcolsep"
        columns[0] = rf"p{{\dimexpr\linewidth-{rest}\relax}}"

    def line(cells: list[str]) -> str:
        texts = [re.sub(r"^-(?=\d)", "$-$", _escaped(cell)) for cell in cells[lifted:]]
        return r"\raggedright " * (not narrow) + " & ".join(texts) + r" \tabularnewline"

    body, above = [], [""] * lifted
    for row in grid.rows:
        labels = [text or before for text, before in zip(row, above, strict=False)]
        if labels != above:
            heading = rf"\raggedright\itshape {_escaped(': '.join(above := labels))}"
            wide = rf"\multicolumn{{{len(columns)}}}{{p{{0.9\linewidth}}}}"
            body.append(rf"\addlinespace {wide}{{{heading}}} \tabularnewline*")
        body.append(line(row))
    lines = [
        r"\begingroup" + r"\footnotesize\setlength{\tabcolsep}{4pt}" * (not narrow),
        rf"\begin{{longtable}}{{{''.join(columns)}}}",
        rf"\caption{{{_escaped(caption)}}} \\",
        r"\toprule",
        line(grid.headings),
        r"\midrule",
        r"\endhead",
        *body,
        r"\bottomrule",
        r"\end{longtable}",
        *(rf"\footnotesize\raggedright {_escaped(note)}\par" for note in notes),
        r"\endgroup",
    ]
    needed = [LETTER] * any("bayeseduletter" in text for text in lines)
    return "\n".join([r"% Needs \usepackage{booktabs, longtable}", *needed, *lines, ""])


def _escaped(text: str) -> str:
    """With places to break a long name."""

    def word(letters: str) -> str:
        pieces = re.findall(r".{1,12}[_:,\[(/]|.{1,12}", letters)
        parts = pieces if len(letters) > LONGEST_WORD else [letters]
        return r"\allowbreak{}".join("".join(map(_letter, part)) for part in parts)

    return " ".join(
        map(word, re.sub(r'(?<![^\s(\[])"', "“", unicodedata.normalize("NFC", text)).split())
    )


def _letter(letter: str) -> str:
    if letter in LATEX or letter.isascii():
        return LATEX.get(letter, letter if letter.isprintable() else "")
    base, *marks = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(marks) == 1 and marks[0] in ACCENTS:
        return f"\\{ACCENTS[marks[0]]}{{{base}}}"
    name = unicodedata.name(letter, "").lower().replace("lamda", "lambda").split()
    if name[:2] == ["greek", "small"] and name[-1] in GREEK.split():
        return f"$\\{name[-1]}$"
    code = f"{{[}}U+{ord(letter):04X}{{]}}"
    if not letter.isprintable():
        return ""
    if name[:1] == ["latin"] or not letter.isalpha():  # LaTeX knows many that its usual font lacks.
        plain = base if base.isalpha() and base.isascii() else code
        return rf"{{\ifdefined\Umathchar{{}}{letter}\else{{}}{plain}\fi}}"
    return rf"\bayeseduletter{{{letter}}}{{{code}}}\allowbreak{{}}"
