"""From bytes to text, for files that do not say which code page they are in."""

import codecs
import re
from collections.abc import Collection

from bayesedu.findings import Finding

MARKED = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
    "utf-8": (codecs.BOM_UTF8,),
}
CODE_PAGES = {
    "cp1252": "Western European",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "cp1253": "Greek",
    "cp1254": "Turkish",
    "cp1255": "Hebrew",
    "cp1256": "Arabic",
    "cp1257": "Baltic",
    "cp874": "Thai",
    "gb18030": "Simplified Chinese",
    "cp950": "Traditional Chinese",
    "cp932": "Japanese",
    "euc_jis_2004": "Japanese",
    "cp949": "Korean",
}
DAMAGED = "\ufffd"  # stands for a byte that the code page lacks
MOST_WORDS, MOST_SAMPLED = 2000, 20 * 2**20
# Accents that stand among plain letters, or a sign that stands apart from them.
WESTERN = re.compile(
    r"(?=.*[A-Za-z])(?:[ -~‘’“”„–—…«»´°ºª¿¡\xa0]|[À-ÖØ-öø-ÿŠšŽžŒœ]{1,2}(?![À-ÿ]))+"  # noqa: RUF001
    r"|[^A-Za-zÀ-ÿ\ufffd]?[ -@]*[€£§°²³½–—’«»\xa0]?[ -@]*|[àéèáóúíåøÅ]|[A-Za-z]+[²³€£]"  # noqa: RUF001
)


def decode(
    content: bytes, encoding: str | None = None, names: Collection[str] = ()
) -> tuple[str, str | None]:
    """Text with plain line ends, and its code page if that had to be guessed."""
    encoding = next((name for name, marks in MARKED.items() if content.startswith(marks)), encoding)
    if encoding is None and content[:200].count(0) > len(content[:200]) / 4:
        odd = content[1:200:2].count(0) > content[:200:2].count(0)
        encoding = "utf-16-le" if odd else "utf-16-be"
    guessed = None if encoding else guess(content, names)
    text = content.decode(encoding or guessed or "utf-8", "replace").lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"), guessed


def guess(content: bytes, names: Collection[str] = ()) -> str | None:
    """The likeliest code page, or None for UTF-8. It must spell the model's `names`, if any does."""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        content = content[max(error.start - MOST_SAMPLED // 2, 0) :][:MOST_SAMPLED]
    else:
        return None
    found = dict.fromkeys(re.findall(rb"[^\x00- ,;\"']+", content))
    words = [word for word in found if not word.isascii()][:MOST_WORDS]
    sample = b" ".join(words)
    foreign = [name for name in names if not name.isascii()]
    spelt = {
        page: sum(name in sample.decode(page, "replace") for name in foreign)
        for page in ["utf-8", *CODE_PAGES]
    }
    pages = [page for page, count in spelt.items() if count == max(spelt.values())]
    if pages == ["utf-8"] or ("utf-8" in pages and _mostly_utf8(words)):
        return None
    western = [WESTERN.fullmatch(word.decode("cp1252", "replace")) for word in words]
    if "cp1252" in pages and sum(map(bool, western)) > 0.7 * len(words):
        return "cp1252"
    return _detected(sample, [page for page in pages if page in CODE_PAGES])


def without_cut_letter(content: bytes) -> bytes:
    """UTF-8 less a last letter that a field of fixed length has cut in two. Other text is unchanged."""
    try:
        whole = codecs.getincrementaldecoder("utf-8")().decode(content)
    except UnicodeDecodeError:
        return content
    return content if whole.isascii() else whole.encode()


def _mostly_utf8(words: list[bytes]) -> bool:
    """A lone pair of bytes in an Asian code page may be valid by chance, so it does not count."""
    valid = sum(len(word) > 2 and DAMAGED not in word.decode(errors="replace") for word in words)
    return 2 * valid >= len(words)


def _detected(sample: bytes, pages: list[str]) -> str:
    import chardet

    whole = [page for page in pages if DAMAGED not in sample.decode(page, "replace")] or pages
    known = {{"cp950": "big5hkscs"}.get(page, page): page for page in whole}
    found = chardet.detect(
        sample, include_encodings=known, no_match_encoding=next(iter(known)), compat_names=False
    )
    return known.get(str(found["encoding"]).lower(), whole[0])


def guessed(subject: str, page: str, example: str, remedy: str) -> Finding:
    return Finding(
        f"{subject} is not UTF-8, and was read as {page} ({CODE_PAGES[page]}), as in "
        f'"{example[:40]}".',
        f"If that is garbled, {remedy}.",
        "note",
    )
