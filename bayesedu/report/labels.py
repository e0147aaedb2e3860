"""The names of a model in the user's words: its columns, terms, parameters and policy quantities."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

import pandas as pd

UNITS = (
    r"[$€£¥]|%|per ?cent(age)?( points)?|dollars|usd|cents|euros?|eur|pounds|gbp|pesos|rupees|yen|"
    r"years|months|weeks|days|hours|minutes|km|kilomet(re|er)s|miles|met(re|er)s|grades|points|"
    r"thousands|millions|s\.d\.|standard deviations"
)
# As in "Hourly wage (1990 dollars)" or "Distance, in km". A bracket that explains codes is no unit.
_ENDING = re.compile(r"(.+?)(?:\s*[(\[](?:in )?([^()\[\]=]+)[)\]]|,? in ([^()\[\]=,]+))")
_UNIT = re.compile(rf"(\d{{4}} |real |us |constant )*({UNITS})( (of|per|an?) .+|/\w+)?", re.I)
_NAME = re.compile(r"""('[^']*'|"[^"]*")|`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.(])""")
# Blocks that are about a variable, but not in its units: its log's s.d., say.
_SPREAD = re.compile(r"(^|_)(sd|cov|corr|noise|persistence|elasticity)($|_)")
_NOTATION = re.compile(r"E\[(.*)\]|P\((.*)\)")
TIMES = " \N{MULTIPLICATION SIGN} "


@dataclass(frozen=True)
class Label:
    """`written` is the text with its unit, and `values` has the words for a column's codes."""

    text: str
    unit: str = ""
    written: str = ""
    values: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, text: str, unit: str = "") -> "Label":
        """Stata and SPSS have no place for a unit but the end of the label."""
        text, ending = " ".join(text.split()), _ENDING.fullmatch(" ".join(text.split()))
        own = (ending[2] or ending[3]) if ending else ""
        if ending and (own == unit or (not unit and _UNIT.fullmatch(own))):
            return cls(ending[1], own, text)
        return cls(text, unit, f"{text} ({unit})" if unit else text)


@dataclass(frozen=True)
class Measure:
    """A quantity that a policy moves.

    Attributes:
        words: As they would follow "the" in a sentence.
        scale: A "share" moves by percentage points, and the mean of a "log" by about a percentage.
    """

    words: str
    unit: str = ""
    scale: Literal["level", "share", "log"] = "level"

    @property
    def title(self) -> str:
        return _capital(self.words) + f" ({self.unit})" * (self.unit not in self.words)


@dataclass(frozen=True)
class Labels:
    """Whatever has no label keeps its name.

    Attributes:
        names: By column, and by any other name that the user has labelled.
        blocks: The user's labels of blocks of parameters, which may share a name with a column.
        meanings: The captions of the blocks of parameters.
        measures: The quantities that the family has put into words itself.
        in_prose: The names that stand inside the family's phrases, as "school" in "share in school".
        coded: For a block whose entries are the values of a column, that column.
    """

    names: Mapping[str, Label] = field(default_factory=dict)
    blocks: Mapping[str, str] = field(default_factory=dict)
    meanings: Mapping[str, str] = field(default_factory=dict)
    measures: Mapping[str, Measure] = field(default_factory=dict)
    in_prose: Collection[str] = ()
    coded: Mapping[str, str] = field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return asdict(replace(self, in_prose=list(self.in_prose)))

    @classmethod
    def from_dict(cls, kept: Mapping[str, Any]) -> "Labels":
        names = {name: Label(**label) for name, label in kept["names"].items()}
        measures = {name: Measure(**measure) for name, measure in kept["measures"].items()}
        return cls(
            names, kept["blocks"], kept["meanings"], measures, kept["in_prose"], kept["coded"]
        )

    def of(self, name: str) -> str:
        return self.names[name].text if name in self.names else name

    def unit(self, name: str | None) -> str:
        return self.names[name].unit if name and name in self.names else ""

    def with_unit(self, name: str) -> str:
        return self.names[name].written if name in self.names else name

    def value(self, name: str, code: str) -> str:
        values = self.names[name].values if name in self.names else {}
        return values.get(code.removesuffix(".0"), code)

    def change(self, name: str, text: str) -> str:
        """Such as "0 to 1"."""
        return " to ".join(self.value(name, code) for code in text.split(" to "))

    def expression(self, text: str) -> str:
        return _NAME.sub(lambda found: found[1] or self.of(found[2] or found[3]), text)

    def term(self, name: str) -> str:
        """A column of a design, such as `C(region)[T.2]:log(income)`."""
        if name in self.names:
            return self.with_unit(name)
        if len(factors := _split(name, ":")) > 1 and " " not in factors[1][:1]:
            return TIMES.join(map(self.term, factors))
        if coded := re.fullmatch(r"(?:C\(([^,()]+)(?:,.*)?\)|([^\[\]()]+))\[(?:T\.)?(.*)\]", name):
            column = (coded[1] or coded[2]).strip("`")
            return f"{self.of(column)}: {self.value(column, coded[3])}"
        if power := re.fullmatch(r"I\((\w+) ?\*\* ?(\d+)\)|(\w+)\^(\d+)", name):
            degree = power[2] or power[4]
            word = {"2": "squared", "3": "cubed"}.get(degree, f"to the power {degree}")
            return f"{self.of(power[1] or power[3])}, {word}"
        if basis := re.fullmatch(r"(poly|bs|cr|cs|cc)\((\w+)\b.*\)\[(\d+)\]", name):
            kind = "polynomial" if basis[1] == "poly" else "spline"
            return f"{self.of(basis[2])}, {kind} term {basis[3]}"
        if logged := re.fullmatch(r"log\(([^()]+)\)", name):
            return f"log {self.of(logged[1])}" if logged[1] in self.names else self.expression(name)
        if (inside := re.fullmatch(r"I\((.*)\)", name)) or re.search(r"[(`=]", name):
            return self.expression(inside[1] if inside else name)
        return name

    def caption(self, block: str) -> str:
        return (
            self.phrase(self.meanings.get(block, block))
            if block in self.in_prose
            else self.meanings.get(block, block)
        )

    def block(self, name: str) -> str:
        """Its label, or else the first clause of its caption."""
        if name in self.blocks:
            return self.blocks[name]
        return re.split(r"[:;]|\. ", self.caption(name))[0]

    def entry(self, parameter: str) -> str:
        """A parameter, under the caption of its block."""
        block, _, inside = parameter.partition("[")
        if not inside:
            return self.block(block)
        if parameter in self.names:
            return self.with_unit(parameter)
        if (column := self.coded.get(block, "")) in self.names:
            return f"{self.of(column)}: " + "|".join(
                self.value(column, x) for x in inside[:-1].split("|")
            )
        word = self.of if _SPREAD.search(block) else self.term
        return ", ".join(
            word(x) if x in self.names else self.term(x) for x in _split(inside[:-1], ", ")
        )

    def places(self, parameters: list[str]) -> list[tuple[str, str]]:
        """Each one's block, unless it stands alone, and its words there. No two read alike."""
        found = [(name.partition("[")[0] * ("[" in name), self.entry(name)) for name in parameters]
        counts = Counter(found)
        return [
            (block, entry + f" ({name})" * (counts[block, entry] > 1))
            for name, (block, entry) in zip(parameters, found, strict=True)
        ]

    def parameter(self, name: str) -> str:
        """A parameter on its own."""
        block, bracket, _ = name.partition("[")
        if name in self.names or not bracket:
            return self.entry(name)
        return f"{self.blocks.get(block, block.replace('_', ' '))}: {self.entry(name)}"

    def phrase(self, text: str) -> str:
        def labelled(found: re.Match[str]) -> str:
            name = found[2] or found[3]
            return self.of(name) if name in self.in_prose else found[0]

        return _NAME.sub(labelled, text) if self.in_prose else text

    def measure(self, quantity: str) -> Measure:
        found = self.measures.get(quantity) or self._read(quantity)
        if own := self.names.get(quantity):
            return replace(found, words=own.text, unit=own.unit or found.unit)
        return found

    def spoken(self, quantities: Iterable[str]) -> dict[str, str]:
        """For a sentence, those that are written as an expectation or a probability."""
        names = filter(_NOTATION.fullmatch, dict.fromkeys(quantities))
        return {name: f"the {self.measure(name).words}" for name in names}

    def group(self, name: str) -> str:
        column, equals, code = name.partition(" = ")
        return (
            f"{self.of(column)}: {self.value(column, code)}"
            if equals and column in self.names
            else name
        )

    def title(self, text: str) -> str:
        """Of a panel or an axis, if it is just a column's name or a quantity's."""
        if text in self.measures or _NOTATION.fullmatch(text):
            return self.measure(text).title
        return self.with_unit(text)

    def table(self, table: pd.DataFrame) -> pd.DataFrame:
        """With words in each column whose heading says what it holds."""
        wording: dict[str, Callable[[str], str]] = {
            "quantity": lambda name: self.measure(name).title,
            "group": self.group,
            "parameter": self.parameter,
            "statistic": self.phrase,
            **dict.fromkeys(["variable", "term", "treatment", "equation", "instrument"], self.term),
        }
        if {"variable", "change"} <= set(table.columns):
            table = table.assign(change=list(map(self.change, table["variable"], table["change"])))
        held = {c: x for c, x in table.items() if c in wording and x.dtype.kind not in "fiu"}
        return table.assign(
            **{
                str(name): values.astype(object).map(
                    {x: wording[str(name)](str(x)) for x in values.dropna().unique()}
                )
                for name, values in held.items()
            }
        )

    def _condition(self, text: str) -> str:
        if simple := re.fullmatch(r"(\w+) ?== ?'?([\w.-]+)'?", text):
            return f"{self.of(simple[1])} is {self.value(simple[1], simple[2])}"
        return self.expression(text)

    def _read(self, quantity: str) -> Measure:
        if not (found := _NOTATION.fullmatch(quantity)):
            return Measure(self.phrase(quantity).removeprefix("the "))
        what, _, given = (found[1] or found[2]).partition(" | ")
        where = f" where {self._condition(given)}" * bool(given)
        if found[2]:
            column, equals, level = what.partition(" = ")
            event = f"{self.phrase(column)} is {self.value(column, level)}" if equals else what
            return Measure(f"probability that {event}{where}", scale="share")
        if logged := re.fullmatch(r"log\(([^()]+)\)", what):
            return Measure(f"mean log {self.of(logged[1])}{where}", scale="log")
        words = self.of(what) if what in self.names else self.phrase(what)
        return Measure(f"mean {'of ' * words.startswith('a ')}{words}{where}", self.unit(what))


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _split(text: str, mark: str) -> list[str]:
    """Outside brackets."""
    pieces: list[str] = []
    for piece in text.split(mark):
        last = pieces[-1] if pieces else ""
        if sum(map(last.count, "([")) > sum(map(last.count, ")]")):
            pieces[-1] += mark + piece
        else:
            pieces.append(piece)
    return pieces
