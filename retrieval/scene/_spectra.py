"""From a table and the user's settings to spectra with their bands and angles."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from prosail_emulation import Bands
from prosail_emulation.inputs import ANGLES, fold_azimuth
from retrieval.config import Config
from retrieval.errors import InputError
from retrieval.readers.facts import find_sensor, layer_role, sensor_band
from retrieval.readers.tables import Hints, Table, read_responses, read_table, read_wavelengths
from retrieval.readers.text import is_blank, to_number

from ._angles import check_degrees
from ._band_choice import identify_bands
from ._opening import settle_spectra
from ._scene import is_fill


@dataclass(frozen=True)
class Spectra:
    """A table with every question settled; a sun zenith that nothing gives is NaN."""

    table: Table
    bands: Bands
    reflectance: np.ndarray
    angles: np.ndarray
    decisions: dict[str, object]
    assumptions: list[str]


def open_table(path: Path, config: Config) -> Spectra:
    for option in ("mask", "window", "bounds"):
        if getattr(config.pixels, option):
            raise InputError(f"--{option} applies to images, and {path.name} is a table.")
    if config.angles.geometry:
        raise InputError("--geometry applies to images: give a table a column sun_zenith.")
    table = read_table(path, _hints(config))
    assumptions = [*config.assumptions, *table.assumptions]
    facts = identify_bands(table.bands, config.bands, path.name, assumptions)
    values = np.where(is_fill(table.values, (-999,)), np.nan, table.values)
    filled = values[np.isfinite(values).any(axis=1)]
    if not len(filled):
        raise InputError(f"There is nothing to invert: every spectrum in {path.name} is empty.")
    bands, decoding, decisions = settle_spectra(facts, filled, config, path.name, assumptions)
    angles, angle_decisions = _row_angles(table, config, path.name, assumptions)
    decisions = {"format": "table", "spectra": len(values), **decisions, **angle_decisions}
    reflectance = decoding.apply(values.T[decoding.indices]).T
    return Spectra(table, bands, reflectance, angles, decisions, assumptions)


def _hints(config: Config) -> Hints:
    settings = config.bands
    if settings.srf:
        names = [name.lower() for name in read_responses(settings.srf).names]
        return Hints(len(names), lambda label: label[:1].isalpha() and label.lower() in names)
    if settings.sensor:
        sensor = find_sensor(settings.sensor)
        return Hints(None, lambda label: label.isalnum() and bool(sensor_band(sensor, label)))
    return (
        Hints(len(read_wavelengths(settings.wavelengths)[0])) if settings.wavelengths else Hints()
    )


def _row_angles(
    table: Table, config: Config, origin: str, assumptions: list[str]
) -> tuple[np.ndarray, dict[str, object]]:
    columns: dict[str, tuple[np.ndarray, str]] = {}
    for column, name in enumerate(table.other_names):
        role = layer_role(name) or ""
        if role in columns:
            raise InputError(
                f"{origin} has two columns for the {role.replace('_', ' ')}: remove one."
            )
        if role.endswith(("zenith", "azimuth", "elevation")):
            columns[role] = _angle_column(table, column, origin), f"the column {name}"
    if "sun_elevation" in columns:
        columns.setdefault(
            "sun_zenith", (90 - columns["sun_elevation"][0], columns["sun_elevation"][1])
        )
    if {"sun_azimuth", "view_azimuth"} <= set(columns):
        difference = columns["sun_azimuth"][0] - columns["view_azimuth"][0]
        columns.setdefault("relative_azimuth", (difference, "the two columns of azimuths"))

    angles = np.empty((len(table.values), 3))
    decisions: dict[str, object] = {}
    spectrum = np.isfinite(table.values).any(axis=1)
    for index, name in enumerate(ANGLES):
        degrees, source = columns.get(name, (np.nan, "assumed" if index else "unknown"))
        if (given := getattr(config.angles, name)) is not None:
            degrees, source = given, f"--{name.replace('_', '-')}"
            assumptions += (
                [f"{source} was used in place of {columns[name][1]}"] if name in columns else []
            )
        angles[:, index] = degrees
        blank = np.isnan(angles[:, index])
        if name == "view_zenith" and blank.any():
            assumptions.append("where no view zenith is given, a nadir view was assumed")
        if name == "relative_azimuth" and angles[blank, 1].any():
            assumptions.append("where no relative azimuth is given, 0° was assumed")
        if index:
            angles[blank, index] = 0
        for row in np.flatnonzero(spectrum) if source.startswith("the") else ():
            if np.isnan(angles[row, index]):
                raise InputError(
                    f"In {table.places[row]} of {origin}, the sun zenith is empty: fill it."
                )
            check_degrees(name, angles[row, index], f"{table.places[row]} of {origin}")
        typical = float(np.median(fold_azimuth(angles[spectrum, index])))
        decisions |= {name: None if np.isnan(typical) else typical, f"{name}_source": source}
    angles[:, 2] = fold_azimuth(angles[:, 2])
    return angles.round(3), decisions


def _angle_column(table: Table, column: int, origin: str) -> np.ndarray:
    degrees = []
    for place, cells in zip(table.places, table.other_cells, strict=True):
        value = np.nan if is_blank(cells[column]) else to_number(cells[column].removesuffix("°"))
        if value is None:
            raise InputError(
                f"In {place} of {origin}, {table.other_names[column]} has {cells[column][:30]!r} "
                "where a number of degrees belongs: correct it."
            )
        degrees.append(value)
    return np.array(degrees)
