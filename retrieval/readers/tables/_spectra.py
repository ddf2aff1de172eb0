"""Tables of spectra: one a row under a header of bands, or one a column beside a list of bands."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from retrieval.errors import InputError
from retrieval.readers.facts import BandFacts, Found, band_name, label_wavelength, layer_role
from retrieval.readers.text import (
    WORKBOOKS,
    Row,
    check_decimal_marks,
    even_cells,
    is_blank,
    is_comment,
    read_sheet,
    to_number,
)
from retrieval.variables import FEWEST_BANDS

_SUFFIXES = (".csv", ".tsv", ".txt", ".tab", ".asc", *WORKBOOKS)
_MOST_TITLE_ROWS = 100
_FIGURE = re.compile(r"[0-9]+([.,][0-9]*)?(e[-+]?[0-9]+)?a?")
_DAMAGED_LABEL = re.compile(r"^#.*[!?]|[0-9]{3}")
_WAVELENGTH_HEADER = re.compile(r"(?i)\W*(wave.*|wl\b.*|wvl.*|lambda.*|λ.*|nm|[uµμ]m|bands?)\W*")


class Table(NamedTuple):
    bands: BandFacts
    values: np.ndarray  # (spectra, bands)
    places: list[str]  # of each spectrum, for messages
    other_names: list[str]
    other_cells: list[list[str]]
    assumptions: list[str]


class Hints(NamedTuple):
    """What the user has said of the bands."""

    band_count: int | None = None
    is_band: Callable[[str], bool] = lambda label: False


class _Layout(NamedTuple):
    header: list[str]
    records: list[list[str]]
    places: list[str]
    columns: list[int]  # those that are bands


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _SUFFIXES


def read_table(path: Path, hints: Hints) -> Table:
    rows, assumptions = read_sheet(path)
    header, records, places, columns = _find_layout(rows, hints, path.name)
    cells = [[record[column].removesuffix("%").strip() for column in columns] for record in records]
    check_decimal_marks((cell for record in cells for cell in record), path.name)
    values = np.full((len(records), len(columns)), np.nan)
    for row, record in enumerate(records):
        for band, (column, cell) in enumerate(zip(columns, cells[row], strict=True)):
            if (value := to_number(cell)) is not None:
                values[row, band] = value / 100 if record[column].endswith("%") else value
            elif not is_blank(cell):
                raise InputError(
                    f"In {places[row]} of {path.name}, band {header[column]} has {cell[:30]!r} "
                    "where a number belongs: correct or empty it."
                )
    labels = [header[column] for column in columns]
    wavelengths = [label_wavelength(label) for label in labels]
    bands = BandFacts(labels)
    if all(wavelengths):
        bands.wavelengths = Found(np.array(wavelengths, dtype=float), f"the labels in {path.name}")
    others = [
        column
        for column in sorted(set(range(len(header))) - set(columns))
        if header[column] or any(record[column] for record in records)
    ]
    for column in sorted({columns[0] - 1, columns[-1] + 1} & set(others)):
        damaged = _DAMAGED_LABEL.search(header[column]) or (column and is_blank(header[column]))
        if damaged and any(to_number(record[column]) is not None for record in records):
            assumptions.append(f"the values under {header[column][:30]!r} were not taken as a band")
    decimal_commas = any("," in cell for record in cells for cell in record)
    other_cells = [
        [_plain(record[column], decimal_commas) for column in others] for record in records
    ]
    other_names = [header[column] or f"column_{column + 1}" for column in others]
    return Table(bands, values, places, other_names, other_cells, assumptions)


def _plain(cell: str, decimal_commas: bool) -> str:
    return cell.replace(",", ".") if decimal_commas and to_number(cell) is not None else cell


def _find_layout(rows: list[Row], hints: Hints, name: str) -> _Layout:
    rows = [row for row in rows if not (is_comment(row.cells[0]) and not any(row.cells[1:]))]
    header = next(
        (
            (index, columns)
            for index, row in enumerate(rows[:_MOST_TITLE_ROWS])
            if (
                columns := _band_labels(
                    row.cells, hints, name, strict=index > 0 and _has_numbers(rows[index - 1])
                )
            )
        ),
        None,
    )
    listed = _band_labels([row.cells[0] for row in rows], hints, name, strict=False)
    if header and listed:
        corner = rows[header[0]].cells[0]
        by_column = header[0] > listed[0] or _WAVELENGTH_HEADER.fullmatch(corner)
        if not by_column and header[0] == listed[0]:
            raise InputError(
                f"In {name}, both line {rows[header[0]].line} and the first column could be the "
                "wavelengths: add a header 'wavelength' above them, or a first column of names."
            )
        header = None if by_column else header
    if header:
        return _by_rows(rows[header[0]].cells, rows[header[0] + 1 :], header[1], name)
    if listed:
        return _by_columns(rows, listed, name)
    return _unlabelled(rows, hints, name)


def _has_numbers(row: Row) -> bool:
    return sum(to_number(cell) is not None for cell in row.cells) >= FEWEST_BANDS


def _band_labels(labels: Sequence[str], hints: Hints, name: str, strict: bool) -> list[int]:
    """The places of the labels that name bands: the one large family that is written alike."""
    families = defaultdict(list)
    for place, label in enumerate(labels):
        if hints.is_band(label):
            families["known"].append(place)
        elif len(label) < 80 and (label_wavelength(label) or band_name(label)):
            families[_FIGURE.sub("#", label.lower())].append(place)
    large = [places for places in families.values() if len(places) >= FEWEST_BANDS]
    bare = families.get("#", [])
    if bare in large and (strict or not _could_be_wavelengths([labels[p] for p in bare], labels)):
        large.remove(bare)
    if len(large) > 1:
        first, second = (labels[places[0]] for places in large[:2])
        raise InputError(f"{name} has two sets of bands ({first} and {second}): remove one.")
    return large[0] if large else []


def _could_be_wavelengths(numbers: Sequence[str], all_labels: Sequence[str]) -> bool:
    """Values that merely fall in the range of wavelengths mix units, wander, or leave some out."""
    values = np.array([to_number(number) for number in numbers], dtype=float)
    nanometres = np.array([label_wavelength(number) for number in numbers], dtype=float)
    steps, all_numbers = np.diff(values), sum(to_number(each) is not None for each in all_labels)
    one_way = max((steps > 0).mean(), (steps < 0).mean()) >= 0.8
    one_unit = (values < 100).all() or (values > 100).all()
    reaches = nanometres.max() > 600 and len(np.unique(values)) > 0.9 * len(values)
    return bool(one_way and one_unit and reaches and len(values) >= 0.9 * all_numbers)


def _filled_width(cells: list[str]) -> int:
    return max(place for place, cell in enumerate(cells) if cell) + 1


def _by_rows(header: list[str], rows: list[Row], columns: list[int], name: str) -> _Layout:
    rows = [row for row in rows if row.cells != header]  # Joined files repeat their header.
    labels = [header[column] for column in columns]
    if twice := next((label for label in labels if labels.count(label) > 1), None):
        raise InputError(f"{name} has two columns for the band {twice}: remove or rename one.")
    width = _filled_width(header)
    return _Layout(
        header[:width], even_cells(rows, width, name), [f"line {r.line}" for r in rows], columns
    )


def _by_columns(rows: list[Row], listed: list[int], name: str) -> _Layout:
    """Rows above the bands that are as wide as the table name and describe the spectra."""
    width = max(_filled_width(rows[place].cells) for place in listed)
    if width < 2:
        raise InputError(f"{name} lists wavelengths but no spectra: add a column for each.")
    kept = [
        row
        for place, row in enumerate(rows)
        if place >= listed[0] or (len(row.cells) >= width and 1 < _filled_width(row.cells) <= width)
    ]
    header, *records = map(list, zip(*even_cells(kept, width, name), strict=True))
    columns = [place - (len(rows) - len(kept)) for place in listed]
    for place in set(range(columns[0], columns[-1])) - set(columns):
        if to_number(header[place]) is None and layer_role(header[place]) is None:
            raise InputError(
                f"Line {kept[place].line} of {name} has {header[place][:30]!r} where a wavelength "
                "belongs: correct or remove it."
            )
    if columns[0] and (
        not header[columns[0] - 1] or _WAVELENGTH_HEADER.fullmatch(header[columns[0] - 1])
    ):
        header[columns[0] - 1] = "spectrum"
    if len(records) > 1 and not columns[0]:
        header, columns = ["spectrum", *header], [column + 1 for column in columns]
        records = [[str(number), *record] for number, record in enumerate(records, 1)]
    places = [f"column {number}" for number in range(2, len(records) + 2)]
    return _Layout(header, records, places, columns)


def _unlabelled(rows: list[Row], hints: Hints, name: str) -> _Layout:
    """Rows of spectra whose bands the user has listed elsewhere."""
    first = next((index for index, row in enumerate(rows) if _has_numbers(row)), None)
    if first is not None and hints.band_count:
        width = len(rows[first].cells)
        titled = first > 0 and len(rows[first - 1].cells) == width
        header, body = rows[first - 1].cells if titled else [""] * width, rows[first:]
        counting = [to_number(cell) for cell in body[0].cells[-hints.band_count :]]
        if not titled and counting in (
            [*range(hints.band_count)],
            [*range(1, hints.band_count + 1)],
        ):
            header, body = body[0].cells, body[1:]
        records = even_cells(body, width, name)
        columns = [
            column
            for column in range(width)
            if layer_role(header[column]) is None
            and any(to_number(record[column]) is not None for record in records)
        ]
        if len(columns) == hints.band_count:
            return _Layout(header, records, [f"line {row.line}" for row in body], columns)
    raise InputError(
        f"{name} has no row or first column of {FEWEST_BANDS} or more wavelengths, in order, or "
        "band names. Label the bands (450, 450 nm, B2), or give --wavelengths with one line for "
        "each column of numbers."
    )
