"""Settle the sun and view angles: the user's, else the product's, else from the time and place."""

import numpy as np

from prosail_emulation import ModelInputError
from prosail_emulation.inputs import ANGLES, check_angle, fold_azimuth
from retrieval.config import Angles as AngleSettings
from retrieval.errors import InputError
from retrieval.grid import Window
from retrieval.readers.facts import Angles, Found, Layer, Product
from retrieval.readers.formats import File
from retrieval.readers.products import read_geometry

from ._sun import sun_position


def settle_angles(product: Product, settings: AngleSettings, assumptions: list[str]) -> Angles:
    """The three angles of ANGLES, in that order; a sun zenith that nothing gives is NaN."""
    angles = _from_time(product) | product.angles
    if settings.geometry:
        given, files = read_geometry(File(settings.geometry.absolute()), product)
        product.files += files
        if "view_azimuth" in given:
            angles.pop("relative_azimuth", None)
        angles |= given
    if "relative_azimuth" not in angles and {"sun_azimuth", "view_azimuth"} <= set(angles):
        sun, view = angles["sun_azimuth"], angles["view_azimuth"]
        sources = " and ".join(dict.fromkeys([sun.source, view.source]))
        angles["relative_azimuth"] = Found(_difference(sun.value, view.value), sources)
    for name in ANGLES:
        if (degrees := getattr(settings, name)) is not None:
            angles[name] = Found(degrees, f"--{name.replace('_', '-')}")
    if "sun_zenith" in angles and angles["sun_zenith"].source.startswith("computed"):
        degrees, source = angles["sun_zenith"]
        assumptions.append(f"the sun zenith of {degrees:.1f}° was {source}")
    angles = with_default_view(angles, assumptions)
    return {name: _checked(name, angles.get(name)) for name in ANGLES}


def with_default_view(angles: Angles, assumptions: list[str]) -> Angles:
    if "view_zenith" not in angles:
        assumptions.append("no view angles are given; a nadir view was assumed")
    elif "relative_azimuth" not in angles and angles["view_zenith"].value != 0:
        assumptions.append(
            "no relative azimuth is given; 0° (the sun behind the sensor) was assumed"
        )
    assumed: Angles = {name: Found(0.0, "assumed") for name in ANGLES[1:]}
    return assumed | angles


def _from_time(product: Product) -> Angles:
    place = product.grid.centre_longitude_latitude() if product.time else None
    if not (product.time and place and np.isfinite(place).all()):
        return {}
    zenith, azimuth = sun_position(product.time.value, *place)
    source = f"computed for the image's centre at {product.time.value:%Y-%m-%d %H:%M %Z}"
    return {"sun_zenith": Found(round(zenith, 2), source), "sun_azimuth": Found(azimuth, source)}


def _difference(first: float | Layer, second: float | Layer) -> float | Layer:
    if not (callable(first) or callable(second)):
        return first - second

    def read(window: Window) -> np.ndarray:
        sun, view = (each(window) if callable(each) else each for each in (first, second))
        return np.asarray(sun - view)

    return read


def _checked(name: str, angle: Found[float | Layer] | None) -> Found[float | Layer]:
    if angle is None or callable(angle.value):
        return angle or Found(np.nan, "unknown")
    check_degrees(name, angle.value, angle.source)
    return Found(float(fold_azimuth(angle.value)), angle.source)


def check_degrees(name: str, degrees: float, source: str) -> None:
    try:
        check_angle(name, degrees)
    except ModelInputError as error:
        option = name.replace("_", "-")
        raise InputError(
            f"{error} Its source: {source}. Give the right one with --{option}."
        ) from None


def require_sun(angles: Angles) -> None:
    if angles["sun_zenith"].source == "unknown":
        raise InputError(
            "The input gives neither the sun's angle nor a time and place to compute it from: "
            "add --sun-zenith DEGREES."
        )
