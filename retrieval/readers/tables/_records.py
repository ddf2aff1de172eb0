"""A table with named columns, such as field measurements."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from retrieval.errors import InputError
from retrieval.readers.text import (
    Row,
    check_decimal_marks,
    even_cells,
    is_blank,
    read_sheet,
    to_number,
)

_FILL = (-999, -9999)


class Records(NamedTuple):
    names: list[str]
    rows: list[Row]
    origin: str

    @classmethod
    def of(cls, entries: Sequence[Mapping[str, object]], origin: str) -> "Records":
        names = list(dict.fromkeys(name for entry in entries for name in entry))
        rows = [
            Row(n, [str(entry.get(name, "")) for name in names])
            for n, entry in enumerate(entries, 1)
        ]
        return cls(names, rows, origin)

    def keys(self, name: str) -> list[str]:
        """A column's cells, with numbers in one spelling."""
        cells = [row.cells[self.names.index(name)] for row in self.rows]
        return [cell if (value := to_number(cell)) is None else repr(value) for cell in cells]

    def numbers(self, name: str) -> np.ndarray:
        """NaN where a cell is blank."""
        cells = [row.cells[self.names.index(name)] for row in self.rows]
        check_decimal_marks(cells, self.origin)
        values = [np.nan if is_blank(cell) else to_number(cell) for cell in cells]
        if None in values:
            place = values.index(None)
            raise InputError(
                f"Line {self.rows[place].line} of {self.origin} has {cells[place][:30]!r} under "
                f"{name}, where a number belongs: correct or empty it."
            )
        numbers = np.array(values, dtype=float)
        return np.where(np.isin(numbers, _FILL), np.nan, numbers)


def read_records(path: Path) -> Records:
    """The header is the first row, after any titles, that fills most of the table's columns."""
    rows = read_sheet(path).rows
    width = max(Counter(len(row.cells) for row in rows).most_common(1), default=(0, 0))[0]
    filled = [sum(map(bool, row.cells)) if len(row.cells) >= width - 1 else 0 for row in rows]
    first = next(
        (
            i
            for i, count in enumerate(filled)
            if count > min(1, max(filled) - 1) and 2 * count >= max(filled)
        ),
        None,
    )
    if first is None or first + 1 == len(rows):
        raise InputError(f"{path.name} needs a row of column names, and rows of values below it.")
    names = rows[first].cells
    body = [row for row in rows[first + 1 :] if row.cells != names]
    while not names[-1]:
        names = names[:-1]
    cells = even_cells(body, len(names), path.name)
    return Records(
        names, [Row(row.line, each) for row, each in zip(body, cells, strict=True)], path.name
    )
