"""Headers of several rows, as survey programs export them: names, then questions, then more."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from bayesedu.errors import InputError, counted
from bayesedu.findings import Finding
from .codes import says_no_answer
from .options import MOST_HEADER_ROWS, Reading
from .text import DATE, MISSING, TRUTH, label_key, name_key

SAMPLE = 200  # rows that show what each column holds
FIGURE = re.compile(rf"[\W_]*\d[\d\W_]*(?:[eE][-+]?\d+)?|[-+]?(?i:inf|infinity)|{DATE}")
SURVEYMONKEY = {"respondentid", "collectorid"}
NO_PART = {"", "response", "open_ended_response"}  # SurveyMonkey's, under a question of one part

type Row = list[str]


class Header(NamedTuple):
    names: Row
    end: int  # the position of the first row of data
    variable_labels: dict[str, str]
    findings: list[Finding]


def whole_header(rows: Sequence[Row], first: int, reading: Reading, titled: bool = True) -> Header:
    """The header, given the position of the row of names.

    Args:
        titled: Whether a row above the names could be cells, and not a sentence split at spaces.
    """
    head = [[" ".join(cell.split()) for cell in row] for row in rows[: first + SAMPLE]]
    if reading.header_rows != 1 and (header := _surveymonkey(head, first, reading)):
        return header
    names, body = head[first], head[first + 1 :]
    if reading.header_rows is None:
        extra, found = _recognised(names, body, reading)
    else:
        extra, found = _stated(names, body, reading.header_rows - 1, reading)
    texts = next((row for row in body[:extra] if not _is_import_ids(row)), [])
    if extra:
        problem = (
            f"{counted(extra, 'row')} under the column names {'was' if extra == 1 else 'were'} read "
            f'as part of the header, starting with "{_example(body[0])}".'
        )
        remedy = "If the data start right under the names, set header_rows = 1."
        found.insert(0, Finding(problem, remedy, "note"))
    if titled and first and not texts and _is_full_of_words(above := head[first - 1], names):
        texts = above if len("".join(above)) > len("".join(names)) else []
        problem = f'the row above the column names, starting with "{_example(above)}", is not data.'
        found.append(Finding(problem, "If it holds the names, use those in the model.", "note"))
    described = {name: text for name, text in zip(names, texts, strict=False) if name and text}
    return Header(names, first + 1 + extra, described, found)


def _example(row: Row) -> str:
    return next(filter(None, row), "")[:60]


def _letters(name: str) -> str:
    return name_key(name).replace("_", "")


def _is_import_ids(row: Row) -> bool:
    """Qualtrics's last row of the header."""
    marked = [bool(re.match(r"""\{\W*ImportId\W*:""", cell)) for cell in row if cell]
    return 2 * sum(marked) > len(marked)


def _is_full_of_words(row: Row, names: Row) -> bool:
    cells = [cell for name, cell in zip_longest(names, row, fillvalue="") if name]
    return len(cells) > 2 and all(cell and not FIGURE.fullmatch(cell) for cell in cells)


def _is_figure(cell: str) -> bool:
    return bool(FIGURE.fullmatch(cell)) or cell.lower() in TRUTH


class _Evidence:
    """How one row differs from those below it.

    Attributes:
        words: By position, its words in columns that otherwise hold numbers, dates or yes and no.
        answers: How many of its cells could only be data: figures, missing values, repeated labels.
        strangers: How many are labels found nowhere else, in columns whose other labels all recur.
        echoes: How many repeat their column's name.
    """

    def __init__(self, names: Row, row: Row, below: Sequence[Row], reading: Reading) -> None:
        self.words: dict[int, str] = {}
        self.answers = self.strangers = self.echoes = 0
        codes = reading.missing_codes
        listed = [*codes] if isinstance(codes, Sequence) else [c for v in codes.values() for c in v]
        keys = {label_key(code) for code in listed}

        def is_absent(cell: str) -> bool:
            return bool(re.fullmatch(MISSING, cell)) or label_key(cell) in keys

        filled = [(k, cell) for k, cell in enumerate(row[: len(names)]) if cell and names[k]]
        if 2 * sum(_is_figure(cell) for _, cell in filled) >= len(filled):
            self.answers = len(filled)  # as in nearly every file, which need not be studied
            return
        for k, cell in filled:
            column = Counter(other[k] for other in below if k < len(other))
            known = {other: n for other, n in column.items() if not is_absent(other)}
            figures = sum(n for other, n in known.items() if _is_figure(other))
            self.echoes += _letters(cell) == _letters(names[k]) != "" and not _is_figure(cell)
            recurs = label_key(cell) in {label_key(other) for other in known}
            if recurs or _is_figure(cell) or is_absent(cell) or says_no_answer(cell):
                self.answers += 1
            elif 2 * figures > sum(known.values()):
                self.words[k] = cell
            elif known and min(known.values()) > 1 and sum(known.values()) >= 20:
                self.strangers += 1

    @property
    def is_header(self) -> bool:
        """Beyond doubt. Respondents who write words for numbers write few, or the same ones."""
        different = {w for w in self.words.values() if re.match(r"[\W_]*[^\W\d_]", w)}
        described = len(different) > 1 and 2 * len(different) > len(self.words)
        return not self.answers and (described or self.echoes > 1)

    @property
    def is_doubtful(self) -> bool:
        return len(self.words) > self.answers or (self.strangers > 1 and not self.answers)


def _recognised(names: Row, body: list[Row], reading: Reading) -> tuple[int, list[Finding]]:
    """How many rows under the names are surely header, and any doubt about the next."""
    extra = next((k + 1 for k, row in enumerate(body[:2]) if _is_import_ids(row)), 0)
    if extra:
        return extra, []
    for extra, row in enumerate(body[: MOST_HEADER_ROWS - 1]):
        below = body[extra + 1 :]
        evidence = _Evidence(names, row, [other for other in below if other != row], reading)
        if not evidence.is_header:
            return extra, _doubt(names, row, extra, evidence, reading)
    return 0, []


def _doubt(
    names: Row, row: Row, extra: int, evidence: _Evidence, reading: Reading
) -> list[Finding]:
    """An error, if the model needs a number where the row has a word."""
    if not evidence.is_doubtful:
        return []
    remedy = (
        f"If that row is part of the header, set header_rows = {extra + 2}. If it is data, set "
        f"header_rows = {extra + 1}."
    )
    needed = {name_key(n) for n in reading.names - {*reading.categorical}}
    for k, word in evidence.words.items():
        if name_key(names[k]) in needed:
            raise InputError(
                f'column "{names[k]}" has the value "{word[:60]}" in row 1, and numbers below it. '
                f'{remedy} If the value stands for a missing one, set missing_codes = ["{word}"].'
            )
    problem = (
        f'row 1, which starts with "{_example(row)}", is unlike the rest. It was read as data.'
    )
    return [Finding(problem, remedy)]


def _stated(names: Row, body: list[Row], extra: int, reading: Reading) -> tuple[int, list[Finding]]:
    """The setting holds for all of a model's files, so it stops short of a row of answers."""
    for k, row in enumerate(body[:extra]):
        evidence = _Evidence(names, row, body[extra:], reading)
        cells = [cell.strip("()") for cell in row if cell]
        numbered = cells[2:] and cells == [str(n + 1) for n in range(len(cells))]
        if evidence.answers > len(evidence.words) + evidence.strangers and not numbered:
            problem = (
                f"header_rows = {extra + 1}, but the header was taken to have {counted(k + 1, 'row')}, "
                f'as the next, which starts with "{_example(row)}", looks like data.'
            )
            return k, [Finding(problem, "If it is not data, delete it from the file.")]
    return min(extra, len(body)), []


def _is_surveymonkey(rows: list[Row]) -> bool:
    """By its own words in the second row; or by a gap there under ids that every respondent has."""
    if len(rows) < 2:
        return False
    questions, parts, *body = rows
    ids = [k for k, name in enumerate(questions) if _letters(name) in SURVEYMONKEY]

    def has_id(row: Row) -> bool:
        return any(row[k] for k in ids if k < len(row))

    if has_id(parts) or any(re.fullmatch(DATE, part) for part in parts):
        return False
    own = {"Open-Ended Response", *["Response"] * bool(ids)} & {*parts}
    if own and not any(own & {*row} for row in body):
        return True
    return len(ids) == 2 and bool(body) and all(map(has_id, body))


def _surveymonkey(head: list[Row], first: int, reading: Reading) -> Header | None:
    """Its first row has each question once, and its second the parts of those that have several."""
    top = next((k for k in range(first + 1) if _is_surveymonkey(head[k:])), None)
    if top is None:
        return None
    questions, parts = head[top], head[top + 1]
    keys, uses = {name_key(name) for name in reading.names} - {""}, Counter(map(name_key, parts))
    names, described, question = [], {}, ""
    for own, part in zip_longest(questions, parts, fillvalue=""):
        question = own or question
        full = own if name_key(part) in NO_PART else f"{question} - {part}"
        short = [own, part] if uses[name_key(part)] == 1 else [own]
        names.append(next((name for name in [full, *short] if name_key(name) in keys), full))
        if names[-1] != full:
            described[names[-1]] = full
    problem = (
        "the row under the questions was read as part of SurveyMonkey's header, starting with "
        f'"{_example(parts)}". A part of a question is named "question - part".'
    )
    remedy = "If the data start right under the questions, set header_rows = 1."
    return Header(names, top + 2, described, [Finding(problem, remedy, "note")])
