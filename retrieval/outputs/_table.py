"""Results as a CSV file, one row a spectrum."""

import csv
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from retrieval.readers.text import to_number
from retrieval.variables import DIAGNOSTICS, STATISTICS

from ._files import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def as_text(cell: str) -> str:
    """A cell that no spreadsheet will run."""
    is_formula = cell.startswith(_FORMULA_STARTS) and to_number(cell) is None
    return f"'{cell}" if is_formula else cell


def write_table(
    path: Path,
    carried_names: Sequence[str],
    carried: Sequence[Sequence[str]],
    variables: tuple[str, ...],
    layers: np.ndarray,
) -> None:
    names = [f"{name}_{statistic}" for name in variables for statistic in STATISTICS]
    names += [*DIAGNOSTICS, "flags"]
    header = [as_text(f"input_{name}" if name in names else name) for name in carried_names]
    # Excel takes a file for UTF-8 only if it starts with a byte-order mark.
    plain = all(cell.isascii() for row in (header, *carried) for cell in row)
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8" if plain else "utf-8-sig", newline="") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header + names)
        for cells, results in zip(carried, layers.T, strict=True):
            figures = ("" if math.isnan(value) else f"{value:.6g}" for value in results.tolist())
            writer.writerow([*map(as_text, cells), *figures])
