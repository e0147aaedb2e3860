"""IPUMS extracts: a file of data and its codebook, either of which may be the one that is named."""

import re
from collections.abc import Callable

from bayesedu.errors import InputError, listing
from bayesedu.findings import Finding
from .codebooks import Codebook, is_codebook, read_codebook
from .fixed_width import has_header, looks_fixed, read_fixed
from .options import Contents, Reading
from .packing import File, Folder, plain_name, suffix_of, unpacked

DATA = (".dat", ".csv")

type TextReader = Callable[[File, Reading], Contents]


def from_codebook(file: File, folder: Folder, reading: Reading, read_text: TextReader) -> Contents:
    if not is_codebook(file.content):
        raise InputError(
            "an XML file must be the DDI codebook of an IPUMS extract, and this is not. Name the "
            "file of data, or save it as CSV."
        )
    book = read_codebook(file.name, file.content)
    listed = [name for name in folder if plain_name(name) == plain_name(book.data_name)]
    if not (found := _namesakes(file.name, folder, DATA) or listed):
        stem = plain_name(file.name).stem
        raise InputError(
            f"it is a codebook, and its data are not beside it. Put {stem}.dat, {stem}.dat.gz or "
            f"{stem}.csv in the same folder."
        )
    chosen, *others = sorted(
        found,
        key=lambda name: (DATA.index(suffix_of(name)) if suffix_of(name) in DATA else 2, name),
    )
    contents = _with_codebook(unpacked(chosen, folder[chosen]()), book, reading, read_text)
    if others:
        problem = f"the data were read from {chosen}, and not from {listing(others)}."
        return contents.noting(Finding(problem, "To read another, name it in data.", "note"))
    return contents


def from_text(file: File, folder: Folder, reading: Reading, read_text: TextReader) -> Contents:
    """Any text file. Only one with fixed widths cannot do without its codebook."""
    fixed = looks_fixed(file.content, reading.names)
    for name in _namesakes(file.name, folder, (".xml",)):
        try:
            content = unpacked(name, folder[name]()).content
            book = read_codebook(name, content) if is_codebook(content) else None
        except (ValueError, OSError, EOFError) as error:
            if fixed:
                raise
            return read_text(file, reading).noting(
                Finding(f"no labels were read, as {error}", "", "note")
            )
        if book:
            return _with_codebook(file, book, reading, read_text)
    if fixed:
        raise InputError(
            "it has no header and seems to have fixed-width columns, which cannot be read without "
            "a codebook. For an IPUMS extract, download its DDI codebook and save it beside the "
            f"data as {plain_name(file.name).stem}.xml. Otherwise, save the data as CSV with a header."
        )
    return read_text(file, reading)


def _namesakes(name: str, folder: Folder, suffixes: tuple[str, ...]) -> list[str]:
    def stem(name: str) -> str:
        return str(plain_name(name).with_suffix("")).casefold()

    return [each for each in folder if suffix_of(each) in suffixes and stem(each) == stem(name)]


def _with_codebook(file: File, book: Codebook, reading: Reading, read_text: TextReader) -> Contents:
    """Delimited data have their decimal points written, so the codebook adds only labels."""
    names = frozenset(variable.name for variable in book.variables)
    headed = any(has_header(file.content, some) for some in (names, reading.names))
    undivided = file.suffix == ".dat" and not re.match(rb"[^\r\n]*?[,;\t|]", file.content)
    if not headed and (undivided or looks_fixed(file.content, names)):
        return read_fixed(file.content, book, reading)
    contents = read_text(file, reading)
    columns = {name.casefold() for name in contents.frame.columns}
    if 2 * sum(name.casefold() in columns for name in names) <= min(len(names), len(columns)):
        problem = f"the codebook {book.name} describes other columns, so its labels were not used."
        return contents.noting(Finding(problem, "Check that it is this extract's.", "note"))
    if book.record_id in contents.frame and contents.frame[book.record_id].nunique() > 1:
        problem = f'its rows are records of several types, which column "{book.record_id}" gives.'
        remedy = "Keep one type, or ask IPUMS for a rectangular data structure."
        contents = contents.noting(Finding(problem, remedy))
    return book.describing(contents)
