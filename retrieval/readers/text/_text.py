"""Text files as people save them: any encoding, delimiter and decimal mark, or a workbook."""

import codecs
import csv
import datetime
import io
import math
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from retrieval.errors import InputError

WORKBOOKS = (".xlsx", ".xlsm")

_LARGEST_BYTES = 1_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_THOUSANDS_SPACE = re.compile(r"(?<=\d)[\xa0\u2009\u202f](?=\d{3}(?!\d))")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_SPREADSHEET_ERROR = re.compile(r"#([A-Z/0]+[!?]|N/A)")
_BLANKS = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "--", ".", "inf", "-inf"}
_SNIFFED_LINES = 200


class Text(NamedTuple):
    text: str
    assumption: str | None


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """The rows that are not empty, with their cells trimmed."""

    rows: list[Row]
    assumptions: list[str]


def read_bytes(path: Path) -> bytes:
    try:
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path} is over 1 GB, too large for a text file: split it.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def read_text(path: Path) -> Text:
    return decode(read_bytes(path), path.name)


def decode(content: bytes, name: str) -> Text:
    """Text with plain line ends."""
    encoding = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:400].count(0) > len(content[:400]) / 3:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    assumption = None
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
        assumption = f"{name} is not UTF-8; its text was read as Windows-1252"
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is damaged: save it as UTF-8 text.")
    return Text(text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff"), assumption)


def to_number(cell: str) -> float | None:
    """A finite number with a decimal point or comma, or None."""
    cell = cell.strip().replace("\N{MINUS SIGN}", "-")
    value = float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan
    return value if math.isfinite(value) else None


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS


def is_comment(cell: str) -> bool:
    return cell.startswith("#") and not _SPREADSHEET_ERROR.fullmatch(cell)


def even_cells(rows: list[Row], width: int, name: str) -> list[list[str]]:
    """A row of another width may be cut off or shifted, so it is refused."""
    for line, cells in rows:
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line} of {name} has {len(cells)} cells where the table has {width} "
                "columns: correct or remove that line."
            )
    if not rows:
        raise InputError(f"{name} has a header but no rows below it.")
    return [cells[:width] for _, cells in rows]


def check_decimal_marks(cells: Iterable[str], name: str) -> None:
    """Refuse numbers in which a point or comma may separate thousands."""
    numbers = {cell for cell in cells if _NUMBER.fullmatch(cell)}
    marked = {cell for cell in numbers if "." in cell or "," in cell}
    grouped = sorted(cell for cell in marked if _GROUPED.fullmatch(cell))
    whole = [abs(float(cell)) for cell in numbers - marked]
    only_grouped = len(grouped) == len(marked) and 100 <= max(whole, default=0) < 1000
    commas = sum("," in cell for cell in marked)
    if grouped and (only_grouped or 0 < commas < len(marked)):
        raise InputError(
            f"In {name}, {grouped[0]} may hold a thousands separator or a decimal mark: "
            "save the numbers without thousands separators."
        )


def read_sheet(path: Path) -> Sheet:
    if path.suffix.lower() in WORKBOOKS:
        return _read_workbook(path)
    text, assumption = read_text(path)
    return Sheet(split_rows(text, path.name), [assumption] if assumption else [])


def split_rows(text: str, name: str) -> list[Row]:
    hint = re.match(r'"?sep=(.)"?\n', text)
    if hint:
        text = "\n" + text[hint.end() :]
    try:
        return _split(text, hint[1] if hint else _delimiter(text))
    except (csv.Error, ValueError) as error:
        raise InputError(f"{name} is not a readable table ({error}): save it as CSV.") from None


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [Row(reader.line_num, [_tidied(cell) for cell in cells]) for cells in reader]
    return [row for row in rows if any(row.cells)]


def _tidied(cell: str) -> str:
    """Trimmed; a number also loses full-width digits, and no-break spaces between thousands."""
    cell = cell.strip()
    if cell.isascii():
        return cell
    plain = _THOUSANDS_SPACE.sub("", cell).translate(_FULL_WIDTH)
    return plain if _NUMBER.fullmatch(plain) else cell


def _delimiter(text: str) -> str:
    """The delimiter that cuts the first lines into the most numbers and the most even rows."""
    head = "\n".join(text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES])

    def merit(delimiter: str) -> tuple[float, int]:
        rows = _split(head, delimiter)
        cells = [cell for row in rows for cell in row.cells]
        numbers = sum(
            len(cell) + 1 for cell in cells if _NUMBER.fullmatch(cell) and cell[-1] != ","
        )
        widths = Counter(len(row.cells) for row in rows)
        even = max(widths.values(), default=0)
        return numbers * even / max(len(rows), 1), even * (len(widths) > 0 and max(widths) > 1)

    return max("\t;,| ", key=merit)


def _read_workbook(path: Path) -> Sheet:
    import openpyxl

    try:
        content = io.BytesIO(read_bytes(path))
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > _LARGEST_BYTES:
            raise ValueError("over 1 GB unpacked")
        with warnings.catch_warnings(action="ignore"):
            workbook = openpyxl.load_workbook(content, read_only=True, data_only=True)
            sheets = {sheet.title: _workbook_rows(sheet) for sheet in workbook.worksheets}
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise InputError(f"{path} is not a readable workbook ({error}): save it as CSV.") from None
    filled = [title for title, rows in sheets.items() if rows]
    if not filled:
        return Sheet([], [])
    title = max(filled, key=lambda each: sum(len(row.cells) for row in sheets[each]))
    note = f"of the sheets of {path.name}, only the largest, {title!r}, was read"
    return Sheet(sheets[title], [note] if len(filled) > 1 else [])


def _workbook_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()
    rows = [
        Row(line, [_cell_text(value) for value in values])
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1)
    ]
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows if any(cells)]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else _tidied(str(value))
