"""Spreadsheets: xlsx through openpyxl, and xls, xlsb and ods through python-calamine."""

import io
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from rtmatch.errors import RtmatchError
from rtmatch.logs.formats.arrays import as_text
from rtmatch.logs.formats.libraries import library, reading
from rtmatch.logs.names import did_you_mean
from rtmatch.logs.table import Dialect, Table, check_size, check_width
from rtmatch.logs.text.grid import Grid
from rtmatch.logs.text.layout import trimmed

Values = Iterable[Iterable[Any]]


def read_xlsx(content: bytes, source: str, dialect: Dialect) -> Table:
    from openpyxl import load_workbook

    def values(title: str) -> Values:
        book[title].reset_dimensions()  # some programs state a wrong size
        return book[title].iter_rows(values_only=True)

    with reading(source, "xlsx"):
        book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        visible = {sheet.title: sheet.sheet_state == "visible" for sheet in book.worksheets}
        return _chosen_sheet(visible, values, source, dialect)


def read_other_workbook(content: bytes, source: str, dialect: Dialect) -> Table:
    calamine = library("python_calamine", "spreadsheets", source, "an xls or ods workbook")

    def values(title: str) -> Values:
        sheet = book.get_sheet_by_name(title)
        check_width(sheet.total_width, source)
        check_size(8 * sheet.total_height * sheet.total_width, source)
        # These formats have only floats, and a header or a counter means 1, not 1.0.
        return (
            [int(v) if isinstance(v, float) and v.is_integer() else v for v in row]
            for row in sheet.to_python(skip_empty_area=False)
        )

    with reading(source, "a workbook without a password"):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        visible = {
            sheet.name: sheet.visible == calamine.SheetVisibleEnum.Visible
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        }
        return _chosen_sheet(visible, values, source, dialect)


def _chosen_sheet(
    visible: Mapping[str, bool], values: Callable[[str], Values], source: str, dialect: Dialect
) -> Table:
    titles = [title for title in visible if visible[title]] or list(visible)
    if dialect.sheet is not None:
        if dialect.sheet not in visible:
            raise RtmatchError(
                f"{source} has no sheet {dialect.sheet!r}{did_you_mean(dialect.sheet, visible)}"
            )
        titles = [dialect.sheet]
    filled = {title: rows for title in titles if (rows := _rows(values(title), source))}
    # Notes and summaries are short; the recording is the longest sheet.
    title = max(filled, key=lambda title: len(filled[title]), default="")
    table = Grid(source, lambda: iter(filled.get(title, [])), dialect.decimal)
    if len(filled) > 1:
        table.notices.append(f"{source}: read the longest sheet, {title!r}; --sheet picks another")
    return table


def _rows(sheet: Values, source: str) -> list[tuple[int, list[str]]]:
    rows: list[tuple[int, list[str]]] = []
    for line, values in enumerate(sheet, start=1):
        if cells := trimmed([as_text(value) for value in values]):
            check_width(len(cells), source)
            if rows and rows[-1][0] < line - 1:
                rows.append((line - 1, []))  # one empty row stands for all before this one
            rows.append((line, cells))
    width = max((len(cells) for _, cells in rows), default=0)
    check_size(8 * width * len(rows), source)
    for _, cells in rows:
        cells += [""] * (width - len(cells))
    return rows
