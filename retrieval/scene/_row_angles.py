"""Settle each row's angles: the user's, else those in the table's columns."""

from collections.abc import Callable

import numpy as np

from prosail_emulation.inputs import ANGLES, fold_azimuth
from retrieval.config import Angles as AngleSettings
from retrieval.errors import InputError
from retrieval.readers.facts import Found, layer_role
from retrieval.readers.tables import NAMED_FAULTS, Table, fault_note
from retrieval.readers.text import is_blank, to_number

from ._angles import check_degrees

# Stands for a cell that holds something other than an angle, where NaN stands for a blank one.
_UNREADABLE = np.inf
_FILL = (-999, -9999)


def rows_note(
    outcome: str, table: Table, chosen: np.ndarray, detail: Callable[[int], str] = lambda row: ""
) -> str:
    rows = np.flatnonzero(chosen)
    examples = [table.place(row) + detail(row) for row in rows[:NAMED_FAULTS]]
    return fault_note(outcome, examples, len(rows))


def row_angles(
    table: Table, filled: np.ndarray, settings: AngleSettings, origin: str, assumptions: list[str]
) -> tuple[np.ndarray, dict[str, object]]:
    """Angles shaped (rows, 3), NaN where unusable; ``filled`` marks the rows with a spectrum."""
    columns = _angle_columns(table, origin)
    angles: list[np.ndarray] = []
    decisions: dict[str, object] = {}
    for name in ANGLES:
        source = "unknown" if name == "sun_zenith" else "assumed"
        degrees, source = columns.get(name, (np.full(1, np.nan), source))
        if (given := getattr(settings, name)) is not None:
            degrees, source = np.full(1, float(given)), f"--{name.replace('_', '-')}"
            if name in columns:
                assumptions.append(f"{source} was used in place of {columns[name].source}")
        blank = np.isnan(degrees)
        if name == "view_zenith" and blank.any():
            assumptions.append("where no view zenith is given, a nadir view was assumed")
        if name == "relative_azimuth" and (blank & (angles[1] > 0)).any():
            assumptions.append("where no relative azimuth is given, 0° was assumed")
        if name != "sun_zenith":
            degrees[blank] = 0
        if name == "relative_azimuth" and source.startswith("the"):
            degrees[np.isinf(degrees) & (angles[1] == 0)] = 0  # It has no effect at nadir.
        if source.startswith("the"):
            _blank_the_impossible(name, Found(degrees, source), table, filled, origin, assumptions)
        degrees = fold_azimuth(degrees) if name == "relative_azimuth" else degrees
        known = degrees[np.isfinite(degrees) & (filled if len(degrees) > 1 else True)]
        typical = float(np.median(known, overwrite_input=True)) if known.size else None
        decisions |= {name: typical, f"{name}_source": source}
        angles.append(degrees.round(3, out=degrees))
    # Angles that all rows share are stored once.
    stacked = np.stack(np.broadcast_arrays(*angles), axis=1)
    return np.broadcast_to(stacked, (len(filled), len(ANGLES))), decisions


def _angle_columns(table: Table, origin: str) -> dict[str, Found[np.ndarray]]:
    columns: dict[str, Found[np.ndarray]] = {}
    for column in table.others:
        role = layer_role(column.name) or ""
        if role in columns:
            raise InputError(
                f"{origin} has two columns for the {role.replace('_', ' ')}: remove one."
            )
        if role.endswith(("zenith", "azimuth", "elevation")):
            columns[role] = Found(column.numbers(_degrees), f"the column {column.name}")
    if "sun_elevation" in columns:
        elevation, source = columns["sun_elevation"]
        columns.setdefault("sun_zenith", Found(90 - elevation, source))
    if {"sun_azimuth", "view_azimuth"} <= set(columns):
        sun, view = columns["sun_azimuth"].value, columns["view_azimuth"].value
        readable = ~(np.isinf(sun) | np.isinf(view))
        difference = np.subtract(sun, view, out=np.full(len(sun), _UNREADABLE), where=readable)
        columns.setdefault("relative_azimuth", Found(difference, "the two columns of azimuths"))
    return columns


def _degrees(cell: str) -> float:
    value = np.nan if is_blank(cell) else to_number(cell.removesuffix("°"))
    return _UNREADABLE if value is None or value in _FILL else value


def _blank_the_impossible(
    name: str,
    angle: Found[np.ndarray],
    table: Table,
    filled: np.ndarray,
    origin: str,
    assumptions: list[str],
) -> None:
    """An impossible angle costs its row; a column without a possible one is refused."""
    degrees, words = angle.value, name.replace("_", " ")
    possible = (degrees >= 0) & (degrees < 90) if name.endswith("zenith") else np.isfinite(degrees)

    def found(row: int) -> str:
        value = degrees[row]
        return (
            f" has {'none' if np.isnan(value) else 'no angle' if np.isinf(value) else f'{value:g}'}"
        )

    if not (possible & filled).any():
        row = int(filled.argmax())
        if np.isfinite(degrees[row]):
            check_degrees(name, degrees[row], f"{table.place(row)} of {origin}")
        raise InputError(
            f"In {origin}, {angle.source} gives no spectrum a {words} in degrees: "
            f"fill it, or give --{name.replace('_', '-')}."
        )
    if (lost := filled & ~possible).any():
        outcome = f"a spectrum without a possible {words} has no result"
        assumptions.append(rows_note(outcome, table, lost, found))
    degrees[~possible] = np.nan
