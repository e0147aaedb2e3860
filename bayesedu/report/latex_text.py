"""Any text as LaTeX that pdflatex compiles, and how wide it will be."""

import re
import unicodedata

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
LETTERS = "†dag …dots £pounds §S ßss æae ÆAE øo ØO œoe ŒOE łl ŁL"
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
# In ems, and never too small for LaTeX's usual fonts. Any other character counts as one em.
WIDTHS = dict.fromkeys("abcdeghknopqsuvxyz", 0.56) | dict.fromkeys("0123456789", 0.5)
WIDTHS |= dict.fromkeys(" .,:;'!()[]fijlrtI", 0.4) | dict.fromkeys(".,", 0.28)
WIDTHS |= dict.fromkeys("ABCDEFGHJKLNOPQRSTUVXYZw-+=_", 0.8) | {"W": 1.05, "€": 2.2}
CODE_WIDTH = 5.0  # of a character that is printed as its code


def width(text: str) -> float:
    return sum(CODE_WIDTH if "U+" in _letter(c) else WIDTHS.get(c, 1.0) for c in text)


def escaped(text: str, room: float) -> str:
    """A word that is wider than `room`, in ems, may break: after its punctuation, if that will do."""

    def word(letters: str) -> str:
        pieces = [letters] if width(letters) <= room else re.split(r"(?<=[_:,\[(/])", letters)
        parts = (part for piece in pieces for part in ([piece] if width(piece) <= room else piece))
        return r"\allowbreak{}".join("".join(map(_letter, part)) for part in parts)

    quoted = re.sub(r'(?<![^\s(\[])"', "“", unicodedata.normalize("NFC", text))
    written = " ".join(map(word, quoted.split()))
    return re.sub(
        r"(?<![^\s(\[])(?<!\\)-(?=\d)|(?<=\{\[\})-(?=\d)",
        "$-$",
        re.sub(r"([!?])`", r"\1{}`", written),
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
    return rf"\bayeseduletter{{{letter}}}{{{code}}}"
