"""A table as a Word document or an Excel workbook, in which no label can act as a formula."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from .blocks import Grid

MOST_UPRIGHT = 6  # columns, on a page that is not turned
_UNPRINTABLE = re.compile(r"[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def word(grid: Grid, caption: str, notes: Sequence[str]) -> bytes:
    import docx
    from docx.enum.section import WD_ORIENT
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    def write(paragraph: Any, text: str, size: float = 10) -> Any:
        paragraph.paragraph_format.space_after = Pt(1)
        (run := paragraph.add_run(_UNPRINTABLE.sub(" ", text))).font.size = Pt(size)
        return run

    document, count = docx.Document(), len(grid.headings)
    document.core_properties.author = document.core_properties.comments = ""
    page: Any = document.sections[0]
    page.left_margin = page.right_margin = Inches(1)
    if count > MOST_UPRIGHT:
        page.orientation = WD_ORIENT.LANDSCAPE
        page.page_width, page.page_height = page.page_height, page.page_width
    write(document.add_paragraph(), caption, 11).bold = True
    table, room = document.add_table(0, count), page.page_width - Inches(2)
    each = min(Inches(1.3), int(0.72 * room) // (count - 1))
    for column, width in zip(
        table.columns, [room - each * (count - 1), *[each] * count], strict=False
    ):
        column.width = width
    for k, texts in enumerate([grid.headings, *grid.padded().rows], -1):
        if section := grid.sections.get(k):
            first, *_, last = table.add_row().cells
            write(first.merge(last).paragraphs[0], section).italic = True
        sides = ["top"] * (k < 0 or section == "") + ["bottom"] * (k in (-1, len(grid.rows) - 1))
        for cell, text, numeric in zip(table.add_row().cells, texts, grid.numeric, strict=True):
            write(cell.paragraphs[0], text)
            cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.RIGHT if numeric else None
            _rule(cell, sides)
    for note in notes:
        write(document.add_paragraph(), note, 8.5)
    document.save(stream := io.BytesIO())
    return stream.getvalue()


def excel(
    grid: Grid, caption: str, notes: Sequence[str], values: Mapping[tuple[int, int], float]
) -> bytes:
    """`values` has the numbers behind cells, by (row, column). They keep all their digits."""
    import xlsxwriter

    with xlsxwriter.Workbook(stream := io.BytesIO(), {"in_memory": True}) as book:
        sheet, line, pads = book.add_worksheet("Table"), 1, grid.pads
        sheet.fit_to_pages(1, 0)
        sheet.set_column(0, 0, 48)
        sheet.set_column(1, len(grid.headings) - 1, 20)
        sheet.write_string(0, 0, caption, book.add_format({"bold": True}))
        for k, texts in enumerate([grid.headings, *grid.rows], -1):
            if section := grid.sections.get(k):
                sheet.write_string(line, 0, section, book.add_format({"italic": True}))
                line += 1
            rules = {"top": int(k < 0 or section == ""), "bottom": int(k in (-1, len(pads) - 1))}
            for j, text in enumerate(texts):
                style = rules | {"align": "right" if grid.numeric[j] else "left", "text_wrap": True}
                if (k, j) in values:
                    shown = {"num_format": _layout(text, pads[k][j])}
                    sheet.write_number(line, j, values[k, j], book.add_format(style | shown))
                else:
                    sheet.write_string(line, j, text, book.add_format(style))
            line += 1
        for k, note in enumerate(notes):
            sheet.write_string(line + k, 0, note)
    return stream.getvalue()


def _layout(text: str, pad: str) -> str:
    """Excel's format for a number that should look like this."""
    before, decimals, power, after = re.findall(r"(\(?)-?[\d,]+(\.\d+)?(e\S\d+)?(.*)", text)[0]
    digits = "0.0E+00" if power else "#,##0" + re.sub(r"\d", "0", decimals)
    return f'"{before}"{digits}"{after}"'.replace('""', "") + "".join(f"_{c}" for c in pad)


def _rule(cell: Any, sides: list[str]) -> None:
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls

    if lines := "".join(f'<w:{side} w:val="single" w:sz="6"/>' for side in sides):
        borders = parse_xml(f"<w:tcBorders {nsdecls('w')}>{lines}</w:tcBorders>")
        cell._tc.get_or_add_tcPr().append(borders)  # noqa: SLF001 (There is no public way.)
