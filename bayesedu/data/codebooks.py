"""IPUMS's codebooks: XML in the DDI standard, which says where each column is and what it means."""

import re
from typing import NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from bayesedu.errors import InputError
from .codes import says_no_answer
from .options import Contents, ValueLabels

MOST_CODEBOOK_BYTES = 100 * 2**20
MOST_ELEMENTS = 2_000_000
CODE = re.compile(r"^(?:Codes)?\s*\$?(-?\d[\d,]*(?:\.\d+)?)\s*=\s*(\S.*?)\s*$", re.MULTILINE)
NO_AMOUNT = re.compile(
    r"\b(?:n\.?i\.?u|not in universe|(?:top|bottom)[- ]?cod|missing|suppressed|illegible)"
    r"|^n/a\b|^blank\W*$",
    re.IGNORECASE,
)


class Variable(NamedTuple):
    name: str
    label: str
    start: int  # from 0
    end: int  # just past it
    decimals: int  # that are implied
    is_text: bool
    records: frozenset[str]  # the types of record that hold it, in a hierarchical file
    codes: dict[float, str]


class Codebook(NamedTuple):
    name: str
    data_name: str
    encoding: str
    record_id: str | None  # the variable that gives a record's type, in a hierarchical file
    variables: list[Variable]

    def describing(self, contents: Contents) -> Contents:
        """With the labels of the columns that it knows."""
        known = {variable.name.casefold(): variable for variable in self.variables}
        own = {n: known[n.casefold()] for n in contents.frame.columns if n.casefold() in known}
        labels: ValueLabels = {
            name: whole
            for name, variable in own.items()
            if (whole := {int(k): text for k, text in variable.codes.items() if k % 1 == 0})
        }
        flagged = {
            name: {
                code: text
                for code, text in variable.codes.items()
                if NO_AMOUNT.search(text) or says_no_answer(text)
            }
            for name, variable in own.items()
        }
        described = {**contents.variable_labels, **{name: v.label for name, v in own.items()}}
        return contents._replace(labels=labels, variable_labels=described, flagged=flagged)


def is_codebook(content: bytes) -> bool:
    return bool(re.search(rb"<(?:\w+:)?codeBook\b", content[:20_000].replace(b"\0", b"")))


def read_codebook(name: str, content: bytes) -> Codebook:
    try:
        root = _parsed(content)
        variables = [_variable(each) for each in root.iterfind("dataDscr/var")]
        if not variables:
            raise ValueError("it lists no variables")
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise InputError(
            f"the codebook {name} cannot be read: {error}. Download it again, as the DDI codebook "
            "of this extract."
        ) from error
    group = root.find("fileDscr/fileTxt/fileStrc[@type='hierarchical']//recGrp[@recidvar]")
    kind = root.find("fileDscr/fileTxt/fileType[@charset]")
    return Codebook(
        name,
        root.findtext("fileDscr/fileTxt/fileName", "").strip(),
        "latin-1" if kind is None else kind.attrib["charset"],
        None if group is None else group.attrib["recidvar"],
        variables,
    )


def _parsed(content: bytes) -> Element:
    """Expat fetches nothing by itself. Entities are declared within a DOCTYPE, where it is stopped."""
    if len(content) > MOST_CODEBOOK_BYTES or content.count(b"<") > 2 * MOST_ELEMENTS:
        raise ValueError("it is too large")

    def refuse_declarations(_name: str, _system: object, _public: object, declares: bool) -> None:
        if declares:
            raise ValueError("it makes declarations in a DOCTYPE, which IPUMS's codebooks do not")

    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.buffer_text = True
    parser.StartDoctypeDeclHandler = refuse_declarations
    parser.StartElementHandler = lambda tag, given: builder.start(tag.rpartition(":")[2], given)
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.CharacterDataHandler = builder.data
    parser.Parse(content.lstrip(b" \r\n"), True)
    return builder.close()


def _variable(entry: Element) -> Variable:
    place, layout = (
        {} if (part := entry.find(tag)) is None else part.attrib
        for tag in ("location", "varFormat")
    )
    start = int(place.get("StartPos", 1)) - 1
    end = int(place.get("EndPos", start + int(place.get("width", 0))))
    decimals, is_text = int(entry.get("dcml") or 0), layout.get("type") == "character"
    if not (0 <= start <= end < 2**31 and 0 <= decimals < 100):
        raise ValueError(f'the position or the decimals of "{entry.get("name")}" are impossible')
    # The codes of an amount, such as 999999 = N.I.U., are given only in a paragraph of text.
    listed = CODE.findall(entry.findtext("codInstr", ""))
    listed += [
        (c.findtext("catValu", ""), c.findtext("labl", "")) for c in entry.iterfind("catgry")
    ]
    codes = {}
    for written, text in [] if is_text else listed:
        if re.fullmatch(r"-?\d+(?:\.\d+)?", code := written.strip().replace(",", "")) and text:
            as_stored = "." not in code and len(code) >= end - start - 1
            codes[float(f"{code}e-{decimals}" if as_stored else code)] = " ".join(text.split())
    return Variable(
        entry.get("name") or entry.attrib["ID"],
        entry.findtext("labl", ""),
        start,
        end,
        decimals,
        is_text,
        frozenset(entry.get("rectype", "").split()),
        dict(sorted(codes.items())),
    )
