"""PROSAIL's parameters and angles: names, units and the values that they can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._errors import ModelInputError


class Parameter(NamedTuple):
    meaning: str
    unit: str
    lowest: float
    highest: float


# The limits lie far beyond any real canopy; they catch values given in the wrong unit.
PARAMETERS = {
    "n": Parameter("leaf structure", "1", 1, 10),
    "cab": Parameter("chlorophyll", "µg/cm²", 0, 500),
    "car": Parameter("carotenoids", "µg/cm²", 0, 200),
    "ant": Parameter("anthocyanins", "µg/cm²", 0, 200),
    "cbrown": Parameter("brown pigments", "1", 0, 10),
    "cw": Parameter("leaf water", "cm", 0, 1),
    "cm": Parameter("dry matter", "g/cm²", 0, 0.5),
    "lai": Parameter("leaf area index", "m²/m²", 0, 30),
    "ala": Parameter("mean leaf angle", "degree", 0, 90),
    "hspot": Parameter("hot spot", "1", 0, 10),
    "rsoil": Parameter("soil brightness", "1", 0, 20),
    "psoil": Parameter("dry share of the soil", "1", 0, 1),
}
NAMES = tuple(PARAMETERS)
N, CAB, CAR, ANT, CBROWN, CW, CM, LAI, ALA, HSPOT, RSOIL, PSOIL = range(len(NAMES))
ANGLES = ("sun_zenith", "view_zenith", "relative_azimuth")

Ranges = Mapping[str, tuple[float, float]]


def check_parameter(name: str, values: ArrayLike) -> None:
    parameter = PARAMETERS[name]
    values = np.asarray(values, dtype=float)
    wrong = values[~((values >= parameter.lowest) & (values <= parameter.highest))]
    if wrong.size:
        unit = "" if parameter.unit == "1" else f" {parameter.unit}"
        raise ModelInputError(
            f"{name} = {wrong.flat[0]:g} is impossible: {parameter.meaning} must lie between "
            f"{parameter.lowest:g} and {parameter.highest:g}{unit}."
        )


def check_angle(name: str, degrees: ArrayLike) -> None:
    degrees = np.asarray(degrees, dtype=float)
    if name == "relative_azimuth":
        wrong, rule = degrees[~np.isfinite(degrees)], "a finite number of degrees"
    else:
        wrong, rule = degrees[~((degrees >= 0) & (degrees < 90))], "at least 0 and below 90 degrees"
    if wrong.size:
        horizon = " (the sun is below the horizon)"
        reason = horizon if name == "sun_zenith" and wrong.flat[0] >= 90 else ""
        raise ModelInputError(
            f"A {name.replace('_', ' ')} of {wrong.flat[0]:g} is impossible{reason}: "
            f"it must be {rule}."
        )


def fold_azimuth(degrees: ArrayLike) -> np.ndarray:
    """A difference of azimuths as 0 (sensor on the sun's side) to 180 degrees."""
    turned = np.abs(np.asarray(degrees, dtype=float)) % 360
    return np.minimum(turned, 360 - turned)


@dataclass(frozen=True)
class Samples:
    """Checked inputs of the model, one row a spectrum."""

    parameters: np.ndarray  # (spectra, 12), in the order of NAMES
    angles: np.ndarray  # (spectra, 3), in the order of ANGLES
    shape: tuple[int, ...]  # what the caller's arrays broadcast to

    @classmethod
    def from_names(cls, values: Mapping[str, ArrayLike]) -> "Samples":
        values = {"ant": 0.0, "view_zenith": 0.0, "relative_azimuth": 0.0, **values}
        expected = NAMES + ANGLES
        if unknown := [name for name in values if name not in expected]:
            raise ModelInputError(f"Unknown name {unknown[0]!r}: use {', '.join(expected)}.")
        if missing := [name for name in expected if name not in values]:
            raise ModelInputError(f"Give a value for {', '.join(missing)}.")
        try:
            arrays = np.broadcast_arrays(*(np.asarray(values[name], float) for name in expected))
        except (TypeError, ValueError) as error:
            raise ModelInputError(f"Give numbers or arrays of one shape: {error}") from error
        for name in expected:
            (check_parameter if name in PARAMETERS else check_angle)(name, values[name])
        table = np.stack([array.ravel() for array in arrays], axis=1)
        table[:, -1] = fold_azimuth(table[:, -1])
        return cls(table[:, : len(NAMES)], table[:, len(NAMES) :], arrays[0].shape)
